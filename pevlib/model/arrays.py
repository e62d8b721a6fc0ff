"""Array types, and the base of every frozen value that holds arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Plain NDArray[Any]: the names document the intent, and numpy's stubs lose the dtype in most expressions.
Floats = NDArray[Any]
Ints = NDArray[Any]
Complexes = NDArray[Any]
Bools = NDArray[Any]


class ReadOnlyArrays:
    """Makes a frozen dataclass's arrays read-only too, so that a value cannot change under a cache."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
