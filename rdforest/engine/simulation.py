"""The time loop."""

from collections.abc import Callable, Iterator
from itertools import pairwise

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.case.schedule import steps_across
from rdforest.engine.adaptive import StepControl
from rdforest.engine.splitting import Splitting
from rdforest.engine.stability import check_step
from rdforest.engine.state import Spare, State
from rdforest.engine.threads import count_workers


class Simulation:
    """Making one compiles what the problem needs. `records` then runs it, once."""

    def __init__(self, problem: Problem, threads: int | None = None) -> None:
        check_step(problem)
        self._problem = problem
        self.workers = count_workers(threads, problem.grid.size)
        self._splitting = Splitting(problem, self.workers)
        self.retries = self._splitting.retries
        self.steps = 0
        doubling = problem.schedule.tolerance and self._splitting.transports
        species, initial = problem.model.names, problem.initial_values()
        spare = Spare(problem.grid.shape)
        self._state = State(len(species), spare)
        for index, name in enumerate(species):
            self._state[index][...] = initial.pop(name)
        self._control = (
            StepControl(problem, self._splitting, State(len(species), spare)) if doubling else None
        )

    @property
    def rejected(self) -> int:
        return self._control.rejected if self._control else 0

    def records(self, progress: Callable[[float], None]) -> Iterator[tuple[float, list[Array]]]:
        """Each output time, with the species' fields. These are views, valid until the next."""
        times = self._problem.schedule.times
        yield times[0], self._fields()
        for start, end in pairwise(times):
            for t in self._steps(start, end):
                self.steps += 1
                progress(t)
            yield end, self._fields()

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each species, now."""
        fields = zip(self._problem.model.names, self._fields(), strict=True)
        return {name: (float(field.min()), float(field.max())) for name, field in fields}

    def _fields(self) -> list[Array]:
        return [self._state[index] for index in range(len(self._state))]

    def _steps(self, start: float, end: float) -> Iterator[float]:
        schedule, splitting = self._problem.schedule, self._splitting
        if self._control:
            yield from self._control.steps(self._state, start, end)
            return
        count = steps_across(end - start, schedule.step or schedule.max_step)
        for t in splitting.steps(self._state, start, end, count):
            # With nothing moving, an adaptive run is all the reaction's own substeps.
            self.steps += splitting.reaction.substeps - 1 if schedule.tolerance else 0
            yield t
