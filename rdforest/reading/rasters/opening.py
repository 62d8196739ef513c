"""Telling a raster's format, and opening it."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

from rdforest.errors import InputError
from rdforest.reading.held import held_kind
from rdforest.reading.inputs import located
from rdforest.reading.memory import remembered
from rdforest.reading.netcdf import MAGIC, open_netcdf
from rdforest.reading.rasters import cf, gdal
from rdforest.reading.rasters.esri_ascii import open_esri_ascii
from rdforest.reading.rasters.raster import Raster, pick_band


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
    if held_kind(path) in ("array", "table"):
        raise InputError("is no map with coordinates", "Give a DataArray with x and y.")
    if kind == "netCDF":
        return cf.open_map(path, band, variable, time, any_map)
    if time is not None or (variable is not None and path.suffix.lower() != ".gpkg"):
        raise InputError("is not netCDF, so it has no variables or times", "Choose a 'band'.")
    if kind == "GDAL":
        return gdal.open_band(path, band, variable, any_map)
    pick_band(1, band)
    return open_esri_ascii(path)


def kind_of(path: Path, remedy: str = "Check the path.") -> str:
    """ "netCDF", "GDAL", "ESRI" or "", from the first bytes and the ending."""
    if held := held_kind(path):
        return "netCDF" if held == "netCDF" else ""
    try:
        with gdal.main_file(path).open("rb") as stream:
            start = stream.read(16)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", remedy) from None
    if start.startswith(MAGIC):
        return "netCDF"
    if b"ncols" in start.lower():
        return "ESRI"
    return "GDAL" if gdal.drivers_for(gdal.main_file(path), start) else ""


def is_map(path: Path, variable: str) -> bool:
    """Whether the file is a raster, or has such a variable along an x axis, and is no table."""
    if (kind := kind_of(path)) != "netCDF":
        return bool(kind)
    with open_netcdf(path) as file:
        return variable in cf.maps_in(file)
