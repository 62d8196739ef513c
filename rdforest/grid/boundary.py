"""What happens to a species at a side of the grid."""

from dataclasses import dataclass
from typing import Literal

from rdforest.arrays import Array, Value
from rdforest.grid.grid import Axis, Grid
from rdforest.model.model import Formula

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}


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
    return {**along, axis.name: (axis.start, axis.end)[end]}
