"""The maps that one file has for several times: along a netCDF's time axis, or as bands."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.reading.inputs import located
from rdforest.reading.netcdf import has_dates, open_netcdf, own_dates, valid_values
from rdforest.reading.rasters import cf, gdal
from rdforest.reading.rasters.opening import kind_of, open_raster
from rdforest.reading.rasters.raster import Raster

# Opening a netCDF file takes as long as reading this many values, so that many are read at once.
_VALUES_AT_ONCE = 500_000


@dataclass
class Records:
    """`raster` gives one, counted from 0. `times` are numbers or cftime's dates, if it has any.

    `bounds` are the start and the end of the time that each stands for, if the file says.
    `time_units` are those of times that are numbers, and `units` those of the values.
    """

    count: int
    raster: Callable[[int], Raster]
    times: list[Any] = field(default_factory=list)
    bounds: list[tuple[Any, Any]] = field(default_factory=list)
    time_units: str = ""
    units: str = ""
    is_result: bool = False


class Block:
    """The values that were last read ahead, which all the files of a sequence share."""

    def __init__(self) -> None:
        self.key: object = None
        self.values: Array = np.empty(0)


def open_records(path: Path, variable: str | None, block: Block) -> Records:
    kind = kind_of(located(path), "Check the path, which starts from the case file's folder.")
    if kind == "netCDF":
        return _along_time(path, variable, block)
    count = gdal.count_bands(path, variable) if kind == "GDAL" else 1
    return Records(count, lambda index: open_raster(path, index + 1, variable))


def _along_time(path: Path, variable: str | None, block: Block) -> Records:
    with open_netcdf(path) as file:
        name, axes, with_values = cf.layout(file, variable, any_map=False)
        others, along = cf.other_dimensions(file[name], axes)
        times, units = _times(file, along), str(file[name].attrs.get("units", ""))
        count = int(file[name].sizes[along]) if along else 1
        is_result = "rdforest_format" in file.attrs

    def read(index: int, rows: slice, columns: slice) -> Array:
        size = np.prod([len(range(n)[s]) for n, s in zip(shape, (rows, columns), strict=True)])
        ahead = max(_VALUES_AT_ONCE // max(int(size), 1), 1)
        if block.key != (key := (path, first := index - index % ahead, rows, columns)):
            window = dict.fromkeys(others, 0) | dict(zip(axes, (columns, rows), strict=False))
            window |= {along: slice(first, first + ahead)} if along else {}
            with open_netcdf(path) as file:
                values = valid_values(file[name].isel(window).transpose(..., *axes[::-1]))
            block.key, block.values = key, values if along else values[None]
        return np.atleast_2d(block.values[index - first])

    shape = with_values(partial(read, 0)).shape
    return Records(count, lambda i: with_values(partial(read, i)), *times, units, is_result)


def _times(file: Any, along: str) -> tuple[list[Any], list[tuple[Any, Any]], str]:
    """Times, bounds and units. A file with one map may have its time with no dimension."""
    clocks = [
        each
        for each in file.variables
        if file[each].dims == (along,) * bool(along) and _is_time(file[each], each == along)
    ]
    if not clocks:
        return [], [], ""
    clock = file[min(clocks, key=lambda each: (each != along, each != "time"))]
    times, bounds, attributes = _labels(clock), [], clock.attrs
    ends = file.variables.get(attributes.get("climatology", attributes.get("bounds", "")))
    if ends is not None and ends.shape == (*clock.shape, 2):
        ends = ends.copy()
        ends.attrs = {key: attributes[key] for key in ("units", "calendar") if key in attributes}
        pairs = _labels(ends)
        bounds = list(zip(pairs[::2], pairs[1::2], strict=True))
        if "climatology" in attributes and has_dates(clock) and None not in [*times, *pairs]:
            bounds = [_season(time, *pair) for time, pair in zip(times, bounds, strict=True)]
    named = "years" if str(clock.name).lower() == "year" else ""
    return times, bounds, "" if has_dates(clock) else str(attributes.get("units", named))


def _season(time: Any, first: Any, last: Any) -> tuple[Any, Any]:
    """A normal's bounds run from its first year to its last. These are those of `time`'s own."""

    def near(date: Any) -> list[Any]:
        months = (date.replace(year=max(time.year + k, 1), day=1) for k in (-1, 0, 1))
        return [each.replace(day=min(date.day, each.daysinmonth)) for each in months]

    start = max((each for each in near(first) if each <= time), default=time)
    return start, min(each for each in near(last) if each > start)


def _is_time(variable: Any, own: bool) -> bool:
    if variable.attrs.get("standard_name", "time") != "time":
        return False
    named = re.fullmatch("t|time|year" if own else "time", str(variable.name), re.IGNORECASE)
    numeric = variable.dtype.kind in "iuf"
    return numeric and bool(named or has_dates(variable) or variable.attrs.get("axis") == "T")


def _labels(variable: Any) -> list[Any]:
    return own_dates(variable) if has_dates(variable) else np.ravel(valid_values(variable)).tolist()
