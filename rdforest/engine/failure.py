"""Saying why a run cannot go on: which species, when and where."""

from collections.abc import Mapping, Sequence

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.case.checks import first_bad
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.state import State
from rdforest.errors import SimulationError
from rdforest.grid.boundary import boundary_names
from rdforest.grid.grid import within
from rdforest.model.draws import expected
from rdforest.model.evaluate import evaluate
from rdforest.model.formula import Formula
from rdforest.model.model import Species

_MOST_SUBSTEPS = 1e8
# A density beyond this has blown up, whatever its rate.
_BLOWN_UP = 1e100
# A density that changes by less than this share in the failed step is not what stopped it.
_LEAST_CHANGE = 1e-9


def failure(
    problem: Problem, what: str, t: float, cell: int, why: str, remedy: str, key: str
) -> SimulationError:
    cause = f"{what} at t = {t:.8g}{problem.grid.place(cell)}: {why}"
    return SimulationError(cause, remedy, key, problem.file)


def reaction_failure(
    context: Context,
    w: Array,
    cell: int,
    t: float,
    tau: float,
    *,
    exhausted: bool,
) -> SimulationError:
    """Judge from the last admissible densities `w` of a cell, and the step that failed there."""
    problem, model, shape = context.problem, context.problem.model, context.problem.grid.shape
    place = {n: np.broadcast_to(v, shape).flat[cell] for n, v in context.values(t).items()}

    def rates(densities: Array, time: float) -> Array:
        values: dict[str, Value] = {
            **place,
            **dict(zip(model.names, densities, strict=True)),
            "t": time,
        }
        return np.array([evaluate(each.reaction.tree, values) for each in model.species])

    with np.errstate(all="ignore"):
        now = rates(w, t)
        rate = rates(w, t + tau) if np.isfinite(now).all() else now
        speed = np.abs(rate) / (np.abs(w) + TINY)
        ahead = w + 4 * tau * rate
        sinking = (ahead < 0) & [each.nonnegative for each in model.species]
        beyond = rates(ahead, t + tau) if np.isfinite(rate).all() and not sinking.any() else rate
    undefined = ~np.isfinite(beyond) & (np.abs(w) < _BLOWN_UP)
    index = int(np.argmax(undefined if undefined.any() else sinking if sinking.any() else speed))
    species = model.species[index]
    name, why = species.name, f"it is {w[index]:.3g} and changes at the rate {rate[index]:.3g}"
    growing = (rate[index] > 0) == (w[index] > 0) and not sinking.any()
    growing &= speed[index] * tau > _LEAST_CHANGE or abs(w[index]) > _BLOWN_UP
    if undefined.any():
        what = f"the reaction of {name} has no finite value"
        why = "there " + ", ".join(f"{n} = {v:.6g}" for n, v in zip(model.names, w, strict=True))
        remedy = "Check for a division by zero, or the root or logarithm of a negative number."
    elif growing and (abs(w[index]) > _BLOWN_UP or not exhausted):
        what = f"{name} grows without bound"
        remedy = "Add a term that limits its growth, or end the run before this time."
    elif exhausted:
        what = f"the reaction of {name} needs too many substeps"
        remedy = (
            "Smooth any where() or sign() that it flips back and forth across. Otherwise write "
            "output more often, loosen time.tolerance, or for stiff kinetics use sigma ≥ 0.5."
        )
    elif sinking.any():
        what = f"the equations take {name} below zero"
        remedy = (
            f"No step size cures that. Make the losses vanish when {name} does, "
            f"or set nonnegative = false if {name} may be negative."
        )
    else:
        what = f"the reaction step does not converge for {name}"
        remedy = "Check for a singularity or a jump in the reaction near these densities."
    return failure(problem, what, t, cell, why, remedy, species.reaction.key)


def transport_failure(
    problem: Problem, species: Species, field: Array, t: float
) -> SimulationError:
    """Judge from the inadmissible field that the safest step gave."""
    name, finite = species.name, np.isfinite(field)
    key, cell = f"equations.{name}", int(np.argmin(field if finite.all() else finite))
    if not finite.all():
        what, why = f"{name} overflows", "transport gives no finite value"
        remedy = "Rescale the densities or the coefficients."
    elif species.carrier:
        what, why = f"the equations take {name} below zero", "its carrier moves more than is there"
        remedy = (
            f"No step size cures that. Smooth the carrier, or set nonnegative = false for {name}."
        )
    elif not any(side.data for (each, _), side in problem.boundaries.items() if each == name):
        what, why = f"transport takes {name} below zero", "even the safest step does"
        remedy = "Check that its diffusivity and velocity are of a sensible size for the cells."
    else:
        what, why = f"the boundary takes {name} below zero", "more is drawn out than is there"
        remedy = "Keep boundary values non-negative, and use a leak for a loss through a side."
        key = f"boundary.{name}"
    return failure(problem, what, t, cell, why, remedy, key)


def formula_failure(
    problem: Problem, formulas: Sequence[Formula], values: Mapping[str, Value]
) -> SimulationError:
    """For coefficients of which one is not finite or, if none is that, the first is negative."""
    values = problem.integrals.completed(values, *(f.tree for f in formulas), draw=expected)
    results = [(f, evaluate(within(problem.grid, f.tree), values, expected)) for f in formulas]
    formula, result = next((each for each in results if not np.isfinite(each[1]).all()), results[0])
    finite = np.isfinite(result)
    what, bad = ("turns negative", result < 0) if finite.all() else ("has no finite value", ~finite)
    detail = first_bad(formula, result, bad, values) if bad.any() else "between two cells"
    return SimulationError(
        f"{what if bad.any() else 'is negative or not finite'} at t = {values['t']:.8g}: {detail}",
        "Change the expression, or end the run before this time.",
        formula.key,
        problem.file,
    )


def check_coefficients(context: Context, species: Species, state: State, t: float) -> None:
    """Raise the failure of any formula of its transport that has no value, or a negative one."""
    problem, inside = context.problem, context.values(t, state)
    checks = [(each, inside, each in species.diffusivity) for each in species.transport]
    for axis in range(len(problem.grid.axes)):
        for name in boundary_names(problem.grid, axis):
            condition = problem.boundary(species.name, name)
            for each in condition.formulas:
                places = context.mesh.boundary(axis, name).rim.gathered(inside, problem.grid)
                checks.append((each, places, each is condition.leak))
    for formula, values, nonnegative in checks:
        result = evaluate(within(problem.grid, formula.tree), values)
        if not np.isfinite(result).all() or (nonnegative and (result < 0).any()):
            raise formula_failure(problem, [formula], values)


def coefficient_failure(
    context: Context, species: Species, state: State, t: float
) -> SimulationError:
    """For a coefficient at a face that is not finite."""
    check_coefficients(context, species, state, t)
    return formula_failure(context.problem, species.transport, context.values(t, state))


def step_failure(
    context: Context, state: State, trial: State, t: float, tau: float
) -> SimulationError:
    """For an unsplit step from `state`, which left an inadmissible `trial` however short it was."""
    problem = context.problem
    for species in problem.model.species:
        for time in (t, t + tau):
            check_coefficients(context, species, state, time)
    start, end = (np.array([each[i].ravel() for i in range(len(each))]) for each in (state, trial))
    least = np.array([[each.least] for each in problem.model.species])
    with np.errstate(all="ignore"):
        trees = (within(problem.grid, each.reaction.tree) for each in problem.model.species)
        rates = [
            np.broadcast_to(context.evaluate(f, t + tau, state), state[0].shape) for f in trees
        ]
        reacted = start + tau * np.reshape(rates, start.shape)
        if np.isfinite(end).all() and (end < least).any():
            index, cell = np.unravel_index(np.argmin(np.where(end < least, end, 0)), end.shape)
            if reacted[index, cell] >= start[index, cell]:
                return transport_failure(
                    problem, problem.model.species[index], trial[int(index)], t
                )
        else:
            # argmax takes NaN as the largest.
            change = np.where(np.isfinite(end), 0, 1 + np.abs(reacted - start))
            cell = np.argmax(change.max(axis=0))
            # The reactions may have taken a density to where a coefficient has no value.
            ahead = context.new_state()
            for i, field in enumerate(np.maximum(2 * reacted - start, least)):
                ahead[i].flat[:] = np.where(np.isfinite(field), field, start[i])
            for species in problem.model.species:
                check_coefficients(context, species, ahead, t + tau)
    w = start[:, cell]
    return reaction_failure(context, w, int(cell), t, tau, exhausted=False)


def check_substeps(problem: Problem, species: Species, t: float, substeps: float) -> None:
    if substeps > _MOST_SUBSTEPS:
        raise SimulationError(
            f"{species.name} moves so fast at t = {t:.8g} "
            f"that a step needs {substeps:.2g} substeps",
            "Check the units of its velocity, attraction and carrier, or use wider cells.",
            f"equations.{species.name}",
            problem.file,
        )
