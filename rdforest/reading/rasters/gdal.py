"""Rasters that GDAL reads. Formats that point to other files or to a server are left out."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError, import_extra, suggest
from rdforest.reading.inputs import sidecars
from rdforest.reading.rasters.raster import Raster, pick_band

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_BY_START = dict.fromkeys(_TIFF, "GTiff") | {b"EHFA": "HFA", b"GRIB": "GRIB"}
_BY_ENDING = {
    **dict.fromkeys([".bil", ".bip", ".bsq", ".flt"], "EHdr ENVI"),
    **dict.fromkeys([".jpg", ".jpeg"], "JPEG"),
    ".img": "ENVI", ".envi": "ENVI", ".gpkg": "GPKG", ".grd": "RRASTER GS7BG GSBG GSAG",
    ".rst": "RST", ".sdat": "SAGA", ".adf": "AIG", ".map": "PCRaster", ".jp2": "JP2OpenJPEG",
    ".png": "PNG", ".hgt": "SRTMHGT", ".dem": "USGSDEM",
}  # fmt: skip
_SETTINGS = {
    # No address has this name, so none is allowed.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # One big read would give zeros for the missing part of a file that is cut short.
    "GDAL_ONE_BIG_READ": "NO",
}


def main_file(path: Path) -> Path:
    """An ArcInfo grid is named by its folder."""
    return path / "hdr.adf" if (path / "hdr.adf").is_file() else path


def drivers_for(path: Path, start: bytes) -> list[str]:
    """GDAL's names of the formats that a file with those first bytes may have."""
    ending = path.suffix.lower()
    if ending in ("", ".dat", ".bin", ".raw") and path.with_suffix(".hdr").is_file():
        ending = ".bil"
    return (_BY_START.get(start[:4]) or _BY_ENDING.get(ending, "")).split()


@contextmanager
def opened(path: Path, drivers: Sequence[str], **options: str) -> Iterator[Any]:
    rasterio = import_extra("rasterio", "geo")
    name = "GeoTIFF" if "GTiff" in drivers else "a raster"
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.Env(**_SETTINGS):
            file = None
            for driver in drivers[:-1]:
                with suppress(rasterio.errors.RasterioError):
                    file = file or rasterio.open(path.absolute(), driver=driver, **options)
            with file or rasterio.open(path.absolute(), driver=drivers[-1], **options) as file:
                yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"cannot be read as {name}: {error.__cause__ or error}",
            "Check that it is a whole raster, with the files that belong beside it.",
        ) from None


def count_bands(path: Path, layer: str | None) -> int:
    path, drivers, options = _prepared(path, layer, any_map=False)
    with opened(path, drivers, **options) as file:
        return int(file.count)


def _prepared(
    path: Path, layer: str | None, any_map: bool
) -> tuple[Path, list[str], dict[str, str]]:
    """The arguments of `opened`."""
    path = main_file(path)
    drivers = drivers_for(path, _start(path))
    for mask in (each for each in sidecars(path) if each.suffix.lower() == ".msk"):
        # GDAL would open it in any format.
        if _start(mask) not in _TIFF:
            raise InputError(f"has a mask, {mask.name}, that is not a TIFF", "Remove that file.")
    with opened(path, drivers) as file:
        layers = [each.rpartition(":")[2] for each in file.subdatasets if "GPKG" in drivers]
    named = [each for each in layers if each.lower() == (layer or "").lower()]
    if layers and not (named or any_map):
        remedy = f'Name one with variable = "NAME". {suggest(layer or "", layers, "maps")}'
        raise InputError(f"holds {len(layers)} maps", remedy)
    options = {"TABLE": table} if (table := [*named, *layers, layer][0]) else {}
    return path, drivers, options


def open_band(path: Path, band: int | None, layer: str | None, any_map: bool) -> Raster:
    """`layer` names one of the rasters in a GeoPackage."""
    path, drivers, options = _prepared(path, layer, any_map)

    def read(rows: slice, columns: slice) -> Array:
        with opened(path, drivers, **options) as file:
            window = (rows.indices(file.height)[:2], columns.indices(file.width)[:2])
            values = file.read(index + 1, window=window, masked=True).astype(np.float64)
            return np.asarray(values.filled(np.nan) * file.scales[index] + file.offsets[index])

    with opened(path, drivers, **options) as file:
        index = pick_band(file.count, band)
        if file.transform.is_identity:
            remedy = "Export it as a GeoTIFF from your GIS."
            raise InputError("is a picture with no coordinates", remedy)
        if file.driver == "ENVI":
            _require_whole(file, path)
        crs, palette = file.crs.to_wkt() if file.crs else "", file.colorinterp[index].name
        return Raster(file.shape, file.transform[:6], read, crs, palette=palette == "palette")


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _require_whole(file: Any, path: Path) -> None:
    """GDAL takes a short ENVI file for one that ends in zeros."""
    size = file.width * file.height * file.count * np.dtype(file.dtypes[0]).itemsize
    if path.stat().st_size < size + int(file.tags(ns="ENVI").get("header_offset", 0)):
        raise InputError("is cut short, so part of its data is missing", "Copy it again.")
