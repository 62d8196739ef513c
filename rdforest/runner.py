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
from rdforest.engine.stability import check_step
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
        # Before the import, which may take seconds to compile.
        check_step(case._problem)
        began = time.perf_counter()
        from rdforest.engine.simulation import Simulation

        self.simulation = Simulation(case._problem, threads)
        self.seconds = Seconds(compile=time.perf_counter() - began)
        self._problem, self.records = case._problem, 0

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
                writer.write(t, fields)
                self.records += 1
                self.seconds.output += time.perf_counter() - reached
            status = "stopped" if simulation.events.stop else "complete"
        except SimulationError:
            status = "failed"
            raise
        finally:
            ended = time.perf_counter()
            self.seconds.stepping = ended - began - self.seconds.output
            retries, log = sum(simulation.retries.values()), simulation.events.log
            writer.close(
                outcome(
                    status, simulation.stepper.taken, retries, log if self._problem.events else None
                )
            )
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
    _warn(case._warnings)
    if output is None:
        memory = MemoryWriter(case)
        (job := Run(case, threads)).into(memory)
        _warn(job.warnings)
        return memory.dataset()
    from rdforest.output.netcdf import NetcdfWriter

    path = Path(output).expanduser()
    check_output(case, path, overwrite)
    (job := Run(case, threads)).into(NetcdfWriter(case, path, overwrite))
    _warn(job.warnings)
    return open_result(path)


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, RdforestWarning, stacklevel=3)
