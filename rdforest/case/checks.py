"""Checks on the values that a case's formulas take at the start."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.case.memory import require_memory, working_bytes
from rdforest.grid.boundary import ROUNDING, boundary_names, rim
from rdforest.grid.grid import MASK
from rdforest.model.evaluate import evaluate
from rdforest.model.formula import Formula
from rdforest.model.model import Species
from rdforest.model.tree import names_in

Values = Mapping[str, Value]
_CELLS_AT_ONCE = 100_000


def check_values(problem: Problem) -> None:
    cells = " × ".join(f"{axis.cells:,}" for axis in problem.grid.axes)
    require_memory(working_bytes(problem), f"{cells} cells", "Use fewer cells.", "grid")
    species = {each.name: each for each in problem.model.species}
    # A definition may be undefined where a guard in the formula that uses it does not reach it.
    parameters = [
        each
        for each in problem.model.parameters.values()
        if each.formula.key.startswith("parameters.")
    ]
    fixed = [each for each in parameters if each.formula.variables.isdisjoint(species)]
    living = [each for each in parameters if not each.formula.variables.isdisjoint(species)]
    start = problem.initial_values()
    trees = [*problem.model.reactions, *(each.formula.tree for each in parameters)]
    for values in in_bands(problem.integrals.completed(start, *trees), problem.grid.shape):
        # Causes come before effects: a bad value spoils the formulas that use it.
        for parameter in fixed:
            _check(parameter.formula, values, parameter.minimum, parameter.maximum)
        for name, formula in problem.initial.items():
            _check_density(species[name], formula, np.asarray(values[name]), values)
        for integral in problem.model.coupling.values():
            _check(integral.argument, values)
        for parameter in living:
            _check(parameter.formula, values, parameter.minimum, parameter.maximum)
        for each in species.values():
            _check(each.reaction, values)
            for formula in each.transport:
                _check(formula, values, low=0.0 if formula.key.endswith(".diffusivity") else None)
    for each in species.values():
        _check_boundaries(problem, each, start)
    for integral in problem.active_integrals.values():
        if integral.kernel:
            integral.kernel.at(start)


def in_bands(values: Values, shape: tuple[int, int]) -> Iterator[Values]:
    """The values a few rows at a time, so that checking a large grid takes little memory."""
    rows = max(1, _CELLS_AT_ONCE // shape[1])
    for first in range(0, shape[0], rows):
        yield {
            name: value[first : first + rows]
            if isinstance(value, np.ndarray) and value.shape[:1] == shape[:1]
            else value
            for name, value in values.items()
        }


def _check_boundaries(problem: Problem, species: Species, start: Values) -> None:
    borders = [
        (side, rim(problem.grid, index, side))
        for index in range(len(problem.grid.axes))
        for side in boundary_names(problem.grid, index)
        if problem.boundary(species.name, side).formulas
    ]
    for side, faces in borders:
        boundary = problem.boundary(species.name, side)
        values = faces.gathered(start, problem.grid)
        if boundary.leak:
            _check(boundary.leak, values, low=0.0)
        if boundary.data:
            data = _check(boundary.data, values)
            if boundary.kind != "influx" and (data < -ROUNDING).any():
                _check_density(species, boundary.data, data, values)


def _check(
    formula: Formula, values: Values, low: float | None = None, high: float | None = None
) -> Array:
    result = evaluate(formula.tree, values)
    _check_finite(formula, result, values)
    lowest, highest = -math.inf if low is None else low, math.inf if high is None else high
    if (bad := _in_habitat((result < lowest) | (result > highest), values)).any():
        bounds = [f"at least {low:g}"] if low is not None else []
        bounds += [f"at most {high:g}"] if high is not None else []
        problem = (
            "negative"
            if low == 0 and np.broadcast_to(result, bad.shape)[bad][0] < 0
            else "out of range"
        )
        raise formula.error(
            f"is {problem}: {first_bad(formula, result, bad, values)}",
            f"Give a value that is {' and '.join(bounds)}.",
        )
    return result


def _in_habitat(bad: np.ndarray, values: Values) -> np.ndarray:
    return bad & (values[MASK] != 0) if MASK in values else bad


def _check_finite(formula: Formula, result: Array, values: Values) -> None:
    if (bad := _in_habitat(~np.isfinite(result), values)).any():
        raise formula.error(
            f"has no finite value at the start: {first_bad(formula, result, bad, values)}",
            "Check for a division by zero, an overflow, "
            "or the root or logarithm of a negative number.",
        )


def _check_density(species: Species, formula: Formula, result: Array, values: Values) -> None:
    _check_finite(formula, result, values)
    if species.nonnegative and (bad := _in_habitat(result < 0, values)).any():
        raise formula.error(
            f"is negative: {first_bad(formula, result, bad, values)}",
            "A density cannot be: write max(0, ...), "
            f"or set nonnegative = false under [equations.{species.name}] in your own model.",
        )


def first_bad(formula: Formula, result: Array, bad: np.ndarray, values: Values) -> str:
    """The first bad value, with the variables that led to it."""
    names = sorted(
        names_in(formula.tree) & values.keys() - {name for name in values if name[0] in "@#~"}
    )
    bad, result, *inputs = np.broadcast_arrays(bad, result, *(values[name] for name in names))
    index = int(np.argmax(bad))
    where = ", ".join(f"{n} = {v.flat[index]:.6g}" for n, v in zip(names, inputs, strict=True))
    value = f"{result.flat[index]:.6g}"
    source = value if value == formula.text else f"{formula.text:.80} gives {value}"
    return f"{source} where {where}" if where else source
