"""From the [grid] table to a grid: written out, or taken from a raster."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.case.maps import fits_degrees, in_system, on_grid, with_likely_system
from rdforest.case.memory import require_memory
from rdforest.case.schema import CropTable, GridTable
from rdforest.case.source_tables import RasterTable
from rdforest.errors import InputError, RdforestError, blame, import_extra
from rdforest.grid.georeference import georeference, name_of, read_crs
from rdforest.grid.grid import MASK, Axis, Grid
from rdforest.reading.lengths import short_unit
from rdforest.reading.memory import remembered
from rdforest.reading.rasters.opening import open_raster
from rdforest.reading.rasters.raster import LONGITUDE_LATITUDE, Raster

# For x and perhaps y: the start, the end and the number of cells.
Spans = list[tuple[float, float, int]]


def build_grid(table: GridTable | None, notes: list[str], warnings: list[str]) -> Grid:
    if table is None:
        return Grid()
    if table.like is None:
        for key in ("crop", "coarsen"):
            if key in table.model_fields_set:
                raise InputError(
                    "needs 'like'", "Remove it, or take the grid from a raster.", f"grid.{key}"
                )
        if table.x is None:
            raise InputError(
                "is missing", 'Give x = { end = ..., cells = ... }, or like = "FILE".', "grid.x"
            )
        with blame(key="grid.crs"):
            crs = None if table.crs is None else read_crs(table.crs)
        grid = _grid(table, [(a.start, a.end, a.cells) for a in (table.x, table.y) if a], crs, None)
    else:
        try:
            grid = _like(table, Path(table.like), notes, warnings)
        except RdforestError as error:
            if not error.key:
                error.cause, error.key = f"{table.like}: {error.cause}", "grid.like"
            raise
    if grid.georeference or table.like:
        sizes = " × ".join(f"{axis.spacing:.6g}" for axis in grid.axes)
        place = f", in {grid.georeference.name}" if grid.georeference else ""
        unit = grid.units or "the raster's own unit, which it does not name"
        notes.append(f"Lengths are in {unit}. Cells are {sizes}{place}.")
    warnings += _distortion(grid)
    return grid


def _grid(table: GridTable, spans: Spans, crs: Any, own_units: str | None) -> Grid:
    """With `own_units`, the spans are in a raster's unit and not yet in the case's."""
    if "y" in table.periodic and len(spans) < 2:
        raise InputError("the grid has no y axis", 'Remove "y", or add the axis.', "grid.periodic")
    if crs and len(spans) < 2:
        raise InputError(
            "a line has no coordinate system", "Add a y axis, or remove it.", "grid.crs"
        )
    place, units = georeference(crs, table.units) if crs else (None, table.units or own_units or "")
    if own_units and not place and short_unit(units) != own_units:
        remedy = (
            f"Remove it to work in {own_units}. Without a coordinate system, nothing is converted."
        )
        raise InputError(f"the raster is in {own_units}", remedy, "grid.units")
    stretch, axes = place.stretch if place and own_units is not None else 1.0, []
    for name, (start, end, cells) in zip("xy", spans, strict=False):
        axis = Axis(name, start / stretch, end / stretch, cells, name in table.periodic)
        if not max(1e-100, 4 * math.ulp(axis.start)) < axis.spacing < 1e100:
            raise InputError(
                f"from {axis.start:g} to {axis.end:g}, the cells would be {axis.spacing:g} wide",
                "Give an end beyond the start, in units that make the width an ordinary number.",
                key=f"grid.{name}",
            )
        axes.append(axis)
    return Grid(tuple(axes), units, place)


def _like(table: GridTable, path: Path, notes: list[str], warnings: list[str]) -> Grid:
    if table.x or table.y:
        raise InputError(
            "has both 'like' and axes", "Keep one. To take a part, use 'crop'.", "grid"
        )
    raster = open_raster(path, any_map=True)
    if table.crs is not None:
        with blame(key="grid.crs"):
            raster = with_likely_system(raster, table.crs, path.name, warnings)
    elif not (raster.crs or raster.units) and _looks_like_degrees(raster):
        warnings.append(
            f"{path.name} names no coordinate system, so its coordinates are taken for lengths. "
            "If they are degrees, give it a .prj file, or give grid.crs."
        )
    own, crop = read_crs(raster.crs) if raster.crs else None, table.crop
    with blame(key="grid.crs"):
        crs = own if table.crs is None else read_crs(table.crs)
    if own and own.is_geographic and crop.x:
        crop = crop.model_copy(update={"x": (longitudes := _eastwards(crop.x))})
        raster = raster.facing(sum(longitudes) / 2)
    columns, rows = _window(raster, crop)
    raster = raster if own else in_system(raster, table.crs)
    a, b, _, d, e, _ = raster.transform
    box, counts = raster.box_of(columns, rows), [columns[1] - columns[0], rows[1] - rows[0]]
    if own and crs and not crs.is_projected and table.crs is None:
        crs = _local_projection(box, own)
    moved = bool(own and crs and not own.equals(crs, ignore_axis_order=True))
    if moved or b or d:
        box, counts = (
            _projected(box, counts, own, crs) if moved else (box, _square(box, a * e - b * d))
        )
        how = f"projected from {name_of(own)} to {name_of(crs)}" if moved else "turned"
        notes.append(f"{path.name} is {how}, onto square cells.")
    spans = [
        _coarsened(box[k], box[k + 2], counts[k], table.coarsen, k) for k in range(2 - raster.line)
    ]
    if any(spare := [count % table.coarsen for count in counts[: len(spans)]]):
        notes.append(
            f"Coarsening drops {' and '.join(map(str, spare))} cells at the east and south."
        )
    grid = _grid(table, spans, crs, raster.units)
    require_memory(
        40 * grid.size, f"{grid.size:,} cells", "Use grid.crop or grid.coarsen.", "grid.like"
    )
    cells = RasterTable(file=str(path), resampling="nearest", missing=[])
    covered = ~np.isnan(remembered("grid", table, lambda: on_grid(raster, cells, grid, "test"))[0])
    if not covered.any():
        raise InputError("has no data there", "Check grid.crop.")
    return (
        grid
        if covered.all()
        else Grid(grid.axes, grid.units, grid.georeference, {MASK: 1.0 * covered})
    )


def _looks_like_degrees(raster: Raster) -> bool:
    """A plot in its own coordinates would start near 0."""
    west, south, *_ = raster.box
    small = abs(raster.transform[0]) < 1
    return fits_degrees(raster.box) and small and min(abs(west), abs(south)) > 1


def _eastwards(ends: Sequence[float]) -> list[float]:
    """A crop from 350° to 10°, or from 170° to −170°, goes the short way round."""
    west, east = ends
    if west - east > 180:
        east += 360
    turns = 360 * round((west + east) / 720)
    return [west - turns, east - turns]


def _window(raster: Raster, crop: CropTable) -> list[tuple[int, int]]:
    """The first column and the one after the last, and likewise the rows, that the crop touches."""
    (a, b, c, d, e, f), window = raster.transform, [(0, raster.shape[1]), (0, raster.shape[0])]
    for k, (ends, step, start) in enumerate(((crop.x, a, c), (crop.y, e, f))):
        if ends is None:
            continue
        if b or d:
            raise InputError(
                "a turned raster cannot be cropped", "Crop it in your GIS.", "grid.crop"
            )
        low, high = sorted((end - start) / step for end in ends)
        first, stop = max(math.floor(low + 1e-6), 0), min(math.ceil(high - 1e-6), window[k][1])
        if first >= stop:
            least, most = sorted((start, start + step * window[k][1]))
            remedy = f"Choose from {least:.9g} to {most:.9g}, in the raster's own coordinates."
            raise InputError("lies off the raster", remedy, f"grid.crop.{'xy'[k]}")
        window[k] = (first, stop)
    return window


def _local_projection(box: list[float], own: Any) -> Any:
    """The UTM zone of the middle; for more than a zone or near a pole, an equal-area one."""
    longitude, latitude = (box[0] + box[2]) / 2, (box[1] + box[3]) / 2
    if own.is_derived:
        # A rotated pole, as regional climate models have.
        change = import_extra("pyproj", "geo").Transformer.from_crs
        to_degrees = change(own, LONGITUDE_LATITUDE, always_xy=True).transform
        longitude, latitude = to_degrees(longitude, latitude)
    if box[2] - box[0] > 8 or abs(latitude) > 80:
        wkt = read_crs(f"+proj=laea +lon_0={longitude:.3f} +lat_0={latitude:.3f} +datum=WGS84")
        east, north = (longitude + 180) % 360 - 180, latitude
        centre = f"{abs(north):.1f} {'SN'[int(north >= 0)]}, {abs(east):.1f} {'WE'[int(east >= 0)]}"
        name = f'"Lambert azimuthal equal-area at {centre}"'
        return read_crs(wkt.to_wkt().replace('"unknown"', name, 1))
    return read_crs((32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1)


def _projected(
    box: list[float], counts: list[int], own: Any, crs: Any
) -> tuple[list[float], list[int]]:
    """Square cells of about the same area as the raster's."""
    change = import_extra("pyproj", "geo").Transformer.from_crs(own, crs, always_xy=True)
    new, middle = list(change.transform_bounds(*box)), np.add(box[:2], box[2:]) / 2
    steps = np.diag(np.subtract(box[2:], box[:2]) / counts)
    here, *beside = (np.array(change.transform(*place)) for place in (middle, *(middle + steps)))
    if not np.isfinite([*new, *here]).all():
        raise InputError(
            f"cannot be projected to {name_of(crs)}", "Use grid.crop, or another grid.crs."
        )
    return new, _square(new, float(np.linalg.det(np.subtract(beside, here))))


def _square(box: list[float], area: float) -> list[int]:
    """The numbers of cells of that area that cover the box, which is widened to fit them."""
    size = float(f"{abs(area) ** 0.5:.3g}")
    counts = [math.ceil((box[k + 2] - box[k]) / size) for k in (0, 1)]
    box[2], box[1] = box[0] + size * counts[0], box[3] - size * counts[1]
    return counts


def _coarsened(
    start: float, end: float, cells: int, factor: int, axis: int
) -> tuple[float, float, int]:
    """Whole blocks from the north-west corner. What is left over is dropped."""
    if factor > cells:
        raise InputError(f"is more than the {cells} cells", "Give a smaller one.", "grid.coarsen")
    spare = (end - start) * (cells % factor) / cells
    return (start + spare, end, cells // factor) if axis else (start, end - spare, cells // factor)


def _distortion(grid: Grid) -> list[str]:
    if not (place := grid.georeference):
        return []
    projection = import_extra("pyproj", "geo").Proj(read_crs(place.wkt))
    x, y = ((axis.start + axis.end) / 2 * place.stretch for axis in grid.axes)
    factors = projection.get_factors(*projection(x, y, inverse=True))
    worst = max(factors.meridional_scale, factors.parallel_scale, key=lambda each: abs(each - 1))
    if not 0.05 < abs(worst - 1) < math.inf:
        return []
    return [
        f"Here {place.name} draws lengths {worst:.2f} times their true size. For true "
        "distances, give a local grid.crs, such as a UTM zone."
    ]
