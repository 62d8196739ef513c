"""Event location: stepping while conditions are watched, and finding when one becomes true."""

from collections.abc import Iterator

from rdforest.engine.events import Events
from rdforest.engine.state import State
from rdforest.engine.stepping import Stepper
from rdforest.errors import SimulationError

_BISECTIONS = 44


class EventLocator:
    def __init__(self, events: Events, before: State) -> None:
        self._events, self._before = events, before

    def steps(self, stepper: Stepper, state: State, t: float, end: float) -> Iterator[float]:
        """Advance to `end` or to an event that stops the run, and yield each time reached."""
        while t < end and not self._events.stop:
            self._before.copy_from(state)
            try:
                reached = next(stepper.steps(state, t, end, watched=True))
                overshot = bool(self._events.due(state, reached))
            except SimulationError:
                if stepper.goal <= t:
                    raise
                # The equations may break down just beyond the condition that guards them.
                overshot = True
            t = self._locate(stepper, state, t) if overshot else reached
            self._events.settle(state, t)
            yield t

    def _locate(self, stepper: Stepper, state: State, start: float) -> float:
        """Leave the state at the first instant of a condition, or raise what came before it."""
        low, high, checkpoint = start, stepper.goal, stepper.method.checkpoint()
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if not low < middle < high:
                break
            try:
                beyond = self._reaches(stepper, state, start, middle)
            except SimulationError:
                beyond = True
            low, high = (low, middle) if beyond else (middle, high)
        stepper.method.restore(checkpoint)
        self._reaches(stepper, state, start, high)
        return high

    def _reaches(self, stepper: Stepper, state: State, start: float, end: float) -> bool:
        state.copy_from(self._before)
        for _ in stepper.method.advance(state, start, end, 1, stepper.refinement):
            pass
        return bool(self._events.due(state, end))
