"""Step doubling: taking a span twice, in steps of τ and of τ/2, to estimate the error."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.methods.method import Method
from rdforest.engine.state import State

# As Method.advance
Advance = Callable[[State, float, float, int, int], Iterator[float]]
# Local errors add up over a run, so each is held to this share of the tolerance.
_LOCAL_SHARE = 0.2


class Doubling:
    def __init__(self, context: Context) -> None:
        from rdforest.engine.kernels import compare

        self._coarse, self._compare = context.new_state(), compare
        self._workers, self._size = context.workers, context.problem.grid.size
        self._least = np.array([each.least for each in context.problem.model.species])
        chunks = math.ceil(self._size / compare.CHUNK)
        self._reports = np.zeros((len(self._least), chunks, compare.COLUMNS))

    def copy(self, target: State, source: State) -> None:
        self._combine(self._compare.COPY, target, source)

    def advance(self, steps: Advance, state: State, start: float, end: float, count: int) -> None:
        """Advance the state by 2·count steps, and compare it with the result of `count`."""
        self.copy(self._coarse, state)
        for each, refinement in ((self._coarse, 1), (state, 2)):
            for _ in steps(each, start, end, count, refinement):
                pass
        self._combine(self._compare.COMPARE, state, self._coarse)

    def distances(self) -> list[float]:
        """How far apart the two were at most, relative to each species' largest value."""
        greatest, compare = self._reports.max(axis=1).tolist(), self._compare
        return [each[compare.APART] / max(each[compare.LARGEST], TINY) for each in greatest]

    def furthest(self, state: State, species: int) -> int:
        return int(np.argmax(np.abs(state[species] - self._coarse[species])))

    def extrapolate(self, state: State) -> None:
        """Richardson's fine + (fine − coarse)/3, for a method of second order."""
        self._combine(self._compare.EXTRAPOLATE, state, self._coarse)

    def _combine(self, job: int, ours: State, theirs: State) -> None:
        fields = (ours.addresses, theirs.addresses, self._size)
        self._compare.combine(self._workers, job, *fields, self._least, self._reports)


class DoubledMethod(Method):
    """A method with no error estimate of its own. A subclass gives `order` and `step`."""

    def prepare(self, state: State, t: float) -> None:
        self.error_order = self.order + 1
        if self.problem.schedule.tolerance and not self.controls_error:
            self.doubling = Doubling(self.context)

    def attempt(self, state: State, trial: State, t: float, end: float, count: int) -> list[float]:
        assert self.problem.schedule.tolerance
        # Two half steps are off by their distance from the whole step, over 2^order − 1.
        allowed = _LOCAL_SHARE * self.problem.schedule.tolerance * (2**self.order - 1)
        self.doubling.copy(trial, state)
        self.doubling.advance(self.advance, trial, t, end, count)
        return [each / (count * allowed) for each in self.doubling.distances()]

    def worst_cell(self, trial: State, species: int) -> int:
        return self.doubling.furthest(trial, species)

    def accept(self, trial: State, tau: float, count: int) -> int:
        return 2 * super().accept(trial, tau, count)
