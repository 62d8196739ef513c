"""The density halfway through a step, at which coefficients that depend on it are taken."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.kernels.midpoint import extend, review
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.state import aligned_zeros

# Coefficients are frozen over a step, so a sharp front can advance by only a cell or two. A guess
# that misses by more than this shows a step too long for that.
_MOST_MISS = 0.02
# While guesses are this good, the last step's change predicts the next, which saves a solve.
_TRUSTED_MISS = _MOST_MISS / 2


class Midpoint:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.field = aligned_zeros(*context.problem.grid.shape)
        self._report = aligned_zeros(context.workers, 8)
        # The end and the length of the step whose change `field` holds.
        self._known: tuple[float, float] | None = None
        self.extrapolated = self._misled = False

    def forget(self) -> None:
        """Say that the next step does not go on from the last."""
        self._known, self._misled = None, False

    def extrapolate(self, old: Array, t: float, tau: float, least: float) -> bool:
        """Guess from the last step, if this one follows it and is as long. False if not."""
        (end, length), self._known = self._known or (t, 0.0), None
        self.extrapolated = not self._misled and abs(end - t) < tau / 100 and length == tau
        if self.extrapolated:
            extend(self._context.workers, old.ravel(), self.field.ravel(), least)
        return self.extrapolated

    def missed(self, old: Array, new: Array, step: Step, admissible: bool) -> bool:
        """Whether the guess was too far from the step's middle, for the largest density."""
        review(self._context.workers, old.ravel(), self.field.ravel(), new.ravel(), self._report)
        apart, size = np.max(self._report[:, :2], axis=0).tolist()
        miss = float(apart / max(size, TINY)) * step.refinement**2
        if admissible and miss < _TRUSTED_MISS:
            self._known = (step.t + step.tau, step.tau)
        elif self.extrapolated and (miss > _MOST_MISS or not admissible):
            self._misled = True
        return miss > _MOST_MISS
