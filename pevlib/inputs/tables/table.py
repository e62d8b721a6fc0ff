"""The one table reader: finds the named columns in a CSV, TSV or xlsx file or a DataFrame, and reads them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pevlib.inputs.tables import numerals, sheets
from pevlib.inputs.tables.decoding import decode, looks_western, read_bytes, shown
from pevlib.inputs.tables.headers import Header, Layout, best_header, delimited_sheet
from pevlib.inputs.tables.sheets import Sheet, TypedNumber
from pevlib.inputs.tables.stamps import Stamps, read_stamps
from pevlib.model.arrays import Floats, Ints
from pevlib.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_PADDING = " \t\n\0\xa0\u2009\u202f\u3000\u200b\ufeff"
_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """The study keys that settle what a file leaves open. What a file itself shows comes first."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a layout's columns, as trimmed text. A cell is checked only when it is asked for."""

    sheet: Sheet
    layout: Layout
    header: dict[str, str]  # each column's header as written
    cells: dict[str, list[str]]
    lines: list[int]
    hints: Hints
    assumed_code_page: bool
    names: list[str]  # the whole header
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> str:
        return f"{self.sheet.line_word} {self.lines[row]}"

    def place(self, row: int) -> str:
        return f"{self.sheet.name}, {self.line(row)}"

    def error(self, row: int, column: str, complaint: str) -> InputError:
        return InputError(
            f"{self.place(row)}: {self.header[column]} {shown(self.cells[column][row])} {complaint}"
        )

    def note(self, text: str) -> None:
        self.notes.append(f"{self.sheet.name}: {text}.")

    def texts(self, column: str, rows: Ints) -> list[str]:
        cells = self.cells[column]
        texts = [unicodedata.normalize("NFC", str(cells[row])) for row in rows.tolist()]
        if self.assumed_code_page and (accented := [k for k, text in enumerate(texts) if not text.isascii()]):
            for k in accented:
                if not looks_western(texts[k]):
                    raise self.error(
                        rows[k],
                        column,
                        "is in a code page that cannot be told from the file. Save it as UTF-8, or set the "
                        'study key encoding, such as "cp1251".',
                    )
            self.note(
                f"read as Windows-1252, giving {shown(texts[accented[0]])}; encoding sets another code page"
            )
        return texts

    def numbers(self, column: str, rows: Ints) -> Floats:
        """Finite values, or an error for the first cell that holds none."""
        cells, unit = self.cells[column], self.layout.units[column]
        point, comma = numerals.all_readings([cells[row] for row in rows.tolist()], unit)
        values: Floats = np.where(np.isnan(point), comma, point)
        for k in np.flatnonzero(~(np.abs(values) < numerals.LARGEST))[:1]:
            if not cells[rows[k]]:
                raise InputError(
                    f"{self.place(rows[k])}: {self.header[column]} has no value. Write a number."
                )
            cause = "is not a number" if math.isnan(values[k]) else "is too large"
            raise self.error(rows[k], column, f"{cause}. Write a plain number, such as 12.5.")
        doubtful = np.flatnonzero((values != comma) & ~np.isnan(comma))
        if len(doubtful) and self._decimal_mark(column, rows[doubtful[0]]) == ",":
            values[doubtful] = comma[doubtful]
        return values

    def _decimal_mark(self, column: str, doubtful_row: int) -> str:
        units = self.layout.units
        marks = numerals.marks_shown(self.cells[column], units[column])
        if not marks:
            for other in units.keys() & self.cells.keys():
                marks |= numerals.marks_shown(self.cells[other], units[other])
        if len(marks) == 1:
            return marks.pop()
        cell = self.cells[column][doubtful_row]
        if self.hints.decimal:
            self.note(f'{shown(cell)} is read with the decimal mark "{self.hints.decimal}", as decimal says')
            return self.hints.decimal
        # Programs that group thousands with a point do not separate values with commas.
        point_is_usual = self.sheet.delimiter == "," or (self.sheet.delimiter or self.sheet.title) is None
        if point_is_usual and not marks and not any("," in text for text in self.cells[column]):
            return "."
        point, comma = numerals.readings(cell, units[column])
        raise self.error(
            doubtful_row,
            column,
            f"could be {point:g} or {comma:g}, and the other numbers do not show which. "
            'Set the study key decimal to "." or ",".',
        )

    def times(self, *columns: str, continuous: bool = False) -> Stamps:
        """Every row of the first column, which must be filled, then every row of each further one."""
        cells = [cell for column in columns for cell in self.cells[column]]

        def place(k: int) -> str:
            return f"{self.place(k % len(self))}: {self.header[columns[k // len(self)]]}"

        stamps = read_stamps(cells, place, self.hints.date_order, self.note, continuous=continuous)
        for row in np.flatnonzero(np.isnan(stamps.clock_ms[: len(self)]))[:1]:
            raise InputError(f"{place(row)} has no value. Write a date and time, or delete the row.")
        return stamps


def read_table(source: Path | pd.DataFrame, key: str, layouts: Sequence[Layout], hints: Hints) -> Table:
    """Read `source` in the first of `layouts` that fits. `key` is what a message calls a DataFrame."""
    assumed_code_page = False
    if not isinstance(source, Path):
        candidates = [sheets.frame_sheet(source, f"the {key} DataFrame")]
    elif (data := read_bytes(source, sheets.MAX_FILE_MB)).startswith(b"PK\x03\x04"):
        candidates = sheets.workbook_sheets(data, str(source), hints.sheet)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: an old xls workbook, or one with a password. Save it as xlsx or CSV.")
    else:
        text, assumed_code_page = decode(data, str(source), hints.encoding)
        candidates = [delimited_sheet(text, str(source), layouts)]
    headers = [best_header(sheet, layouts) for sheet in candidates if any(map(_filled, sheet.rows))]
    if not headers:
        raise InputError(f"{candidates[0].name if candidates else source}: it is empty. {layouts[0].remedy}")
    complete = [header for header in headers if not header.missing]
    if not complete:
        raise max(headers, key=lambda header: header.score).complaint(assumed_code_page)
    if len(complete) > 1:
        titles = ", ".join(shown(header.sheet.title) for header in complete)
        raise InputError(
            f"{source}: the sheets {titles} all hold such a table. Set the study key sheet to one."
        )
    table = _extract(complete[0], hints, assumed_code_page)
    if len(candidates) > 1 or (table.sheet.title and hints.sheet and table.sheet.title not in hints.sheet):
        table.note(f"read as the {key}, being the only sheet with its columns")
    return table


def _filled(row: list[str]) -> bool:
    return bool("".join(row).strip(_PADDING))


def _extract(header: Header, hints: Hints, assumed_code_page: bool) -> Table:
    sheet, names = header.sheet, header.sheet.rows[header.row]
    for alike in header.positions.values():
        if len(alike) > 1:
            raise InputError(f"{header.place}: two columns are called {shown(names[alike[0]])}. Rename one.")
    position = {column: alike[0] for column, alike in header.positions.items()}
    # The header comes again where files were joined end to end.
    kept = [
        k for k in range(header.row + 1, len(sheet.rows)) if _filled(sheet.rows[k]) and sheet.rows[k] != names
    ]
    written = {column: names[k].strip(_PADDING) for column, k in position.items()}
    table = Table(
        sheet, header.layout, written, {}, [sheet.lines[k] for k in kept], hints, assumed_code_page, names
    )
    rows = [sheet.rows[k] for k in kept]
    if rows and _is_total(rows[-1]):
        table.note(f"{table.line(-1)}, a total, is left out")
        del rows[-1], table.lines[-1]
    if sheet.delimiter:
        _check_widths(rows, names, max(position.values()) + 1, table.place, sheet.delimiter)
        if sheet.ends_mid_line and len(rows) > 1 and rows[-1] is sheet.rows[-1]:
            _check_last_row(rows, table, list(position.values()))
    for column, k in position.items():
        cells = (row[k] if k < len(row) else "" for row in rows)
        table.cells[column] = [cell if type(cell) is TypedNumber else cell.strip(_PADDING) for cell in cells]
    return table


def _is_total(row: list[str]) -> bool:
    """A label, then nothing but numbers: so not a record, which has a date."""
    label, *rest = (cell.strip(_PADDING) for cell in row if cell.strip(_PADDING))
    return bool(_TOTAL.fullmatch(label)) and not any(np.isnan(numerals.readings(cell)).all() for cell in rest)


def _check_widths(
    rows: list[list[str]], names: list[str], needed: int, place: Callable[[int], str], delimiter: str
) -> None:
    named = max(k for k, name in enumerate(names) if name.strip()) + 1
    for k, row in enumerate(rows):
        if len(row) < needed:
            raise InputError(
                f"{place(k)}: only {len(row)} of the header's {named} values. "
                "Complete or delete the row or, if the file was cut short, fetch it again."
            )
        # Digits under no header are most likely the tail of a number split at its comma.
        if len(row) > named and (_filled(row[len(names) :]) or (delimiter == "," and row[named].isdigit())):
            raise InputError(
                f"{place(k)}: more values than the header's {named}. "
                f"Put quotes around any value that contains {shown(delimiter)}."
            )


def _check_last_row(rows: list[list[str]], table: Table, used: list[int]) -> None:
    """A file with no final line end may have been cut short."""
    last, width = rows[-1], min(map(len, rows[:-1]))
    if len(last) < width:
        raise InputError(
            f"{table.place(-1)}: the file ends after {len(last)} of this row's {width} values. "
            "It was cut short: fetch it again."
        )
    k = len(last) - 1
    if k in used and len(last[k]) < min(len(row[k]) for row in rows[:-1]):
        table.note(f"it ends in {shown(last[k])} with no line end; check that it was not cut short")
