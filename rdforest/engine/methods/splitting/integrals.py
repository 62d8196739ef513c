"""The reaction step where reactions read other cells."""

import numpy as np

from rdforest.arrays import Value
from rdforest.engine.context import Context
from rdforest.engine.integrals import StageIntegrals
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.methods.splitting.reaction import Reaction
from rdforest.engine.state import State
from rdforest.errors import SimulationError

_MOST_HALVINGS = 20
# An FFT has noise of nearly this size.
_LEAST_TOLERANCE = 1e-13


class NonlocalReaction(Reaction):
    """Over a step, each integral is held at (1 − σ) I(w) + σ I(ŵ), which is found by iteration.

    So the step is symmetric at σ = 1/2. One in which the iteration does not settle is halved.
    """

    def __init__(self, context: Context, alone: bool) -> None:
        super().__init__(context, alone)
        self._integrals = StageIntegrals(context, transport=False)
        self._before = context.new_state()

    def advance(self, state: State, t: float, span: float, depth: int = 0) -> bool:
        self._before.copy_from(state)
        try:
            return self._iterate(state, t, span, depth)
        except SimulationError:
            if depth == _MOST_HALVINGS:
                raise
        state.copy_from(self._before)
        for start in (t, t + span / 2):
            self.advance(state, start, span / 2, depth + 1)
        return True

    def _iterate(self, state: State, t: float, span: float, depth: int) -> bool:
        context, scheme = self._context, self._context.problem.scheme
        self._integrals.begin(state, t, span)
        # The error that is left weighs on the whole step only by this part's share of it.
        tolerance = max(scheme.newton_tolerance, _LEAST_TOLERANCE) * 2**depth
        for _ in range(scheme.newton_iterations):
            redone, start = super().advance(state, t, span), self._integrals.start
            end = self._integrals.at(state, t + span)
            held = {
                name: (1 - scheme.sigma) * start[name] + scheme.sigma * end[name] for name in end
            }
            if all(_apart(held[name], context.coupled[name]) <= tolerance for name in held):
                return redone
            context.couple(held)
            state.copy_from(self._before)
        raise SimulationError(
            f"the reactions' kernels and totals do not settle in the step from t = {t:.8g}",
            "Check them for a blow-up or a division by zero. If the case sets time.step or "
            "scheme.method, remove that.",
            "equations",
        )


def _apart(new: Value, old: Value) -> float:
    with np.errstate(all="ignore"):
        return float(np.max(np.abs(new - old)) / max(np.max(np.abs(new)), TINY))
