"""Choosing steps under a tolerance, where something moves.

Reactions hold their own error, cell by cell and relative to each density. What remains is the
error of transport and of the splitting. That is estimated by step doubling, relative to each
species' largest value, and the finer steps are kept. At high order they are extrapolated too.
"""

from collections.abc import Iterator

import numpy as np

from rdforest.case.case import Problem
from rdforest.case.schedule import steps_across
from rdforest.engine.doubling import COARSE_STEPS, Doubling
from rdforest.engine.failure import failure
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import State
from rdforest.engine.stepping import Advance, Pace, check_count
from rdforest.errors import SimulationError

# Local errors add up over a run, so each is held to this share of the tolerance.
_LOCAL_SHARE = 0.2
_MOST_FORCED_STEPS = 2000
_MOST_FAILURES = 12
# So many sound steps make up for one that failed.
_STEPS_PER_FAILURE = 20


class StepControl:
    parts = 2

    def __init__(
        self, problem: Problem, splitting: Splitting, doubling: Doubling, trial: State
    ) -> None:
        self._problem, self._splitting, self._trial = problem, splitting, trial
        self._doubling = doubling
        self.advance: Advance = splitting.steps
        schedule = problem.schedule
        assert schedule.tolerance
        # Two half steps are off by their distance from the whole step, over 2^order − 1.
        self._allowed = _LOCAL_SHARE * schedule.tolerance * (2**splitting.order - 1)
        self._proposal = 1e-3 * (schedule.times[1] - schedule.start)
        self._pace = Pace(schedule, splitting)
        self.goal = schedule.start
        self.taken = self.rejected = self._forced = self._failures = 0
        self.longest = schedule.max_step
        self._disturbed = True
        names = ("taken", "rejected", "_forced", "_failures", "_proposal", "_disturbed")
        self.carried: list[tuple[object, str]] = [(self, name) for name in names]
        self.carried.append((self._pace, "longest"))

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        shortest = max(1e-12 * (end - t), 1e-14 * max(abs(t), abs(end)))
        while t < end:
            self.goal = t
            stable = self._splitting.stable_step(state, t)
            check_count((end - t) / stable, t)
            longest = min(self.longest, stable, self._pace.longest if watched else end - t)
            # Extrapolation pays only where the error limits the step.
            smooth = self._problem.scheme.high_order and not self._disturbed
            coarse = COARSE_STEPS if smooth and self._proposal < longest else 1
            longest = min(longest, coarse * self._proposal)
            count = steps_across(end - t, max(longest, shortest))
            tau = (end - t) / count
            self.goal = end if count == 1 else t + tau
            if self._accepts(state, t, tau / coarse, coarse, unavoidable=tau <= shortest):
                if coarse > 1:
                    self._doubling.extrapolate(self._trial)
                state.swap(self._trial)
                self._pace.learn(tau, tau / 4)
                self.taken, self._disturbed = self.taken + coarse * self.parts, False
                yield (t := self.goal)
            else:
                self.rejected += 1

    def disturb(self) -> None:
        """Only one step against two can see the shortest waves, whose signs they flip."""
        self._disturbed = True

    def _accepts(
        self, state: State, t: float, tau: float, count: int, *, unavoidable: bool
    ) -> bool:
        """Try `count` steps of length τ, into the trial, and propose the next."""
        self._doubling.copy(self._trial, state)
        try:
            self._doubling.advance(self._trial, t, self.goal, count)
        except SimulationError:
            # A long split step can fail where the equations do not.
            self._failures += _STEPS_PER_FAILURE
            if self._failures > _MOST_FAILURES * _STEPS_PER_FAILURE or unavoidable:
                self._failures = 0
                raise
            self._proposal = tau / 4
            return False
        self._failures = max(self._failures - 1, 0)
        errors = [each / (count * self._allowed) for each in self._doubling.distances()]
        error = max(*errors, 1e-9)
        # While a species grows from nothing at all, no step is short enough to pass.
        self._forced = self._forced + 1 if error > 1 and unavoidable else 0
        if self._forced > _MOST_FORCED_STEPS:
            raise self._failure(int(np.argmax(errors)), t)
        factor = min(max(0.9 * error ** (-1 / (self._splitting.order + 1)), 0.1), 4.0)
        # A step cut short by a stop says nothing against the longer proposal.
        self._proposal = max(tau * factor, self._proposal if factor == 4.0 else 0.0)
        return error <= 1 or unavoidable

    def _failure(self, index: int, t: float) -> SimulationError:
        cell = self._doubling.furthest(self._trial, index)
        what = f"{self._problem.model.names[index]} cannot be followed"
        why = "even the shortest steps miss the tolerance"
        remedy = "Check the equations for a blow-up there, or loosen the tolerance."
        return failure(self._problem, what, t, cell, why, remedy, "time.tolerance")
