"""The places at which terms act: cells, inner faces and boundary faces.

A formula at a face numbers the cells round it by their offset along the axis:

    inner face:      −1   0 | 1   2          boundary face:   −2  −1   0 | outside

`Mesh.at(tree, 1)` is the tree in the cell with offset 1. Sides of the grid and edges of the mask
are both boundary faces, and their offsets rise outwards.
"""

import weakref
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.case.case import Problem
from rdforest.grid.boundary import rim
from rdforest.model.tape import Tape
from rdforest.model.tree import Expr, names_in, substitute, symbol

# For each axis, a layer that is true where a cell and the next are joined by an inner face.
JOINED = ("#joined along x", "#joined along y")
# The offset of a boundary face itself, for its coordinates.
ON_FACE = 0.5
# On a boundary face: as in grid.boundary.Rim, and whether three cells lie in line behind it.
NORMAL, WEIGHT, DEEP = (symbol(f"{ON_FACE}:#{name}") for name in ("normal", "weight", "deep"))


def split_name(name: str) -> tuple[float | None, str]:
    """The offset in a symbol's name, if it has one, and the rest. No user's name has a colon."""
    offset, colon, rest = name.partition(":")
    return (float(offset), rest) if colon and name[0] != "#" else (None, name)


class Mesh:
    """`local` are the names whose values differ from cell to cell."""

    def __init__(self, problem: Problem) -> None:
        self.grid, self.species = problem.grid, problem.model.names
        self.local = {*self.species, *self.grid.local, *JOINED}
        self.cells = Cells(self)
        self.inner = [InnerFaces(self, axis) for axis in range(len(self.grid.axes))]
        self._boundaries: dict[tuple[int, str], BoundaryFaces] = {}

    def at(self, tree: Expr, offset: float, replaced: Mapping[str, Expr] | None = None) -> Expr:
        """The tree in the cell at an offset. Species in `replaced` take those values instead."""
        shifted = {name: symbol(f"{offset:g}:{name}") for name in names_in(tree) & self.local}
        return substitute(tree, {**shifted, **(replaced or {})})

    def boundary(self, axis: int, name: str) -> "BoundaryFaces":
        if (axis, name) not in self._boundaries:
            self._boundaries[axis, name] = BoundaryFaces(self, axis, name)
        return self._boundaries[axis, name]

    @cached_property
    def layers(self) -> dict[str, np.ndarray]:
        """The coordinates, the maps and JOINED. Each broadcasts to the grid."""
        layers: dict[str, np.ndarray] = {**self.grid.coordinates()}
        for index, axis in enumerate(self.grid.axes):
            joined = axis.along(np.arange(1.0, axis.cells + 1)) < axis.cells + axis.periodic
            if (mask := self.grid.mask) is not None:
                joined = joined & mask & np.roll(mask, -1, axis=1 - index)
            layers[JOINED[index]] = joined
        return layers


class Places:
    """A list of cells or of faces. `axis` is the one along which their offsets count."""

    def __init__(self, mesh: Mesh, axis: int) -> None:
        # A cycle of references would keep a finished run's arrays until the next collection.
        self.mesh: Mesh = weakref.proxy(mesh)
        self.axis, self._known = axis, dict[float, Integers]()

    def cells(self, offset: float) -> Integers:
        """For each place, the flat index of the cell at an offset."""
        if offset not in self._known:
            self._known[offset] = self._cells(offset)
        return self._known[offset]

    def _cells(self, offset: float) -> Integers:
        raise NotImplementedError

    def gather(self, name: str, values: Mapping[str, Value]) -> Value:
        """A symbol's value in each place. `values` are as for the whole grid."""
        offset, bare = split_name(name)
        if offset is None:
            return values[name]
        return np.broadcast_to(values[bare], self.mesh.grid.shape).flat[self.cells(offset)]

    def _moved(self, cells: Integers, steps: Integers | int) -> Integers:
        shape = self.mesh.grid.shape
        place = list(np.unravel_index(cells, shape))
        place[1 - self.axis] = place[1 - self.axis] + steps
        return np.asarray(np.ravel_multi_index(place, shape, mode="wrap"))

    def _holds(self, layer: np.ndarray | None) -> Integers:
        return np.flatnonzero(np.broadcast_to(1 if layer is None else layer, self.mesh.grid.shape))


class Cells(Places):
    """Those of the habitat."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, 0)

    def _cells(self, offset: float) -> Integers:
        return self._holds(self.mesh.grid.mask)


class InnerFaces(Places):
    """Those between two cells of the habitat. Cells −1 and 2 count only where JOINED says so."""

    def _cells(self, offset: float) -> Integers:
        return self._moved(self._holds(self.mesh.layers[JOINED[self.axis]]), int(offset))


class BoundaryFaces(Places):
    """Where the habitat is narrower than three cells, its last cell stands for those it lacks."""

    def __init__(self, mesh: Mesh, axis: int, name: str) -> None:
        super().__init__(mesh, axis)
        self.name, self.rim = name, rim(mesh.grid, axis, name)
        joined = np.broadcast_to(mesh.layers[JOINED[axis]], mesh.grid.shape)
        self._inwards = [self.rim.cells]
        for _ in range(2):
            last = self._inwards[-1]
            behind = self._moved(last, -self.rim.normal.astype(np.int64))
            is_joined = joined.flat[np.where(self.rim.normal > 0, behind, last)]
            self._inwards.append(np.where(is_joined, behind, last))
        deep = 1.0 * (self._inwards[2] != self._inwards[1])
        self._own: dict[str, Value] = {f"{ON_FACE}:{k}": v for k, v in self.rim.places.items()}
        self._own |= {NORMAL.name: self.rim.normal, WEIGHT.name: self.rim.weight, DEEP.name: deep}

    def _cells(self, offset: float) -> Integers:
        return self._inwards[-int(offset)]

    def gather(self, name: str, values: Mapping[str, Value]) -> Value:
        return self._own[name] if name in self._own else super().gather(name, values)


class Evaluator:
    """Trees at some places, by NumPy."""

    def __init__(self, places: Places, trees: Sequence[Expr]) -> None:
        self._places, self.names = places, sorted(names_in(*trees))
        self._tape, self._count = Tape(trees, self.names), len(places.cells(0))

    def __call__(self, values: Mapping[str, Value]) -> Array:
        """A row for each tree, and a column for each place."""
        inputs = np.empty((len(self.names), self._count))
        for row, name in enumerate(self.names):
            inputs[row] = self._places.gather(name, values)
        return self._tape(inputs)
