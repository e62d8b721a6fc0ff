"""Our power flow gives the voltages of pandapower's."""

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest

from pevlib.inputs.networks.sources import read_network
from pevlib.model.power_flow import PowerFlow

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")


def flow_of(net, factors):
    network = read_network(net)
    node, own = network.generators.node, network.own
    holding = ~np.isnan(own.set_voltage_pu)
    set_pu = np.ones(network.nodes, dtype=complex)
    set_pu[node[holding]] = own.set_voltage_pu[holding]
    drawn_mva = np.outer(factors, network.load_mva) - network.by_node(node, own.generators.set_mva[None])
    flow = PowerFlow(network, node[network.supply], node[holding])
    return network, flow, drawn_mva, flow.voltages(drawn_mva, set_pu)


@pytest.mark.parametrize(
    ("name", "factors"),
    [("create_cigre_network_mv", [0, 1]), ("case33bw", [1, 3.6]), ("case118", [0.8, 1.1]), ("case300", [1])],
)
def test_voltages_are_pandapowers(name, factors):
    """Phase shifts and open switches; a feeder near collapse, which needs Newton; meshes with generators."""
    net = getattr(examples, name)()
    network, flow, drawn_mva, voltage = flow_of(net, factors)
    for factor, ours in zip(factors, voltage, strict=True):
        net.load["scaling"] = factor
        pp.runpp(net, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-10, max_iteration=30)
        theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        np.testing.assert_allclose(ours[network.bus_node], theirs, atol=1e-8)
    np.testing.assert_allclose(
        flow.injected_mva(voltage).real[:, flow.free], -drawn_mva.real[:, flow.free], atol=1e-7
    )


def test_a_collapse_spoils_only_its_own_slot():
    voltage = flow_of(examples.case33bw(), [1, 10, 1])[-1]
    assert np.isnan(voltage).any(axis=1).tolist() == [False, True, False]
    assert abs(voltage[2]).min() == pytest.approx(0.9131, abs=1e-4)
