"""Tables with a column for each year or day, as rows for each."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rdforest.reading.dates import is_date, with_day
from rdforest.reading.sheets import Number
from rdforest.reading.text import folded

# R puts an X before a name that starts with a digit.
_PREFIXES = ("", "x", "y", "yr", "year", "d", "day", "doy", "t", "time", "week", "month")
_TIME_NAMES = ("year", "yr", "date", "day", "time")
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
        if folded(cell) in (*_TIME_NAMES, folded(time)):
            return None
        if is_date(with_day(cell)):
            groups.setdefault("", {})[cell.strip()] = place
        elif found := _HEADING.fullmatch(cell.strip()):
            number = re.fullmatch(r"\d+(\.\d+)?", found[2])
            if number or is_date(with_day(found[2])):
                label = Number(found[2]) if number else found[2]
                groups.setdefault(folded(found[1]), {})[label] = place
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
