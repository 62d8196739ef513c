"""Opening a result."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from rdforest.errors import InputError
from rdforest.output.metadata import FORMAT_VERSION
from rdforest.reading.dates import Calendar, calendar

if TYPE_CHECKING:
    import xarray


def open_result(path: Path) -> "xarray.Dataset":
    """The file, read lazily: a record is loaded when it is used."""
    import xarray

    remedy = "Give a file that `rdforest run` wrote."
    try:
        if not path.is_file():
            raise InputError("there is no such file", remedy, file=str(path))
        result = xarray.open_dataset(path.absolute(), engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        cause = f"cannot be read as netCDF: {getattr(error, 'strerror', error)}"
        raise InputError(cause, remedy, file=str(path)) from None
    version = result.attrs.get("rdforest_format", FORMAT_VERSION)
    if version > FORMAT_VERSION:
        result.close()
        cause = f"has format {version}, and this rdforest reads up to {FORMAT_VERSION}"
        raise InputError(cause, "Install a newer rdforest.", file=str(path))
    return result


def as_modelled(result: "xarray.Dataset") -> "xarray.Dataset":
    """With time and lengths in the case's own units, where the file has dates or a map's."""
    if "t" in result.data_vars and "start_date" in result.attrs:
        labels = {"long_name": "time", "units": result["t"].attrs["units"]}
        result = result.drop_vars("t").assign_coords(time=("time", result["t"].values, labels))
    units = result.attrs.get("length_units")
    for name in ("x", "y"):
        if units and name in result.coords and result[name].attrs.get("units") != units:
            values = result[name].values / result.attrs["length_factor"]
            result = result.assign_coords(
                {name: (name, values, result[name].attrs | {"units": units})}
            )
    return result


def calendar_of(modelled: "xarray.Dataset") -> Calendar | None:
    start = modelled.attrs.get("start_date") if "time" in modelled else None
    return (
        calendar(datetime.fromisoformat(start), modelled["time"].attrs["units"]) if start else None
    )
