"""A run that can be shown at any of its records, and whose case can change on the way."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.errors import SimulationError
from rdforest.output.metadata import Log
from rdforest.runner import Run

# Below this, a second thread gains less than it takes from the browser.
_CELLS_FOR_THREADS = 100_000
_SECONDS_FOR_AN_ODE = 20
# Beyond this, only every second, fourth, … record is kept, and the others are computed again.
_BYTES_KEPT = 150_000_000


class Moment(NamedTuple):
    t: float
    fields: list[Array]
    checkpoint: dict[str, float]
    log: Log
    steps: int
    notes: list[str]
    stopped: bool


class Playback:
    """`now` is the record with the number `index`, and `reached` the number of the latest so far.

    A change at that time is made by going over the last interval again, with the new case. So the
    result is that of the new case from its start, as `rdforest run` gives it.
    """

    def __init__(self, case: Case, earlier: "Playback | None" = None) -> None:
        self.case = case
        self.index: int = earlier.index if earlier else 0
        self.moments: dict[int, Moment] = {}
        if earlier:
            self.moments = {k: each for k, each in earlier.moments.items() if k < self.index}
        self.course: Array | None = None
        self._failure: SimulationError | None = None
        self._stride = 1
        # The record that the simulation stands at
        self._at: int | None = None
        self.seek(self.index)

    @property
    def now(self) -> Moment:
        return self.moments[self.index]

    @property
    def reached(self) -> int:
        return max(self.moments)

    @property
    def finished(self) -> bool:
        last = self.index + 1 == len(problem_of(self.case).schedule.times)
        return bool(last or self.error or self.now.stopped)

    @property
    def error(self) -> SimulationError | None:
        return self._failure if self.index == self.reached else None

    def continues_into(self, case: Case) -> bool:
        old, new = (problem_of(each).schedule.times[: self.index + 1] for each in (self.case, case))
        return old == new and not self.now.stopped

    def seek(self, index: int) -> None:
        """Go to that record, or to the last if the run ends before it."""
        index = min(max(index, 0), len(problem_of(self.case).schedule.times) - 1)
        if self.moments and (self._failure or self.moments[self.reached].stopped):
            index = min(index, self.reached)
        if index not in self.moments:
            start = max((k for k in self.moments if k < index), default=-1)
            if self._at is None or not start <= self._at < index:
                self._restart(start)
            index = self._run_to(index)
        self.index = index

    def _restart(self, start: int) -> None:
        threads = None if problem_of(self.case).grid.size > _CELLS_FOR_THREADS else 1
        self._run, self._at = Run(self.case, threads), start
        simulation = self._run.simulation
        self._records: Iterator[tuple[float, list[Array]]] = simulation.records(lambda t: None)
        self.moments.setdefault(0, self._moment())
        if start >= 0:
            t, fields, checkpoint, log = self.moments[start][:4]
            simulation.resume(t, fields[: len(self.case.species)], checkpoint, list(log))

    def _run_to(self, index: int) -> int:
        assert self._at is not None
        while self._at < index and not self._run.simulation.events.stop:
            try:
                next(self._records)
            except SimulationError as error:
                self._failure, self._at = error, None
                return self.reached
            self._at += 1
            self._keep(self._at)
        return self._at

    def _keep(self, index: int) -> None:
        self.moments[index] = moment = self._moment()
        most = max(_BYTES_KEPT // sum(each.nbytes for each in moment.fields), 8)
        while len(self.moments) > most:
            needed = (index - 1, index, self.reached)
            self.moments = {
                k: each for k, each in self.moments.items() if not k % self._stride or k in needed
            }
            self._stride *= 1 + (len(self.moments) > 0.75 * most)

    def whole_course(self) -> Array:
        """Without a grid, (time and then each field, record), to the end or a failure."""
        if self.course is not None:
            return self.course
        rows = [[self.now.t, *(each.item() for each in self.now.fields)]]
        deadline = time.monotonic() + _SECONDS_FOR_AN_ODE
        try:
            for t, fields in self._records:
                rows.append([t, *(each.item() for each in fields)])
                if time.monotonic() > deadline:
                    remedy = "Shorten the run, record less often, or use `rdforest run`."
                    raise SimulationError("takes too long for this page", remedy, "time.end")
        except SimulationError as error:
            self._failure = error
        self.index, self.course = len(rows) - 1, np.array(rows).T.copy()
        self.moments[self.index] = self._moment()
        return self.course

    def _moment(self) -> Moment:
        simulation, notes = self._run.simulation, self._run.warnings
        if stop := simulation.events.stop:
            notes.append(f"The event {stop.name} stopped the run. {stop.note}")
        return Moment(
            simulation.t, [each.copy() for each in simulation.fields()], simulation.checkpoint(),
            list(simulation.events.log), simulation.stepper.taken, notes, bool(stop),
        )  # fmt: skip
