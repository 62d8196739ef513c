"""`sweep`: many members of one case, into one file."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of, source_of
from rdforest.case.load import CaseSource, load_case
from rdforest.case.memory import require_memory
from rdforest.errors import InputError, blame, warn
from rdforest.output.reading import open_result
from rdforest.progress import share_bar
from rdforest.reading.inputs import refuse_input
from rdforest.runner import check_output
from rdforest.studies.ensemble.ensemble import Ensemble, Progress
from rdforest.studies.ensemble.job import Job, first_that_loads
from rdforest.studies.inputs import as_names, varied_from
from rdforest.studies.sweeps.design import Design, make_design
from rdforest.studies.sweeps.file import SweepFile, create, resumable
from rdforest.studies.sweeps.layout import sweep_layout
from rdforest.studies.sweeps.summaries import Summaries, choose_summaries

if TYPE_CHECKING:
    import xarray

_MEMBERS_TRIED = 64


class Sweep:
    """Making one checks it."""

    def __init__(self, case: Case, design: Design, summaries: Summaries) -> None:
        self.case, self.design, self.summaries = case, design, summaries
        names = tuple(design.columns)
        with blame(file=problem_of(case).file):
            self._notes = list(design.notes)
            _check_axes(names, summaries)
            tried = np.random.default_rng(0).integers(design.members, size=_MEMBERS_TRIED)
            ends = [0, design.members - 1]
            rows = design.rows(np.r_[ends, tried])
            example, row = first_that_loads(case, names, rows, design.choices)
            examples = [example, *_for_each_choice(case, design, summaries, rows)]
            self._notes += [
                each
                for each in source_of(example).warnings
                if each not in source_of(case).warnings
                and all(each in source_of(other).warnings for other in examples)
            ]
            self.layout = sweep_layout(case, design, summaries)
        inputs = source_of(case).inputs.union(*(source_of(each).inputs for each in examples))
        source = replace(source_of(case), inputs=inputs)
        self._job = Job(source, names, tuple(row), summaries, design.choices)

    @contextmanager
    def opened(
        self, path: Path, overwrite: bool, resume: bool, scheduler: Any, threads: int | None
    ) -> Iterator[SweepFile]:
        check_output(self.case, path, overwrite, resume)
        refuse_input(path, (job := self._job).source.inputs)
        if resume := resume and path.exists():
            with blame(file=str(path)):
                source = source_of(resumable(path, self.layout, self.case))
                job = replace(job, source=replace(source, inputs=job.source.inputs))
        with Ensemble(job, scheduler, threads) as self._ensemble:
            if not resume:
                create(path, self.layout, overwrite)
            batch = self._ensemble.batch
            with closing(SweepFile(path, batch, resume)) as file:
                yield file

    def fill(self, file: SweepFile, progress: Progress = lambda share: None) -> None:
        file.note(self._notes)
        members, batch = self.design.members, self._ensemble.batch
        firsts = range(file.done, members, batch)
        rows = (self.design.rows(np.arange(i, min(i + batch, members))) for i in firsts)
        for outcome in self._ensemble.stream(rows, len(firsts)):
            file.write(outcome, min(batch, members - file.done))
            progress(file.done / members)
        file.finish(self.summaries.outputs)

    def warnings(self, file: SweepFile) -> list[str]:
        for member, reason in file.failures(1):
            where = self.design.text(self.design.rows(np.array([member]))[0])
            failed = f"{file.failed:,} of the {file.members:,} members failed."
            return [*file.notes, f"{failed} The first, with {where}: {reason}."]
        return list(file.notes)


def _for_each_choice(
    case: Case, design: Design, summaries: Summaries, rows: Array
) -> Iterator[Case]:
    """A member with each choice. One that never loads is a mistake, not a member that fails."""
    names, kept = list(design.columns), {each.field for each in summaries.outputs.values()} - {""}
    for name, choices in design.choices.items():
        for index in range(len(choices)):
            own = rows.copy()
            own[:, names.index(name)] = index
            member = first_that_loads(case, names, own, design.choices)[0]
            for lacking in sorted(kept - {*problem_of(member).written}):
                remedy = "Keep only what all choices have, with --species."
                raise InputError(f"{choices[index]!r} has no {lacking}", remedy, name)
            yield member


def _check_axes(names: Sequence[str], summaries: Summaries) -> None:
    """Members must agree on the axes of what is kept."""
    timing = ("time.start", "time.end", "time.step", "output.every", "output.times")
    for name in names:
        for output in summaries.outputs.values():
            if ("time" in output.sizes and name in timing) or (
                "x" in output.sizes and name.startswith("grid.")
            ):
                remedy = "Keep only numbers, such as final and peak, or run a sweep for each value."
                raise InputError(f"changes the axes of '{output.kind}'", remedy, name)


def sweep(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    samples: int | None = None,
    method: str = "lhs",
    replicates: int | None = None,
    keep: str | Sequence[str] = (),
    species: str | Sequence[str] = (),
    levels: Mapping[str, float] | None = None,
    extinct_below: Mapping[str, float] | None = None,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    scheduler: Any = None,
    threads: int | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Run a case for many values, and return what is kept of each run.

    Parameters
    ----------
    case : path, str, dict or Case
        A case file, a shipped case's name, or anything else that `load_case` takes.
    changes : dict, optional
        New values for keys of the case, such as {"h": 3}. See `load_case` for arrays and tables.
    vary : dict, optional
        For each key, a list or an array of values, or a tuple: (first, last, count), or (first,
        last) for `samples`, perhaps ending in "log". A list may also hold a model's options, or
        maps.
    samples : int, optional
        How many members to draw from the ranges that have no count.
    method : str
        How to draw them: "lhs", a Latin hypercube, or "sobol".
    replicates : int, optional
        How many random seeds to run each member with.
    keep : str or list of str
        Any of final, peak, range, period, extinction, speed, area, outbreak, series, maps and
        fields. By default final and peak, and without a grid also period and extinction.
    species : str or list of str
        Those to keep. By default, all.
    levels : dict, optional
        For a species, the density that counts as an outbreak or marks its front.
    extinct_below : dict, optional
        For a species, the density that counts as extinct. By default a millionth of its peak.
    output : path, optional
        A netCDF file, to which results go as they come.
    overwrite : bool
        Whether an existing file may be replaced.
    resume : bool
        Whether to run only the members that `output` lacks.
    scheduler : str or distributed.Client, optional
        A Dask scheduler to run on. By default, this machine.
    threads : int, optional
        The most threads to use. By default, all cores.
    progress : bool
        Whether to show progress in a terminal or a notebook.

    Returns
    -------
    Dataset
        Variables such as `peak_N`, with a dimension for each key that is varied.

    Examples
    --------
    >>> vary = {"h": (1, 3, 5), "model.mortality": ["natural", "competition"]}
    >>> rdforest.sweep("pest-cycle", vary=vary, keep="peak").peak_N.to_pandas()
    """
    case = load_case(case, changes)
    design = make_design(case, varied_from(vary or {}), samples, method, replicates)
    summaries = choose_summaries(
        problem_of(case), as_names(keep), as_names(species), levels or {}, extinct_below or {}
    )
    study = Sweep(case, design, summaries)
    if output is None:
        if resume:
            raise InputError("there is no file to resume", "Give it as output.", "resume")
        require_memory(sum(study.layout.bytes), "the sweep", "Give it an output file.", "output")
    with tempfile.TemporaryDirectory(prefix="rdforest-") as folder:
        path = Path(output).expanduser() if output else Path(folder, "sweep.nc")
        with study.opened(path, overwrite, resume, scheduler, threads) as file:
            with share_bar(f"{design.members:,} members", progress) as report:
                study.fill(file, report)
            warn([*source_of(case).warnings, *study.warnings(file)])
        if output:
            return open_result(path)
        with open_result(path) as result:
            return result.load()
