"""Opening a netCDF file, and reading its values and dates by the CF conventions."""

import ctypes
import datetime as dt
import re
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError
from rdforest.reading.classic import full_length
from rdforest.reading.held import held_data, held_kind

if TYPE_CHECKING:
    import xarray

MAGIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_LONGEST_WINDOWS_PATH = 32768
# If more than this share is outside a range only as packed, the range may date from before that.
_MOST_DOUBTFUL = 1 / 3
# CDO's absolute time
_ABSOLUTE = "day as %Y%m%d.%f"
_DAY = 86_400_000_000


def library_path(path: Path) -> str:
    """The name under which the netCDF library can open an existing file.

    It is absolute, since the library takes a name that looks like a URL for one. On Windows the
    library garbles letters beyond ASCII, so there it is the short name that most disks also keep.
    """
    name = str(path.absolute())
    if sys.platform == "win32" and not name.isascii():
        short = ctypes.create_unicode_buffer(_LONGEST_WINDOWS_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short)):
            name = short.value
        if not name.isascii() and ctypes.windll.kernel32.GetACP() != 65001:
            raise InputError(
                "has letters in its path that the netCDF library cannot take on this disk",
                "Use a folder and a name with only the letters A to Z.",
                file=str(path),
            )
    return name


def require_whole(path: Path) -> None:
    """Other faults are left for the library to report."""
    with suppress(OSError, IndexError, ValueError, OverflowError), path.open("rb") as stream:
        with suppress(EOFError):
            if full_length(stream) <= path.stat().st_size:
                return
        remedy = "Copy or download it again, and check that the disk has room."
        raise InputError("is cut short, so part of its data is missing", remedy, file=str(path))


def open_netcdf(path: Path, *, dates: bool = False) -> "xarray.Dataset":
    """Read lazily. Times are left as numbers unless `dates` is set and xarray knows them."""
    import xarray

    if held_kind(path):
        held: xarray.Dataset = held_data(path)
        return held
    require_whole(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return xarray.open_dataset(
                library_path(path), engine="netcdf4", decode_timedelta=False, decode_times=dates
            )
    except (OSError, ValueError, OverflowError) as error:
        if dates:
            return open_netcdf(path)
        cause = f"cannot be read as netCDF: {getattr(error, 'strerror', None) or error}"
        raise InputError(cause, "Check that it is the right file, and whole.") from None


def valid_values(variable: Any) -> Array:
    """With NaN also outside the valid range, and where nothing was ever written."""
    import netCDF4

    try:
        values: Array = variable.values.astype(np.float64)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot be read as numbers: {error}", "Check the file.") from None
    attributes, encoding = variable.attrs, variable.encoding
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    unsigned = str(encoding.get("_Unsigned")).lower() == "true"
    scale, offset = float(encoding.get("scale_factor", 1)), float(encoding.get("add_offset", 0))
    packed = (values - offset) / scale
    packed = packed.round() if stored.kind in "iu" else packed
    outside, doubtful = np.zeros((2, *values.shape), dtype=bool)
    limits = np.ravel(attributes.get("valid_range", [None, None]))
    for key, limit, sign in zip(("valid_min", "valid_max"), limits, (-1, 1), strict=False):
        given = np.ravel(attributes.get(key, limit))
        if given.dtype.kind not in "iuf":
            continue
        # A limit is on the stored numbers, unless it has the type of the unpacked ones.
        unpacked = given.dtype.kind == "f" and stored.kind != "f"
        bound = float(given.astype(stored)[0] if stored.kind == "f" else given[0])
        bound += 256**stored.itemsize * (unsigned and given.dtype.kind == "i" and bound < 0)
        beyond = sign * ((values if unpacked else packed) - bound) > 1e-3 * abs(scale) * unpacked
        outside |= beyond
        doubtful |= beyond & (sign * (values - bound) <= 0) & (given.dtype != stored)
    if doubtful.sum() > _MOST_DOUBTFUL * np.isfinite(values).sum():
        raise InputError(
            "has a valid range that could be of its packed numbers or of its values",
            "Remove valid_range, valid_min and valid_max, or save it without packing.",
        )
    values[outside] = np.nan
    if "_FillValue" not in encoding and stored.itemsize > 1 and not unsigned:
        values[packed == stored.type(netCDF4.default_fillvals[stored.str[1:]])] = np.nan
    return values


def has_dates(variable: Any) -> bool:
    return " since " in (units := str(variable.attrs.get("units", ""))) or units == _ABSOLUTE


def own_dates(variable: Any) -> list[Any]:
    """As cftime's dates in the file's own calendar, with None for gaps."""
    import cftime

    units, numbers = str(variable.attrs["units"]), np.ravel(valid_values(variable))
    calendar = str(variable.attrs.get("calendar", "standard")).lower()
    known = np.isfinite(numbers)
    # The origin may be only a year, or a month.
    units = re.sub(r"(since \d+-\d+)$", r"\1-01", re.sub(r"(since \d+)$", r"\1-01", units.strip()))
    whole = re.match(r"\s*(month|year)s? (since .*)", units, re.IGNORECASE)
    try:
        with warnings.catch_warnings(action="ignore"):
            if units == _ABSOLUTE:
                dates = (
                    cftime.datetime(n // 10_000, n // 100 % 100, n % 100, calendar=calendar)
                    + dt.timedelta(seconds=round((number - n) * 86400))
                    for number in numbers[known]
                    for n in [int(number)]
                )
            elif whole:
                origin = cftime.num2date(0, f"days {whole[2]}", calendar)
                months = numbers[known] * (12 if whole[1].lower() == "year" else 1)
                dates = (_months_after(origin, each) for each in months)
            else:
                dates = iter(cftime.num2date(numbers[known], units, calendar))
            return [next(dates) if each else None for each in known]
    except (ValueError, OverflowError, TypeError) as error:
        cause = f"has times in {units!r} that cannot be read: {error}"
        raise InputError(cause, "Save them as days since a date.") from None


def _months_after(origin: Any, months: float) -> Any:
    """By the calendar's own months, as CDO counts them."""
    years, month = divmod(origin.month - 1 + int(months // 1), 12)
    first = origin.replace(year=origin.year + years, month=month + 1, day=1)
    days = min(origin.day, first.daysinmonth) - 1 + months % 1 * first.daysinmonth
    return first + dt.timedelta(days=float(days))


def real_date(date: Any) -> np.datetime64:
    """The same day of the same month. A month of more days than the real one is squeezed in."""
    month = np.datetime64(0, "M") + np.timedelta64(12 * (date.year - 1970) + date.month - 1, "M")
    start, end = (each.astype("M8[us]") for each in (month, month + np.timedelta64(1, "M")))
    seconds = ((date.day - 1) * 24 + date.hour) * 3600 + date.minute * 60 + date.second
    share = min(float((end - start).astype(np.int64)) / (_DAY * date.daysinmonth), 1)
    found: np.datetime64 = start + np.timedelta64(
        round(share * (1_000_000 * seconds + date.microsecond)), "us"
    )
    return found
