"""What happens to a species at a side of the grid, or at the edge of its mask."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.grid.grid import Axis, Grid
from rdforest.model.model import Formula

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}
EDGE = "edge"


@dataclass(frozen=True)
class Boundary:
    """`data` is the value on the side, the influx through it, or the value outside a leak."""

    kind: Literal["closed", "open", "value", "influx", "leak"] = "closed"
    data: Formula | None = None
    leak: Formula | None = None

    @property
    def formulas(self) -> list[Formula]:
        return [formula for formula in (self.data, self.leak) if formula]


def side_coordinates(grid: Grid, axis: Axis, end: int) -> dict[str, Value]:
    """x and y along the low (`end` = 0) or high side of an axis, which lies on the cell faces."""
    along: dict[str, Array] = {other.name: other.centres for other in grid.axes if other != axis}
    along |= {name: axis.first(layer)[-end] for name, layer in grid.layers.items()}
    return {**along, axis.name: (axis.start, axis.end)[end]}


class EdgeFaces(NamedTuple):
    """The faces across an axis that have habitat on one side only.

    `cells` are the flat indices of the habitat's cells, and `outwards` is ±1 along the axis.
    `squareness` is the cosine between that direction and the smoothed edge's normal.
    """

    cells: Integers
    outwards: Array
    places: dict[str, Value]
    squareness: Array


def edge_faces(grid: Grid, index: int) -> EdgeFaces:
    from scipy import ndimage

    assert grid.mask is not None
    axis, mask = grid.axes[index], grid.mask
    modes = ["wrap" if each.periodic else "nearest" for each in (*grid.axes, axis)[:2][::-1]]
    found = []
    for way in (-1, 1):
        beyond = np.roll(mask, -way, axis=1 - index)
        if not axis.periodic:
            axis.first(beyond)[-(way > 0)] = True
        found.append(np.flatnonzero(mask & ~beyond))
    cells, outwards = np.concatenate(found), np.repeat([-1.0, 1.0], [len(each) for each in found])
    values = grid.coordinates().items()
    places: dict[str, Value] = {
        name: np.broadcast_to(v, grid.shape).flat[cells] for name, v in values
    }
    places[axis.name] = places[axis.name] + outwards * axis.spacing / 2
    slopes = [
        ndimage.gaussian_filter(1.0 * mask, 1.5, order=(k, 1 - k), mode=modes).flat[cells]
        / each.spacing
        for k, each in enumerate(grid.axes)
    ]
    steepness = np.linalg.norm(slopes, axis=0)
    # Beside a thin wall or a lone cell, smoothing leaves no direction, and the face itself counts.
    clear = (steepness * min(each.spacing for each in grid.axes) > 0.12) & (
        slopes[index] * outwards <= 0
    )
    return EdgeFaces(
        cells, outwards, places, np.where(clear, np.abs(slopes[index]) / (steepness + 1e-300), 1)
    )
