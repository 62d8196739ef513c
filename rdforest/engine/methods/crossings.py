"""The error of a Runge-Kutta step in which a reaction passes a jump or a corner.

The method's own estimate assumes smooth rates, and cannot see past its last stage. Among many
cells that cross at different times, some show the error. Cells that cross together may all hide it.
"""

from collections.abc import Mapping

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.state import State
from rdforest.model.evaluate import evaluate
from rdforest.model.switches import branches
from rdforest.model.tree import Expr, names_in

# The usual error of such a step, over its length times the change in the rate.
_USUAL_ERROR = 0.05
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


class Crossings:
    def __init__(self, context: Context) -> None:
        model, self._context = context.problem.model, context
        self._rates = [each.reaction.tree for each in model.species]
        # Steps end on the jumps and corners that depend on time alone.
        local = {*model.names, *context.problem.grid.local}
        tests = branches(self._rates, [*model.names, "t"])
        self._tests = [each for each in tests if not local.isdisjoint(names_in(each))]
        self._read = names_in(*self._rates)

    def errors(self, state: State, trial: State, t: float, end: float) -> list[float]:
        """For each species, in the L2 norm and relative to its densities."""
        grid, crossed = self._context.problem.grid, np.zeros((1, 1), dtype=bool)
        ends = self._context.values(t, state), self._context.values(end, trial)
        for test in self._tests:
            crossed = crossed | (_branch(test, ends[0]) != _branch(test, ends[1]))
        if not crossed.any():
            return [0.0] * len(state)
        crossed = np.broadcast_to(crossed, grid.shape)
        crossed = crossed if grid.mask is None else crossed & grid.mask
        cells = np.divmod(np.flatnonzero(crossed), grid.shape[1])
        old, new = (
            {name: np.broadcast_to(values[name], grid.shape)[cells] for name in self._read}
            for values in ends
        )
        changes = [_norm(evaluate(f, new) - evaluate(f, old)) for f in self._rates]
        return [
            _USUAL_ERROR * (end - t) * change / max(_norm(trial[k]) or _norm(state[k]), TINY)
            for k, change in enumerate(changes)
        ]


def _branch(test: Expr, values: Mapping[str, Value]) -> np.ndarray:
    """Comparisons are not made into numbers, which would take several times as long."""
    if test.op not in _ORDERS:
        return evaluate(test, values)
    return np.asarray(_ORDERS[test.op](*(evaluate(each, values) for each in test.args)))


def _norm(values: Array) -> float:
    """Not by BLAS, whose sums depend on its threads."""
    return float(np.sqrt(np.einsum("i,i", np.ravel(values), np.ravel(values))))
