"""Every way of saving a table gives the clean file's cells, or a message that names the cause."""

import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from pevlib.inputs.tables import sheets
from pevlib.inputs.tables.headers import Layout
from pevlib.inputs.tables.reader import read_table
from pevlib.inputs.tables.stamps import from_ms
from pevlib.inputs.tables.table import Hints
from pevlib.model.errors import InputError

COLUMNS = ("id", "time", "energy_kwh")
LAYOUT = Layout({name: (name,) for name in COLUMNS}, COLUMNS, {"energy_kwh": "kWh"}, "Add it.")
CLEAN = "id,time,energy_kwh\n007,2024-03-15 18:30,1234.5\n=1+1,2024-03-16 00:00,7\n"
EXPECTED = (["007", "=1+1"], [datetime(2024, 3, 15, 18, 30), datetime(2024, 3, 16)], [1234.5, 7])


def contents(source, **hints):
    table = read_table(source, "fleet", [LAYOUT], Hints(**hints))
    rows = np.arange(len(table))
    times = [from_ms(ms) for ms in table.times("time").clock_ms]
    return table.texts("id", rows), times, table.numbers("energy_kwh", rows).tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return contents(tmp_path / "t.csv", **hints)

    return read


@pytest.fixture
def workbook(tmp_path):
    def save(**tables):
        book = Workbook()
        book.remove(book.active)
        for title, rows in tables.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Export of "March, 2024\n\n' + CLEAN,
        CLEAN.replace("id,time,energy_kwh", " ID , Time ,Energy (kWh)"),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        CLEAN.replace("007", '"007" ').replace("1234.5", '"1,234.5"'),
        CLEAN.replace(",", ";").replace("1234.5", "1.234,5 kWh"),
        CLEAN.replace("\n=", "\nid,time,energy_kwh\n="),
        CLEAN + "Total,,1241.5\n",
        CLEAN.rstrip(),
    ],
)
def test_layouts(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "15.03.2024 18.30",
        "15/3/24 18:30",
        "3/15/2024 6:30:00 PM",
        "Friday, March 15th, 2024 at 6:30 p.m.",
        "15-Mar-24 18:30",
        "2024/03/15 18:30:00",
        "2024-03-15 18.30",
        "2024-03-15T18:30:00.000+01:00",
        "20240315T183000Z",
        "45366.77083",
        "1710527400",
    ],
)
def test_spellings_of_a_time(read, text):
    assert read(f"id;time;energy_kwh\na;{text};1\n")[1] == [datetime(2024, 3, 15, 18, 30)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (CLEAN.replace("energy_kwh", "energy_kw"), "line 1: no column 'energy_kwh'.*nearest is 'energy_kw'"),
        (CLEAN.replace("kwh", "kwh,id"), "two columns are called 'id'"),
        (CLEAN.replace("1234.5", "NaN"), "line 2: energy_kwh 'NaN' is not a number"),
        (CLEAN.replace("1234.5", "1_000"), "line 2: .* is not a number"),
        (CLEAN.replace("1234.5", "12 MWh"), "line 2: .* is not a number"),
        (CLEAN.replace("1234.5", "1e999"), "line 2: .* is too large"),
        (CLEAN.replace("1234.5", ""), "line 2: energy_kwh has no value"),
        (CLEAN.replace("1234.5", "1234,5"), "line 2: more values than"),
        (CLEAN.replace("03-16", "02-30"), "line 3: time '2024-02-30 00:00' is not a date"),
        (CLEAN.replace("2024-03-16 ", ""), "line 3: time '00:00' is not a date"),
        (CLEAN.replace("2024-03-15", "15/03/2024").replace("2024-03-16", "03/16/2024"), "in one order"),
        (CLEAN.replace("007", '"007'), "line 2: a quoted value"),
        (CLEAN[:-8], "line 3: only 2 of .* cut short"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        read(text)


def test_day_and_month_are_never_guessed(read):
    text = "id,time,energy_kwh\na,05/03/2024 18:00,1\n"
    with pytest.raises(InputError, match=r"line 2.*date_order"):
        read(text)
    assert read(text, date_order="dmy")[1] == [datetime(2024, 3, 5, 18)]
    assert read(text, date_order="mdy")[1] == [datetime(2024, 5, 3, 18)]
    assert read(text + "b,13/03/2024 18:00,1\n", date_order="mdy")[1][0] == datetime(2024, 3, 5, 18)


@pytest.mark.parametrize(("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)])
def test_a_decimal_mark_is_never_guessed(read, cell, point, comma):
    text = f"id;time;energy_kwh\na;2024-03-05 18:00;{cell}\n"
    with pytest.raises(InputError, match=r"line 2.*key decimal"):
        read(text)
    assert (read(text, decimal=".")[2], read(text, decimal=",")[2]) == ([point], [comma])
    assert read(text + "b;2024-03-05 18:00;0,5\n")[2] == [comma, 0.5]


def test_a_point_between_commas_is_a_decimal_point(read):
    assert read("id,time,energy_kwh\na,2024-03-05 18:00,1.234\n")[2] == [1.234]


def test_code_pages(read):
    assert read(CLEAN.replace("007", "Søren").encode("cp1252"))[0][0] == "Søren"
    russian = CLEAN.replace("007", "Лада").encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*key encoding"):
        read(russian)
    assert read(russian, encoding="cp1251")[0][0] == "Лада"


def test_workbook_cells_keep_their_meaning(workbook):
    late = datetime(2024, 3, 15, 18, 29, 59, 995_000)
    rows = [["Title"], [], COLUMNS, [5212, late, 1.234], ["=1+1", "16.03.2024", "7,5"]]
    assert contents(workbook(a=rows)) == (["5212", "=1+1"], EXPECTED[1], [1.234, 7.5])


def test_dates_that_a_spreadsheet_half_converted_are_refused(workbook):
    path = workbook(a=[COLUMNS, ["a", datetime(2024, 12, 3, 18), 1], ["b", "13/03/2024 18:00", 1]])
    with pytest.raises(InputError, match=r"row 3.*swapped"):
        contents(path)
    assert contents(path, date_order="dmy")[1] == [datetime(2024, 12, 3, 18), datetime(2024, 3, 13, 18)]


def test_the_sheet_is_found_or_asked_for(workbook):
    march, april = ([COLUMNS, [name, datetime(2024, 3, 15), 1]] for name in "ma")
    assert contents(workbook(about=[["text"]], March=march))[0] == ["m"]
    with pytest.raises(InputError, match="key sheet"):
        contents(workbook(March=march, April=april))
    assert contents(workbook(March=march, April=april), sheet=("april",))[0] == ["a"]


def test_dataframe_with_times_in_its_index():
    frame = pd.DataFrame({"id": [5212.0, 3.0], "energy_kwh": [1.234, 7]}, index=pd.to_datetime(EXPECTED[1]))
    assert contents(frame) == (["5212", "3"], EXPECTED[1], [1.234, 7])
    with pytest.raises(InputError, match="fleet DataFrame, row 1: energy_kwh has no value"):
        contents(frame.assign(energy_kwh=[1, np.nan]))


def test_size_limits(tmp_path, read):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(sheets.MAX_FILE_MB * 10**6 + 1)
    with pytest.raises(InputError, match="over the limit of 100 MB"):
        contents(tmp_path / "big.csv")
    with pytest.raises(InputError, match="2,000,000 rows"):
        read(CLEAN + "\n" * sheets.MAX_ROWS)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for k in range(sheets.MAX_FILE_MB + 1):
            archive.writestr(f"{k}.xml", bytes(10**6))
    with pytest.raises(InputError, match="unpacks to 101 MB"):
        contents(tmp_path / "big.xlsx")
