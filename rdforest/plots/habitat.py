"""What is drawn in grey under a pest: its trees, a map of the case, or the mask."""

import json
import tomllib
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem, problem_of
from rdforest.case.load import load_case
from rdforest.errors import InputError, RdforestError, suggest
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import postorder
from rdforest.output.metadata import fingerprints
from rdforest.plots.page import in_units, literal
from rdforest.plots.view import View

NOTHING = "none"
_USUAL_NAMES = ("k", "host", "habitat", "cover", "forest")


class Habitat(NamedTuple):
    """`values` gives its map at a record. A mask has no `label`."""

    label: str
    values: Callable[[int], Array]


def find_habitat(view: View) -> Habitat | None:
    name = view.under
    if name == NOTHING:
        return None
    if name is None:
        return _trees(view) or _usual_map(view) or _mask(view)
    if name in view.fields:
        return Habitat(view.label(name), lambda record: view.values(name, record))
    problem = _recorded(view)
    if name not in (known := _maps(problem)):
        remedy = suggest(name, [*view.fields, *known, NOTHING])
        raise InputError(f"has no map '{name}' to draw under the others", remedy)
    return _parameter(view, problem, name)


def _trees(view: View) -> Habitat | None:
    trees = [name for name in view.modelled if view.colours[name].tree]
    trees = [name for name in trees if view.units(name) == view.units(trees[-1])]
    if not trees:
        return None
    label = view.label(trees[0]) if len(trees) == 1 else literal(f"trees, {' + '.join(trees)}")
    return Habitat(label, lambda record: np.sum([view.values(n, record) for n in trees], axis=0))


def _usual_map(view: View) -> Habitat | None:
    """One that the reactions read, as they do a carrying capacity; or else any that is used."""
    with suppress(RdforestError):
        problem = _recorded(view)
        reacting = set(postorder(*(each.reaction.tree for each in problem.model.species)))
        used = set(postorder(*problem.rate_trees()))
        trees = {name: problem.model.parameters[name].formula.tree for name in _maps(problem)}
        for name in sorted(
            (name for name, tree in trees.items() if tree in used),
            key=lambda name: (name.lower() not in _USUAL_NAMES, trees[name] not in reacting),
        ):
            return _parameter(view, problem, name)
    return None


def _mask(view: View) -> Habitat | None:
    inside = np.where(np.isnan(view.values(view.species[0], 0)), np.nan, 1.0)
    return Habitat("", lambda record: inside) if np.isnan(inside).any() else None


def _recorded(view: View) -> Problem:
    """The run's own problem, if its files are still there and unchanged."""
    remedy = "To have a map in the result itself, name it in output.include."
    try:
        with warnings.catch_warnings(action="ignore"):
            problem = problem_of(load_case(tomllib.loads(view.attributes.get("case", ""))))
    except (RdforestError, tomllib.TOMLDecodeError) as error:
        cause = f"its case cannot be read again: {str(error).splitlines()[0]}"
        raise InputError(cause, remedy) from None
    then, now = json.loads(view.attributes.get("inputs", "{}")), fingerprints(problem, 0)
    if len(problem.grid.axes) != 2 or any(now.get(k) != then[k] for k in then if k != "a series"):
        raise InputError("the maps of its case have changed since the run", remedy)
    return problem


def _maps(problem: Problem) -> list[str]:
    """The parameters that differ from place to place, and never change."""
    return [
        name
        for name, each in problem.model.parameters.items()
        if each.formula.variables and each.formula.variables <= {*problem.grid.coordinates()}
    ]


def _parameter(view: View, problem: Problem, name: str) -> Habitat:
    grid, parameter = problem.grid, problem.model.parameters[name]
    whole = np.broadcast_to(evaluate(parameter.formula.tree, grid.coordinates()), grid.shape)
    # The result may have been cut or thinned.
    columns, rows = (
        np.clip((view.coordinate(a.name) - a.start) // a.spacing, 0, a.cells - 1).astype(int)
        for a in grid.axes
    )
    outside = np.isnan(view.values(view.species[0], 0))
    values = np.where(outside, np.nan, whole[np.ix_(rows, columns)])
    label = f"{parameter.long_name}, {name}" if parameter.long_name else name
    return Habitat(in_units(label, parameter.units), lambda record: values)
