"""The note on the default cost of generation stands only where that cost is paid."""

import pandapower as pp
import pytest
from small_studies import cable_net, edited, night

import pevlib


def two_sources():
    net = pp.from_json_string(cable_net().pandapower_json)
    pp.create_sgen(net, 3, 0, controllable=True, min_p_mw=0, max_p_mw=0.002, min_q_mvar=0, max_q_mvar=0)
    return net


@pytest.mark.parametrize(
    ("network", "tariff", "is_paid"),
    [
        (cable_net, None, True),
        (cable_net, {}, False),
        (two_sources, {}, True),
        (lambda: edited("case33bw", "mpc.gencost = [];"), {}, False),
        (lambda: pevlib.notebook.data_file("opendss_street/master.dss"), None, True),
        (lambda: pevlib.notebook.data_file("opendss_street/master.dss"), {}, False),
    ],
)
def test_the_note_names_the_default_cost_only_if_a_source_pays_it(network, tariff, is_paid):
    result = pevlib.offline(night(network(), price=(90, 40), tariff=tariff, currency="NOK"))
    notes = [note for note in result.notes if "states no costs" in note]
    assert (result.generation_cost > 0) == is_paid
    assert ["costs 20 NOK per MWh" in note for note in notes] == [True] * is_paid
    assert ("at a default 20 NOK per MWh" in repr(result)) == is_paid
