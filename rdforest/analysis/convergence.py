"""Observed orders and the estimated error of a case, by running it at finer resolutions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray
from scipy.interpolate import make_interp_spline

from rdforest.arrays import Array
from rdforest.case.case import Problem, problem_of
from rdforest.case.load import CaseSource, load_case
from rdforest.case.memory import require_memory, working_bytes
from rdforest.engine.stability import check_step
from rdforest.errors import InputError, blame
from rdforest.grid.grid import Grid
from rdforest.model.operations import NOISE
from rdforest.model.parser import CELL_AREA
from rdforest.progress import waiting

_RECORDS_COMPARED = 8
# Differences this small are rounding, and show no order.
_ROUNDING = 1e-13


def _in_view(phrase: str) -> None:
    """The default of `progress`, which stands for True."""


def converge(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    levels: int = 3,
    threads: int | None = None,
    progress: bool | Callable[[str], None] = _in_view,
) -> xarray.Dataset:
    """Estimate the numerical error of a case, by refining it in time and in space.

    Parameters
    ----------
    case : path, str, dict or Case
        A case file, a shipped case's name, or anything else that `load_case` takes.
    changes : dict, optional
        New values for keys of the case, such as {"h": 3}. See `load_case` for arrays and tables.
    levels : int
        The number of resolutions, each twice as fine as the one before.
    threads : int, optional
        The most threads to use. By default, all cores.
    progress : bool or function
        Whether to show progress, which is the default; or a function that is called with a phrase
        before each run.

    Returns
    -------
    Dataset
        By `refinement` and `species`: `difference`, the relative L2 distance between successive
        levels; `order`, from the last two of those, or NaN if they are only rounding; and `error`,
        the estimated relative error of the case as it stands.

    Examples
    --------
    >>> rdforest.converge("fisher-front", {"time.end": 2}).error
    """
    problem = problem_of(load_case(case, changes))
    if callable(progress) and progress is not _in_view:
        return _converge(problem, levels, threads, progress)
    with waiting("Preparing", bool(progress)) as report:
        return _converge(problem, levels, threads, lambda phrase: report(f"Running {phrase}"))


def _converge(
    problem: Problem, levels: int, threads: int | None, progress: Callable[[str], None]
) -> xarray.Dataset:
    with blame(file=problem.file):
        if not 3 <= levels <= 8:
            raise InputError(
                f"cannot be {levels}", "Give 3 to 8: an order takes three runs.", "levels"
            )
        ladders = {"time": [_in_time(problem, 2**level) for level in range(levels)]}
        # What is drawn for each cell, or counted in it, changes with the cells.
        cellwise = any(n.op in NOISE or n.name == CELL_AREA for n in problem.active_nodes())
        mapped = problem.grid.layers or problem.forcing.maps_at(problem.schedule.start)
        if problem.grid.axes and not cellwise and not mapped:
            ladders["space"] = [_in_space(problem, 2**level) for level in range(levels)]
            require_memory(
                working_bytes(ladders["space"][-1]),
                "the finest grid",
                "Start from fewer cells.",
                "grid",
            )
    check_step(problem)
    progress("the case as it stands")
    base = _sample(problem, problem.grid, threads)
    differences = []
    for refinement, ladder in ladders.items():
        runs = [base]
        for level, finer in enumerate(ladder[1:], 1):
            progress(f"{2**level} times as fine in {refinement}")
            runs.append(_sample(finer, problem.grid, threads))
        differences.append([_distance(*pair) for pair in pairwise(runs)])
    return _summary(np.array(differences), list(ladders), problem)


def _in_time(problem: Problem, factor: int) -> Problem:
    """A step's error goes as its length to the power order + 1, and so must a tolerance."""
    schedule, scheme = problem.schedule, problem.scheme
    if not schedule.tolerance:
        return replace(problem, schedule=replace(schedule, refinement=factor))
    power = 3 if scheme.sigma == 0.5 and scheme.splitting == "strang" else 2
    power = 5 if scheme.high_order and not problem.grid.axes else power
    shrink = factor ** (power if scheme.method == "splitting" else 4)
    schedule = replace(
        schedule,
        tolerance=max(schedule.tolerance / shrink, 1e-14),
        max_step=schedule.max_step / factor,
    )
    scheme = replace(scheme, newton_tolerance=max(scheme.newton_tolerance / shrink, 1e-16))
    return replace(problem, schedule=schedule, scheme=scheme)


def _in_space(problem: Problem, factor: int) -> Problem:
    """The steps stay as they are, so that their error cancels, unless they would be unstable."""
    axes = tuple(replace(axis, cells=axis.cells * factor) for axis in problem.grid.axes)
    schedule = problem.schedule
    if schedule.step and problem.scheme.sigma < 0.5:
        schedule = replace(schedule, step=schedule.step / factor**2)
    return replace(problem, grid=replace(problem.grid, axes=axes), schedule=schedule)


def _sample(problem: Problem, grid: Grid, threads: int | None) -> dict[float, Array]:
    """The species on the given grid, at a few output times and, under infinity, at the end."""
    from rdforest.engine.simulation import Simulation

    times = problem.schedule.times
    wanted = {times[round(i)] for i in np.linspace(0, len(times) - 1, _RECORDS_COMPARED + 1)[1:-1]}
    simulation, count, samples = Simulation(problem, threads), len(problem.model.species), {}

    def restrict(fields: list[Array]) -> Array:
        return np.array([_restrict(field, problem.grid, grid) for field in fields[:count]])

    for t, fields in simulation.records(lambda t: None):
        if t in wanted and t > times[0]:
            samples[t] = restrict(fields)
    return samples | {math.inf: restrict(simulation.fields())}


def _restrict(field: Array, fine: Grid, coarse: Grid) -> Array:
    """By cubic splines, since an average of cells would add an error of second order."""
    for index, (old, new) in enumerate(zip(fine.axes, coarse.axes, strict=True)):
        if old != new:
            field = make_interp_spline(old.centres, field, min(3, old.cells - 1), axis=1 - index)(
                new.centres
            )
    return field


def _distance(coarse: dict[float, Array], fine: dict[float, Array]) -> Array:
    shared = sorted(coarse.keys() & fine.keys())
    a, b = (
        np.stack([run[t] for t in shared], axis=1).reshape(len(run[shared[0]]), -1)
        for run in (coarse, fine)
    )
    scale = np.maximum(np.abs(b).max(axis=1, keepdims=True), 1e-200)
    size = np.maximum(np.linalg.norm(b / scale, axis=1), 1.0)
    return np.asarray(np.linalg.norm((a - b) / scale, axis=1) / size)


def _summary(differences: Array, refinements: list[str], problem: Problem) -> xarray.Dataset:
    """The error is the sum of all differences, with those to come falling at the observed order."""
    previous, last = differences[:, -2], differences[:, -1]
    with np.errstate(all="ignore"):
        order = np.where(np.minimum(previous, last) > _ROUNDING, np.log2(previous / last), np.nan)
    ratio = 2 ** np.clip(np.nan_to_num(order, nan=1.0), 0.5, 4.0)
    error = differences.sum(axis=1) + last / (ratio - 1)
    dimensions = ("refinement", "species")
    return xarray.Dataset(
        {
            "difference": (("refinement", "level", "species"), differences),
            "order": (dimensions, order),
            "error": (dimensions, error),
        },
        {
            "refinement": refinements,
            "level": range(1, differences.shape[1] + 1),
            "species": problem.model.names,
        },
    )
