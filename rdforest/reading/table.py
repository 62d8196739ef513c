"""Named columns from CSV, xlsx or netCDF. The header is the first row that has all their names."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError, blame, suggest
from rdforest.reading.dates import date_order, is_date, read_date
from rdforest.reading.numbers import MISSING, decimal_mark, marks_fitting, read_number, tidy
from rdforest.reading.sheets import Number, Reading, readings
from rdforest.reading.text import folded

_HEADER_WITHIN = 200
_SUMMARY = re.compile(r"((grand |sub ?)?totals?|sum|summe|gesamt|mean|average|moyenne) ?:?")
Cell = TypeVar("Cell")


class Table:
    """`lines` has the number of each row in the file. `decimal` and `dates` settle doubts."""

    def __init__(
        self, path: Path, names: Sequence[str], sheet: str | None = None,
        decimal: str | None = None, dates: str | None = None,
    ) -> None:  # fmt: skip
        self._file, self._order = str(path), dates
        with blame(file=self._file):
            reading, line, header = _find_header(path, names, sheet)
            self._places = {name: _place(name, header)[0] for name in names}
            rows = self._body(reading, line, header)
        self.lines, self._rows = [number for number, _ in rows], [row for _, row in rows]
        texts = (cell for row in self._rows for cell in row if not isinstance(cell, Number))
        self._mark = decimal or decimal_mark(texts, reading.delimiter)

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty."""

        def read(cell: str) -> float:
            return float(cell) if isinstance(cell, Number) else read_number(cell, self._mark)

        return np.array(self._read(name, read), dtype=np.float64)

    def has_dates(self, name: str) -> bool:
        return any(map(is_date, self._cells(name)))

    def dates(self, name: str) -> list[dt.datetime]:
        order = self._order or date_order(self._cells(name))
        return self._read(name, lambda cell: read_date(cell, order))

    def error(self, row: int, cause: str, remedy: str) -> InputError:
        return InputError(f"row {self.lines[row]}: {cause}", remedy, file=self._file)

    def _cells(self, name: str) -> list[str]:
        return [row[self._places[name]] for row in self._rows]

    def _read(self, name: str, read: Callable[[str], Cell]) -> list[Cell]:
        values: list[Cell] = []
        try:
            values.extend(map(read, self._cells(name)))
        except InputError as error:
            raise self.error(len(values), f"in '{name}', {error.cause}", error.remedy) from None
        return values

    def _body(self, reading: Reading, line: int, header: list[str]) -> list[tuple[int, list[str]]]:
        rows, width = [], max(i for i, cell in enumerate(header) if cell.strip()) + 1
        for number, row in reading.rows():
            filled = [cell for cell in row if cell.strip()]
            if number <= line or not filled or _is_comment(filled[0]) or row == header:
                continue
            beyond = any(cell.strip() for cell in row[len(header) :])
            if beyond and reading.delimiter != "sheet" and _has_data(row):
                raise InputError(
                    f"row {number} has {len(row)} cells, and the header has {len(header)}",
                    "If commas mark decimals, part the cells with semicolons. Give every "
                    "column a name.",
                )
            if reading.delimiter == " " and len(row) < width and _has_data(row):
                remedy = "Part the cells with commas or tabs, or write NA in the empty ones."
                raise InputError(f"row {number} has too few cells to tell which is which", remedy)
            rows.append((number, row + [""] * (width - len(row))))
        wanted = [[row[place] for place in self._places.values()] for _, row in rows]
        # Units may stand under the header, and notes or totals under the table.
        first = int(bool(rows) and not _has_data(rows[0][1]))
        last = len(rows)
        while last > first and _is_footer(rows[last - 1][1], rows[first][1]):
            last -= 1
        kept = [rows[i] for i in range(first, last) if any(cell.strip() for cell in wanted[i])]
        if not kept:
            raise InputError(f"has no rows under its header, in row {line}", "Check the file.")
        return kept


def _is_comment(cell: str) -> bool:
    return cell.lstrip().startswith(("# ", "//")) or (
        cell.lstrip()[:1] == "#" and not re.match(r"#(\d|[A-Z/0]+[!?]?$)", cell.strip())
    )


def _is_footer(row: list[str], first: list[str]) -> bool:
    def summary(cells: list[str]) -> bool:
        return any(_SUMMARY.fullmatch(folded(cell)) for cell in cells)

    return not _has_data(row) or (summary(row) and not summary(first))


def _has_data(row: list[str]) -> bool:
    cells = (tidy(cell) for cell in row if tidy(cell).lower() not in MISSING)
    return any(cell[0].isdigit() or marks_fitting(cell) or is_date(cell) for cell in cells)


def _place(name: str, header: list[str]) -> list[int]:
    """The columns of that name: exactly, or else but for case, accents, and then units in
    brackets."""
    cells = [cell.strip().lstrip("#").strip() for cell in header]
    forms: tuple[Callable[[str], str], ...] = (
        str,
        folded,
        lambda text: folded(re.split(r"[(\[]", text)[0]),
    )
    for form in forms:
        if places := [
            i
            for i, cell in enumerate(cells)
            if cell and form(cell) == (folded(name) if form is not str else name.strip())
        ]:
            return places
    return []


def _find_header(
    path: Path, names: Sequence[str], sheet: str | None
) -> tuple[Reading, int, list[str]]:
    found: list[tuple[Reading, int, list[str]]] = []
    best: tuple[int, int, list[str]] = (0, 0, [])
    for reading in readings(path, sheet):
        here = []
        for number, row in islice(reading.rows(), _HEADER_WITHIN):
            hits = sum(bool(_place(name, row)) for name in names)
            best = max(
                best,
                (hits, len(row) * (reading.delimiter != " " and not _has_data(row)), row),
                key=lambda each: each[:2],
            )
            if hits == len(names):
                here.append((reading, number, row))
                if not _is_comment(row[0]):
                    break
        found += here[-1:]
        if found and reading.delimiter == " ":
            break
    if not found:
        missing = next(name for name in names if not _place(name, best[2]))
        columns = [cell.strip()[:40] for cell in best[2][:30] if cell.strip()]
        raise InputError(f"has no column {missing!r}", suggest(missing, columns, "columns"))
    if len(found) > 1 and found[0][0].delimiter == "sheet":
        raise InputError("has these columns on several sheets", 'Name one, with sheet = "NAME".')
    reading, line, header = min(found, key=lambda each: each[0].delimiter == " ")
    for name in (name for name in names if len(_place(name, header)) > 1):
        raise InputError(f"has several columns called {name!r}", "Give each a name of its own.")
    return reading, line, header
