"""The boundary term of one species along one axis, in the form that the implicit solvers take."""

from functools import cache, partial

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.failure import coefficient_failure
from rdforest.engine.kernels.layout import END_ROWS, GAIN, LOSS
from rdforest.engine.space.boundary import Exchange
from rdforest.engine.space.mesh import Evaluator
from rdforest.engine.state import State
from rdforest.grid.boundary import EDGE, SIDES
from rdforest.model.tree import symbol

# (time, weight) pairs over which boundary data are averaged
Samples = list[tuple[float, float]]
# For each set of faces, three rows: the loss, the gain times the data, and the gain.
Exchanges = list[Array]
_DATA = symbol("#data")


class Boundaries:
    """`sets` are the faces that are not closed, with their conditions."""

    def __init__(self, context: Context, own: int, axis: int) -> None:
        self._context, self.axis = context, axis
        self.grid = context.problem.grid
        self.term = Exchange(context.problem, context.mesh, own, True)
        self.sets = list(self.term.conditions(axis))
        self._data = [Evaluator(faces, [self.term.data(each)]) for faces, each in self.sets]
        self._coefficients = cache(partial(_evaluators, context, own, axis))
        cells = np.concatenate([[], *(faces.cells(0) for faces, _ in self.sets)])
        self._owners = np.unique(cells, return_inverse=True)[1]

    def exchanges(self, state: State, t: float, samples: Samples, central: bool) -> Exchanges:
        if not self.sets:
            return []
        values, found = self._context.values(t, state), []
        for data, coefficients in zip(self._data, self._coefficients(central), strict=True):
            mean = sum(weight * data(values | {"t": time})[0] for time, weight in samples)
            loss, gain = coefficients(values | {_DATA.name: mean})
            found.append(np.array([loss, gain * mean, gain]))
            if not np.isfinite(found[-1]).all():
                bad = (
                    time for time, _ in samples if not np.isfinite(data(values | {"t": time})).all()
                )
                raise coefficient_failure(self._context, self.term.species, state, next(bad, t))
        return found

    def greatest_loss(self, exchanges: Exchanges) -> float:
        """A cell may have the boundary on both sides."""
        losses = np.concatenate([[], *(each[0] for each in exchanges)])
        return float(np.bincount(self._owners, losses).max(initial=0))


def _evaluators(context: Context, own: int, axis: int, central: bool) -> list[Evaluator]:
    term = Exchange(context.problem, context.mesh, own, not central)
    return [Evaluator(f, term.coefficients(axis, each, _DATA)) for f, each in term.conditions(axis)]


class Scattered:
    """Exchanges as two arrays: `ends`, with a column for each line and the rows that layout.py
    names; and the loss and gain of each cell at the mask's edge, which is empty if that is closed.
    """

    def __init__(self, boundaries: Boundaries) -> None:
        self._boundaries, shape = boundaries, boundaries.grid.shape
        self._ends = np.zeros((END_ROWS, shape[boundaries.axis]))
        edged = any(faces.name == EDGE for faces, _ in boundaries.sets)
        self._edge = np.zeros((2, *shape) if edged else (0, 1, 1))
        self._known: Exchanges | None = None

    def __call__(self, exchanges: Exchanges) -> tuple[Array, Array]:
        if exchanges is not self._known:
            self._known, grid, axis = exchanges, self._boundaries.grid, self._boundaries.axis
            for (faces, _), terms in zip(self._boundaries.sets, exchanges, strict=True):
                cells = faces.cells(0)
                if faces.name == EDGE:
                    for field, term in zip(self._edge.reshape(2, -1), terms, strict=False):
                        field[cells] = 0
                        np.add.at(field, cells, term)
                else:
                    end = SIDES[grid.names[axis]].index(faces.name)
                    lines = np.divmod(cells, grid.shape[1])[axis]
                    self._ends[LOSS + end, lines], self._ends[GAIN + end, lines] = terms[:2]
        return self._ends, self._edge
