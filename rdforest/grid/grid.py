"""A rectangle of equal cells, with values at their centres."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import prod

import numpy as np

from rdforest.arrays import Array
from rdforest.grid.georeference import Georeference
from rdforest.model.tree import Expr, apply, number, symbol

# The symbols of layers start with "#", which no name of the user's can.
MASK = "#mask"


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

    def first(self, values: np.ndarray) -> np.ndarray:
        """A view of a field with this axis first."""
        return values.T if self.name == "x" else values


@dataclass(frozen=True)
class Grid:
    """No axes, x, or x and y. A field is always held as (rows, columns), so an ODE's is 1 × 1.

    `layers` are fields that formulas read as they do x and y: maps from files, and the MASK.
    `changing` names the fields that formulas read besides: maps in time, and convolutions.
    With no axes, there is a cell for each of the `members` of an ensemble.
    """

    axes: tuple[Axis, ...] = ()
    units: str = ""
    georeference: Georeference | None = None
    layers: Mapping[str, Array] = field(default_factory=dict, compare=False)
    members: int = 1
    changing: tuple[str, ...] = ()

    @cached_property
    def mask(self) -> np.ndarray | None:
        """True where the habitat is. None if that is everywhere."""
        return self.layers[MASK] != 0 if MASK in self.layers else None

    @property
    def local(self) -> list[str]:
        """The names whose values differ from cell to cell."""
        return [*self.names, *self.layers, *self.changing]

    @property
    def cell_size(self) -> float:
        return prod(axis.spacing for axis in self.axes)

    @cached_property
    def area(self) -> float:
        """That of the habitat. It is a length in 1D."""
        return self.cell_size * (self.size if self.mask is None else int(self.mask.sum()))

    def habitat(self, values: Array | float) -> Array:
        """The values in the habitat, or all that there are."""
        if self.mask is None:
            return np.asarray(values)
        return np.asarray(np.broadcast_to(values, self.shape)[self.mask])

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @cached_property
    def shape(self) -> tuple[int, int]:
        cells = [*([axis.cells for axis in self.axes] or [self.members]), 1]
        return cells[1], cells[0]

    @cached_property
    def size(self) -> int:
        return prod(self.shape)

    def coordinates(self) -> dict[str, Array]:
        return {axis.name: axis.along(axis.centres) for axis in self.axes} | {**self.layers}

    def place(self, cell: int) -> str:
        """Where a cell is, as a phrase to follow a time: ", x = 1.5, y = 3"."""
        indices = divmod(cell, self.shape[1])[::-1]
        pairs = zip(self.axes, indices, strict=False)
        return "".join(f", {axis.name} = {axis.centres[index]:.8g}" for axis, index in pairs)


def within(grid: Grid, tree: Expr) -> Expr:
    """The tree, made 0 outside the habitat, where it need have no value."""
    return apply("where", symbol(MASK), tree, number(0)) if MASK in grid.layers else tree
