"""Opening a result."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rdforest.errors import InputError, blame
from rdforest.output.metadata import FORMAT_VERSION
from rdforest.reading.dates import DAYS, Calendar, calendar, is_date, read_date, with_day
from rdforest.reading.held import keeping
from rdforest.reading.inputs import noted
from rdforest.reading.netcdf import has_dates, open_netcdf, own_dates, real_date
from rdforest.reading.snapshots import is_a

if TYPE_CHECKING:
    import xarray

Result: TypeAlias = "xarray.Dataset | str | os.PathLike[str]"
Moment = float | str | date | np.datetime64
_SINGLE_PRECISION = 1e-6


def open_result(path: Path) -> "xarray.Dataset":
    """The file, read lazily: a record is loaded when it is used."""
    remedy = "Give a file that `rdforest run` wrote."
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise InputError("there is no such file", remedy, file=str(path))
    with blame(file=str(path)):
        result = open_netcdf(noted(path), dates=True)
    version = result.attrs.get("rdforest_format", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        result.close()
        cause = f"has format {version}, and this rdforest reads up to {FORMAT_VERSION}"
        raise InputError(cause, "Install a newer rdforest.", file=str(path))
    if isinstance(result.attrs.get("case"), str):
        result.attrs["case"] = keeping(result.attrs["case"])
    attach_system(result)
    return result


@contextmanager
def opened(result: Result) -> Iterator["xarray.Dataset"]:
    """A dataset as it is, or a file for the length of the block."""
    if isinstance(result, str | os.PathLike):
        with open_result(Path(result).expanduser()) as file, blame(file=str(result)):
            yield file
    elif is_a(result, "xarray", "Dataset"):
        yield result
    else:
        raise InputError(
            f"got a {type(result).__name__}, where a result was expected",
            "Give the whole result, or the path of its file, and choose the species afterwards "
            "or by name.",
        )


def time_of(moment: Moment, calendar: Calendar | None) -> float:
    """The model's time, from a number or a date."""
    given: Any = np.asarray(moment)[()] if hasattr(moment, "__array__") else moment
    if isinstance(given, str) and is_date(with_day(given)):
        given = read_date(with_day(given), order="")
    elif hasattr(given, "calendar"):
        given = real_date(given)
    if isinstance(given, date | np.datetime64):
        if not calendar:
            raise InputError(f"has no dates, so no time {moment!s}", "Give a number.")
        return calendar.time(given)
    try:
        return float(given)
    except (TypeError, ValueError):
        remedy = "Give a number, or for a dated run a date such as 2020-03-25."
        raise InputError(f"has no time {moment!s}", remedy) from None


def as_moments(times: Any) -> list[Moment]:
    """One time or several."""
    return [times] if isinstance(times, str) or not np.iterable(times) else list(times)


def nearest_record(times: np.ndarray, moment: Moment, calendar: Calendar | None) -> int:
    t = time_of(moment, calendar)
    # A date means its whole day, though years of 365.25 days end at some hour of it.
    slack = 1 / DAYS[calendar.units] if calendar else 0.0
    slack = min(slack, 0.01 * (times[-1] - times[0])) if len(times) > 1 else slack
    if not times[0] - slack <= t <= times[-1] + slack:
        show = calendar.text if calendar else "t = {:g}".format
        remedy = f"Choose from {show(times[0])} to {show(times[-1])}."
        raise InputError(f"has no record near {moment!s}", remedy)
    return int(np.abs(times - t).argmin())


def attach_system(result: "xarray.Dataset") -> None:
    """As a coordinate, `crs` stays with each field that is taken from the result."""
    if "crs" in result.data_vars and "spatial_ref" in result["crs"].attrs:
        result.coords["crs"] = result["crs"].variable


def as_modelled(result: "xarray.Dataset") -> "xarray.Dataset":
    """With time and lengths in the case's own units, where the file has dates or a map's.

    It undoes what CDO, NCO or xarray may have done: dropping `t`, reversing or swapping the axes.
    """
    result = result.set_coords("time") if "time" in result.data_vars else result
    if "start_date" in result.attrs and "time" in result.coords:
        result = _with_model_time(result)
    if "analysis" not in result.attrs:
        lost = [n for n in ("time", "y", "x") if n in result.dims and n not in result.coords]
        if lost := lost or ["x"] * ("y" in result.dims and "x" not in result.dims):
            raise InputError(f"has lost its {lost[0]} axis", "Give a result that still has it.")
        if "time" in result.coords and "time" not in result.dims:
            result = result.expand_dims("time")
        result = result.transpose("time", ..., "y", "x", missing_dims="ignore")
    for name in ("x", "y"):
        if result.sizes.get(name, 0) > 1 and result[name].values[0] > result[name].values[-1]:
            result = result.isel({name: slice(None, None, -1)})
    units = result.attrs.get("length_units")
    for name in ("x", "y"):
        if units and name in result.coords and result[name].attrs.get("units") != units:
            values = result[name].values / result.attrs["length_factor"]
            result = result.assign_coords(
                {name: (name, values, result[name].attrs | {"units": units})}
            )
    return result


def _with_model_time(result: "xarray.Dataset") -> "xarray.Dataset":
    clock = result["time"]
    dates = np.ravel(own_dates(clock) if has_dates(clock) else clock.values)
    kept = result["t"] if "t" in result.data_vars and "units" in result["t"].attrs else None
    if kept is not None:
        # A dataset's where() spreads it over the cells.
        kept = kept.max([name for name in kept.dims if name not in clock.dims], keep_attrs=True)
    if dates.dtype.kind not in "MO":
        return result
    case = tomllib.loads(result.attrs.get("case", "")).get("time", {})
    units = case.get("units", "") if kept is None else kept.attrs["units"]
    own = calendar(datetime.fromisoformat(result.attrs["start_date"]), units)
    times = np.array([own.time(d if dates.dtype.kind == "M" else real_date(d)) for d in dates])
    # The model's own times are more exact, unless the dates have been changed since.
    second = DAYS["seconds"] / DAYS[own.units]
    if kept is not None and np.allclose(kept.values, times, rtol=_SINGLE_PRECISION, atol=second):
        times = np.ravel(kept.values)
    time = (clock.dims, times.reshape(clock.shape))
    labels = {"long_name": "time", "units": own.units}
    return result.drop_vars("t", errors="ignore").assign_coords(time=(*time, labels))


def calendar_of(modelled: "xarray.Dataset", units: str = "") -> Calendar | None:
    """`units` are those of time, by default as the axis has them."""
    units = units or (modelled["time"].attrs.get("units", "") if "time" in modelled else "")
    start = modelled.attrs.get("start_date") if units in DAYS else None
    return calendar(datetime.fromisoformat(start), units) if start else None
