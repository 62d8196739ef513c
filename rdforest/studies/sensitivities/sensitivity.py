"""`sensitivity`: choosing the method, the inputs and the outputs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.analysis.ranges import is_array, range_from
from rdforest.analysis.results import labelled, provenance
from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of, source_of
from rdforest.case.load import CaseSource, load_case
from rdforest.errors import InputError, blame, suggest, warn
from rdforest.progress import share_bar
from rdforest.studies.ensemble.ensemble import Ensemble, Progress
from rdforest.studies.ensemble.job import Job, Outcome, first_that_loads
from rdforest.studies.inputs import Varied, as_names, check_names, short_name, varied_from
from rdforest.studies.sensitivities.indices import DEFAULT_SAMPLES, Indices
from rdforest.studies.sensitivities.local import constant_parameters, local_sensitivities
from rdforest.studies.sweeps.summaries import Summaries, choose_summaries

if TYPE_CHECKING:
    import xarray

METHODS = ("local", "sobol", "morris")


def sensitivity(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[Any]] | Sequence[str] = (),
    method: str | None = None,
    of: str | Sequence[str] = (),
    samples: int | None = None,
    levels: Mapping[str, float] | None = None,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Find how much each output of a case depends on each input.

    Parameters
    ----------
    case : path, str, dict or Case
        A case file, a shipped case's name, or anything else that `load_case` takes.
    changes : dict, optional
        New values for keys of the case, such as {"h": 3}. See `load_case` for arrays and tables.
    vary : list of str, or dict
        Names, for derivatives at the case's values; by default all constant parameters. Or ranges,
        as {"h": (1, 4)}, for indices over them. An array gives the range that its values span.
    method : str, optional
        "local", which is the default for names; "sobol", the default for ranges; or "morris".
    of : str or list of str
        Outputs, such as "peak_N". By default each species' final value and peak.
    samples : int, optional
        How many to draw from the ranges. By default 1,024 for "sobol" and 40 for "morris".
    levels : dict, optional
        For a species, the density that counts as an outbreak or marks its front.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to run on. By default, this machine.
    threads : int, optional
        The most threads to use. By default, all cores.
    progress : bool
        Whether to show progress in a terminal or a notebook.

    Returns
    -------
    Dataset
        By `output` and `parameter`: `derivative` and `elasticity`; Sobol's `first` and `total`; or
        Morris's `mu_star`, `mu` and `sigma`.

    Examples
    --------
    >>> rdforest.sensitivity("pest-cycle", vary=["h", "rho"], of="period").elasticity
    """
    case = load_case(case, changes)
    inputs: Sequence[str | Varied]
    if isinstance(vary, Mapping):
        ends = {name: range_from(name, entry) for name, entry in vary.items() if is_array(entry)}
        spans = {name: tuple(np.ravel(np.array(entry, object))) for name, entry in vary.items()}
        inputs = varied_from(spans | {name: (e.first, e.last) for name, e in ends.items()})
    else:
        inputs = as_names(vary)
    with share_bar("Running", progress) as report:
        found = find_sensitivity(
            case, inputs, method, as_names(of), samples, levels or {}, scheduler, threads, report
        )
    warn([*source_of(case).warnings, *json.loads(found.attrs["notes"])])
    return found


def find_sensitivity(
    case: Case, inputs: Sequence[str | Varied], method: str | None, of: Sequence[str],
    samples: int | None, levels: Mapping[str, float], scheduler: Any, threads: int | None,
    progress: Progress = lambda share: None,
) -> "xarray.Dataset":  # fmt: skip
    ranges = [each for each in inputs if isinstance(each, Varied)]
    method = _checked(method or ("sobol" if ranges else "local"), inputs, ranges, samples)
    names = [short_name(each) if isinstance(each, str) else each.name for each in inputs]
    runs = 0
    with blame(file=problem_of(case).file):
        names = names or constant_parameters(case)
        cautions = check_names(case, names)
        outputs = _summaries(case, of, levels, courses=False)[1]

        def run(rows: Array, density: int = 1) -> Outcome:
            nonlocal runs
            runs, dense = runs + len(rows), _with_more_records(case, density)
            example, row = first_that_loads(dense, names, rows[:64])
            cautions.extend(
                each for each in source_of(example).warnings if each not in source_of(case).warnings
            )
            summaries = _summaries(dense, of, levels, courses=method == "local")[0]
            job = Job(source_of(dense), tuple(names), tuple(row), summaries)
            with Ensemble(job, scheduler, threads) as ensemble:
                return ensemble.run(rows, progress)

        coordinates: dict[str, Any] = {"output": outputs, "parameter": names}
        if method == "local":
            for name in (n for n in names if n.startswith(("time.", "output.", "random."))):
                raise InputError("has no derivative", "Use `rdforest sweep` for it.", name)
            variables, notes = local_sensitivities(case, names, outputs, run)
            schedule = problem_of(case).schedule
            coordinates["time"] = ("time", list(schedule.times), {"units": schedule.units})
            coordinates["species"] = problem_of(case).written
        else:
            indices = Indices(
                method, ranges, samples or DEFAULT_SAMPLES[method], problem_of(case).seed
            )
            variables, notes = indices.compute(outputs, run)
    for name, value in zip(outputs, variables["value"][1], strict=True):
        notes += [f"The case has no {name}."] * bool(np.isnan(value) and method == "local")
    if np.isnan(variables["value"][1]).all():
        raise InputError(notes[-1].rstrip("."), "Choose another output, or other values.")
    attributes = {"method": method, "runs": runs, **provenance(case)}
    return labelled(
        "sensitivity", variables, coordinates, dict.fromkeys([*cautions, *notes]), **attributes
    )


def _with_more_records(case: Case, factor: int) -> Case:
    times = problem_of(case).schedule.times
    places = np.arange(factor * (len(times) - 1)) / factor
    dense = np.interp(places, np.arange(len(times)), times)
    return load_case(case, {"output.times": dense} if factor > 1 else {})


def _checked(
    method: str, inputs: Sequence[str | Varied], ranges: Sequence[Varied], samples: int | None
) -> str:
    if method not in METHODS:
        raise InputError(f"cannot be {method!r}", suggest(method, METHODS, "methods"), "method")
    if method == "local" and (ranges or samples is not None):
        remedy = "Give bare names, as in --vary h; for ranges, use the method sobol or morris."
        raise InputError("local sensitivities take no ranges or samples", remedy)
    if method != "local" and (len(ranges) < max(len(inputs), 1) or any(r.values for r in ranges)):
        remedy = "Write each as --vary h=1:4, with no count."
        raise InputError(f"the method {method} needs a range for each input", remedy)
    return method


def _summaries(
    case: Case, of: Sequence[str], levels: Mapping[str, float], courses: bool
) -> tuple[Summaries, list[str]]:
    problem = problem_of(case)
    kinds = ["final", "peak", "range", "period", "extinction", "series"]
    kinds += (["speed"] + ["area"] * bool(levels)) * bool(problem.grid.axes)
    every = choose_summaries(problem, kinds, (), levels, {})
    numbers = [name for name, each in every.outputs.items() if not each.sizes]
    for name in (name for name in of if name not in numbers):
        raise InputError(f"'{name}' is not an output", suggest(name, numbers, "outputs"))
    outputs = list(dict.fromkeys(of)) or [f"{k}_{n}" for k in kinds[:2] for n in case.species]
    kept = [*outputs, *(f"series_{name}" for name in problem.written if courses)]
    return replace(every, outputs={name: every.outputs[name] for name in kept}), outputs
