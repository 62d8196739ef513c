"""Stepping while conditions are watched, and finding the instant at which one becomes true."""

from collections.abc import Iterator

from rdforest.engine.events import Events
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import State
from rdforest.engine.stepping import Stepper
from rdforest.errors import SimulationError

_BISECTIONS = 44


class Watch:
    def __init__(
        self, stepper: Stepper, splitting: Splitting, events: Events, before: State
    ) -> None:
        self._stepper, self._splitting, self._events, self._before = (
            stepper,
            splitting,
            events,
            before,
        )

    def steps(self, state: State, t: float, end: float) -> Iterator[float]:
        """Advance to `end` or to an event that stops the run, and yield each time reached."""
        while t < end and not self._events.stop:
            self._before.copy_from(state)
            try:
                reached = next(self._stepper.steps(state, t, end, watched=True))
                overshot = bool(self._events.due(state, reached))
            except SimulationError:
                if self._stepper.goal <= t:
                    raise
                # The equations may break down just beyond the condition that guards them.
                overshot = True
            t = self._locate(state, t, self._stepper.goal) if overshot else reached
            self._events.settle(state, t)
            yield t

    def _locate(self, state: State, start: float, high: float) -> float:
        """Leave the state at the first instant of a condition, or raise what came before it."""
        low, retries = start, dict(self._splitting.retries)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if not low < middle < high:
                break
            try:
                beyond = self._reaches(state, start, middle)
            except SimulationError:
                beyond = True
            low, high = (low, middle) if beyond else (middle, high)
        self._splitting.retries.update(retries)
        self._reaches(state, start, high)
        return high

    def _reaches(self, state: State, start: float, end: float) -> bool:
        state.copy_from(self._before)
        for _ in self._stepper.advance(state, start, end, 1, self._stepper.parts):
            pass
        return bool(self._events.due(state, end))
