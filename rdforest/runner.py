"""Running a case: the engine joined to a place for its records."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from rdforest.arrays import Array
from rdforest.case.case import Case
from rdforest.case.load import CaseSource, load_case
from rdforest.errors import InputError, RdforestWarning, SimulationError
from rdforest.output.files import check_target
from rdforest.output.memory import MemoryWriter
from rdforest.output.metadata import Attributes, outcome
from rdforest.output.reading import open_result

if TYPE_CHECKING:
    import xarray


class Writer(Protocol):
    def write(self, t: float, fields: list[Array]) -> None: ...
    def close(self, outcome: Attributes) -> None: ...


@dataclass
class Seconds:
    compile: float = 0.0
    stepping: float = 0.0
    output: float = 0.0


class Run:
    """Making one compiles the case. Its counts and times are valid also after a failure."""

    def __init__(self, case: Case, threads: int | None) -> None:
        began = time.perf_counter()
        from rdforest.engine.simulation import Simulation

        self.simulation = Simulation(case._problem, threads)
        self.seconds = Seconds(compile=time.perf_counter() - began)
        self.records = 0

    def into(self, writer: Writer, progress: Callable[[float], None] = lambda t: None) -> None:
        simulation, status = self.simulation, "incomplete"
        began = time.perf_counter()
        try:
            for t, fields in simulation.records(progress):
                reached = time.perf_counter()
                writer.write(t, fields)
                self.records += 1
                self.seconds.output += time.perf_counter() - reached
            status = "complete"
        except SimulationError:
            status = "failed"
            raise
        finally:
            ended = time.perf_counter()
            self.seconds.stepping = ended - began - self.seconds.output
            writer.close(outcome(status, simulation.steps, sum(simulation.retries.values())))
            self.seconds.output += time.perf_counter() - ended


def check_output(case: Case, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() == ".toml" or path.resolve() == Path(case._problem.file).resolve():
        raise InputError("is a case file's name", "Give the output the ending .nc.", file=str(path))
    check_target(path, overwrite)


def run(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    threads: int | None = None,
) -> "xarray.Dataset":
    """Run a case, and return its records.

    `case` and `changes` are as for `load_case`. With `output`, records go to that netCDF file as
    they are made, and the dataset reads from it; otherwise they are kept in memory.
    """
    case = load_case(case, changes)
    for warning in case._warnings:
        warnings.warn(warning, RdforestWarning, stacklevel=2)
    if output is None:
        memory = MemoryWriter(case)
        Run(case, threads).into(memory)
        return memory.dataset()
    from rdforest.output.netcdf import NetcdfWriter

    path = Path(output).expanduser()
    check_output(case, path, overwrite)
    job = Run(case, threads)
    job.into(NetcdfWriter(case, path, overwrite))
    return open_result(path)
