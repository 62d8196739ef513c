"""Choosing steps from one stop to the next, where step doubling is not needed."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

from rdforest.case.schedule import Schedule, steps_across
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import State
from rdforest.errors import SimulationError

# Conditions are tested after about this many of the reaction's substeps.
_SUBSTEPS_BETWEEN_TESTS = 12
_MOST_STEPS = 1e10

# advance(state, start, end, count, parts), as Splitting.steps
Advance = Callable[[State, float, float, int, int], Iterator[float]]


class Stepper(Protocol):
    """`goal` is where the last step aimed, also if it failed. It took `parts` equal parts
    of `advance`.

    `longest` bounds adaptive steps. `carried` names all that it remembers from stop to stop.
    """

    advance: Advance
    goal: float
    longest: float
    carried: list[tuple[object, str]]
    parts: int
    taken: int
    rejected: int

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        """Advance to `end`, and yield each time reached. If `watched`, each state is whole."""

    def disturb(self) -> None:
        """Say that the state or the forcing has jumped."""


class Pace:
    """Keeps adaptive steps short enough that no condition comes and goes unseen within one."""

    def __init__(self, schedule: Schedule, splitting: Splitting) -> None:
        interval = schedule.times[1] - schedule.start
        self._reaction, self.longest = splitting.reaction, 1e-4 * interval
        # Without a floor, steps would close in on a singularity for ever.
        self._shortest = max(1e-9 * interval, 1e-13 * max(abs(schedule.start), abs(schedule.end)))

    def learn(self, tau: float, last_reaction: float) -> None:
        """From a step of length τ, and the length of the reaction step that ended it."""
        substeps = self._reaction.substeps
        # A reaction that depends on time takes three substeps at the least.
        pace = _SUBSTEPS_BETWEEN_TESTS * last_reaction / substeps if substeps > 3 else math.inf
        self.longest = max(min(pace, max(2 * tau, self.longest)), self._shortest)


class EvenSteps:
    """Fixed steps; or with a tolerance and nothing moving, the reaction's own substeps."""

    rejected = 0

    def __init__(self, schedule: Schedule, splitting: Splitting, advance: Advance) -> None:
        self.advance = advance
        self._schedule, self._splitting, self._pace = schedule, splitting, Pace(schedule, splitting)
        self.goal, self.parts, self.taken = schedule.start, schedule.refinement, 0
        self.longest = schedule.max_step
        self.carried: list[tuple[object, str]] = [(self, "taken"), (self._pace, "longest")]

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        schedule, splitting = self._schedule, self._splitting
        paced = watched and schedule.tolerance
        while t < end:
            longest = min(schedule.step or self.longest, splitting.coupling.longest_step(state, t))
            self.goal = t
            check_count((end - t) / longest, t)
            longest = min(longest, self._pace.longest) if paced else longest
            count = steps_across(end - t, longest)
            one_by_one = watched or splitting.coupling.varies
            self.goal = t + (end - t) / count if one_by_one and count > 1 else end
            for now in self.advance(state, t, self.goal, 1 if one_by_one else count, self.parts):
                self.taken += splitting.reaction.substeps if schedule.tolerance else 1
                if not one_by_one:
                    yield now
            if paced:
                self._pace.learn(self.goal - t, self.goal - t)
            t = self.goal
            if one_by_one:
                yield t

    def disturb(self) -> None:
        pass


def check_count(steps: float, t: float) -> None:
    if steps > _MOST_STEPS:
        raise SimulationError(
            f"at t = {t:.8g} the step has shrunk so far that {steps:.2g} more are needed",
            "Check the equations for a blow-up, and the units of carriers and attraction.",
            "equations",
        )
