"""The time loop."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.engine.context import Context
from rdforest.engine.events import Events
from rdforest.engine.splitting import Splitting
from rdforest.engine.state import Spare, State
from rdforest.engine.stepping import EvenSteps, Stepper
from rdforest.engine.stops import stops
from rdforest.engine.threads import count_workers
from rdforest.engine.watch import Watch
from rdforest.errors import blame

# A dip below zero is worth a warning from this share of the species' largest value.
_NOTABLE_DIP = 1e-3
# Steps that only the error limits could pass over a condition that holds for a while.
_TESTS_SO_FAR = 200


class Simulation:
    """Making one compiles what the problem needs. `records` then runs it, once."""

    def __init__(self, problem: Problem, threads: int | None = None) -> None:
        self._problem, names = problem, problem.model.names
        # An ODE takes many substeps in one call, so fewer cells are worth a thread.
        self.workers = count_workers(threads, problem.grid.size * (1 if problem.grid.axes else 16))
        self._context = Context(problem, self.workers)
        spare, initial = Spare(problem.grid.shape), problem.initial_values()
        self._state = State(len(names), spare)
        habitat = True if problem.grid.mask is None else problem.grid.mask
        for index, name in enumerate(names):
            np.copyto(self._state[index], initial.pop(name), where=habitat)
        splitting = Splitting(self._context)
        self.stepper = self._stepper(splitting, lambda: State(len(names), spare))
        self.events, self._watch = Events(self._context), None
        if self.events.watched:
            self._watch = Watch(self.stepper, splitting, self.events, State(len(names), spare))
        self._may_dip = [i for i, each in enumerate(problem.model.species) if each.if_negative]
        self.retries, self.t = splitting.retries, problem.schedule.start
        self.warnings, self._resumed = self._context.warnings, False

    def _stepper(self, splitting: Splitting, new_state: Callable[[], State]) -> Stepper:
        problem, schedule = self._problem, self._problem.schedule
        if not splitting.transports or not (schedule.tolerance or problem.scheme.high_order):
            return EvenSteps(schedule, splitting, splitting.steps)
        from rdforest.engine.adaptive import StepControl
        from rdforest.engine.doubling import Doubling

        doubling = Doubling(self._context, splitting, new_state())
        if schedule.tolerance:
            return StepControl(problem, splitting, doubling, new_state())
        return EvenSteps(schedule, splitting, doubling.steps)

    def memory(self) -> list[float]:
        """All that a run carries over a record, besides the species and the log of events."""
        carried = [getattr(owner, name) for owner, name in self.stepper.carried]
        return [*self.retries.values(), *carried, *self.events.memory()]

    def resume(
        self, t: float, fields: list[Array], memory: list[float], log: list[tuple[float, str]]
    ) -> None:
        """Make `records` go on from after the record at t."""
        self.t, self._resumed, numbers = t, True, iter(memory)
        for index, field in enumerate(fields):
            self._state[index][...] = field
        self.retries.update({kind: int(next(numbers)) for kind in self.retries})
        for owner, name in self.stepper.carried:
            setattr(owner, name, type(getattr(owner, name))(next(numbers)))
        self.events.recall(list(numbers), log)

    def records(self, progress: Callable[[float], None]) -> Iterator[tuple[float, list[Array]]]:
        """Each output time, with the output's fields. These are views, valid until the next.

        A record shows the state after the events of its instant.
        """
        state, events = self._state, self.events
        with blame(file=self._problem.file):
            for stop in stops(self._problem):
                if self._resumed and (events.stop or stop.t <= self.t):
                    self._context.enter(min(stop.after, self.t) if events.stop else stop.after)
                    continue
                for t in self._steps(stop.t):
                    self.t = t
                    self._check_dips()
                    progress(self.t)
                if not events.stop:
                    self.t = stop.t
                    epoch = self._context.epoch
                    self._context.enter(stop.after)
                    if stop.events or epoch != self._context.epoch:
                        self.stepper.disturb()
                    for event in stop.events:
                        events.carry_out(event, state, stop.t)
                    events.settle(state, stop.t)
                if stop.recorded or events.stop:
                    yield self.t, self.fields()
                if events.stop:
                    return

    def fields(self, t: float | None = None) -> list[Array]:
        """The species, then the other values that the case asks for."""
        fields = [self._state[index] for index in range(len(self._state))]
        for name, formula in self._problem.included.items():
            values = self._context.evaluate(formula.tree, self.t if t is None else t, self._state)
            fields.append(np.broadcast_to(values, self._problem.shape_of(name)))
        return fields

    def _steps(self, end: float) -> Iterator[float]:
        if end <= self.t:
            return iter(())
        if self._watch:
            schedule = self._problem.schedule
            if schedule.max_step == math.inf:
                # Not a share of the whole run, so that a later end changes no earlier step.
                record = schedule.times[
                    min(bisect_left(schedule.times, end), len(schedule.times) - 1)
                ]
                self.stepper.longest = (record - schedule.start) / _TESTS_SO_FAR
            return self._watch.steps(self._state, self.t, end)
        return self.stepper.steps(self._state, self.t, end, watched=False)

    def _check_dips(self) -> None:
        for index in self._may_dip.copy():
            species, field = self._problem.model.species[index], self._state[index]
            if (lowest := field.min()) < 0 and lowest < -_NOTABLE_DIP * field.max():
                place = self._problem.grid.place(int(field.argmin()))
                self.warnings[f"dip of {species.name}"] = (
                    f"{species.name} went below zero at t = {self.t:.6g}{place}. "
                    f"{species.if_negative}"
                )
                self._may_dip.remove(index)
