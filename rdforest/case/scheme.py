"""Choosing the method of a case, and its settings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Value
from rdforest.case.case import Scheme
from rdforest.case.schedule import Schedule
from rdforest.case.schema import SchemeTable
from rdforest.errors import InputError
from rdforest.grid.boundary import Boundary
from rdforest.grid.grid import Grid
from rdforest.model.derivative import derivative
from rdforest.model.draws import expected
from rdforest.model.evaluate import evaluate
from rdforest.model.events import Event
from rdforest.model.formula import Formula
from rdforest.model.model import Model

# Newton's tolerance with fixed steps. With adaptive ones it is a share of theirs, down to rounding.
_NEWTON_FIXED, _NEWTON_SHARE, _NEWTON_LEAST = 1e-9, 100, 1e-14
_UNSPLIT = "splitting loses accuracy with "
# Explicit steps are cheapest if the fastest rate of diffusion on the grid, over that of the
# reactions, lies between these. Beyond them, one of the two is better solved implicitly.
_BALANCED = (0.5, 20.0)
# That is judged at about so many cells along each axis.
_SAMPLES = 64


class Choice(NamedTuple):
    """`needed` says that only the splitting is sure to go on, so any other method may give way.

    `smooth` is as in Scheme.
    """

    method: str
    reason: str
    needed: bool = False
    smooth: bool = False


def asked_method(table: SchemeTable, schedule: Schedule) -> str:
    """A case with no `method` that gives a step, or a setting of the splitting, asks for that."""
    given = table.model_fields_set
    return "splitting" if "method" not in given and (given or schedule.step) else table.method


def automatic(
    model: Model, grid: Grid, boundaries: Mapping[tuple[str, str], Boundary],
    initial: Mapping[str, Formula], start: Mapping[str, Value],
) -> Choice:  # fmt: skip
    """The method for adaptive steps. `start` has the time and the forcing at the start.

    It rests on the equations and the initial state alone, so a later end cannot change it.
    """
    moving = [each for each in model.species if each.mobile and grid.axes]
    moving = [each for each in moving if each.diffuses or each.velocity]
    if model.coupling:
        return Choice("chebyshev", _UNSPLIT + "kernels and totals", needed=model.jumps)
    if not moving:
        return Choice(
            "splitting", "nothing moves, so each cell can take its own steps", model.jumps
        )
    read = set().union(*(each.reads for each in moving))
    read_by_reactions = set().union(*(each.reaction.variables for each in model.species))
    causes = {
        "a mask": grid.mask is not None,
        "a habitat that varies": not (read | read_by_reactions).isdisjoint(grid.local),
        "what crosses the boundary": any(each.kind != "closed" for each in boundaries.values()),
        "a carrier": any(each.carrier for each in moving),
        "wind or attraction": any(each.velocity for each in moving),
        "a diffusivity that depends on densities": not read.isdisjoint(model.names),
        "a jump or a corner in a reaction": model.rough and len(grid.axes) > 1,
    }
    for cause in (cause for cause, holds in causes.items() if holds):
        return Choice("chebyshev", _UNSPLIT + cause, needed=model.jumps)
    if model.jumps:
        return Choice("splitting", "a reaction jumps, so cells need their own steps", needed=True)
    diffusing, reacting = _fastest_rates(model, grid, initial, start)
    if _BALANCED[0] * reacting < diffusing < _BALANCED[1] * reacting:
        return Choice("chebyshev", "on so coarse a grid, explicit steps are cheaper")
    return Choice("splitting", "the habitat is uniform and closed", smooth=len(grid.axes) > 1)


def _fastest_rates(
    model: Model, grid: Grid, initial: Mapping[str, Formula], start: Mapping[str, Value]
) -> tuple[float, float]:
    """At the start, in a uniform habitat: the greatest Σ 4D/Δ², and the greatest |∂fᵢ/∂wᵢ|."""
    values = dict(start)
    for axis in grid.axes:
        cells = np.arange(0, axis.cells, -(-axis.cells // _SAMPLES))
        values[axis.name] = axis.along(axis.start + (cells + 0.5) * axis.spacing)
    sample = tuple(slice(None, None, -(-cells // _SAMPLES)) for cells in grid.shape)
    values |= {name: layer[sample] for name, layer in grid.layers.items()}
    for name, formula in initial.items():
        # The sample is too sparse for an integral, so its argument stands in.
        for key, each in model.integrals_in(formula.tree).items():
            values[key] = evaluate(each.argument.tree, values, expected)
        values[name] = evaluate(formula.tree, values, expected)
    diffusing = [
        sum(
            4 * float(evaluate(each.tree, values)) / axis.spacing**2
            for axis, each in zip(grid.axes, species.diffusivity, strict=False)
        )
        for species in model.species
    ]
    slopes = (evaluate(derivative(each.reaction.tree, each.name), values) for each in model.species)
    return max(diffusing), max(np.abs(each[np.isfinite(each)]).max(initial=0) for each in slopes)


def build_scheme(
    table: SchemeTable, schedule: Schedule, events: Sequence[Event], choice: Choice
) -> Scheme:
    """`choice` is what `automatic` gives."""
    symmetric = table.sigma == 0.5 and table.splitting == "strang"
    # Long adaptive steps could pass over a condition that holds only for a while.
    watched = any(event.condition for event in events) and bool(schedule.tolerance)
    if table.high_order and not symmetric:
        remedy = "Remove it, or leave sigma and splitting at those defaults."
        raise InputError('needs sigma = 0.5 and splitting = "strang"', remedy, "scheme.high_order")
    if table.high_order and watched:
        cause = "would let adaptive steps pass over the conditions of events"
        raise InputError(cause, "Remove it, or give a fixed time.step.", "scheme.high_order")
    high_order = bool(schedule.tolerance) and symmetric and not watched
    newton = _NEWTON_FIXED
    if schedule.tolerance:
        newton = max(schedule.tolerance / _NEWTON_SHARE, _NEWTON_LEAST)
    method, reason, fallback = _method(table, schedule, choice)
    return Scheme(
        method,
        reason,
        fallback,
        choice.smooth and reason == choice.reason,
        table.sigma,
        table.splitting,
        table.newton_tolerance or newton,
        table.newton_iterations,
        high_order if table.high_order is None else table.high_order,
    )


def _method(table: SchemeTable, schedule: Schedule, choice: Choice) -> tuple[str, str, str]:
    """Also the reason, and the fallback."""
    asked = asked_method(table, schedule)
    # A result's own case spells out the defaults, so beside a method only other values count.
    keys = table.model_dump(exclude={"method"}, exclude_defaults="method" in table.model_fields_set)
    settings = [f"scheme.{key}" for key in keys if key in table.model_fields_set]
    if asked not in ("auto", "splitting") and settings:
        remedy = 'Remove it, or use method = "splitting".'
        raise InputError(f'is a setting of the splitting, not of "{asked}"', remedy, settings[0])
    if table.method != "auto":
        return asked, "the case asks for it", "splitting" * choice.needed
    if settings := ["time.step"] * bool(schedule.step) + settings:
        return "splitting", f"the case sets {settings[0]}", ""
    return choice.method, choice.reason, "splitting"
