"""Tables with a column for each year or day, as rows for each."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rdforest.reading.dates import is_date, with_day
from rdforest.reading.sheets import Number
from rdforest.reading.text import folded

# R puts an X before a name that starts with a digit.
_PREFIXES = ("", "x", "y", "yr", "year", "d", "day", "doy", "t", "time", "week", "month")
# A table with such a column has its times in rows.
_TIMES = r".*(year|yr|date|time)|day|doy|month|week"
_HEADING = re.compile(r"(.*?)[\s_.]*(\d[-\d./]*)(T00:00:00)?")
_FEWEST_TIMES = 2


class Layout(NamedTuple):
    """For each value, its column at each time. `named` says that the headings hold its name."""

    columns: dict[str, dict[str, int]]
    named: bool


def find_layout(header: Sequence[str], time: str, values: Sequence[str]) -> Layout | None:
    """Headings such as 1961, X1961 or 2020-05-01 serve one value; N_1961 serves N among others."""
    groups: dict[str, dict[str, int]] = {}
    for place, cell in enumerate(header):
        label, prefix = cell.strip(), ""
        if not is_date(with_day(label)):
            if not (found := _HEADING.fullmatch(label)):
                if re.match(_TIMES, folded(cell)) or folded(cell) == folded(time):
                    return None
                continue
            label, prefix = found[2], folded(found[1])
            # R writes a second X1 as X1.1, and the month 2020-01 as X2020.01.
            if re.fullmatch(r"\d+" if prefix == "x" else r"\d+(\.\d+)?", label):
                label = Number(label)
            elif not is_date(with_day(label)):
                return None
        if groups.setdefault(prefix, {}).setdefault(label, place) != place:
            return None
    groups = {prefix: each for prefix, each in groups.items() if len(each) >= _FEWEST_TIMES}
    if all(folded(name) in groups for name in values):
        return Layout({name: groups[folded(name)] for name in values}, named=True)
    plain = [each for prefix, each in groups.items() if prefix in (*_PREFIXES, folded(time))]
    return Layout({values[0]: plain[0]}, False) if len(plain) == len(values) == 1 else None


def lengthened(row: Sequence[str], kept: Sequence[int], layout: Layout) -> list[list[str]]:
    """For each time: the kept cells, the time, and the values."""
    columns = layout.columns.values()
    return [
        [*(row[i] for i in kept), time, *(row[c[time]] if time in c else "" for c in columns)]
        for time in {time: None for each in columns for time in each}
    ]
