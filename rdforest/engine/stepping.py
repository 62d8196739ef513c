"""Choosing the steps from one stop to the next."""

import math
from collections.abc import Iterator
from typing import ClassVar

from rdforest.case.schedule import steps_across
from rdforest.engine.methods.method import Checkpointed, Method
from rdforest.engine.state import State
from rdforest.errors import SimulationError

_MOST_STEPS = 1e10


class Stepper(Checkpointed):
    """`goal` is where the last step aimed, also if it failed.

    `method.advance` repeats that step with this `refinement`. `longest` bounds adaptive steps.
    """

    checkpoint_fields: ClassVar[tuple[str, ...]] = ("taken", "rejected")

    def __init__(self, method: Method) -> None:
        self.method, self.schedule = method, method.problem.schedule
        self.goal, self.longest = self.schedule.start, self.schedule.max_step
        self.refinement, self.taken, self.rejected = self.schedule.refinement, 0, 0

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        """Advance to `end`, and yield each time reached. If `watched`, each state is whole."""
        raise NotImplementedError

    def _stable_step(self, state: State, t: float, end: float, longest: float) -> float:
        self.goal = t
        longest = min(longest, self.method.stable_step(state, t))
        if (steps := (end - t) / longest if longest else math.inf) > _MOST_STEPS:
            raise SimulationError(
                f"at t = {t:.8g} the step has shrunk so far that {steps:.2g} more are needed",
                "Check the equations for a blow-up, and the units of carriers and attraction.",
                "equations",
            )
        return longest


class EvenSteps(Stepper):
    """Fixed steps, or those of a method that holds the tolerance itself."""

    def steps(self, state: State, t: float, end: float, watched: bool) -> Iterator[float]:
        method, paced = self.method, watched and self.schedule.tolerance
        while t < end:
            longest = self._stable_step(state, t, end, self.schedule.step or self.longest)
            count = steps_across(end - t, min(longest, method.watched_step) if paced else longest)
            one_by_one = watched or method.stability_varies
            self.goal = t + (end - t) / count if one_by_one and count > 1 else end
            for now in method.advance(
                state, t, self.goal, 1 if one_by_one else count, self.refinement
            ):
                self.taken += method.substeps
                if not one_by_one:
                    yield now
            if paced:
                method.accept(state, self.goal - t, 1)
            t = self.goal
            if one_by_one:
                yield t
