"""A rectangle of equal cells, with values at their centres."""

from dataclasses import dataclass
from math import prod

import numpy as np

from rdforest.arrays import Array


@dataclass(frozen=True)
class Axis:
    name: str
    start: float
    end: float
    cells: int
    periodic: bool = False

    @property
    def spacing(self) -> float:
        return (self.end - self.start) / self.cells

    @property
    def centres(self) -> Array:
        return self.start + (np.arange(self.cells, dtype=np.float64) + 0.5) * self.spacing

    def along(self, values: Array) -> Array:
        """The values, shaped to broadcast along this axis of a field."""
        return values.reshape((1, -1) if self.name == "x" else (-1, 1))

    def first(self, field: Array) -> Array:
        """A view of the field with this axis first."""
        return field.T if self.name == "x" else field


@dataclass(frozen=True)
class Grid:
    """No axes, x, or x and y. A field is always held as (rows, columns), so an ODE's is 1 × 1."""

    axes: tuple[Axis, ...] = ()
    units: str = ""

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def shape(self) -> tuple[int, int]:
        cells = [axis.cells for axis in self.axes] + [1, 1]
        return cells[1], cells[0]

    @property
    def size(self) -> int:
        return prod(self.shape)

    def coordinates(self) -> dict[str, Array]:
        return {axis.name: axis.along(axis.centres) for axis in self.axes}

    def place(self, cell: int) -> str:
        """Where a cell is, as a phrase to follow a time: ", x = 1.5, y = 3"."""
        indices = divmod(cell, self.shape[1])[::-1]
        pairs = zip(self.axes, indices, strict=False)
        return "".join(f", {axis.name} = {axis.centres[index]:.8g}" for axis, index in pairs)
