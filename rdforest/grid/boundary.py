"""What happens to a species at a side of the grid, or at the edge of its mask."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.grid.grid import Grid
from rdforest.model.formula import Formula

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}
EDGE = "edge"
# A formula such as sin(pi*x) may miss zero on a side by this much.
ROUNDING = 1e-14
# The width in cells over which the mask is smoothed, to find the direction of its edge.
_SMOOTHING = 1.5
# A smoothed mask that changes by less than this across a cell gives no direction.
_LEAST_SLOPE = 0.12
# A slanting edge has steps shorter than this many faces. Where none is near, walls are straight.
_SHORTEST_WALL = 4


@dataclass(frozen=True)
class Boundary:
    """`data` is the value on the side, the influx through it, or the value outside a leak.

    An influx may have a `leak` too. It is then data − leak·w, with the density w on the side.
    """

    kind: Literal["closed", "open", "value", "influx", "leak"] = "closed"
    data: Formula | None = None
    leak: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in (self.data, self.leak) if formula]


class Rim(NamedTuple):
    """Faces across one axis that have habitat on one side only.

    `cells` are the flat indices of the habitat's cells, and `normal` is ±1, out of them along the
    axis. `places` has x, y and the layers on the faces. `weight` is the length of boundary that a
    face stands for, over its own: under 1 where a staircase of faces follows a slanting edge.
    """

    cells: Integers
    normal: Array
    places: dict[str, Value]
    weight: Array

    def gathered(self, values: Mapping[str, Value], grid: Grid) -> dict[str, Value]:
        """From values on the grid to those at the faces. Fields take their cells' values."""
        return {
            name: np.broadcast_to(each, grid.shape).flat[self.cells] if np.ndim(each) else each
            for name, each in values.items()
        } | self.places


def boundary_names(grid: Grid, index: int) -> list[str]:
    """Those that have faces across an axis."""
    axis = grid.axes[index]
    return [*SIDES[axis.name] * (not axis.periodic), *[EDGE] * (grid.mask is not None)]


def rim(grid: Grid, index: int, name: str) -> Rim:
    """The faces of a side, or those of the mask's edge that lie across an axis."""
    axis, (rows, columns) = grid.axes[index], grid.shape
    if name == EDGE:
        found = [np.flatnonzero(each) for each in _edge_cells(grid, index)]
        cells, normal = np.concatenate(found), np.repeat([-1.0, 1.0], list(map(len, found)))
    else:
        end = SIDES[axis.name].index(name)
        lines = np.arange(columns) if index else np.arange(rows) * columns
        cells = lines + end * (axis.cells - 1) * (columns if index else 1)
        cells = cells if grid.mask is None else cells[grid.mask.flat[cells]]
        normal = np.full(len(cells), 2.0 * end - 1)
    places: dict[str, Value] = {
        name: np.broadcast_to(values, grid.shape).flat[cells]
        for name, values in grid.coordinates().items()
    }
    along = cells // columns if index else cells % columns
    places[axis.name] = np.linspace(axis.start, axis.end, axis.cells + 1)[along + (normal > 0)]
    weight = _cosines(grid, index, cells, normal) if name == EDGE else np.ones(len(cells))
    return Rim(cells, normal, places, weight)


def _edge_cells(grid: Grid, index: int) -> list[np.ndarray]:
    """True in the habitat's cells that have a masked one below them, and above them."""
    assert grid.mask is not None
    axis, found = grid.axes[index], []
    for way in (-1, 1):
        beyond = np.roll(grid.mask, -way, axis=1 - index)
        if not axis.periodic:
            axis.first(beyond)[-(way > 0)] = True
        found.append(grid.mask & ~beyond)
    return found


def _cosines(grid: Grid, index: int, cells: Integers, normal: Array) -> Array:
    """Between the normals of an edge's faces and that of the smoothed edge."""
    from scipy import ndimage

    assert grid.mask is not None
    if len(grid.axes) == 1:
        return np.ones(len(cells))
    modes = ["wrap" if each.periodic else "nearest" for each in reversed(grid.axes)]
    slopes = [
        ndimage.gaussian_filter(1.0 * grid.mask, _SMOOTHING, (k, 1 - k), mode=modes).flat[cells]
        / each.spacing
        for k, each in enumerate(grid.axes)
    ]
    steepness = np.linalg.norm(slopes, axis=0)
    steps = np.zeros(grid.shape, dtype=bool)
    for k in (0, 1):
        for faces in _edge_cells(grid, k):
            long = ndimage.grey_opening(faces, np.roll([_SHORTEST_WALL, 1], k), mode=modes[k])
            steps |= faces & ~long
    slanting = ndimage.maximum_filter(steps, int(8 * _SMOOTHING) + 1, mode=modes).flat[cells]
    # Beside a thin wall or a lone cell, smoothing leaves no direction, and the face itself counts.
    slanting &= steepness * min(each.spacing for each in grid.axes) > _LEAST_SLOPE
    slanting &= slopes[index] * normal <= 0
    return np.where(slanting, np.abs(slopes[index]) / np.where(slanting, steepness, 1), 1.0)
