"""Seeded property tests of the table reader."""

import csv
import io
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pevlib.inputs.tables.headers import Layout
from pevlib.inputs.tables.reader import read_table
from pevlib.inputs.tables.stamps import to_ms
from pevlib.inputs.tables.table import Hints
from pevlib.model.errors import InputError

COLUMNS = ("id", "time", "amount")
LAYOUT = Layout({name: (name,) for name in COLUMNS}, COLUMNS, {"amount": ""}, "Add it.")
DATE_FORMATS = {
    "%Y-%m-%d %H:%M": None,
    "%Y/%m/%dT%H:%M:%S": None,
    "%d %b %Y %H:%M": None,
    "%B %d, %Y %I:%M %p": None,
    "%d.%m.%Y %H:%M": "dmy",
    "%d/%m/%y %H:%M": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
}
NUMBER_MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
records = st.lists(
    st.tuples(
        st.text("07aZé=+<>,;\t\"' ", min_size=1, max_size=6).map(str.strip).filter(bool),
        st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)).map(
            lambda t: t.replace(second=0, microsecond=0)
        ),
        st.integers(-(10**9), 10**9),
    ),
    min_size=1,
    max_size=5,
)


@st.composite
def saved_tables(draw):
    """A file's bytes, the hints that describe it, and what it says."""
    rows, places = draw(records), draw(st.integers(0, 4))
    date_format = draw(st.sampled_from(list(DATE_FORMATS)))
    decimal, thousands = draw(st.sampled_from(NUMBER_MARKS))
    marks, order = str.maketrans({".": decimal, ",": thousands}), draw(st.permutations(range(3)))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows(draw(st.sampled_from([[], [["Report; March, 2024"], []]])))
    spell = draw(st.sampled_from([str, str.upper, " {} ".format]))
    writer.writerow([spell(COLUMNS[k]) for k in order])
    for name, time, units in rows:
        cells = (name, time.strftime(date_format), f"{units / 10**places:,.{places}f}".translate(marks))
        writer.writerows([[cells[k] for k in order], *draw(st.sampled_from([[], [[]], [["", "", ""]]]))])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]))
    meaning = [(name, to_ms(time), units / 10**places) for name, time, units in rows]
    return text.getvalue().encode(encoding), Hints(DATE_FORMATS[date_format], decimal, "cp1252"), meaning


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(data, hints):
        path.write_bytes(data)
        table = read_table(path, "fleet", [LAYOUT], hints)
        rows = np.arange(len(table))
        columns = table.texts("id", rows), table.times("time").clock_ms, table.numbers("amount", rows)
        return list(zip(*columns, strict=True))

    return read


@seeded
@given(saved_tables())
def test_a_described_file_is_read_exactly(read, saved):
    data, hints, meaning = saved
    assert read(data, hints) == meaning


@seeded
@given(saved_tables())
def test_an_undescribed_file_is_read_exactly_or_a_key_is_asked_for(read, saved):
    data, _, meaning = saved
    try:
        assert read(data, Hints()) == meaning
    except InputError as error:
        assert "the study key" in str(error)


@seeded
@given(saved_tables(), st.integers(0, 300), st.integers(0, 300), st.binary(max_size=4))
def test_damage_gives_finite_values_or_one_message(read, saved, at, removed, inserted):
    data, hints, _ = saved
    try:
        rows = read(data[:at] + inserted + data[at + removed :], hints)
    except InputError as error:
        assert "t.csv" in str(error) and "\n" not in str(error)
    else:
        assert np.isfinite([row[1:] for row in rows]).all()
