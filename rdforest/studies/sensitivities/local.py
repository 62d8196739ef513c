"""Local sensitivities: derivatives at the case's own values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.errors import InputError, SimulationError
from rdforest.model.tree import postorder
from rdforest.studies.differences import Stencil
from rdforest.studies.ensemble.job import Outcome
from rdforest.studies.inputs import allowed_range, present_value, relative_step


def constant_parameters(case: Case) -> list[str]:
    """Those that are plain numbers, are not 0, and take part in the run."""
    problem = problem_of(case)
    used, names = problem.active_nodes(), []
    inner = set[object]()
    for name, parameter in problem.model.parameters.items():
        formula = parameter.formula
        own = formula.key.startswith("parameters.") and not formula.variables
        # One that is written in terms of another comes after it, and shares its nodes.
        if own and inner.isdisjoint(nodes := postorder(formula.tree)):
            inner.update(nodes)
            names += [name] * (formula.tree in used and not formula.is_zero)
    if not names:
        raise InputError("the case has no constant parameters", "Name keys with --vary.")
    return names


def local_sensitivities(
    case: Case, names: Sequence[str], outputs: Sequence[str], run: Callable[[Array, int], Outcome]
) -> tuple[dict[str, Any], list[str]]:
    """The variables of the result, and warnings. `run` takes rows, and the records to make of each.

    The error is the change on doubling the step and thinning the records.
    """
    point = np.array([present_value(case, name) for name in names])
    low, high = np.array([allowed_range(case, name) for name in names]).T
    steps = relative_step(case) * np.where(point, np.abs(point), 1)
    fine, coarse = (Stencil(point, each * steps, low, high) for each in (1, 2))
    schedule = problem_of(case).schedule
    free = schedule.tolerance and not problem_of(case).grid.axes and len(schedule.times) < 20_000
    densities = (8, 3) if free else (1, 1)
    outcome, other = run(fine.rows, densities[0]), run(coarse.rows, densities[1])
    for reason in (outcome.failures | other.failures).values():
        remedy = "Mend that, or move the values away from where the case fails."
        raise SimulationError(f"a run at or beside the case's values failed: {reason}", remedy)
    near, far = (np.array([o.results[name] for name in outputs]).T for o in (outcome, other))
    slopes, values = fine.slopes(near).T, near[0]
    error = np.abs(slopes - coarse.slopes(far).T)
    with np.errstate(all="ignore"):
        factor = np.where(values[:, None], point / values[:, None], np.nan)
    table = ("output", "parameter")
    variables = {
        "value": ("output", values),
        "at": ("parameter", point),
        "derivative": (table, slopes + 0.0),
        "derivative_error": (table, error),
        "elasticity": (table, slopes * factor + 0.0),
        "elasticity_error": (table, error * np.abs(factor)),
    }
    fields = [name for name in outcome.results if name not in outputs]
    courses = np.array([outcome.results[name][:, :: densities[0]] for name in fields]).swapaxes(
        0, 1
    )
    variables["course"] = (("species", "time"), courses[0])
    variables["course_derivative"] = (("parameter", "species", "time"), fine.slopes(courses))
    notes = list(outcome.notes)
    shaky = (error > 0.1 * np.abs(slopes)) & (error * np.abs(factor) > 1e-3)
    if rough := [name for name, row in zip(outputs, shaky, strict=True) if row.any()]:
        notes.append(
            f"Some derivatives of {', '.join(rough)} are uncertain by over 10%. The output may "
            "jump there. Otherwise use a smaller time.tolerance or output.every."
        )
    return variables, notes
