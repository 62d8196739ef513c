"""The density halfway through a step, at which coefficients that depend on it are taken."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.halfway import extend, review
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.state import aligned_zeros

# Coefficients are frozen over a step, so a sharp front can advance by only a cell or two. A guess
# that misses by more than this shows a step too long for that.
_MOST_MISS = 0.02
# While guesses are this good, the last step's change predicts the next, which saves a solve.
_TRUSTED_MISS = _MOST_MISS / 2


class Halfway:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.field = aligned_zeros(*context.problem.grid.shape)
        self._report = aligned_zeros(context.workers, 8)
        # The run of steps, the end and the length of the step whose change `field` holds.
        self._known = (-1, 0.0, 0.0)
        self._misled_in = -1
        self.extrapolated = False

    def extrapolate(self, old: Array, t: float, tau: float, least: float) -> bool:
        """Guess from the last step, if this one follows it and is as long. False if not."""
        (run, end, length), self._known = self._known, (-1, 0.0, 0.0)
        follows = run == self._context.run != self._misled_in and abs(end - t) < tau / 100
        self.extrapolated = follows and length == tau
        if self.extrapolated:
            extend(self._context.workers, old.ravel(), self.field.ravel(), least)
        return self.extrapolated

    def missed(self, old: Array, new: Array, t: float, tau: float, sound: bool) -> bool:
        """Whether the guess was too far from the step's middle, for the largest density."""
        review(self._context.workers, old.ravel(), self.field.ravel(), new.ravel(), self._report)
        apart, size = np.max(self._report[:, :2], axis=0).tolist()
        miss = float(apart / max(size, TINY)) * self._context.fineness**2
        if sound and miss < _TRUSTED_MISS:
            self._known = (self._context.run, t + tau, tau)
        elif self.extrapolated and (miss > _MOST_MISS or not sound):
            self._misled_in = self._context.run
        return miss > _MOST_MISS
