"""One band of a GeoTIFF, an ESRI ASCII grid or a netCDF file, not yet read."""

import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError, import_extra, suggest
from rdforest.reading.copies import located
from rdforest.reading.dates import moment
from rdforest.reading.memory import remembered
from rdforest.reading.numbers import tidy
from rdforest.reading.text import decode, read_bytes

MAX_ASCII_BYTES = 500_000_000
_X_NAMES, _Y_NAMES = ("x", "lon", "longitude", "easting"), ("y", "lat", "latitude", "northing")


@dataclass(frozen=True)
class Raster:
    """With `transform` (a, b, c, d, e, f), the corner of a cell is at x = a·column + b·row + c and
    y = d·column + e·row + f. `read` gives some rows and columns, with NaN for no data."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    read: Callable[[slice, slice], Array]
    crs: str = ""
    units: str = ""
    palette: bool = False
    line: bool = False


def open_raster(
    path: Path,
    band: int | None = None,
    variable: str | None = None,
    time: float | dt.date | None = None,
    *,
    any_map: bool = False,
) -> Raster:
    """With `any_map`, the first will do where the file has several."""
    layer = (located(path), 1 if any_map else band, variable, time, any_map)
    raster = remembered(layer, (), lambda: _opened(*layer))
    return replace(
        raster,
        read=lambda *window: remembered((layer, "read"), window, lambda: raster.read(*window)),
    )


def _opened(
    path: Path, band: int | None, variable: str | None, time: float | dt.date | None, any_map: bool
) -> Raster:
    kind = kind_of(path, "Check the path, which starts from the case file's folder.")
    if kind == "netCDF":
        return _netcdf(path, band, variable, time, any_map)
    if variable is not None or time is not None:
        raise InputError("is not netCDF, so it has no variables or times", "Choose a 'band'.")
    if kind == "TIFF":
        return _geotiff(path, band)
    _pick(1, band)
    return _esri_ascii(path)


def kind_of(path: Path, remedy: str = "Check the path.") -> str:
    """ "netCDF", "TIFF", "ESRI" or "", from the first bytes."""
    try:
        with path.open("rb") as stream:
            start = stream.read(16)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", remedy) from None
    if start.startswith((b"CDF", b"\x89HDF")):
        return "netCDF"
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "TIFF"
    return "ESRI" if b"ncols" in start.lower() else ""


def is_map(path: Path, variable: str) -> bool:
    """Whether the file is a raster, or has such a variable along an x axis, and is no table."""
    if (kind := kind_of(path)) != "netCDF":
        return bool(kind)
    import xarray

    try:
        with xarray.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False) as file:
            return bool(_variable(file, variable, False))
    except (InputError, OSError, ValueError):
        return False


def _pick(count: int, band: int | None) -> int:
    if not 1 <= (band or (count == 1)) <= count:
        cause = f"has {count} band{'s' * (count != 1)}" + (f", and no band {band}" if band else "")
        raise InputError(cause, f"Choose one with band = N, from 1 to {count}.")
    return (band or 1) - 1


def _geotiff(path: Path, band: int | None) -> Raster:
    rioxarray, rasterio = import_extra("rioxarray", "geo"), import_extra("rasterio", "geo")

    def guarded(work: Callable[[Any], Any]) -> Any:
        try:
            # Naming the driver keeps GDAL from following a file that points to others.
            with (
                warnings.catch_warnings(action="ignore"),
                rasterio.open(path.absolute(), driver="GTiff") as file,
            ):
                return work(file)
        except rasterio.errors.RasterioError as error:
            cause = f"cannot be read as GeoTIFF: {error.__cause__ or error}"
            raise InputError(cause, "Check that the file is whole.") from None

    def describe(file: Any) -> Raster:
        index = _pick(file.count, band)

        def window(file: Any, rows: slice, columns: slice) -> Array:
            values = rioxarray.open_rasterio(file, masked=True, cache=False)[index, rows, columns]
            return np.asarray(
                values.values.astype(np.float64) * file.scales[index] + file.offsets[index]
            )

        if file.transform.is_identity:
            raise InputError(
                "is a picture with no coordinates", "Export it as a GeoTIFF from your GIS."
            )
        return Raster(
            file.shape,
            tuple(file.transform)[:6],
            lambda rows, columns: guarded(lambda file: window(file, rows, columns)),
            file.crs.to_wkt() if file.crs else "",
            palette=file.colorinterp[index].name == "palette",
        )

    found: Raster = guarded(describe)
    return found


def _esri_ascii(path: Path) -> Raster:
    """Read here, since GDAL takes any word for 0, and rounds to single precision."""
    words = tidy(decode(read_bytes(path, MAX_ASCII_BYTES)).text).replace(",", ".").split()
    header, count = {}, 0
    while count + 1 < len(words) and words[count][0].isalpha() and words[count].lower() != "nan":
        header[words[count].lower()], count = words[count + 1], count + 2
    try:
        numbers = {key: float(text) for key, text in header.items()}
        rows, columns = int(numbers["nrows"]), int(numbers["ncols"])
        dx, dy = (numbers.get(key) or numbers["cellsize"] for key in ("dx", "dy"))
        left, bottom = (
            numbers[f"{axis}llcorner"]
            if f"{axis}llcorner" in numbers
            else numbers[f"{axis}llcenter"] - size / 2
            for axis, size in (("x", dx), ("y", dy))
        )
    except (KeyError, ValueError, OverflowError):
        remedy = "Give a GeoTIFF, a netCDF file, or an ESRI ASCII grid with its whole header."
        raise InputError("is not a raster that can be read", remedy) from None
    try:
        values = np.array(words[count:], dtype=np.float64).reshape(max(rows, 1), max(columns, 1))
    except ValueError as error:
        cause = f"does not hold {rows} rows of {columns} numbers: {str(error)[:80]}"
        raise InputError(cause, "Check that the file is whole.") from None
    values[values == numbers.get("nodata_value", -9999)] = np.nan
    beside = [each for ending in (".prj", ".PRJ") if (each := path.with_suffix(ending)).is_file()]
    crs = decode(read_bytes(beside[0], 100_000)).text.strip() if beside else ""
    transform = (dx, 0, left, 0, -dy, bottom + rows * dy)
    return Raster((rows, columns), transform, lambda r, c: values[r, c], crs)


def _netcdf(
    path: Path, band: int | None, variable: str | None, time: float | dt.date | None, any_map: bool
) -> Raster:
    import xarray

    def opened() -> xarray.Dataset:
        try:
            with warnings.catch_warnings(action="ignore"):
                return xarray.open_dataset(
                    path.absolute(),
                    engine="netcdf4",
                    decode_timedelta=False,
                    decode_times=isinstance(time, dt.date),
                )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot be read as netCDF: {error}", "Check the file.") from None

    with opened() as file:
        name, axes = _variable(file, variable, any_map)
        chosen = _record(file, file[name], axes, band, time)
        (left, dx), (edge, dy) = [*(_spacing(file, axis) for axis in axes), (0.0, 1.0)][:2]
        crs, factor = _crs(file, name, axes[0])
        shape = (file.sizes[axes[1]] if len(axes) > 1 else 1, file.sizes[axes[0]])
        units = str(file[axes[0]].attrs.get("units", ""))

    def read(rows: slice, columns: slice) -> Array:
        with opened() as file:
            part = file[name].isel(chosen | dict(zip(axes, (columns, rows), strict=False)))
            return np.atleast_2d(part.transpose(*axes[::-1]).values.astype(np.float64))

    left -= 360 * (crs == "EPSG:4326" and min(left, left + dx * shape[1]) >= 180)
    transform = tuple(factor * each for each in (dx, 0, left, 0, dy, edge))
    return Raster(shape, transform, read, crs, units, line=len(axes) == 1)


def _variable(file: Any, wanted: str | None, any_map: bool) -> tuple[str, list[str]]:
    """Its name, and those of its x and perhaps y dimensions."""

    def axes(name: str) -> list[str]:
        return [
            dimension
            for letter, names in (("X", _X_NAMES), ("Y", _Y_NAMES))
            for dimension in file[name].dims
            if dimension.lower() in names or file[dimension].attrs.get("axis") == letter
        ]

    maps = [name for name in file.data_vars if axes(name) and not name.endswith(("bnds", "bounds"))]
    name = maps[0] if wanted is None and maps and (any_map or len(maps) == 1) else wanted
    if name is None or name not in maps:
        cause = f"has no map called {name!r}" if name else f"holds {len(maps)} maps"
        raise InputError(
            cause, f'Name one with variable = "NAME". {suggest(name or "", maps, "maps")}'
        )
    return name, axes(name)


def _record(file: Any, values: Any, axes: list[str], band: int | None, time: Any) -> dict[str, Any]:
    others = [each for each in values.dims if each not in axes]
    long = [each for each in others if values.sizes[each] != 1] or others[:1]
    if len(long) > 1 or not values.size:
        raise InputError(
            f"has the shape {dict(values.sizes)}", "Save one map, or one for each time."
        )
    chosen = dict.fromkeys(others, 0)
    if not long or (time is None and band is None and "rdforest_format" in file.attrs):
        return dict.fromkeys(others, -1)
    if time is None and band is None and values.sizes[long[0]] > 1:
        cause = f"has {values.sizes[long[0]]} maps along '{long[0]}'"
        raise InputError(cause, "Choose one with time = T, or with band = N from 1.")
    if time is None:
        return chosen | {long[0]: _pick(values.sizes[long[0]], band)}
    dated = isinstance(time, dt.date)
    times = file["t" if "t" in file and not dated else long[0]].values
    if dated != (times.dtype.kind == "M"):
        raise InputError(f"has no dates, so no record of {time}", "Give a number, or a 'band'.")
    gaps = (
        np.abs(times - np.datetime64(moment(time))) / np.timedelta64(1, "s")
        if dated
        else np.abs(times - time)
    )
    if gaps.min() > (1 if dated else 1e-9 * max(abs(time), 1)):
        remedy = f"The nearest is {times[gaps.argmin()]}, which is band = {gaps.argmin() + 1}."
        raise InputError(f"has no record at the time {time}", remedy)
    return chosen | {long[0]: int(gaps.argmin())}


def _spacing(file: Any, axis: str) -> tuple[float, float]:
    """The outer edge of the first cell, and the step."""
    if axis not in file.coords:
        raise InputError(f"gives no coordinates for {axis}", "Save it with them.")
    centres = file[axis].values.astype(np.float64)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 1.0
    if not np.abs(np.diff(centres) - step).max(initial=0) < 0.02 * abs(step):
        raise InputError(f"has unevenly spaced {axis}", "Resample it to a regular grid first.")
    return float(centres[0] - step / 2), float(step)


def _crs(file: Any, name: str, x: str) -> tuple[str, float]:
    """The coordinate system, and how many of its units one of the file's is."""
    mapping, units = file[name].attrs.get("grid_mapping"), str(file[x].attrs.get("units", ""))
    if mapping in file.variables:
        crs = import_extra("pyproj", "geo").CRS.from_cf(file[mapping].attrs)
        return crs.to_wkt(), 1000 / crs.axis_info[0].unit_conversion_factor if units == "km" else 1
    return "EPSG:4326" if units.startswith("degree") or x.lower().startswith("lon") else "", 1
