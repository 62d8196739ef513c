"""Opening a result."""

import os
import tomllib
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rdforest.errors import InputError, blame
from rdforest.output.metadata import FORMAT_VERSION
from rdforest.reading.dates import DAYS, Calendar, calendar
from rdforest.reading.inputs import noted
from rdforest.reading.netcdf import has_dates, open_netcdf, own_dates, real_date

if TYPE_CHECKING:
    import xarray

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
    return result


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


def calendar_of(modelled: "xarray.Dataset") -> Calendar | None:
    timed = "time" in modelled and modelled["time"].attrs.get("units") in DAYS
    start = modelled.attrs.get("start_date") if timed else None
    return (
        calendar(datetime.fromisoformat(start), modelled["time"].attrs["units"]) if start else None
    )
