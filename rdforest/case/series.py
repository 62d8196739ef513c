"""A parameter's values over time, from a table."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from rdforest.arrays import Array
from rdforest.case.schedule import Schedule
from rdforest.case.source_tables import SeriesTable
from rdforest.errors import InputError
from rdforest.reading.numbers import without_codes
from rdforest.reading.table import Table

# Excel's number for a day in 1927. Smaller ones are more likely years.
_FIRST_EXCEL_DAY = 10_000


def read_series(table: SeriesTable, schedule: Schedule) -> tuple[Array, Array, list[str]]:
    """Times in order, their values, and warnings."""
    names = [table.time, table.column]
    options = (table.sheet, table.decimal, table.dates)
    rows = Table(Path(table.series), names, *options, timed=names, where=table.where)
    values, warnings = without_codes(rows.numbers(table.column), table.missing), []
    times = times_in(rows, table.time, schedule)
    known = np.isfinite(values)
    for row in np.flatnonzero(known & np.isnan(times))[:1].tolist():
        raise rows.error(row, f"'{table.time}' is empty", "Fill it in, or remove the row.")
    if gaps := [
        rows.lines[row]
        for row in np.flatnonzero(~known & (times >= schedule.start) & (times <= schedule.end))
    ]:
        warnings.append(
            f"'{table.column}' is empty in {len(gaps)} of the run's rows, first in row "
            f"{gaps[0]}. The rows around them are used."
        )
    order = np.flatnonzero(known)[np.argsort(times[known], kind="stable")]
    repeats = np.diff(times[order]) == 0
    for row in order[1:][repeats & (np.diff(values[order]) != 0)][:1].tolist():
        raise rows.error(
            row,
            "gives a second value for its time",
            "Keep one row for each time. To pick some rows, add where = { COLUMN = VALUE }.",
        )
    order = order[np.r_[True, ~repeats][: len(order)]]
    _check_cover(times[order], table, schedule)
    return times[order], values[order] * table.scale + table.offset, warnings


def times_in(rows: Table, column: str, schedule: Schedule) -> Array:
    """On the case's own clock.

    In a dated case, numbers are dates if they fit the run better so.
    """

    def fit(times: Array) -> int:
        """2 if they cover the run, 1 if they meet it, and else 0."""
        meets = (times <= schedule.end).any() and (times >= schedule.start).any()
        step = np.diff(np.sort(times)).max(initial=0)
        return int(meets) + int(
            times.min() <= schedule.start and times.max() + step >= schedule.end
        )

    calendar = schedule.calendar
    if rows.has_dates(column):
        if not calendar:
            remedy = "Give the case a date to start from, as in time.start = 2020-05-01."
            raise InputError(f"its '{column}' has dates, and the case has none", remedy)
        return np.array([calendar.time(each) for each in rows.dates(column)])
    readings = [rows.numbers(column)]
    if calendar and (readings[0] >= _FIRST_EXCEL_DAY).all():
        for form in ("ymd", "excel"):
            with suppress(InputError):
                readings.append(np.array([calendar.time(d) for d in rows.dates(column, form)]))
    return max(readings, key=fit)


def _check_cover(times: Array, table: SeriesTable, schedule: Schedule) -> None:
    if not len(times):
        raise InputError(f"its '{table.column}' is empty", "Check the name of the column.")
    # The last of some steps lasts as long as the others do.
    extra = np.diff(times).max(initial=0) if table.between == "steps" else 0.0
    slack = 1e-9 * (schedule.end - schedule.start)
    if times[0] > schedule.start + slack or times[-1] + extra < schedule.end - slack:
        show = (
            schedule.calendar.text
            if schedule.calendar and abs(times).max() < 1e3 * schedule.end
            else "{:.10g}".format
        )
        raise InputError(
            f"covers {show(times[0])} to {show(times[-1])}, and the run is from "
            f"{show(schedule.start)} to {show(schedule.end)}",
            "Extend the table, or shorten the run. Plain numbers, years too, are on the case's "
            "own clock; write dates as 2020-03-25.",
        )
