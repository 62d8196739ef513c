"""`fit`: the search, its uncertainty, and the result as labelled data."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.analysis.results import labelled, padded, provenance
from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of, source_of
from rdforest.case.load import CaseSource, load_case
from rdforest.errors import blame, warn
from rdforest.progress import waiting
from rdforest.runner import Run
from rdforest.studies.ensemble.ensemble import Ensemble
from rdforest.studies.ensemble.job import Job
from rdforest.studies.fitting.misfit import Misfit, Optimum
from rdforest.studies.fitting.observer import Observer
from rdforest.studies.fitting.setup import SCALE, Setup, set_up
from rdforest.studies.fitting.starts import optima
from rdforest.studies.fitting.uncertainty import BetterOptimum, Linearised, Profile, profile
from rdforest.studies.fitting.verdict import cautions, doubts

if TYPE_CHECKING:
    import xarray

_MOST_RESTARTS = 6


def fit(
    case: CaseSource,
    data: Any,
    changes: Mapping[str, Any] | None = None,
    *,
    profiles: bool = True,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Fit the values that the case's [fit] table frees to observations.

    Parameters
    ----------
    case : path, str, dict or Case
        A case file, a shipped case's name, or anything else that `load_case` takes.
    data : path, DataFrame, Dataset, DataArray or array
        A table of times, places and values, or maps. An array is laid out as a field of the result
        is, (time, y, x), with a record for each of `fit.times` or else of the case.
    changes : dict, optional
        New values for keys of the case, such as {"h": 3}. See `load_case` for arrays and tables.
    profiles : bool
        Whether intervals come from the profile likelihood. Otherwise they come from the standard
        errors, which is quicker and rougher.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to run on. By default, this machine.
    threads : int, optional
        The most threads to use. By default, all cores.
    progress : bool
        Whether to show progress in a terminal or a notebook.

    Returns
    -------
    Dataset
        Each parameter's `value`, `standard_error` and 95% `interval`, and whether it is
        `determined`. Its attribute `case` is the fitted case, so `run` takes the dataset as a case.

    Examples
    --------
    >>> case = {
    ...     "equations": {"N": {"reaction": "r*N"}}, "parameters": {"r": 1}, "initial": {"N": 1},
    ...     "time": {"end": 3}, "fit": {"free": {"r": [0, 2]}},
    ... }
    >>> counts = pd.DataFrame({"time": [1, 2, 3], "N": [2.1, 3.9, 8.1]})
    >>> rdforest.fit(case, counts).value.item()
    """
    case = load_case(case, changes)
    with waiting("Preparing", progress) as report:
        found = find_fit(case, data, profiles, scheduler, threads, report)
    warn([*source_of(case).warnings, *json.loads(found.attrs["notes"])])
    return found


def find_fit(
    case: Case, data: Any, profiles: bool, scheduler: Any, threads: int | None,
    progress: Callable[[str], None] = lambda phrase: None,
) -> "xarray.Dataset":  # fmt: skip
    with blame(file=problem_of(case).file):
        setup = set_up(case, data)
        pairs = zip(setup.names, setup.guess.tolist(), strict=True)
        modelled = {name: value for name, value in pairs if not name.startswith(SCALE)}
        observer = Observer(setup.data, list(setup.columns), problem_of(case))
        job = Job(source_of(setup.observed), tuple(modelled), tuple(modelled.values()), observer)
        with Ensemble(job, scheduler, threads) as ensemble:
            stage = "Searching"
            misfit = Misfit(setup, ensemble, lambda: progress(f"{stage}: {misfit.runs:,} runs"))
            found = optima(misfit)
            stage = "Finding the intervals"
            linear, curves = _intervals(misfit, found, profiles)
            return _dataset(misfit, found, linear, curves, profiles)


def _intervals(
    misfit: Misfit, found: list[Optimum], profiles: bool
) -> tuple[Linearised, list[Profile]]:
    """A profile may come upon a better fit, which then goes to the head of those found."""
    for _ in range(_MOST_RESTARTS if profiles else 0):
        linear = Linearised(misfit, found[0])
        trace = partial(profile, misfit, found[0], linear)
        try:
            return linear, [
                Profile([np.nan] * 2) if blind else trace(k) for k, blind in enumerate(linear.blind)
            ]
        except BetterOptimum as better:
            found.insert(0, misfit.minimise(better.values))
    linear, setup = Linearised(misfit, found[0]), misfit.setup
    found[0] = found[0]._replace(converged=found[0].converged and not profiles)
    ends = found[0].values + linear.quantile * linear.errors * np.array([[-1], [1]])
    ends[(ends < setup.low) | (ends > setup.high)] = np.nan
    return linear, [Profile(each) for each in ends.T.tolist()]


def _dataset(
    misfit: Misfit, found: list[Optimum], linear: Linearised, curves: list[Profile], profiles: bool
) -> "xarray.Dataset":
    setup, best, data = misfit.setup, found[0], misfit.setup.data
    ends = np.array([each.ends for each in curves])
    reasons = doubts(setup, found, linear, ends)
    means = np.bincount(data.columns, misfit.observed) / np.bincount(data.columns).clip(1)
    share = 1 - best.squares / max(np.sum((misfit.observed - means[data.columns]) ** 2), 1e-300)
    notes = [*setup.notes, *linear.notes, *cautions(setup, found, linear, share)]
    notes += [
        f"The data do not determine {name}: {reason}."
        for name, reason in zip(setup.names, reasons, strict=True)
        if reason
    ]
    for name, reason, curve in zip(setup.names, reasons, curves, strict=True):
        if curve.pinned and not reason:
            others = ", ".join(setup.names[k] for k in sorted(curve.pinned))
            notes.append(f"The interval of {name} is narrowed by the bounds of {others}.")
    if linear.hemmed or any(_ends_on_failure(each) for each in curves):
        notes.append(f"The fit or an interval is held back by runs that fail: {misfit.reason}.")
    points = padded([np.reshape(each.points, (-1, 2)) for each in curves], 2)
    variables: dict[str, Any] = {
        "value": ("parameter", best.values),
        "standard_error": ("parameter", linear.errors),
        "interval": (("parameter", "end"), ends),
        "bounds": (("parameter", "end"), np.c_[setup.low, setup.high]),
        "determined": ("parameter", [not each for each in reasons]),
        "correlation": (
            ("parameter", "other"),
            (linear.covariance / np.outer(linear.errors, linear.errors)).clip(-1, 1),
        ),
        "profile_value": (("parameter", "node"), points[..., 0]),
        "profile_distance": (("parameter", "node"), points[..., 1]),
        "critical_distance": linear.quantile,
        "sum_of_squares": best.squares,
        "residual_deviation": np.sqrt(best.squares / linear.freedom),
        "explained": share,
        "start_values": (("start", "parameter"), [each.values for each in found]),
        "start_squares": ("start", [each.squares for each in found]),
        "observed": ("observation", data.values),
        "predicted": ("observation", misfit.predicted(best.values[None])[0]),
        "residual": ("observation", linear.residuals),
        "observed_column": ("observation", data.columns.astype(np.int32)),
        "observed_time": ("observation", data.times),
    }
    problem = problem_of(setup.case)
    for axis, along in zip(problem.grid.names, data.places.T, strict=True):
        variables[f"observed_{axis}"] = ("observation", along, {"units": problem.grid.units})
    coordinates: dict[str, Any] = {"parameter": setup.names, "other": setup.names}
    coordinates |= {
        "column": list(setup.columns),
        "label": ("column", list(setup.columns.values())),
    }
    if not problem.grid.axes:
        coordinates["time"], courses = _courses(setup, best.values)
        variables["course"] = (("column", "time"), courses * misfit.scales(best.values[None]).T)
    fitted = load_case(setup.case, setup.changes(best.values))
    attributes = provenance(fitted) | {"errors": setup.table.errors, "runs": misfit.runs}
    attributes |= {"intervals": "profile" if profiles else "linear"}
    attributes |= {"time_units": problem.schedule.units, "data": str(setup.source)}
    if problem.schedule.calendar:
        attributes["start_date"] = problem.schedule.calendar.text(0)
    return labelled("fit", variables, coordinates, notes, **attributes)


def _ends_on_failure(curve: Profile) -> bool:
    failed = [value for value, distance in curve.points if np.isinf(distance)]
    return bool(np.isclose(np.array(failed)[:, None], curve.ends, rtol=1e-5, atol=0).any())


def _courses(setup: Setup, values: Array) -> tuple[list[float], Array]:
    schedule = problem_of(setup.observed).schedule
    times = np.linspace(schedule.start, schedule.end, 600)[1:-1].tolist()
    case = load_case(setup.observed, setup.changes(values) | {"output.times": times})
    places = [problem_of(case).written.index(name) for name in setup.columns]
    records = Run(case, 1).simulation.records(lambda t: None)
    table = np.array([[t, *(fields[k].item() for k in places)] for t, fields in records]).T
    return table[0].tolist(), table[1:]
