"""What a newcomer reads on the way through a street's study."""

import re

import pandas as pd
import pytest
from small_studies import cable_net

import pevlib
from pevlib.cli import main
from pevlib.model.errors import InfeasibleError, InputError

DAY = {
    "load": "household",
    "fleet": {"cars": 4},
    "price": {"06:00": 320, "22:00": 180},
    "start": "2025-01-15 12:00",
    "days": 1,
    "slot_minutes": 60,
}


def street(**keys):
    return pevlib.make_study(**{"network": cable_net(trafo_mva=0.1)} | DAY | keys)


def fact(value, name):
    return dict(value._facts()).get(name)


def test_a_typed_price_per_kwh_is_shown_its_unit():
    (note,) = (note for note in street(price={"06:00": 0.3, "18:00": 0.1}).notes if "looks like" in note)
    assert note.startswith("price comes to 0.2 per MWh") and 'add "unit": "EUR/kWh" beside its times' in note


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        *(({key: 1}, "lists the keys of a study") for key in ("dimming", "single_phase", "curtailment")),
        ({"import_limit": 1}, "nearest known key is import_limit_kw"),
        ({"fleet": {"cars": 1, "kind": 1}}, "The keys of fleet are .*days_a_week, chargers"),
        ({"fleet.max_kw": {"17:00": 4}}, "so take it out of fleet.* use charger_limit_kw"),
        ({"max_kw": {"17:00": 4}}, "must be a number.* use charger_limit_kw"),
        ({"price": {"06:00": 1, "days": 1}}, "so take it out of price"),
    ],
)
def test_a_wrong_key_gets_a_remedy_that_fits(keys, words):
    with pytest.raises(InputError, match=words):
        street(**keys)


def test_a_key_below_a_typed_price_is_moved_up(tmp_path):
    (tmp_path / "s.toml").write_text('network = "case9"\n[price]\n"06:00" = 320\ndays = 1\n')
    with pytest.raises(InputError, match=r"Move days above the first \[table\]"):
        pevlib.load_study(tmp_path / "s.toml")


def test_the_hosting_table_prints_its_summary():
    table = pevlib.hosting_curve(street(), ["uncontrolled"], 3, workers=0, progress=False)
    fewest, middle, most = sorted(table["cars"])
    for text in (repr(table), table._repr_html_()):
        assert re.search(rf"{middle} cars .* from {fewest} to {most}\n +stopped by ", text)
    assert isinstance(table, pd.DataFrame) and type(table[["seed", "cars"]]) is pd.DataFrame
    del table["cars"]
    assert repr(table) == repr(pd.DataFrame(table))


@pytest.mark.parametrize("command", [("hosting", "--plot"), ("solve", "--report")])
def test_no_page_is_written_under_a_picture_s_name(command, tmp_path, capsys):
    (tmp_path / "s.toml").write_text(
        'network = "case33bw"\nprice = 100\nstart = "2025-01-15 12:00"\nfleet = { cars = 2 }'
    )
    assert main([command[0], str(tmp_path / "s.toml"), command[1], str(tmp_path / "h.PNG")]) == 1
    assert "h.html" in capsys.readouterr().err and not (tmp_path / "h.PNG").exists()


def test_the_summary_counts_the_cars_on_each_phase():
    fleet = {"cars": 12, "chargers": [3.7, 11]}
    study = street(network="kerber_dorfnetz", fleet=fleet, phase_model="three-phase")
    counts, words = study.fleet.groupby("id")["phases"].first().value_counts(), fact(study, "cars' phases")
    assert f"{counts.pop('ABC')} on all three" in words and len(counts)
    assert all(f"{count} on phase {phase} alone" in words for phase, count in counts.items())
    assert fact(street(), "cars' phases") is None


def test_the_import_that_the_error_names_is_enough():
    with pytest.raises(InfeasibleError, match=r"slot 0 .* furthest above") as error:
        pevlib.offline(street(import_limit_kw=0.1))
    needed_kw = float(re.search(r"([\d.]+) kW with the losses, against 0.1 kW", str(error.value))[1])
    alone = pevlib.offline(street(import_limit_kw=needed_kw, fleet={"cars": 0}))
    assert 0 <= needed_kw - 1e3 * alone.totals["supply_mw"].max() < 0.1


def test_the_summary_gives_a_transformer_that_holds():
    result = pevlib.baseline(street(), "even")
    percent = result.line_loading_percent["trafo 0 (0-1)"]
    words = f"at most {percent.max():.1f} % loaded, at trafo 0 (0-1) ({percent.idxmax():%H:%M} to"
    assert result.feasible and fact(result, "transformer").startswith(words)


def test_the_comparison_explains_the_cost_and_the_hours():
    table = pevlib.compare(
        free=pevlib.baseline(street(), "even"), held=pevlib.baseline(street(import_limit_kw=15), "cheapest")
    )
    assert "Under free, held, the cost includes generation at a default 20 per MWh" in repr(table)
    assert "Under held, hours_over_limit counts the time beyond the import limit." in repr(table)
    assert "Under" not in repr(table[["bill"]])


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet": {"cars": 200, "pattern": "work"}},
        {"fleet": {"cars": 200, "days_a_week": 3, "chargers": [11 * 3 / 7]}, "fleet_scale": 7 / 3},
    ],
)
def test_a_day_s_summary_gives_the_energy_of_a_week(keys):
    weekly_kwh = float(re.search(r"about (\d+) kWh per car and week", fact(street(**keys), "energy"))[1])
    month = street(**keys, days=28)
    assert weekly_kwh == pytest.approx(month.cars.energy_kwh.sum() / 200 / 4, rel=0.08)
    assert month.cars.max_kw == pytest.approx(11)


def test_a_street_s_load_is_in_kw():
    study = street()
    assert f"to {1e3 * study.profile['load_mw'].max():.5g} kW without cars" in fact(study, "load")
