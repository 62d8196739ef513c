"""The error of a Runge-Kutta step in which a reaction passes a jump or a corner.

The method's own estimate assumes smooth rates, and cannot see past its last stage. Among many
cells that cross at different times, some show the error. Cells that cross together may all hide it.
"""

import math
from collections.abc import Mapping

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.integrals import StageIntegrals
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.state import State
from rdforest.model.evaluate import evaluate
from rdforest.model.switches import branches
from rdforest.model.tree import names_in, symbol

# The usual error of such a step, over its length times the change in the rate.
_USUAL_ERROR = 0.05
# Only many cells together can matter on a large grid, so a sample of this many will show them.
_SAMPLE = 2000


class Crossings:
    def __init__(self, context: Context, integrals: StageIntegrals | None) -> None:
        model, self._context, self._integrals = context.problem.model, context, integrals
        self._rates, shared = context.problem.switched
        # Steps end on the jumps and corners that depend on time alone.
        local = {*model.names, *model.coupling, *context.problem.grid.local}
        tests = branches(self._rates, [*model.names, *model.coupling, "t"])
        self._tests = [each for each in tests if not local.isdisjoint(names_in(each))]
        self._tests += map(symbol, shared)
        self._read = names_in(*self._rates)
        if self._tests:
            grid = context.problem.grid
            cells = np.arange(grid.size) if grid.mask is None else np.flatnonzero(grid.mask)
            sample = np.random.default_rng(0).choice(cells, min(_SAMPLE, len(cells)), False)
            self._cells = np.divmod(np.sort(sample), grid.shape[1])
            self._weight = _USUAL_ERROR * math.sqrt(len(cells) / len(sample))

    def errors(self, state: State, trial: State, t: float, end: float) -> list[float]:
        """For each species, in the L2 norm and relative to its densities."""
        if not self._tests:
            return [0.0] * len(state)
        before, after = self._context.values(t, state), self._context.values(end, trial)
        if self._integrals:
            after |= self._integrals.at(trial, end)
            after |= {name: before[name] for name in self._integrals.sliding}
        old, new = self._sampled(before), self._sampled(after)
        crossed = np.zeros(len(self._cells[0]), bool)
        for test in self._tests:
            crossed |= evaluate(test, old) != evaluate(test, new)
        if not crossed.any():
            return [0.0] * len(state)
        changes = (np.where(crossed, evaluate(f, new) - evaluate(f, old), 0) for f in self._rates)
        return [
            self._weight * (end - t) * _norm(change) / (_norm(trial[k]) or _norm(state[k]) or TINY)
            for k, change in enumerate(changes)
        ]

    def _sampled(self, values: Mapping[str, Value]) -> dict[str, Array]:
        shape = self._context.problem.grid.shape
        return {
            name: np.broadcast_to(value, shape)[self._cells] if np.ndim(value) else np.array(value)
            for name in self._read
            for value in [values[name]]
        }


def _norm(values: Array) -> float:
    """Not by BLAS, whose sums depend on its threads."""
    return float(np.sqrt(np.einsum("i,i", np.ravel(values), np.ravel(values))))
