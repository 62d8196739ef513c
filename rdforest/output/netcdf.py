"""Writing netCDF, a record at a time."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case
from rdforest.case.memory import size_text
from rdforest.errors import InputError, SimulationError
from rdforest.output.files import claim
from rdforest.output.metadata import Attributes, global_attributes, record_bytes, variables

# A write has a fixed cost, so records that are small and come quickly are written together.
_BATCH_BYTES = 1_000_000
_BATCH_SECONDS = 0.5


class NetcdfWriter:
    """The format is netCDF-3 with 64-bit offsets, which a viewer can open during the run."""

    def __init__(self, case: Case, path: Path, overwrite: bool) -> None:
        _check_space(case, path)
        claim(path, overwrite)
        self._path, self._names = path, ["time", *case._problem.written]
        self._batch_size = _BATCH_BYTES // record_bytes(case)
        self._batch: list[list[Array]] = []
        self._written, self._last_write = 0, -np.inf
        axes = case._problem.grid.axes
        with self._writing():
            # An absolute path, since the library takes a name that looks like a URL for one.
            self._file = netCDF4.Dataset(path.absolute(), "w", format="NETCDF3_64BIT_OFFSET")
            self._file.set_fill_off()
            self._file.setncatts(global_attributes(case))
            if events := case._problem.events:
                # Blanks keep room in the header for the list that is written at the end.
                room = sum((len(each.name) + 50) * (len(each.times) or 200) for each in events)
                self._file.setncattr("events", "[]".ljust(room))
            self._file.createDimension("time", None)
            for axis in reversed(axes):
                self._file.createDimension(axis.name, axis.cells)
            for name, (dimensions, attributes) in variables(case).items():
                self._file.createVariable(name, "f8", dimensions).setncatts(attributes)
            self._file.set_auto_maskandscale(False)
            for axis in axes:
                self._file[axis.name][:] = axis.centres

    def write(self, t: float, fields: list[Array]) -> None:
        self._batch.append(
            [np.array(t), *([f.copy() for f in fields] if self._batch_size else fields)]
        )
        overdue = time.monotonic() > self._last_write + _BATCH_SECONDS
        if overdue or len(self._batch) >= self._batch_size:
            self._flush()

    def close(self, outcome: Attributes) -> None:
        self._flush()
        with self._writing():
            self._file.setncatts(outcome)
            self._file.close()

    def _flush(self) -> None:
        count = len(self._batch)
        with self._writing():
            for name, records in zip(self._names, zip(*self._batch, strict=True), strict=False):
                variable = self._file.variables[name]
                values = np.stack(records) if count > 1 else records[0]
                variable[self._written : self._written + count] = values.reshape(
                    count, *variable.shape[1:]
                )
            self._file.sync()
        self._batch.clear()
        self._written += count
        self._last_write = time.monotonic()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            remedy = "Check that the disk has room, and run again."
            raise SimulationError(
                f"writing failed: {error}", remedy, file=str(self._path)
            ) from None


def _check_space(case: Case, path: Path) -> None:
    records = len(case._problem.schedule.times)
    size, free = records * record_bytes(case), shutil.disk_usage(path.parent).free
    if size > free + (path.stat().st_size if path.exists() else 0):
        raise InputError(
            f"{records:,} records would take {size_text(size)}, "
            f"and the disk has {size_text(free)} free",
            "Write less often, or to another disk.",
            "output",
            case._problem.file,
        )
