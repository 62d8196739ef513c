"""The rows of a table that hold its data, without comments, units, notes and totals."""

import math
import re
from itertools import takewhile

from rdforest.errors import InputError
from rdforest.reading.dates import is_date, with_day
from rdforest.reading.numbers import MISSING, marks_fitting, read_number, tidy
from rdforest.reading.sheets import Quoted, Reading
from rdforest.reading.text import folded

Row = tuple[int, list[str]]
_TOTAL = re.compile(r"((grand |sub ?)?totals?|sum|summe|gesamt) ?:?")
_TOTAL_OF = re.compile(rf"{_TOTAL.pattern}( .*)?")
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(mean|average|avg|moyenne|mittel(wert)?) ?:?")
# These are summaries only beside one of those: the first on either side, the second after it.
_EXTREME = re.compile(r"(min(imum)?|max(imum)?|median) ?:?")
_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|mode|range|count|n|cv|s ?[de]m?|var(iance)?|%|percent(age)?"
    r"|(st|std|standard) ?(dev(iation)?|err(or)?)?) ?:?"
)
# No more rows than this after the only total could all be summaries.
_MOST_STATISTICS = 8


def with_row_names(reading: Reading, line: int, header: list[str]) -> list[str]:
    """The header, with the first column that R's write.table leaves without a name.

    Row names are quoted, or count from 1. With commas, counted ones could be decimals instead.
    """
    rows = (row for number, row in reading.rows() if number > line and any(map(str.strip, row)))
    filled = False
    for count, row in enumerate(rows, 1):
        counted = row[0] == str(count) and reading.delimiter not in (",", "sheet")
        named = isinstance(row[0], Quoted) and not is_date(row[0])
        if len(row) != len(header) + 1 or not (counted or named):
            return header
        filled |= bool(row[-1].strip())
    return ["", *header] if filled else header


def data_rows(reading: Reading, line: int, header: list[str]) -> list[Row]:
    """Those under the header in that line, each filled up to the header's width."""
    rows, width = [], max(i for i, cell in enumerate(header) if cell.strip()) + 1
    for number, row in reading.rows():
        filled = [cell for cell in row if cell.strip()]
        if number <= line or not filled or is_comment(filled[0]) or row == header:
            continue
        beyond = any(cell.strip() for cell in row[len(header) :])
        if beyond and reading.delimiter != "sheet" and has_data(row):
            raise InputError(
                f"row {number} has {len(row)} cells, and the header has {len(header)}",
                "If commas mark decimals, part the cells with semicolons. Give every "
                "column a name, and in R write with row.names = FALSE.",
            )
        if reading.delimiter == " " and len(row) < width and has_data(row):
            remedy = "Part the cells with commas or tabs, or write NA in the empty ones."
            raise InputError(f"row {number} has too few cells to tell which is which", remedy)
        rows.append((number, row + [""] * (width - len(row))))
    # Units may stand under the header, and notes under the table.
    rows = rows[1:] if rows and not has_data(rows[0][1]) else rows
    while rows and not has_data(rows[-1][1]):
        rows.pop()
    return _without_summaries(rows) if rows and _label(rows[0][1], _SUMMARY) is None else rows


def _without_summaries(rows: list[Row]) -> list[Row]:
    """Totals may stand anywhere. Other summaries stand together at the end."""
    end = _end_of_data(cells := [row for _, row in rows])
    totals = {i for i in range(end) if _heads(cells[i], _TOTAL_OF) and _is_total(cells, i)}
    last = not any(_label(row, _TOTAL) is not None for row in cells[end:])
    if last and len(totals) == 1 and 0 < end - 1 - min(totals) <= _MOST_STATISTICS:
        raise InputError(
            f"row {rows[min(totals) + 1][0]} follows the totals, and could be data or a summary",
            "Remove the totals, and any other rows that are not data.",
        )
    return [row for index, row in enumerate(rows[:end]) if index not in totals]


def _end_of_data(rows: list[list[str]]) -> int:
    first, end = rows[0], len(rows)
    labelled = {k for row in rows if (k := _label(row, _SUMMARY)) is not None}
    numeric = [k for k in labelled if has_data(first[k : k + 1])]
    for index in range(len(rows) - 1, 0, -1):
        row = rows[index]
        if _is_summary(rows, index) or (end == index + 1 < len(rows) and _heads(row, _EXTREME)):
            end = index
        # A word under numbers is no data, whatever it says.
        elif has_data(row) and all(has_data(row[k : k + 1]) for k in numeric):
            statistic = _label(row, _STATISTIC)
            if statistic not in labelled or _label(first, _STATISTIC) == statistic:
                break
    return end


def _heads(row: list[str], words: re.Pattern[str]) -> bool:
    """Whether the first cell that is filled holds one of the words."""
    return _label([cell for cell in row if cell.strip()][:1], words) is not None


def _is_summary(rows: list[list[str]], index: int) -> bool:
    """A word such as average may also be a grade. Then it comes late in its row, or recurs."""
    if (place := _label(rows[index], _SUMMARY)) is None:
        return False
    once = sum(row[place : place + 1] == [rows[index][place]] for row in rows) == 1
    return (once and _heads(rows[index], _SUMMARY)) or _is_total(rows, index)


def _is_total(rows: list[list[str]], index: int) -> bool:
    """The word is not enough, since damage may be total too. Some number must be a sum."""
    if (place := _label(rows[index], _TOTAL_OF)) is None:
        return False
    if has_data(rows[0][place : place + 1]):
        return True
    earlier = (rows[i] for i in range(index - 1, -1, -1))
    above = list(takewhile(lambda row: _label(row, _TOTAL_OF) is None, earlier))
    columns = zip(rows[index], *above, strict=False)
    numbers = ([_number(cell) for cell in column] for column in columns)
    subtotal = folded(rows[index][place]).startswith("sub")
    return subtotal or any(
        len(parts) > 1 and 0 < max(parts) < total and math.isclose(total, sum(parts), rel_tol=1e-3)
        for total, *parts in numbers
    )


def _number(cell: str) -> float:
    marks = marks_fitting(tidy(cell))
    return read_number(cell, marks[0]) if marks else 0.0


def _label(row: list[str], words: re.Pattern[str]) -> int | None:
    """The first column that holds one of the words."""
    texts = (i for i, cell in enumerate(row) if cell and not cell[0].isdigit())
    return next((i for i in texts if words.fullmatch(folded(row[i]))), None)


def is_comment(cell: str) -> bool:
    return cell.lstrip().startswith(("# ", "//")) or (
        cell.lstrip()[:1] == "#" and not re.match(r"#(\d|[A-Z/0]+[!?]?$)", cell.strip())
    )


def has_data(row: list[str]) -> bool:
    cells = (tidy(cell) for cell in row if tidy(cell).lower() not in MISSING)
    return any(c[0].isdigit() or marks_fitting(c) or is_date(with_day(c)) for c in cells)
