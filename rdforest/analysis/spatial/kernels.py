"""Kernels in the analyses of space: in reactions, and in events that come back each generation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from rdforest.case.case import Problem
from rdforest.errors import InputError
from rdforest.model.events import Event
from rdforest.model.formula import Formula
from rdforest.model.operations import NOISE
from rdforest.model.tree import postorder, substitute, symbol

SIMULATE = "Use `rdforest run`, then `rdforest front`."
# Times that differ by less than this share of a period are the same.
_SAME_PHASE = 1e-9


@dataclass(frozen=True)
class Generations:
    """`events` are those of one `period`, each with its time in it. There may be none.

    `averaged` has the reactions f + (g − w)/period, where g is what the events make of a uniform w.
    Where f is 0, its equilibria are the fixed points of g.
    """

    problem: Problem
    period: float
    events: list[tuple[float, Event]]
    averaged: Problem

    @property
    def names(self) -> list[str]:
        return [event.name for _, event in self.events]


def refuse_integrals(problem: Problem, analysis: str, *, kernels_too: bool) -> None:
    """Totals and means count only in reactions, since the analyses leave other events out."""
    moving = problem.kernel_events
    for formula in (*(each.reaction for each in problem.model.species), *_changes(moving)):
        for each in problem.model.integrals_in(formula.tree).values():
            if kernels_too or not each.kernel:
                what = f"the kernel {each.function}" if each.kernel else f"{each.function}()"
                raise formula.error(
                    f"uses {what}, which `{analysis}` cannot take", "Use `rdforest run`."
                )


def generations_of(problem: Problem, analysis: str) -> Generations | None:
    """None if the case has no kernels. Events count only if one of them has a kernel."""
    refuse_integrals(problem, analysis, kernels_too=False)
    moving = problem.kernel_events
    if not moving:
        return Generations(problem, 0.0, [], problem) if problem.model.coupling else None
    period, model = moving[0].every or 0.0, problem.model
    events = [event for event in problem.events if event.every or event in moving]
    for event in events:
        for cause in _obstacles(problem, event, period):
            cause = f"{cause}, which `{analysis}` cannot take beside a kernel in an event"
            raise InputError(cause, SIMULATE, f"events.{event.name}")
    phases = [(-(e.times[0] - problem.schedule.start) / period + _SAME_PHASE) % 1 for e in events]
    timed = [
        (period * (1 - round(phase - _SAME_PHASE, 8)), event)
        for phase, event in zip(phases, events, strict=True)
    ]
    timed.sort(key=lambda each: each[0])
    after = {name: symbol(name) for name in model.names}
    for _, event in timed:
        trees = {name: model.uniform(each.tree, 0.0) for name, each in event.changes.items()}
        after |= {name: substitute(tree, after) for name, tree in trees.items()}
    species = tuple(
        replace(
            each,
            reaction=replace(
                each.reaction,
                tree=each.reaction.tree + (after[each.name] - symbol(each.name)) / period,
            ),
        )
        if after[each.name].name != each.name
        else each
        for each in model.species
    )
    averaged = replace(problem, model=replace(model, species=species), events=())
    return Generations(problem, period, timed, averaged)


def _changes(events: Iterable[Event]) -> list[Formula]:
    return [formula for event in events for formula in event.changes.values()]


def _obstacles(problem: Problem, event: Event, period: float) -> Iterator[str]:
    model, trees = problem.model, [each.tree for each in event.changes.values()]
    yield from (
        f"draws {node.op}()" for node in postorder(*model.with_inner(*trees)) if node.op in NOISE
    )
    yield from (f"uses {e.function}()" for e in model.integrals_in(*trees).values() if not e.kernel)
    if not (event.every and event.times):
        yield "does not repeat in the run"
    if event.every != period:
        yield "has a period of its own"
    if event.region or event.stop:
        yield "has a region, or stops the run"
    if any(each.variables - {*model.names, *model.integrals} for each in event.changes.values()):
        yield "varies in space or time"
