"""The rows of a table file, as text, in each way that the file could be read."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rdforest.errors import InputError, suggest
from rdforest.reading.held import held_data, held_kind
from rdforest.reading.inputs import located
from rdforest.reading.netcdf import (
    MAGIC,
    has_dates,
    open_netcdf,
    own_dates,
    real_date,
    valid_values,
)
from rdforest.reading.text import decode, folded, read_bytes

MAX_BYTES, MAX_ROWS, MAX_CELLS = 50_000_000, 1_000_000, 10_000_000
# The first that makes the wanted names appear is the right one.
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
)
Rows = Iterator[tuple[int, list[str]]]


class Reading(NamedTuple):
    """`rows` gives each row after its number. In a workbook, `Number`s are beyond doubt."""

    rows: Callable[[], Rows]
    delimiter: str


class Number(str):
    """The text of a cell that its file marks as a number."""


class Quoted(str):
    """The first cell of a line, if it stood in quotes."""


def readings(path: Path, sheet: str | None) -> Iterator[Reading]:
    if kind := held_kind(located(path)):
        if kind == "array":
            raise InputError("has no named columns", "Give a DataFrame.")
        rows = held_data(path)
        yield _series(path) if kind == "netCDF" else Reading(lambda: enumerate(rows), "sheet")
        return
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        yield from _sheets(raw, sheet)
    elif raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or encrypted Excel file", "Save it as .xlsx or .csv.")
    elif raw.startswith(MAGIC):
        yield _series(path)
    else:
        for code_page in _CODE_PAGES:
            text, guessed = decode(raw, code_page)
            if text.count("\n") > MAX_ROWS:
                raise too_large()
            yield from (Reading(_splitter(text, each), each) for each in ",;\t| ")
            if not guessed:
                return


def too_large() -> InputError:
    limits = f"{MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
    return InputError(f"has more than {limits}", "Keep only the part that the case needs.")


def _limited(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    cells = 0
    for number, row in rows:
        if (cells := cells + len(row)) > MAX_CELLS or number > MAX_ROWS + 1:
            raise too_large()
        yield number, row


def _splitter(text: str, delimiter: str) -> Callable[[], Rows]:
    def rows() -> Rows:
        quoted: list[bool] = []

        def lines() -> Iterator[str]:
            for line in io.StringIO(text):
                # A stray quote in a comment must not swallow the lines after it.
                line = line.replace('"', "") if line.lstrip()[:1] == "#" else line
                quoted.append(line[:1] == '"')
                yield re.sub(r"[ \t]+", " ", line).strip(" \n") + "\n" if delimiter == " " else line

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, [Quoted(row[0]), *row[1:]] if quoted[0] else row
                quoted.clear()
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}", "Check its quotes.") from None

    return lambda: _limited(rows())


def _sheets(raw: bytes, wanted: str | None) -> Iterator[Reading]:
    import openpyxl

    try:
        if (
            sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > 10 * MAX_BYTES
        ):
            raise too_large()
        with warnings.catch_warnings(action="ignore"):
            # Formulas are kept, so that one with no saved value is not taken for an empty cell.
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), True, data_only=each)
                for each in (True, False)
            ]
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"is not a workbook that can be read: {error}", "Save it as .xlsx or .csv."
        ) from None
    names = [each.title for each in books[0].worksheets]
    if wanted is not None and folded(wanted) not in map(folded, names):
        raise InputError(f"has no sheet {wanted!r}", suggest(wanted, names, "sheets"))
    for name in (each for each in names if wanted is None or folded(each) == folded(wanted)):

        def rows(name: str = name) -> Rows:
            for book in books:
                book[name].reset_dimensions()
            pairs = zip(*(book[name].iter_rows() for book in books), strict=True)
            cells = ([_cell(*both) for both in zip(*pair, strict=True)] for pair in pairs)
            return _limited(enumerate(cells, 1))

        yield Reading(rows, "sheet")


def _cell(saved: Any, written: Any) -> str:
    """A formula that gave "" has no value either, but it has the type of text."""
    return cell_text(
        written.value if saved.value is None and saved.data_type == "n" else saved.value
    )


def cell_text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Number(repr(value))
    return value.isoformat() if isinstance(value, dt.date) else "" if value is None else str(value)


def _series(path: Path) -> Reading:
    """The variables of a netCDF file that lie along one dimension."""
    with open_netcdf(path) as file:
        lines = {
            str(name): each.squeeze()
            for name, each in file.variables.items()
            if sum(size != 1 for size in each.shape) == 1
        }
        dimensions = [each.dims[0] for each in lines.values()]
        main = max(dimensions, key=lambda d: (dimensions.count(d), d == "time"), default="")
        lines = {name: each for name, each in lines.items() if each.dims[0] == main}
        if sum(each.size for each in lines.values()) > MAX_CELLS:
            raise too_large()
        table = [list(lines), *map(list, zip(*map(_column, lines.values()), strict=True))]
    return Reading(lambda: enumerate(table), "sheet")


def _column(variable: Any) -> list[str]:
    if variable.dtype.kind not in "iuf":
        return list(map(cell_text, variable.values.tolist()))
    if has_dates(variable):
        dates = own_dates(variable)
        return [str(np.datetime_as_string(real_date(each))) if each else "" for each in dates]
    return list(map(cell_text, valid_values(variable).tolist()))
