"""The variables and attributes of a result, whether it is in a file or in memory."""

import json
import math
from typing import NamedTuple

import numpy as np

from rdforest.case.case import Case
from rdforest.version import __version__

FORMAT_VERSION = 1
Attributes = dict[str, str | np.int32 | float]


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    attributes: dict[str, str]


def variables(case: Case) -> dict[str, Variable]:
    """The coordinates, and then the fields."""
    problem = case._problem
    axes = tuple(reversed(problem.grid.names))
    table = {"time": _variable(("time",), long_name="time", axis="T", units=problem.schedule.units)}
    for name in axes:
        # No `axis` attribute: it makes VTK's reader wrap the grid round a sphere.
        standard = f"projection_{name}_coordinate"
        table[name] = _variable(
            (name,), long_name=name, standard_name=standard, units=problem.grid.units
        )
    for each in problem.model.species:
        table[each.name] = _variable(
            ("time", *axes), long_name=each.long_name or each.name, units=each.units
        )
    for name in problem.included:
        parameter, dimensions = (
            problem.model.parameters[name],
            ("time", *axes * problem.is_spatial(name)),
        )
        table[name] = _variable(
            dimensions, long_name=parameter.long_name or name, units=parameter.units
        )
    return table


def _variable(dimensions: tuple[str, ...], **attributes: str) -> Variable:
    return Variable(dimensions, {key: text for key, text in attributes.items() if text})


def global_attributes(case: Case) -> Attributes:
    return {
        "Conventions": "CF-1.8",
        "title": case.title or case.name,
        "source": f"rdforest {__version__}",
        "rdforest_version": __version__,
        "rdforest_format": np.int32(FORMAT_VERSION),
        "case": case.to_toml(),
        "species": " ".join(case.species),
        **outcome("incomplete", 0, 0, [] if case._problem.events else None),
    }


def outcome(
    status: str, steps: int, retries: int, events: list[tuple[float, str]] | None
) -> Attributes:
    """Set at the end. The status is never longer than at first, or netCDF would move the data."""
    attributes: Attributes = {"status": status, "steps": float(steps), "retries": float(retries)}
    if events is not None:
        attributes["events"] = json.dumps([{"time": t, "name": name} for t, name in events])
    return attributes


def record_bytes(case: Case) -> int:
    problem = case._problem
    return 8 * (1 + sum(math.prod(problem.shape_of(name)) for name in problem.written))
