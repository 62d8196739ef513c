"""A run that goes on one record at a time, and whose case can change on the way."""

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


class Moment(NamedTuple):
    t: float
    fields: list[Array]
    checkpoint: dict[str, float]
    log: Log


class Playback:
    """`now` is the record with the number `index`.

    A change at that time is made by going over the last interval again, with the new case. So the
    result is that of the new case from its start, as `rdforest run` gives it.
    """

    def __init__(self, case: Case, earlier: "Playback | None" = None) -> None:
        self.case, self.index = case, -1
        self.error: SimulationError | None = None
        self.run = Run(case, None if problem_of(case).grid.size > _CELLS_FOR_THREADS else 1)
        simulation = self.run.simulation
        self._records: Iterator[tuple[float, list[Array]]] = simulation.records(lambda t: None)
        self.now = self._moment()
        self._before: Moment | None = None
        if earlier and earlier._before:
            self.now, self.index = earlier._before, earlier.index - 1
            t, fields, checkpoint, log = self.now
            simulation.resume(t, fields[: len(case.species)], checkpoint, log)
        self.advance()

    @property
    def finished(self) -> bool:
        last = self.index + 1 == len(problem_of(self.case).schedule.times)
        return bool(last or self.error or self.run.simulation.events.stop)

    def continues_into(self, case: Case) -> bool:
        old, new = (problem_of(each).schedule.times[: self.index + 1] for each in (self.case, case))
        return old == new and not self.run.simulation.events.stop

    def advance(self) -> None:
        if self.finished:
            return
        try:
            next(self._records)
        except SimulationError as error:
            self.error = error
            return
        self._before = self.now if self.index >= 0 else None
        self.now, self.index = self._moment(), self.index + 1

    def whole_course(self) -> Array:
        """Without a grid, (time and then each field, record), to the end or a failure."""
        rows = [[self.now.t, *(each.item() for each in self.now.fields)]]
        deadline = time.monotonic() + _SECONDS_FOR_AN_ODE
        try:
            for t, fields in self._records:
                rows.append([t, *(each.item() for each in fields)])
                if time.monotonic() > deadline:
                    remedy = "Shorten the run, record less often, or use `rdforest run`."
                    raise SimulationError("takes too long for this page", remedy, "time.end")
        except SimulationError as error:
            self.error = error
        self.index += len(rows) - 1
        return np.array(rows).T.copy()

    def _moment(self) -> Moment:
        simulation = self.run.simulation
        fields = [each.copy() for each in simulation.fields()]
        return Moment(simulation.t, fields, simulation.checkpoint(), list(simulation.events.log))
