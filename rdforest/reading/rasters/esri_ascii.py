"""ESRI ASCII grids. They are read here, since GDAL takes any word for 0, and rounds numbers."""

import re
import tempfile
from pathlib import Path

import numpy as np

from rdforest.errors import InputError
from rdforest.reading.inputs import sidecars
from rdforest.reading.numbers import tidy
from rdforest.reading.rasters.gdal import opened
from rdforest.reading.rasters.raster import Raster
from rdforest.reading.text import decode, read_bytes

MAX_BYTES = 500_000_000
_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def open_esri_ascii(path: Path) -> Raster:
    raw, header, count = read_bytes(path, MAX_BYTES), {}, 0
    try:
        words = tidy(decode(raw).text).replace(",", ".").split()
        while count + 1 < len(words) and words[count][0].isalpha():
            if words[count].lower() in ("nan", "na"):
                break
            header[words[count].lower()], count = words[count + 1], count + 2
        numbers = {key: float(_number(text)) for key, text in header.items()}
        rows, columns = int(numbers["nrows"]), int(numbers["ncols"])
        dx, dy = (numbers.get(key) or numbers["cellsize"] for key in ("dx", "dy"))
        left, bottom = (
            numbers[f"{axis}llcorner"]
            if f"{axis}llcorner" in numbers
            else numbers[f"{axis}llcenter"] - size / 2
            for axis, size in (("x", dx), ("y", dy))
        )
    except (KeyError, ValueError, OverflowError, InputError):
        remedy = "Save it as a GeoTIFF or as netCDF. An ESRI ASCII grid needs its whole header."
        raise InputError("is not a raster that can be read", remedy) from None
    try:
        values = np.array(list(map(_number, words[count:])), dtype=np.float64)
        values = values.reshape(max(rows, 1), max(columns, 1))
    except ValueError as error:
        cause = f"does not hold {rows} rows of {columns} numbers: {str(error)[:80]}"
        raise InputError(cause, "Check that the file is whole.") from None
    values[values == numbers.get("nodata_value", -9999)] = np.nan
    transform = (dx, 0, left, 0, -dy, bottom + rows * dy)
    return Raster((rows, columns), transform, lambda r, c: values[r, c], _system(path))


def _number(word: str) -> str:
    return "nan" if word == "NA" else word


def _system(path: Path) -> str:
    beside = [each for each in sidecars(path) if each.suffix.lower() == ".prj"]
    text = decode(read_bytes(beside[0], 100_000)).text.strip() if beside else ""
    # ArcInfo's keywords, which GDAL knows and PROJ does not. Seconds of arc are left to be refused.
    if not re.match(r"Projection\s", text, re.IGNORECASE) or re.search(r"(?i)\bUnits\s+DS", text):
        return text
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.prj").write_text(text, "utf-8")
        (grid := Path(folder, "grid.asc")).write_text(_ONE_CELL, "utf-8")
        with opened(grid, ["AAIGrid"]) as file:
            return file.crs.to_wkt() if file.crs else text
