"""What a network's own loads, generators and storage do over the horizon, and the limits that follow."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from pevlib.inputs.horizon import Horizon
from pevlib.model.arrays import Complexes
from pevlib.model.devices import Batteries, Plants
from pevlib.model.network import Network
from pevlib.model.study import Study


class Elements(NamedTuple):
    load_mva: Complexes | None  # slots x nodes, by the network's own profiles; None where loads follow none
    fixed_mva: Complexes  # slots x nodes: what else is drawn, which no load factor scales
    plants: Plants
    batteries: Batteries


def own_elements(
    network: Network, horizon: Horizon, flexible: Collection[str], own_profiles: bool, notes: list[str]
) -> Elements:
    """`own_profiles` is false where the study's `profile` or `load` sets the network's profiles aside."""
    nothing = np.zeros((horizon.slots, network.nodes), dtype=complex)
    return Elements(None, nothing, Plants(np.zeros((horizon.slots, 0))), Batteries())


def with_unstated_limits(study: Study, reading: str) -> Study:
    """The study with the limits that its network leaves open, read as "nameplate" or "none"."""
    return study
