"""The numbers of a case that a study changes: their names, ranges and present values."""

import json
import math
import re
import tomllib
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from rdforest.analysis.ranges import Range, is_array, listed_range, make_range, parse_range
from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.case.overrides import key_path, plain_changes
from rdforest.case.prepare import without_dates
from rdforest.errors import InputError, suggest
from rdforest.model.draws import has_draws
from rdforest.model.evaluate import evaluate
from rdforest.model.tokens import NAME

# The keys whose values are words.
_WORDED = r"model\.[^.]+|scheme\.(method|splitting)|boundary\.[^.]+\.[^.]+"


@dataclass(frozen=True)
class Varied:
    """A range, with `values` if they were counted or listed.

    If those are not numbers, they are the `choices`, and the values count them from 0.
    """

    name: str
    first: float
    last: float
    log: bool = False
    values: tuple[float, ...] = ()
    choices: tuple[Any, ...] = ()

    def at(self, shares: Array) -> Array:
        """The values at those shares of the range."""
        if self.log:
            return np.asarray(self.first * (self.last / self.first) ** shares)
        return self.first + (self.last - self.first) * shares


def as_names(names: str | Sequence[str]) -> list[str]:
    entries = [names] if isinstance(names, str) else names
    return [name.strip() for entry in entries for name in entry.split(",")]


def short_name(key: str) -> str:
    table, *rest = path = key_path(key.strip())
    return rest[0] if table == "parameters" and len(rest) == 1 else ".".join(path)


def parse_varied(text: str) -> Varied:
    """NAME=FIRST:LAST, perhaps with :COUNT and :log; or NAME=A,B,C."""
    name, _, span = text.partition("=")
    if ":" in span or not span.strip():
        bare = text.rstrip().removesuffix(":log")
        return _ranged(parse_range(bare), log=bare != text.rstrip())
    return _listed(name, [each.strip() for each in span.replace("−", "-").split(",")])


def varied_from(vary: Mapping[str, Any]) -> list[Varied]:
    """A tuple is a range, as on the command line. Any other sequence lists the values."""
    found = []
    for name, entry in vary.items():
        if isinstance(entry, list | tuple) and any(map(_is_data, entry)):
            found.append(_chosen(name, entry))
        elif isinstance(entry, tuple) and not _takes_words(name, entry):
            log = entry[-1:] == ("log",)
            ends = [listed_range(name, [each]).first for each in entry[: len(entry) - log]]
            found.append(_ranged(make_range(name, ends), log=log))
        else:
            found.append(_listed(name, np.ravel(entry).tolist()))
    return found


def _is_data(entry: Any) -> bool:
    return isinstance(entry, Mapping | PathLike) or (is_array(entry) and np.size(entry) > 1)


def _takes_words(name: str, entries: Sequence[Any]) -> bool:
    words = all(isinstance(each, str) for each in entries)
    return bool(len(entries) and words and re.fullmatch(_WORDED, name.strip()))


def _listed(name: str, entries: Sequence[Any]) -> Varied:
    if _takes_words(name, entries):
        return _chosen(name, entries)
    try:
        span = listed_range(name, entries)
    except InputError as error:
        if "." not in name and all(NAME.fullmatch(str(e).replace("-", "_")) for e in entries):
            error.remedy = f"For an option of the model, write model.{name.strip()}. {error.remedy}"
        raise
    return Varied(short_name(name), span.first, span.last, values=span.values)


def _chosen(name: str, entries: Sequence[Any]) -> Varied:
    choices = tuple(plain_changes({name: each})[name] for each in entries)
    if len(set(map(choice_label, choices))) < len(choices):
        raise InputError(f"{name!r} has a value twice", "List each once.")
    numbers = tuple(map(float, range(len(choices))))
    return Varied(short_name(name), 0, numbers[-1], values=numbers, choices=choices)


def choice_label(choice: Any) -> str:
    if isinstance(choice, dict) and choice.keys() == {"file"}:
        return str(choice["file"])
    return str(choice) if isinstance(choice, str) else json.dumps(choice, default=str)


def _ranged(span: Range, *, log: bool) -> Varied:
    name, first, last, count = span[:4]
    if log and min(first, last) <= 0:
        raise InputError(f"the range of {name!r} is not positive", "Leave out 'log', or the 0.")
    values = (np.geomspace if log else np.linspace)(first, last, count or 0)
    # So that a value such as 2.3 can be looked up as it is written.
    neat = tuple(float(f"{each:.15g}") for each in values)
    return Varied(short_name(name), first, last, log, neat)


def check_names(case: Case, names: Iterable[str], shaped: Container[str] = ()) -> list[str]:
    """Refuse a name given twice. Returns warnings. The `shaped` ones get maps, not numbers."""
    names, warnings = list(names), []
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"'{name}' is given twice", "Give it once.")
        problem, (table, *rest) = problem_of(case), key_path(name)
        known = problem.model.parameters.get(rest[0]) if table == "parameters" else None
        if table == "parameters" and rest[0] in case.species:
            raise InputError(f"'{name}' is a species", f"For its start, write initial.{name}.")
        formula = problem.initial.get(rest[0]) if table == "initial" else known and known.formula
        allowed = set(case.species if table == "initial" else ())
        if formula and len(rest) == 1 and formula.variables - allowed and name not in shaped:
            warnings.append(
                f"{name} varies in this case, and is replaced by a constant. To keep its shape, "
                "multiply it by a parameter, and change that."
            )
    return warnings


def present_value(case: Case, name: str) -> float:
    """The number that the case gives the key."""
    problem, path = problem_of(case), key_path(name)
    value: Any = None
    if path[0] == "parameters" and len(path) == 2:
        if path[1] not in problem.model.parameters:
            remedy = suggest(name, problem.model.parameters, "parameters")
            raise InputError(f"'{name}' is not a parameter", remedy)
        formula = problem.model.parameters[path[1]].formula
        value = None if formula.variables else float(evaluate(formula.tree, {}))
    elif path[0] == "initial" and len(path) == 2 and path[1] in problem.initial:
        start = np.asarray(problem.initial_values()[path[1]])
        noisy = has_draws(*problem.model.with_inner(problem.initial[path[1]].tree))
        value = start.item() if start.size == 1 and not noisy else None
    else:
        value = without_dates(tomllib.loads(case.to_toml()))[0]
        for part in path:
            if not isinstance(value, dict) or part not in value:
                known = value if isinstance(value, dict) else ()
                remedy = f"Give it a value there. {suggest(part, known, 'keys')}"
                raise InputError(f"the case has no '{name}'", remedy)
            value = value[part]
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, bool) or not isinstance(value, int | float):
        remedy = "Give it a plain number; or multiply it by a parameter, and name that."
        raise InputError(f"'{name}' is not one number in this case", remedy)
    return float(value)


def allowed_range(case: Case, name: str) -> tuple[float, float]:
    """As far as the model says."""
    model, (table, *rest) = problem_of(case).model, key_path(name)
    if table == "parameters" and rest[0] in model.parameters:
        low, high = model.parameters[rest[0]].minimum, model.parameters[rest[0]].maximum
        return -math.inf if low is None else low, math.inf if high is None else high
    if table in ("initial", "boundary") and rest[0] in model.names and rest[-1] != "influx":
        return model.species[model.names.index(rest[0])].least, math.inf
    return -math.inf, math.inf


def relative_step(case: Case) -> float:
    """For differences. Adaptive steps on a grid add noise of about the size of their tolerance."""
    problem = problem_of(case)
    tolerance = problem.schedule.tolerance or 1e-9
    return min(max(tolerance**0.5, 1e-4), 0.02)
