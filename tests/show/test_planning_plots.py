"""The figures and panels of notebooks 8 to 10."""

import numpy as np
import pytest

import pevlib
from pevlib import notebook, plot

EXAMPLE = notebook.example("example")


def test_nodal_prices_of_chosen_buses_are_curves_and_follow_the_price_under_a_tariff():
    study = pevlib.load_study(EXAMPLE, tariff={}, currency="EUR")
    result = pevlib.offline(study)
    figure = plot.nodal_prices(result, buses=[1, 6])
    supply, depot = (np.array(curve.y[:-1]) for curve in figure.data)
    assert supply == pytest.approx(study.price_per_mwh, abs=0.01)
    assert (depot > supply).all()
    assert figure.layout.yaxis.title.text == "Nodal price (EUR per MWh)"
    assert len(plot.nodal_prices(result, buses={1, 6}).data) == 2
    for no_list in (6, np.array(6), "6"):
        with pytest.raises(pevlib.InputError, match="give a list"):
            plot.nodal_prices(result, buses=no_list)
    with pytest.raises(pevlib.InputError, match="buses with a nodal price: 1, 2"):
        plot.nodal_prices(result, buses=[41])


def test_a_panel_takes_study_keys_and_says_what_its_nodal_prices_leave_out():
    plain = pevlib.explore.hosting(EXAMPLE, currency="EUR", fleet_scale=0.5).frame
    assert "fleet_scale=0.5" in plain.code
    assert "EUR" in plain.message
    assert "leave out the price that cars pay" in plain.message
    metered = pevlib.explore.hosting(EXAMPLE, tariff={}).frame
    assert "fills every car" in metered.message
    assert "leave out" not in metered.message
