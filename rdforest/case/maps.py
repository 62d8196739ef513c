"""Bringing a raster onto the case's grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from rdforest.arrays import Array
from rdforest.case.memory import require_memory
from rdforest.case.source_tables import RasterTable
from rdforest.errors import InputError, import_extra
from rdforest.grid.georeference import read_crs
from rdforest.grid.grid import Grid
from rdforest.reading.lengths import metres_in
from rdforest.reading.numbers import without_codes
from rdforest.reading.rasters.cf import in_units_of
from rdforest.reading.rasters.raster import LONGITUDE_LATITUDE, Raster

# A map of whole numbers with no more values than this is taken for classes.
_MOST_CLASSES = 30
# A system is often used some way outside its own region.
_NEAR_DEGREES = 10
# Stands in where neither the grid nor the raster has a coordinate system.
_PLANE = "EPSG:3857"
# What a map is used for. A parameter may hold the codes of classes, for other formulas to test.
Use = Literal["test", "parameter", "quantity"]


def array_raster(values: Array, grid: Grid) -> Raster:
    """An array has no coordinates, so it must have the cells of the grid."""
    shape = grid.shape[2 - len(grid.axes) :]
    if not grid.axes:
        remedy = (
            'Give the case a grid. For values in time, give {"series": rows of time and value}.'
        )
        raise InputError(f"has the shape {values.shape}, and the case has no grid", remedy)
    if values.shape != shape:
        order = "(y, x)" if len(shape) == 2 else "(x,)"
        turn = "Transpose it, with .T." if values.shape[::-1] == shape else ""
        raise InputError(
            f"has the shape {values.shape}, and the grid has {shape}, in the order {order}",
            turn or "Give that shape, or a DataArray with coordinates, which is resampled.",
        )
    crs, rows = grid.georeference.wkt if grid.georeference else "", values.reshape(grid.shape)
    return Raster(grid.shape, transform_of(grid), lambda *at: rows[at], crs, line=len(shape) == 1)


def in_system(raster: Raster, crs: Any) -> Raster:
    """In the units of the system that it is said to have, if it names others."""
    return in_units_of(raster, read_crs(crs)) if crs and raster.units else raster


def with_likely_system(raster: Raster, crs: Any, name: str, warnings: list[str]) -> Raster:
    """A raster that names no system is in degrees if it then lies where the grid's `crs` serves."""
    if raster.crs or metres_in(raster.units) or raster.line or not fits_degrees(raster.box):
        return raster
    if area := read_crs(read_crs(crs).to_epsg() or crs).area_of_use:
        west, south, east, north = raster.box
        width = (area.east - area.west) % 360 or 360
        apart = abs(((west + east - width) / 2 - area.west + 180) % 360 - 180)
        across = apart - (east - west + width) / 2
        if max(across, south - area.north, area.south - north) > _NEAR_DEGREES:
            return raster
    warnings.append(
        f"{name} names no coordinate system, and its coordinates look like degrees, so they are "
        "taken for longitude and latitude. To settle that, give it a .prj file."
    )
    return replace(raster, crs=LONGITUDE_LATITUDE)


def fits_degrees(box: Sequence[float]) -> bool:
    """With a margin for cells that are centred on a pole or a seam."""
    west, south, east, north = box
    return west > -182 and east < 362 and south > -92 and north < 92


def on_grid(raster: Raster, table: RasterTable, grid: Grid, use: Use) -> tuple[Array, str]:
    """The values, with NaN where there are none; and how they were resampled, if they were."""
    if raster.line != (len(grid.axes) == 1) or not grid.axes:
        remedy = 'Give the case a grid to match, such as [grid] like = "FILE".'
        raise InputError(f"has {2 - raster.line} axes, and the grid has {len(grid.axes)}", remedy)
    theirs = table.crs or raster.crs
    ours = grid.georeference.wkt if grid.georeference else ""
    raster = in_system(raster, theirs or ours)
    if not (theirs or ours) and (own := metres_in(raster.units)) and (to := metres_in(grid.units)):
        raster = raster.scaled(own / to, grid.units)
    if theirs and not ours and not read_crs(theirs).is_projected:
        remedy = 'Give the grid a projected system with grid.crs, or use [grid] like = "FILE".'
        raise InputError("is in degrees, and the grid has no coordinate system", remedy)
    same = (
        not (theirs and ours)
        or theirs == ours
        or read_crs(theirs).equals(read_crs(ours), ignore_axis_order=True)
    )
    if same and (places := _matching_cells(raster, grid)):
        return _cut_out(raster, places, lambda values: _converted(values, table)), ""
    if raster.line:
        centres = raster.transform[2] + raster.transform[0] * (np.arange(raster.shape[1]) + 0.5)
        values, order = (
            _converted(raster.read(slice(None), slice(None)), table)[0],
            centres.argsort(),
        )
        x, half = grid.axes[0].centres, abs(raster.transform[0]) / 2
        inside = (x > centres.min() - half) & (x < centres.max() + half)
        return np.where(inside, np.interp(x, centres[order], values[order]), np.nan)[None], "linear"
    systems = (_PLANE, _PLANE) if same else (read_crs(theirs).to_wkt(), ours)
    return _warped(raster, table, grid, systems, use)


def box_of(grid: Grid) -> tuple[float, float, float, float]:
    """West, south, east and north, in the map's own units."""
    (width, _, west, _, height, south), (ny, nx) = transform_of(grid), grid.shape
    return west, south, west + nx * width, south + ny * height


def transform_of(grid: Grid) -> tuple[float, ...]:
    """That of a raster with the grid's cells, from south to north, in the map's own units."""
    stretch = grid.georeference.stretch if grid.georeference else 1.0
    x, y = (*grid.axes, None)[:2]
    assert x
    sizes = (x.spacing, 0, x.start, 0, y.spacing if y else 1.0, y.start if y else 0.0)
    return tuple(stretch * each for each in sizes)


def _matching_cells(raster: Raster, grid: Grid) -> list[np.ndarray] | None:
    """The raster's row for each row of the grid, and column for each column, if cells coincide."""
    (a, b, c, d, e, f), ours, places = raster.transform, transform_of(grid), []
    if b or d:
        return None
    for count, size, start, step, first in zip(
        grid.shape, ours[4::-4], ours[5::-3], (e, a), (f, c), strict=True
    ):
        where = (start + size * (np.arange(count) + 0.5) - first) / step - 0.5
        if abs(abs(size / step) - 1) > 1e-4 or np.abs(where - where.round()).max() > 1e-3:
            return None
        places.append(where.round().astype(int))
    return places


def _cut_out(raster: Raster, places: list[np.ndarray], convert: Callable[[Array], Array]) -> Array:
    found = np.full([len(each) for each in places], np.nan)
    inside = [(each >= 0) & (each < size) for each, size in zip(places, raster.shape, strict=True)]
    rows, columns = (each[ok] for each, ok in zip(places, inside, strict=True))
    if len(rows) and len(columns):
        values = raster.read(
            slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
        )
        found[np.ix_(*inside)] = convert(values)[np.ix_(rows - rows.min(), columns - columns.min())]
    return found


def _converted(values: Array, table: RasterTable) -> Array:
    values = np.where(np.isinf(values), np.nan, values)
    if table.classes is None or table.missing:
        values = without_codes(values, table.missing)
    if table.classes is None:
        return values * table.scale + table.offset
    listed = isinstance(table.classes, list)
    pairs = (
        table.classes.items()
        if isinstance(table.classes, dict)
        else ((c, 1) for c in table.classes)
    )
    mapping = {float(code): value for code, value in pairs}
    default = 0.0 if listed and table.default is None else table.default
    mapped = np.where(np.isnan(values), np.nan, np.inf if default is None else default)
    for code, value in mapping.items():
        mapped[values == code] = value
    if len(unknown := np.unique(values[np.isinf(mapped)])):
        codes = ", ".join(f"{each:g}" for each in unknown[:20])
        raise InputError(
            f"has classes with no value: {codes}", "Add them, or give the rest a 'default'."
        )
    if not np.isin(values, list(mapping)).any() and len(
        present := np.unique(values[np.isfinite(values)])
    ):
        codes = ", ".join(f"{each:g}" for each in present[:20])
        raise InputError("has none of the listed classes on this grid", f"It has {codes}.")
    return np.asarray(mapped * table.scale + table.offset)


def _warped(
    raster: Raster, table: RasterTable, grid: Grid, systems: tuple[str, str], use: Use
) -> tuple[Array, str]:
    warp, affine = import_extra("rasterio.warp", "geo"), import_extra("affine", "geo").Affine
    box = list(warp.transform_bounds(*systems[::-1], *box_of(grid)))
    if read_crs(systems[0]).is_geographic and np.isfinite(box).all():
        # Longitudes may run from 0 to 360, and the grid may lie across 0° or 180°.
        box[2] += 360 * (box[0] > box[2])
        raster = raster.facing((box[0] + box[2]) / 2)
        box[::2] = raster.box[::2] if box[2] - box[0] > 180 else box[::2]
    theirs, ours = np.array(raster.transform, float).reshape(2, 3), transform_of(grid)
    offsets = np.array([(x, y) for x in box[::2] for y in box[1::2]]) - theirs[:, 2]
    corners = np.linalg.solve(theirs[:, :2], offsets.T).T[:, ::-1]
    found = np.full(grid.shape, np.nan)
    if not np.isfinite(corners).all():
        return found, ""
    first = np.clip(np.floor(corners.min(axis=0)) - 2, 0, raster.shape).astype(int)
    stop = np.clip(np.ceil(corners.max(axis=0)) + 2, 0, raster.shape).astype(int)
    if (first == stop).any():
        return found, ""
    require_memory(32 * math.prod((stop - first).tolist()), "reading it", "Crop the grid.", "")
    raw = raster.read(slice(first[0], stop[0]), slice(first[1], stop[1]))
    coarser = np.prod(np.ptp(corners, axis=0)) > 2 * grid.size
    method = table.resampling or _method(raw, raster, table, use, bool(coarser))
    values, margin = _converted(raw, table), 0
    if coarser and table.nodata is not None:
        # A cell that is only partly covered must count the rest at that value too.
        margin = min(math.ceil((np.ptp(corners, axis=0) / grid.shape).max()) + 1, 2000)
        values = np.pad(
            np.nan_to_num(values, nan=table.nodata), margin, constant_values=table.nodata
        )
    # GDAL would otherwise guess from the boxes that a turned raster needs smoothing.
    scales = {} if coarser else {"XSCALE": 1, "YSCALE": 1}
    theirs[:, 2] += theirs[:, :2] @ (first[::-1] - margin)
    warp.reproject(
        values, found, src_transform=affine(*theirs.ravel()),
        src_crs=systems[0], src_nodata=np.nan, dst_transform=affine(*ours), dst_crs=systems[1],
        dst_nodata=np.nan, resampling=warp.Resampling[method], **scales,
    )  # fmt: skip
    return found, method


def _method(raw: Array, raster: Raster, table: RasterTable, use: Use, coarser: bool) -> str:
    """Codes must not be averaged. The values that classes stand for can be, but not blurred."""
    known = raw[np.isfinite(raw)]
    few = use == "parameter" and not (known % 1).any() and len(np.unique(known)) <= _MOST_CLASSES
    codes = raster.palette or few
    if use == "test" or (codes and table.classes is None):
        return "mode" if coarser else "nearest"
    return "average" if coarser else "nearest" if table.classes is not None else "bilinear"
