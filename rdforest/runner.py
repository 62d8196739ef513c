"""Running a case: the engine joined to a place for its records."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of, source_of
from rdforest.case.load import CaseSource, load_case
from rdforest.engine.stability import check_step
from rdforest.errors import InputError, SimulationError, warn
from rdforest.output.checkpoint import Checkpoint
from rdforest.output.files import check_target
from rdforest.output.memory import MemoryWriter
from rdforest.output.metadata import Attributes, Log, outcome
from rdforest.output.reading import open_result
from rdforest.progress import time_bar, waiting
from rdforest.reading.inputs import refuse_input

if TYPE_CHECKING:
    import xarray

    from rdforest.output.netcdf import NetcdfWriter

PREPARING = "Preparing (the first run of a model compiles it)"
_OTHER_FORMATS = """.csv .tsv .txt .xls .xlsx .ods .json .geojson .parquet .rds .rdata .mat .npy
.npz .zarr .tif .tiff .asc .img .gpkg .shp .png .jpg .jpeg .gif .svg .pdf .mp4 .html .zip .gz"""


class Writer(Protocol):
    written: int

    def write(self, t: float, fields: list[Array], checkpoint: Checkpoint, log: Log) -> None: ...
    def close(self, outcome: Attributes) -> None: ...


@dataclass
class Seconds:
    compile: float = 0.0
    stepping: float = 0.0
    output: float = 0.0


class Run:
    """Making one compiles the case. Its counts and times are valid also after a failure."""

    def __init__(self, case: Case, threads: int | None) -> None:
        # Before the import, which may take seconds to compile.
        check_step(problem_of(case))
        began = time.perf_counter()
        from rdforest.engine.simulation import Simulation

        self.simulation = Simulation(problem_of(case), threads)
        self.seconds = Seconds(compile=time.perf_counter() - began)
        self._problem = problem_of(case)

    @property
    def warnings(self) -> list[str]:
        found, retries = (
            list(self.simulation.warnings.values()),
            sum(self.simulation.retries.values()),
        )
        if self._problem.schedule.step and retries > max(3, self.simulation.stepper.taken / 10):
            found.append(
                "Many steps were redone, so time.step may be too long to be accurate. "
                "Shorten it, or leave it out for adaptive steps."
            )
        return found

    def into(self, writer: Writer, progress: Callable[[float], None] = lambda t: None) -> None:
        simulation, status = self.simulation, "incomplete"
        began = time.perf_counter()
        try:
            for t, fields in simulation.records(progress):
                reached = time.perf_counter()
                writer.write(t, fields, simulation.checkpoint(), simulation.events.log)
                self.seconds.output += time.perf_counter() - reached
            status = "stopped" if simulation.events.stop else "complete"
        except SimulationError:
            status = "failed"
            raise
        finally:
            ended = time.perf_counter()
            self.seconds.stepping = ended - began - self.seconds.output
            retries, log = sum(simulation.retries.values()), simulation.events.log
            happened = log if self._problem.events else None
            attributes = outcome(status, simulation.stepper.taken, retries, happened)
            writer.close(attributes | {"method": simulation.method})
            self.seconds.output += time.perf_counter() - ended


def check_output(case: Case, path: Path, overwrite: bool, resume: bool) -> None:
    if (suffix := path.suffix.lower()) == ".toml":
        raise InputError("is a case file's name", "Give the output the ending .nc.", file=str(path))
    if suffix in _OTHER_FORMATS.split() and not (resume and path.is_file()):
        raise InputError(
            f"would hold netCDF, not {suffix[1:]}",
            "End it with .nc. From that, `rdforest export` and `rdforest plot` make other formats.",
            file=str(path),
        )
    if overwrite and resume:
        raise InputError("a run cannot both overwrite and resume", "Choose one of the two.")
    refuse_input(path, source_of(case).inputs)
    try:
        check_target(path, overwrite or resume)
    except InputError as error:
        error.remedy += " To go on with its run, use --resume." * (error.cause == "already exists")
        raise


def prepare(
    case: Case, threads: int | None, path: Path | Callable[[], Path], overwrite: bool, resume: bool
) -> tuple[Run, "NetcdfWriter"]:
    """A run and its file. A name may be chosen late, after the wait for the compiler."""
    from rdforest.output.netcdf import NetcdfWriter
    from rdforest.output.resume import read_earlier

    earlier = None
    if isinstance(path, Path):
        check_output(case, path, overwrite, resume)
        if resume and path.exists():
            case, earlier = read_earlier(case, path)
    job = Run(case, threads)
    if earlier and earlier.count:
        job.simulation.resume(
            earlier.times[-1], earlier.fields, earlier.checkpoint or {}, earlier.log
        )
        earlier = replace(earlier, log=job.simulation.events.log)
    target = path if isinstance(path, Path) else path()
    return job, NetcdfWriter(case, target, overwrite, job.simulation.checkpoint(), earlier)


def run(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    progress: bool = True,
) -> "xarray.Dataset":
    """Run a case, and return its records.

    Parameters
    ----------
    case : path, str, dict or Case
        A case file, a shipped case's name, or anything else that `load_case` takes.
    changes : dict, optional
        New values for keys of the case, such as {"h": 3}. See `load_case` for arrays and tables.
    output : path, optional
        A netCDF file, to which records go as they are made. Otherwise they are kept in memory.
    overwrite : bool
        Whether an existing file may be replaced.
    resume : bool
        Whether to go on from the last record in `output`.
    threads : int, optional
        The most threads to use. By default, all cores.
    progress : bool
        Whether to show progress in a terminal or a notebook.

    Returns
    -------
    Dataset
        A variable for each species, by `time`, `y` and `x`. The attribute `case` records the case.

    Examples
    --------
    >>> result = rdforest.run("fisher-front", {"r": 2, "time.end": 10})
    >>> later = rdforest.run("fisher-front", {"initial.w": result.w.isel(time=-1)})
    """
    case = load_case(case, changes)
    warn(source_of(case).warnings)
    if output is None and resume:
        raise InputError("there is no file to resume", "Give it as output.", "resume")
    writer: MemoryWriter | NetcdfWriter
    with waiting(PREPARING, progress):
        if output is None:
            writer, job = MemoryWriter(case), Run(case, threads)
        else:
            job, writer = prepare(case, threads, Path(output).expanduser(), overwrite, resume)
    schedule = problem_of(case).schedule
    with time_bar(schedule.start, schedule.end, progress) as report:
        job.into(writer, report)
    warn(job.warnings)
    return writer.dataset() if isinstance(writer, MemoryWriter) else open_result(writer.path)
