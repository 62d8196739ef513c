"""Releases at points, as a field."""

from pathlib import Path

import numpy as np

from rdforest.arrays import Array
from rdforest.case.source_tables import PointsTable
from rdforest.errors import InputError, import_extra
from rdforest.grid.georeference import read_crs
from rdforest.grid.grid import Grid
from rdforest.reading.table import Table


def read_points(table: PointsTable, grid: Grid) -> tuple[Array, Array]:
    """Their places (points, axes) in the case's units, and their amounts or densities."""
    size = table.amount if table.density is None else table.density
    if size is None or (table.amount is not None and table.density is not None):
        remedy = "Give amount = N to release N in all at each, or density = D to add D in its cell."
        raise InputError("needs either an 'amount' or a 'density'", remedy)
    if not grid.axes:
        raise InputError("the case has no grid to put points on", "Give it a [grid].")
    names = [table.x, table.y][: len(grid.axes)] + ([size] if isinstance(size, str) else [])
    if isinstance(table.points, str):
        rows = Table(Path(table.points), names, table.sheet, table.decimal, where=table.where)
        columns = np.array([rows.numbers(name) for name in names])
        for column, row in np.argwhere(np.isnan(columns))[:1]:
            raise rows.error(row, f"'{names[column]}' is empty", "Fill it in, or remove the row.")
    elif isinstance(size, str) or table.where:
        raise InputError("listed points have no columns", "Give a number, and no 'where'.")
    else:
        columns = np.array(table.points).T
    sizes = columns[-1] if isinstance(size, str) else np.full(columns.shape[1], size)
    return placed(columns[: len(grid.axes)], table.crs, grid), sizes


def placed(coordinates: Array, crs: str | int | None, grid: Grid) -> Array:
    """From (axes, points) in that system or the map's, to (points, axes) in the case's units."""
    if crs is not None:
        if not grid.georeference:
            raise InputError(
                "has a 'crs', and the grid has none", "Give grid.crs, or remove this one."
            )
        change = import_extra("pyproj", "geo").Transformer.from_crs(
            read_crs(crs), read_crs(grid.georeference.wkt), always_xy=True
        )
        coordinates = np.array(change.transform(*(each.tolist() for each in coordinates)))
    return coordinates.T / (grid.georeference.stretch if grid.georeference else 1.0)


def released(
    table: PointsTable, places: Array, sizes: Array, grid: Grid
) -> tuple[Array, list[str]]:
    """The field, and warnings about the points that could not go where they are."""
    starts, ends, steps = np.array([[a.start, a.end, a.spacing] for a in grid.axes]).T
    inside, warnings = ((places >= starts) & (places <= ends)).all(axis=1), []
    if not inside.any():
        stretch = grid.georeference.stretch if grid.georeference else 1.0
        spans = " and ".join(
            f"{a.name} from {a.start * stretch:.8g} to {a.end * stretch:.8g}" for a in grid.axes
        )
        raise InputError(
            f"no point lies on the grid, which has {spans}",
            "Check which column is x and which y, and that they are in the map's own unit. "
            'For degrees, add crs = "EPSG:4326".',
        )
    if not inside.all():
        warnings.append(
            f"{np.sum(~inside)} of {len(inside)} points lie off the grid, and are left out."
        )
    if (table.radius or 0) > (ends - starts).max():
        length = f"{table.radius:g} {grid.units}".strip()
        warnings.append(f"the radius, {length}, is more than the width of the grid.")
    field, moves = np.zeros(grid.shape), []
    habitat = np.ones(grid.shape, dtype=bool) if grid.mask is None else grid.mask
    for place, size in zip(places[inside], sizes[inside], strict=True):
        rows, columns, gaps = _around(place, table.radius or 0.0, grid, habitat)
        if len(gaps) == 1 and gaps[0] > max(np.linalg.norm(steps) / 2, table.radius or 0):
            moves.append(gaps[0])
        field[rows, columns] += (
            size if table.amount is None else size / (len(gaps) * grid.cell_size)
        )
    if moves:
        far = f"{max(moves):.3g} {grid.units}".strip()
        warnings.append(
            f"{len(moves)} of {len(inside)} points lie outside the habitat, and are moved to "
            f"its nearest cell, up to {far} away."
        )
    return field, warnings


def _around(
    place: Array, radius: float, grid: Grid, habitat: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The habitat's cells within the radius, or else its nearest; and how far they are."""
    reach = max(radius, *(axis.spacing for axis in grid.axes))
    while True:
        spans = [
            slice(
                *np.clip(
                    [(p - reach - a.start) // a.spacing, (p + reach - a.start) // a.spacing + 1],
                    0,
                    a.cells,
                ).astype(int)
            )
            for p, a in zip(place, grid.axes, strict=True)
        ]
        along_x, along_y = (*spans, slice(0, 1))[:2]
        rows, columns = np.nonzero(habitat[along_y, along_x])
        rows, columns = rows + along_y.start, columns + along_x.start
        offsets = [
            a.start + (i + 0.5) * a.spacing - p
            for a, i, p in zip(grid.axes, (columns, rows), place, strict=False)
        ]
        gaps = np.linalg.norm(offsets, axis=0)
        if gaps.min(initial=np.inf) <= reach:
            chosen = (
                gaps <= radius
                if gaps.min() <= radius and radius
                else np.arange(len(gaps)) == gaps.argmin()
            )
            return rows[chosen], columns[chosen], gaps[chosen]
        reach *= 4
