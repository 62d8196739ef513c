"""From a case's [fit] table and a data file to the checked parts of a fit."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.case.load import load_case
from rdforest.case.prepare import without_dates
from rdforest.case.schema import CaseFile, FitTable
from rdforest.case.validation import validate
from rdforest.errors import InputError, blame, suggest
from rdforest.reading.inputs import noted
from rdforest.reading.rasters.opening import kind_of
from rdforest.studies.fitting.data import Data, named_columns, read_data, split_name
from rdforest.studies.fitting.given import observations
from rdforest.studies.fitting.observer import neighbours
from rdforest.studies.inputs import allowed_range, check_names, present_value, short_name

SCALE = "scale."


@dataclass
class Setup:
    """`names` are the free keys. `observed` is the case with a record at each time of the data.

    `source` is the path of the data, or their name if they came from Python.
    """

    case: Case
    table: FitTable
    columns: dict[str, str]
    data: Data
    names: list[str]
    guess: Array
    low: Array
    high: Array
    observed: Case
    notes: list[str]
    source: str

    def changes(self, values: Array) -> dict[str, Any]:
        keys = (f"fit.{name}" if name.startswith(SCALE) else name for name in self.names)
        return dict(zip(keys, values.tolist(), strict=True))


def set_up(case: Case, given: Any) -> Setup:
    problem = problem_of(case)
    tables = validate(CaseFile, without_dates(tomllib.loads(case.to_toml()))[0])
    if not (table := tables.fit):
        raise InputError(
            "is missing",
            'Add a [fit] table, such as free = { h = [1, 4] } and columns = { N = "Count" }.',
            "fit",
        )
    with blame(key="data"):
        source = observations(given, table, problem)
    with blame(file=str(path := Path(source))):
        kind_of(noted(path))
    columns = named_columns(path, table, problem)
    known = [*problem.model.names, *problem.model.parameters]
    fields = [split_name(name, problem)[1] for name in columns]
    for name in (name for name in fields if name not in known):
        remedy = f'The model\'s name comes first, as in {known[0]} = "Count". '
        cause = f"'{name}' is not a species or a parameter"
        raise InputError(cause, remedy + suggest(name, known, "names"), "fit.columns")
    names = [short_name(key).removeprefix("fit.") for key in table.free]
    scaled = [name.removeprefix(SCALE) for name in names if name.startswith(SCALE)]
    for name in {*scaled, *table.scale, *table.weights} - columns.keys():
        raise InputError(f"'{name}' is not observed", suggest(name, columns, "columns"), "fit")
    with blame(key="fit.free"):
        check_names(case, names)
        guess, low, high = np.array(
            [_free(case, table, *each) for each in zip(names, table.free.values(), strict=True)]
        ).T
    data, notes = _usable(read_data(path, table, columns, problem), case, table, columns, path)
    if len(data) <= len(names):
        cause = f"has {len(data)} observations for {len(names)} free values"
        raise InputError(cause, "Free fewer, or add data.", file=str(path))
    changes = {
        "time.end": float(data.times.max()),
        "output.times": np.unique(data.times).tolist(),
        "output.include": [name for name in dict.fromkeys(fields) if name not in case.species],
    }
    observed = load_case(case, changes)
    return Setup(case, table, columns, data, names, guess, low, high, observed, notes, source)


def _free(case: Case, table: FitTable, name: str, bounds: list[float]) -> list[float]:
    low, high = bounds
    if name.startswith(("time.", "output.", "random.", "scheme.", "grid.")):
        raise InputError(f"'{name}' cannot be fitted", "Free parameters and values of the model.")
    scale = name.startswith(SCALE)
    value = table.scale.get(name.removeprefix(SCALE), 1.0) if scale else present_value(case, name)
    least, most = (0.0, np.inf) if scale else allowed_range(case, name)
    if not least <= low < high <= most:
        allowed = f"from {0 if least == 0 else -np.inf if least < -1e300 else least:g} to {most:g}"
        raise InputError(
            f"'{name}' cannot have the bounds {bounds}", f"Give [low, high], within {allowed}."
        )
    if scale and name.removeprefix(SCALE) not in table.scale and not low <= value <= high:
        value = (low * high) ** 0.5 or high / 2
    if not low <= value <= high:
        raise InputError(
            f"'{name}' is {value:g} in the case, outside its bounds {bounds}",
            "The case's value is the first guess. Change it, or widen the bounds.",
        )
    return [value, low, high]


def _usable(
    data: Data, case: Case, table: FitTable, columns: dict[str, str], path: Path
) -> tuple[Data, list[str]]:
    problem, notes = problem_of(case), []
    start, end = problem.schedule.start, problem.schedule.end
    show = problem.schedule.calendar.text if problem.schedule.calendar else "{:.10g}".format
    for index, column in enumerate(columns.values()):
        if not (data.columns == index).any():
            raise InputError(f"its '{column}' is empty", "Check the name.", file=str(path))
    timely = (data.times >= start) & (data.times <= end)
    if not (timely & (data.times > start)).any():
        raise InputError(
            f"has times from {data.times.min():.10g} to {data.times.max():.10g}, and the case "
            f"runs from {start:.10g} to {end:.10g}",
            "Times are on the case's own clock. Set time.start and time.end to cover them.",
            file=str(path),
        )
    if not timely.all():
        notes.append(
            f"{np.sum(~timely):,} of the {len(data):,} observations are left out, since the case "
            f"runs only from {show(start)} to {show(end)}."
        )
    data = data[timely]
    whole = np.array([bool(split_name(name, problem)[0]) for name in columns])[data.columns]
    inside = whole | neighbours(data.places, problem.grid)[1].any(axis=1)
    if not (inside & (data.times > start)).any():
        remedy = "Check which column is x and which y, their unit, and fit.crs."
        raise InputError("has no place in the habitat", remedy, file=str(path))
    if not inside.all():
        notes.append(f"{np.sum(~inside):,} observations outside the habitat are left out.")
    data = data[inside]
    if table.errors == "log" and (bad := np.flatnonzero(data.values + table.offset <= 0)).size:
        first = data[bad[:1]]
        raise InputError(
            f"has no logarithm for {len(bad):,} of its values, first {first.values[0]:g} in "
            f"'{list(columns.values())[first.columns[0]]}' at {show(first.times[0])}",
            'Give fit.offset, about the least count that could be seen, or errors = "absolute".',
            file=str(path),
        )
    return data[np.lexsort([data.times, *data.places.T, data.columns])], notes
