"""Opening a result."""

from pathlib import Path
from typing import TYPE_CHECKING

from rdforest.errors import InputError
from rdforest.output.metadata import FORMAT_VERSION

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
