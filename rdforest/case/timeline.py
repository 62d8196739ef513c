"""When each of a sequence of maps holds, on the case's own clock."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.case.schedule import Schedule
from rdforest.case.source_tables import RasterTable
from rdforest.errors import InputError
from rdforest.model.forcing import MAX_JUMPS
from rdforest.reading.dates import DAYS, is_date, moment, read_date, with_day
from rdforest.reading.netcdf import real_date

# A period that is this near to whole years, as a share of them, follows the calendar's years.
_YEARLY = 0.003
# Maps that lie over so many times further apart than most do have a gap between them.
_GAP = 1.6
_SLACK = 1e-9
_YEAR_UNITS = ("y", "yr", "yrs", "a")


class Timeline(NamedTuple):
    """With steps, the map `records[i]` holds from `times[i]` on. With ramps, it holds just then."""

    times: Array
    records: Integers


def timeline(
    labels: Sequence[Any], bounds: Sequence[tuple[Any, Any]], table: RasterTable,
    schedule: Schedule, warnings: list[str],
) -> Timeline:  # fmt: skip
    """`labels` are the maps' times, as numbers or dates. Only what the run needs is returned."""
    steps, labels = table.between == "steps", [_instant(each) for each in labels]
    ends = [_instant(each) for pair in bounds for each in pair]
    clock = _clock(labels, table, schedule)
    edges = np.array([clock(each) for each in ends]).reshape(-1, 2)
    if steps and len(np.unique(edges.min(axis=1))) == len(labels):
        labels = [min(pair) for pair in zip(ends[::2], ends[1::2], strict=True)]
    times = np.array([clock(each) for each in labels])
    records = np.argsort(times, kind="stable")
    times, labels = times[records], [labels[each] for each in records]
    show = schedule.calendar.text if schedule.calendar else "{:.10g}".format
    for twice in times[1:][np.diff(times) == 0][:1]:
        raise InputError(f"has two maps for {show(twice)}", "Keep one for each time.")
    if table.repeat:
        times, records = _repeated(Timeline(times, records), labels, table.repeat, schedule)
    else:
        last = times[-1] + steps * np.diff(times).max(initial=0)
        covered = (edges.min(), edges.max()) if len(edges) else (times[0], last)
        _check_cover(min(covered[0], times[0]), max(covered[1], times[-1]), schedule, show)
    first = max(int(np.searchsorted(times, schedule.start, side="right")) - 1, 0)
    kept = slice(first, int(np.searchsorted(times, schedule.end, side="right")) + (not steps))
    usual = np.median(np.diff(times)) if len(times) > 1 else math.inf
    for before, after in pairwise(times[first : kept.stop + steps] if not table.times else ()):
        if after - before > _GAP * usual:
            warnings.append(
                f"has no map between {show(before)} and {show(after)}, so those two are used."
            )
            break
    kept = slice(first, max(kept.stop, first + 1))
    return Timeline(times[kept], records[kept])


def _instant(label: Any) -> Any:
    """A number, or a NumPy date."""
    if isinstance(label, str):
        if not is_date(with_day(label)):
            raise InputError(f"{label!r} is not a date", "Write times as numbers or as 2020-03-25.")
        label = read_date(with_day(label), order="")
    if label is None or (isinstance(label, float) and not math.isfinite(label)):
        raise InputError("has a map with no time", "Fill it in, or give a list of 'times'.")
    if isinstance(label, dt.date):
        return np.datetime64(moment(label), "us")
    return real_date(label) if hasattr(label, "calendar") else label


def _clock(labels: list[Any], table: RasterTable, schedule: Schedule) -> Callable[[Any], float]:
    """Without dates, a case in years takes 2020.5 for the middle of 2020.

    One whose maps repeat has a 1 January at time 0.
    """
    dated = [isinstance(each, np.datetime64) for each in labels]
    if not any(dated):
        return float
    if not all(dated):
        raise InputError("has both numbers and dates for times", "Use one or the other.")
    if schedule.calendar:
        return schedule.calendar.time
    units = schedule.units.strip().lower()
    units = "years" if units in _YEAR_UNITS else units.removesuffix("s") + "s"
    origin = min(labels).astype("M8[Y]") if table.repeat else np.datetime64("0000")
    if units == "years" or (not schedule.units and table.repeat == 1):
        return lambda date: _years(date) - _years(origin)
    if units == "months" and table.repeat:
        return lambda date: 12 * (_years(date) - _years(origin))
    if units in DAYS and table.repeat:
        return lambda date: float((date - origin) / np.timedelta64(1, "D")) / DAYS[units]
    raise InputError(
        "has dates, and the case has none",
        "Give the case a date to start from, as in time.start = 2020-01-01; or give time.units = "
        "\"years\" and a year to start from; or list the maps' own 'times'.",
    )


def _years(date: np.datetime64) -> float:
    year = date.astype("M8[Y]")
    start, end = (each.astype("M8[us]") for each in (year, year + np.timedelta64(1, "Y")))
    return 1970 + int(year.astype(np.int64)) + float((date - start) / (end - start))


def _repeated(once: Timeline, labels: list[Any], period: float, schedule: Schedule) -> Timeline:
    times, records = once
    if times[-1] - times[0] > period * (1 + _SLACK) and len(times) > 1:
        raise InputError(
            f"has maps over a time of {times[-1] - times[0]:.6g}, and repeat is {period:g}",
            "Give the length of the whole cycle, in the case's unit of time: "
            "for a year, 1 in years or 365 in days.",
        )
    if times[-1] - times[0] >= period * (1 - _SLACK):
        # The last is the first of the next cycle.
        times, records, labels = times[:-1], records[:-1], labels[:-1]
    calendar = schedule.calendar
    years = period * DAYS[calendar.units] / DAYS["years"] if calendar else 0.0
    yearly = isinstance(labels[0], np.datetime64) and abs(years - round(years)) < _YEARLY * years
    length = period * round(years) / years if yearly else period
    first, last = ((each - times[0]) // length for each in (schedule.start, schedule.end))
    if (last - first) * len(times) > MAX_JUMPS:
        raise InputError(f"would change over {MAX_JUMPS:,} times", "Give a longer 'repeat'.")
    cycles = np.arange(int(first) - 1, int(last) + 3)[:, None]
    if calendar and yearly:
        months = (dates := np.array(labels)).astype("M8[M]")
        later = months + (12 * round(years) * cycles).astype("m8[M]") + (dates - months)
        every = np.array([calendar.time(each) for each in later.ravel()])
    else:
        every = (times + period * cycles).ravel()
    # In most years a 29 February falls on the 1 March, which keeps its own map.
    kept = np.r_[every[:-1] < np.minimum.accumulate(every[::-1])[::-1][1:], True]
    return Timeline(every[kept], np.tile(records, len(cycles))[kept])


def _check_cover(
    first: float, last: float, schedule: Schedule, show: Callable[[float], str]
) -> None:
    slack = _SLACK * (schedule.end - schedule.start)
    # Years of 365.25 days end at some hour of the last day.
    late = 1 / DAYS["years"] if schedule.calendar and schedule.calendar.units == "years" else 0
    if first > schedule.start + slack or last < schedule.end - slack - late:
        raise InputError(
            f"covers {show(first)} to {show(last)}, and the run is from {show(schedule.start)} to "
            f"{show(schedule.end)}",
            "Add maps, or shorten the run. For normals, add repeat = the length of a year.",
        )
