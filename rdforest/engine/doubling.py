"""Taking a span twice, in steps of τ and of τ/2: for the error, and for a higher order.

Strang's step at σ = 1/2 is symmetric, so its error is a series in τ². Richardson's
extrapolation, fine + (fine − coarse)/3, removes the first term and leaves fourth order.

The coarse run must have two steps. The σ = 1/2 step flips the sign of the shortest waves, so one
step against two would amplify them by 5/3. The reaction must be of high order too: the σ step's
error in the half steps at the two ends does not fit the series.
"""

import math
from collections.abc import Iterator

import numpy as np

from rdforest.engine.context import Context
from rdforest.engine.kernels import compare
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import State

COARSE_STEPS = 2


class Doubling:
    """Adaptive steps use its parts. Fixed steps of high order use `steps`."""

    def __init__(self, context: Context, splitting: Splitting, coarse: State) -> None:
        self._splitting, self._coarse, self._workers = splitting, coarse, context.workers
        self._size = context.problem.grid.size
        self._least = np.array([each.least for each in context.problem.model.species])
        chunks = math.ceil(self._size / compare.CHUNK)
        self._reports = np.zeros((len(coarse), chunks, compare.COLUMNS))

    def copy(self, target: State, source: State) -> None:
        self._combine(compare.COPY, target, source)

    def advance(self, state: State, start: float, end: float, count: int) -> None:
        """Advance the state by 2·count steps, and compare it with the result of `count`."""
        self.copy(self._coarse, state)
        for each, parts in ((self._coarse, 1), (state, 2)):
            for _ in self._splitting.steps(each, start, end, count, parts):
                pass
        self._combine(compare.COMPARE, state, self._coarse)

    def distances(self) -> list[float]:
        """How far apart the two were at most, relative to each species' largest value."""
        greatest = self._reports.max(axis=1).tolist()
        return [each[compare.APART] / max(each[compare.LARGEST], TINY) for each in greatest]

    def furthest(self, state: State, species: int) -> int:
        return int(np.argmax(np.abs(state[species] - self._coarse[species])))

    def extrapolate(self, state: State) -> None:
        self._combine(compare.EXTRAPOLATE, state, self._coarse)

    def steps(
        self, state: State, start: float, end: float, count: int, parts: int
    ) -> Iterator[float]:
        """As `Splitting.steps`, but each is extrapolated."""
        tau = (end - start) / (count * parts)
        for index in range(count * parts):
            t = start + index * tau
            self.advance(state, t, t + tau, COARSE_STEPS)
            self.extrapolate(state)
            yield t + tau

    def _combine(self, job: int, ours: State, theirs: State) -> None:
        addresses = (np.array(each.addresses, dtype=np.int64) for each in (ours, theirs))
        compare.combine(self._workers, job, *addresses, self._size, self._least, self._reports)
