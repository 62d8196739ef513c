"""Choosing steps under a tolerance, from the method's estimate of its error."""

from collections.abc import Iterator

import numpy as np

from rdforest.case.schedule import steps_across
from rdforest.engine.failure import failure
from rdforest.engine.methods.method import Method
from rdforest.engine.state import State
from rdforest.engine.stepping import Stepper
from rdforest.errors import SimulationError

# The first step, as a share of the time to the first record.
_FIRST_STEP = 1e-3
# The shortest step, as a share of the time to the next stop, and of the time itself.
_SHORTEST, _TIME_RESOLUTION = 1e-12, 1e-14
# The next step aims at this share of the length that would just pass, within these factors.
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.1, 4.0
_LEAST_ERROR = 1e-9
_MOST_FORCED_STEPS = 2000
_MOST_FAILURES = 12
# So many good steps make up for one that failed.
_STEPS_PER_FAILURE = 20


class Unsuitable(Exception):
    """The method cannot go on, or not well. The state is that of the last time yielded."""


class AdaptiveSteps(Stepper):
    """The elementary controller, τ ← 0.9 τ error^(−1/order) (Hairer, Nørsett and Wanner, II.4).

    With a `fallback`, it raises Unsuitable where the method objects or fails.
    """

    checkpoint_fields = (*Stepper.checkpoint_fields, "forced", "failures", "proposal")

    def __init__(self, method: Method, fallback: bool) -> None:
        super().__init__(method)
        self._trial, self._fallback = method.context.new_state(), fallback
        self.proposal = _FIRST_STEP * (self.schedule.times[1] - self.schedule.start)
        self.refinement, self.forced, self.failures = 2, 0, 0

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        shortest = max(_SHORTEST * (end - t), _TIME_RESOLUTION * max(abs(t), abs(end)))
        while t < end:
            if self._fallback and self.method.objection:
                raise Unsuitable(self.method.objection)
            try:
                passed = self._try(state, t, end, watched, shortest)
            except SimulationError as error:
                if self._fallback:
                    raise Unsuitable("that one could not go on") from error
                raise
            if passed:
                yield (t := self.goal)
            else:
                self.rejected += 1

    def _try(self, state: State, t: float, end: float, watched: bool, shortest: float) -> bool:
        """Attempt a step, keep it if it passes, and propose the next."""
        method = self.method
        longest = min(self.longest, self._stable_step(state, t, end, np.inf), method.advised_step())
        longest = min(longest, method.watched_step if watched else end - t)
        count = method.steps_per_attempt(self.proposal, longest)
        wanted = min(longest, count * self.proposal)
        remaining = steps_across(end - t, max(wanted, shortest))
        span = (end - t) / remaining
        # Rounding can leave the span of a shortest step just above `shortest`.
        tau, unavoidable = span / count, min(span, wanted) <= shortest
        self.goal = end if remaining == 1 else t + span
        try:
            errors = method.attempt(state, self._trial, t, self.goal, count)
        except SimulationError:
            # A long step can fail where the equations do not.
            self.failures += _STEPS_PER_FAILURE
            if self.failures > _MOST_FAILURES * _STEPS_PER_FAILURE or unavoidable:
                self.failures = 0
                raise
            self.proposal = tau / _MOST_GROWTH
            return False
        if np.inf in errors and not unavoidable:
            # The step was not admissible, which says nothing of its error.
            self.proposal = tau / 2
            return False
        self.failures = max(self.failures - 1, 0)
        error = max(*errors, _LEAST_ERROR)
        # While a species grows from nothing at all, no step is short enough to pass.
        self.forced = self.forced + 1 if error > 1 and unavoidable else 0
        if self.forced > _MOST_FORCED_STEPS or (self.forced and error == np.inf):
            raise self._failure(int(np.argmax(errors)), t)
        factor = _SAFETY * error ** (-1 / method.error_order)
        factor = min(max(factor, _MOST_SHRINKING), _MOST_GROWTH)
        # A step cut short by a stop says nothing against the longer proposal.
        self.proposal = max(tau * factor, self.proposal if factor == _MOST_GROWTH else 0.0)
        if error > 1 and not unavoidable:
            return False
        self.taken += method.accept(self._trial, span, count)
        state.swap(self._trial)
        return True

    def _failure(self, index: int, t: float) -> SimulationError:
        problem, cell = self.method.problem, self.method.worst_cell(self._trial, index)
        what = f"{problem.model.names[index]} cannot be followed"
        why = "even the shortest steps miss the tolerance"
        remedy = "Check the equations for a blow-up there, or loosen the tolerance."
        return failure(problem, what, t, cell, why, remedy, "time.tolerance")
