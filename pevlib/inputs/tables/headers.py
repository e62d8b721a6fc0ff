"""Which row of a sheet is its header, and which delimiter and layout it shows."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pevlib.inputs.tables import sheets
from pevlib.inputs.tables.decoding import shown
from pevlib.inputs.tables.sheets import Sheet
from pevlib.model.errors import InputError

HEADER_WITHIN_LINES = 100


@dataclass(frozen=True)
class Layout:
    """One form that a table may take."""

    headers: Mapping[str, tuple[str, ...]]  # for each column, its possible headers, the preferred first
    required: tuple[str, ...]
    units: Mapping[str, str]  # the columns of numbers, each with the unit that a cell may repeat
    remedy: str  # for a missing column


def _folded(header: str) -> str:
    """Letters and digits alone, so that `Energy (kWh)` is `energy_kwh`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold()) or header.strip()


@dataclass(frozen=True)
class Header:
    """How well one row of a sheet serves as the header of a layout."""

    sheet: Sheet
    row: int
    layout: Layout
    positions: dict[str, list[int]]

    @property
    def missing(self) -> list[str]:
        return [column for column in self.layout.required if column not in self.positions]

    @property
    def score(self) -> tuple[bool, int, int]:
        """Of complete headers the first is best, and of the others the one that comes nearest."""
        width = sum(map(bool, self.sheet.rows[self.row]))
        return (False, len(self.positions), width) if self.missing else (True, 0, 0)

    @property
    def place(self) -> str:
        line = self.sheet.lines[self.row]
        return self.sheet.name if line < 0 else f"{self.sheet.name}, {self.sheet.line_word} {line}"

    def complaint(self, assumed_code_page: bool) -> InputError:
        written = [cell.strip() for cell in self.sheet.rows[self.row] if cell.strip()]
        wanted = [self.layout.headers[column][0] for column in self.missing]
        near = difflib.get_close_matches(wanted[0], written, 1, 0.7)
        message = (
            f"{self.place}: no column {' or '.join(map(shown, wanted))} among "
            f"{', '.join(map(shown, written[:20]))}{', ...' if len(written) > 20 else ''}"
            f"{f' (the nearest is {shown(near[0])})' if near else ''}. {self.layout.remedy}"
        )
        if assumed_code_page and not "".join(written).isascii():
            message += " If its letters look wrong here, set the study key encoding."
        return InputError(message)


def best_header(sheet: Sheet, layouts: Sequence[Layout]) -> Header:
    tried = []
    for index, row in enumerate(sheet.rows[:HEADER_WITHIN_LINES]):
        folded = [_folded(cell) for cell in row]
        for layout in layouts:
            positions = {}
            for column, names in layout.headers.items():
                for name in names:
                    if (target := _folded(name)) in folded:
                        alike = [k for k, cell in enumerate(folded) if cell == target]
                        positions[column] = [k for k in alike if row[k].strip() == name] or alike
                        break
            tried.append(Header(sheet, index, layout, positions))
            if not tried[-1].missing:
                return tried[-1]
    return max(tried, key=lambda header: header.score)


def delimited_sheet(text: str, name: str, layouts: Sequence[Layout]) -> Sheet:
    """Split at the delimiter under which some line near the top is a header, and drop what is above it."""
    top = [line[:100_000] for line in text.split("\n", HEADER_WITHIN_LINES)[:HEADER_WITHIN_LINES]]
    declared = re.match(r'"?sep=(.)', top[0], re.IGNORECASE)
    tried = []
    for delimiter in (declared[1] if declared and declared[1] not in '" ' else "") + ",;\t|":
        rows = [sheets.split_line(line, delimiter) for line in top]
        tried.append(best_header(Sheet(name, rows, range(1, len(top) + 1), "line", delimiter), layouts))
        if not tried[-1].missing:
            skipped = tried[-1].row
            return sheets.text_sheet(text.split("\n", skipped)[-1], name, delimiter, skipped)
    return max(tried, key=lambda header: header.score).sheet
