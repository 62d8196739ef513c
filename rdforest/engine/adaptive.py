"""Choosing steps under a tolerance, where something moves.

Reactions hold their own error, cell by cell and relative to each density. What remains is the
error of transport and of the splitting. That is estimated by step doubling, one step against two
of half the length, relative to each species' largest value. The two half steps are kept.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.case.schedule import steps_across
from rdforest.engine.failure import failure
from rdforest.engine.kernels.compare import distance, remember
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import State
from rdforest.engine.stepping import Pace, check_count
from rdforest.errors import SimulationError

# Local errors add up over a run, so each is held to this share of the tolerance.
_LOCAL_SHARE = 0.2
_MOST_FORCED_STEPS = 2000
_MOST_FAILURES = 12
# So many sound steps make up for one that failed.
_STEPS_PER_FAILURE = 20


class StepControl:
    parts = 2

    def __init__(self, problem: Problem, splitting: Splitting, trial: State) -> None:
        self._problem, self._splitting, self._trial = problem, splitting, trial
        self._changes = np.empty((len(trial), problem.grid.size), dtype=np.float32)
        schedule = problem.schedule
        assert schedule.tolerance
        # Two half steps are off by their distance from the whole step, over 2^order − 1.
        self._allowed = _LOCAL_SHARE * schedule.tolerance * (2**splitting.order - 1)
        self._proposal = 1e-3 * (schedule.times[1] - schedule.start)
        self._pace = Pace(schedule, splitting)
        self.goal = schedule.start
        self.taken = self.rejected = self._forced = self._failures = 0
        self.longest = schedule.max_step
        names = ("taken", "rejected", "_forced", "_failures", "_proposal")
        self.carried: list[tuple[object, str]] = [(self, name) for name in names]
        self.carried.append((self._pace, "longest"))

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        shortest = max(1e-12 * (end - t), 1e-14 * max(abs(t), abs(end)))
        while t < end:
            self.goal = t
            stable = self._splitting.stable_step(state, t)
            check_count((end - t) / stable, t)
            limits = (
                self.longest,
                stable,
                self._pace.longest if watched else end - t,
            )
            count = steps_across(end - t, max(min(self._proposal, *limits), shortest))
            tau = (end - t) / count
            self.goal = end if count == 1 else t + tau
            if self._accepts(state, t, tau, unavoidable=tau <= shortest):
                state.swap(self._trial)
                self._pace.learn(tau, tau / 4)
                self.taken += self.parts
                yield (t := self.goal)
            else:
                self.rejected += 1

    def _accepts(self, state: State, t: float, tau: float, *, unavoidable: bool) -> bool:
        """Try a step, and propose the next."""
        try:
            errors = self._errors(state, t, self.goal)
        except SimulationError:
            # A long split step can fail where the equations do not.
            self._failures += _STEPS_PER_FAILURE
            if self._failures > _MOST_FAILURES * _STEPS_PER_FAILURE or unavoidable:
                self._failures = 0
                raise
            self._proposal = tau / 4
            return False
        self._failures = max(self._failures - 1, 0)
        error = max(*errors, 1e-9)
        # While a species grows from nothing at all, no step is short enough to pass.
        self._forced = self._forced + 1 if error > 1 and unavoidable else 0
        if self._forced > _MOST_FORCED_STEPS:
            raise self._failure(int(np.argmax(errors)), t)
        factor = min(max(0.9 * error ** (-1 / (self._splitting.order + 1)), 0.1), 4.0)
        # A step cut short by a stop says nothing against the longer proposal.
        self._proposal = max(tau * factor, self._proposal if factor == 4.0 else 0.0)
        return error <= 1 or unavoidable

    def _errors(self, state: State, start: float, end: float) -> list[float]:
        """Each species' error, over what is allowed. Leaves the two half steps in the trial."""
        scales = [remember(*each) for each in self._attempt(state, start, end, 1)]
        halves = zip(self._attempt(state, start, end, 2), scales, strict=True)
        return [distance(*each, scale) / self._allowed for each, scale in halves]

    def _attempt(
        self, state: State, start: float, end: float, count: int
    ) -> list[tuple[Array, Array, Any]]:
        self._trial.copy_from(state)
        self._splitting.jump(self._trial, start, end, count)
        return [
            (state[i].ravel(), self._trial[i].ravel(), self._changes[i]) for i in range(len(state))
        ]

    def _failure(self, index: int, t: float) -> SimulationError:
        cell = int(np.argmax(np.abs(self._changes[index])))
        what = f"{self._problem.model.names[index]} cannot be followed"
        why = "even the shortest steps miss the tolerance"
        remedy = "Check the equations for a blow-up there, or loosen the tolerance."
        return failure(self._problem, what, t, cell, why, remedy, "time.tolerance")
