"""The downloads: the case, its result as far as the page has got, and its picture."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rdforest.case.case import Case, problem_of, with_problem
from rdforest.errors import InputError
from rdforest.explorer.work.playback import Playback
from rdforest.output.memory import MemoryWriter
from rdforest.plots.figure import plot
from rdforest.runner import run


def save(case: Case, playback: Playback, path: Path, ranges: Mapping[str, Any], log: bool) -> None:
    """By the ending. Records are not kept, so the case is run again, which gives the same."""
    if path.suffix == ".toml":
        path.write_text(case.to_toml(), "utf-8")
        return
    schedule, now = problem_of(case).schedule, playback.now
    if path.suffix == ".png" and (len(problem_of(case).grid.axes) == 2 or not playback.index):
        writer = MemoryWriter(_with_times(case, (now.t,)))
        writer.write(now.t, now.fields, {}, [])
        plot(writer.dataset(), ranges=ranges, log=log).savefig(path)
        return
    if playback.index < 1:
        raise InputError("there is no result yet", "Press Play first.")
    part = _with_times(case, schedule.times[: playback.index + 1])
    with warnings.catch_warnings(action="ignore"):
        if path.suffix == ".nc":
            run(part, output=path, progress=False).close()
        else:
            plot(run(part, progress=False), ranges=ranges, log=log).savefig(path)


def _with_times(case: Case, times: tuple[float, ...]) -> Case:
    problem = problem_of(case)
    events = tuple(
        replace(each, times=tuple(t for t in each.times if t <= times[-1]))
        for each in problem.events
    )
    schedule, forcing = replace(problem.schedule, times=times), problem.forcing.until(times[-1])
    return with_problem(case, replace(problem, schedule=schedule, events=events, forcing=forcing))
