"""Carrying out events, and watching for their conditions."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.case.streams import stream
from rdforest.engine.context import Context
from rdforest.engine.failure import failure, formula_failure
from rdforest.engine.state import State
from rdforest.errors import SimulationError
from rdforest.grid.grid import within
from rdforest.model.draws import drawn, has_draws
from rdforest.model.evaluate import Draw, evaluate
from rdforest.model.events import Event
from rdforest.model.formula import Formula
from rdforest.model.tree import Expr

_MOST_TRIGGERS = 100_000
# Times that agree to so many digits have the same draws, however they were rounded.
_DIGITS = 13


class Events:
    """`log` has the time of each event so far. `stop` is the one that ended the run, if any.

    `witness` is called with the time, just before and just after an event changes the state.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.watched = [event for event in context.problem.events if event.condition]
        # An event with a condition happens again only after the condition has been false.
        self._armed = {event.name for event in self.watched}
        self._triggers = 0
        self.log: list[tuple[float, str]] = []
        self.stop: Event | None = None
        self.witness: Callable[[float], None] = lambda t: None

    def checkpoint(self) -> dict[str, float]:
        armed = {f"armed.{each.name}": float(each.name in self._armed) for each in self.watched}
        stopped = self.stop is not None
        return {"events": len(self.log), "triggers": self._triggers, "stopped": stopped} | armed

    def restore(self, checkpoint: Mapping[str, float], log: list[tuple[float, str]]) -> None:
        self.log, self._triggers = log[: int(checkpoint["events"])], int(checkpoint["triggers"])
        self._armed = {e.name for e in self.watched if checkpoint.get(f"armed.{e.name}", True)}
        if checkpoint["stopped"]:
            self.stop = next(e for e in self._context.problem.events if e.name == self.log[-1][1])

    def due(self, state: State, t: float) -> list[Event]:
        return [
            event
            for event in self.watched
            if event.name in self._armed and self._holds(event, state, t)
        ]

    def settle(self, state: State, t: float) -> None:
        """Carry out each event whose condition has become true, those that this sets off too."""
        done: set[str] = set()
        while not self.stop:
            self._armed |= {
                each.name
                for each in self.watched
                if each.name not in self._armed and not self._holds(each, state, t)
            }
            event = next((each for each in self.due(state, t) if each.name not in done), None)
            if event is None:
                return
            self._triggers += 1
            if self._triggers > _MOST_TRIGGERS:
                raise SimulationError(
                    f"has been set off {_MOST_TRIGGERS:,} times by t = {t:.8g}",
                    "Make the event move the species well clear of its condition.",
                    f"events.{event.name}",
                    self._context.problem.file,
                )
            done.add(event.name)
            self._armed.remove(event.name)
            self.carry_out(event, state, t)

    def carry_out(self, event: Event, state: State, t: float) -> None:
        problem = self._context.problem
        draw = partial(self._draw, event, t)
        inside = self._test(event.region, state, t, draw) if event.region else np.array(True)
        inside = inside if problem.grid.mask is None else inside & problem.grid.mask
        if not inside.any():
            return
        # All new values come from the state before the event.
        trees = (each.tree for each in event.changes.values())
        before = problem.integrals.completed(self._context.values(t, state), *trees, draw=draw)
        changes = [
            (problem.model.names.index(name), formula, evaluate(formula.tree, before, draw))
            for name, formula in event.changes.items()
        ]
        fields = [np.where(inside, values, state[index]) for index, _, values in changes]
        for (index, formula, _), field in zip(changes, fields, strict=True):
            species = problem.model.species[index]
            if (bad := ~(np.isfinite(field) & (field >= species.least))).any():
                cell = int(np.argmax(bad))
                what, why = (
                    f"{species.name} cannot be set",
                    f"{formula.text} gives {field.flat[cell]:.6g}",
                )
                remedy = "Give a finite value; for a density, write max(0, ...)."
                if has_draws(*problem.model.with_inner(formula.tree)):
                    remedy += " A draw needs a mean or a count of at least 0, and p from 0 to 1."
                raise failure(problem, what, t, cell, why, remedy, formula.key)
        self.witness(t)
        for (index, _, _), field in zip(changes, fields, strict=True):
            state[index][...] = field
        self.witness(t)
        self.log.append((t, event.name))
        if event.stop:
            self.stop = event

    def _draw(self, event: Event, t: float, node: Expr, args: list[Value]) -> Array:
        """Each draw has a stream of its own at each time, so there is no state to keep."""
        problem = self._context.problem
        generator = stream(problem.seed, event.name, node.name, f"{t:.{_DIGITS}g}")
        return drawn(generator, problem.draws_shape, node, args)

    def _holds(self, event: Event, state: State, t: float) -> bool:
        assert event.condition
        true = self._test(event.condition, state, t)
        return bool((true & self._test(event.region, state, t) if event.region else true).any())

    def _test(
        self, formula: Formula, state: State, t: float, draw: Draw | None = None
    ) -> np.ndarray:
        tree = within(self._context.problem.grid, formula.tree)
        values = self._context.evaluate(tree, t, state, draw)
        if np.isnan(values).any():
            raise formula_failure(self._context.problem, [formula], self._context.values(t, state))
        return np.asarray(values != 0)
