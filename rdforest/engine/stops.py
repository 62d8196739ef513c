"""The times that steps must land on: records, events, and jumps, corners and pulses in time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from heapq import merge

import numpy as np

from rdforest.case.case import Problem
from rdforest.model.events import Event
from rdforest.model.tree import names_in

_RECORD, _EVENT, _JUMP, _CORNER, _PULSE = range(5)
# Times that are closer than this, for their size, differ only by rounding.
_SAME_TIME = 1e-14


@dataclass
class Stop:
    """`after` is a time at which every jump that belongs to this stop has been made."""

    t: float
    after: float
    recorded: bool = False
    corner: bool = False
    events: list[Event] = field(default_factory=list)


class Stops:
    """`find` searches for corners and pulses again only if a value that they read has changed."""

    def __init__(self, problem: Problem, corners: bool) -> None:
        self._problem, adaptive, trees = problem, problem.schedule.tolerance, problem.rate_trees()
        self._turning = problem.forcing.turning(*trees) if corners and adaptive else []
        self._pulsed = bool(adaptive) and "t" in names_in(*trees)
        self._read = names_in(*self._turning)
        if self._pulsed:
            from rdforest.engine.pulses import searched_trees

            self._read |= names_in(*searched_trees(problem))
        self._found_for: dict[str, float] | None = None
        self._pulses: list[float] = []
        self.warnings: dict[str, str] = {}

    def find(self) -> None:
        problem, forcing = self._problem, self._problem.forcing
        held = {k: v for k, v in forcing.at(problem.schedule.start).items() if k in self._read}
        if held != self._found_for:
            self._corners, self.warnings = forcing.corners(*self._turning).tolist(), {}
            if self._pulsed:
                from rdforest.engine.pulses import pulse_stops

                times = np.union1d(problem.schedule.times, forcing.jumps())
                self._pulses = pulse_stops(problem, times, self.warnings).tolist()
            self._found_for = held

    def __iter__(self) -> Iterator[Stop]:
        return _merged(self._problem, self._corners, self._pulses)


def _merged(problem: Problem, corners: Iterable[float], pulses: Iterable[float]) -> Iterator[Stop]:
    """Times that differ only by rounding make one stop, at the record's time if there is one."""
    timed = sorted(
        (t, _EVENT, index) for index, event in enumerate(problem.events) for t in event.times
    )
    records = ((t, _RECORD, 0) for t in problem.schedule.times)
    jumps = ((t, _JUMP, 0) for t in problem.forcing.jumps().tolist())
    start = problem.schedule.start
    stop, first_interval = Stop(start, start), problem.schedule.times[1] - start
    others = merge(((t, _CORNER, 0) for t in corners), ((t, _PULSE, 0) for t in pulses))
    for t, kind, index in merge(records, timed, jumps, others):
        if t - stop.t > _SAME_TIME * max(abs(t), first_interval) or (
            kind == _RECORD and stop.recorded
        ):
            yield stop
            stop = Stop(t, t)
        stop.after, stop.corner = t, stop.corner or kind == _CORNER
        if kind == _RECORD:
            stop.t, stop.recorded = t, True
        elif kind == _EVENT:
            stop.events.append(problem.events[index])
    yield stop
