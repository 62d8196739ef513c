"""Writing netCDF a record at a time, so that the file is whole whenever the run is cut off.

In netCDF-3 a record counts only once the header says so, which the library does last. The header
keeps its place on disk, since room is left in it. A new file gets its name once it has a header.

A compressed file has no such order of writing, so a result is compressed only when it is finished.
"""

import errno
import json
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.case.memory import size_text
from rdforest.errors import InputError, SimulationError
from rdforest.output.checkpoint import CHECKPOINT, FIELDS, Checkpoint, Earlier, Sidecar, stored_with
from rdforest.output.files import drafted, locked, uninterrupted
from rdforest.output.metadata import (
    Attributes,
    Log,
    events_text,
    fixed_variables,
    global_attributes,
    outcome,
    record,
    record_bytes,
    variables,
)
from rdforest.reading.netcdf import library_path

# A write has a fixed cost, so records that are small and come quickly are written together.
_BATCH_BYTES = 1_000_000
_BATCH_SECONDS = 0.5
_ROOM = "room in the header"
_USUAL, _LARGE, _COMPRESSED = "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC"
# The most that a variable's record can take in the usual format, which more programs read.
_MOST_USUAL_BYTES = 2**32 - 4


class NetcdfWriter:
    """`written` counts the records that are safely in the file."""

    def __init__(
        self,
        case: Case,
        path: Path,
        overwrite: bool,
        checkpoint: Checkpoint,
        earlier: Earlier | None = None,
    ) -> None:
        self._case, self.path, self._problem = case, path, problem_of(case)
        self._table, self._bytes = variables(problem_of(case)), record_bytes(case)
        self._sidecar = Sidecar(self._problem, path)
        largest = 8 * math.prod(axis.cells for axis in self._problem.grid.axes)
        self._format = _USUAL if largest <= _MOST_USUAL_BYTES else _LARGE
        self.written, self._log = (earlier.count, earlier.log) if earlier else (0, [])
        self._batch: list[list[Array]] = []
        self._latest: tuple[Checkpoint, int, list[Array]] = (checkpoint, 0, [])
        self._last_write = -np.inf
        self._held = ExitStack()
        _check_space(case, path, 0 if self._problem.storage.compress else self.written)
        self._attributes = global_attributes(case) | outcome("incomplete", 0, 0, None)
        self._names = earlier.names if earlier else list(checkpoint)
        self._attributes[FIELDS] = json.dumps(self._names)
        self._attributes[CHECKPOINT] = (
            earlier.stored if earlier else stored_with(None, self._names, 0, checkpoint)
        )
        self._room = earlier.room if earlier else 0
        with self._writing(), ExitStack() as on_failure:
            on_failure.callback(self._held.close)
            if earlier:
                self._open()
            if not earlier or self._file.data_model not in (_USUAL, _LARGE):
                self._rebuild(overwrite or bool(earlier), self._format)
                self._open()
            self._update()
            on_failure.pop_all()

    def write(self, t: float, fields: list[Array], checkpoint: Checkpoint, log: Log) -> None:
        many = 2 * self._bytes < _BATCH_BYTES
        values = record(self._problem, t, fields)
        values = [each.copy() for each in values] if many else values
        species = self._sidecar.needs(fields)
        with uninterrupted(not many):
            self._batch.append(values)
            self._latest, self._log = (checkpoint, self.written + len(self._batch), species), log
            overdue = time.monotonic() > self._last_write + _BATCH_SECONDS
            if overdue or not many or len(self._batch) * self._bytes >= _BATCH_BYTES:
                self._flush()

    def close(self, outcome: Attributes) -> None:
        with uninterrupted():
            try:
                self._flush()
            finally:
                self._finish(outcome)

    def _finish(self, outcome: Attributes) -> None:
        whole, kind = self.written == self._latest[1] or not self._latest[1], self._file.data_model
        ended = whole and outcome["status"] in ("complete", "stopped")
        try:
            with self._writing(), suppress(*([] if whole else [OSError, RuntimeError])), self._held:
                self._attributes |= outcome if whole else {}
                self._update(closing=True)
                if ended and self._problem.storage.compress:
                    self._file.sync()
                    self._rebuild(True, _COMPRESSED)
        finally:
            if not whole:
                # The library may have counted a record that it could not finish.
                with suppress(OSError), self.path.open("r+b") as stream:
                    stream.seek(4)
                    stream.write(self.written.to_bytes(8 if kind == _LARGE else 4, "big"))

    def _flush(self) -> None:
        checkpoint, total, species = self._latest
        batch, self._batch = self._batch[: total - self.written], []
        if not batch:
            return
        with uninterrupted(), self._writing():
            self._reserve(len(batch) * self._bytes)
            self._attributes[CHECKPOINT] = stored_with(
                self._attributes[CHECKPOINT], self._names, total, checkpoint, self.written
            )
            self._update()
            with self._sidecar.replaced(total, species):
                for name, records in zip(self._table, zip(*batch, strict=True), strict=True):
                    variable = self._file.variables[name]
                    values = np.stack(records) if len(batch) > 1 else records[0]
                    with np.errstate(over="raise"):
                        values = values.astype(variable.dtype, copy=False)
                    variable[self.written : total] = values.reshape(len(batch), *variable.shape[1:])
                self._file.sync()
                self.written, self._last_write = total, time.monotonic()

    def _reserve(self, size: int) -> None:
        """Meet a full disk here, and not halfway through a record."""
        if hasattr(os, "posix_fallocate"):
            end = self._size + (self.written - self._size_at) * self._bytes
            try:
                os.posix_fallocate(self._lock.fileno(), end, size)
            except OSError as error:
                # Some file systems cannot reserve at all.
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise

    def _update(self, closing: bool = False) -> None:
        """Bring the header up to date, in place if it has room."""
        if self._problem.events and not closing:
            self._attributes["events"] = events_text(self._log)
        if self._text_size() > self._room:
            self._rebuild(True, self._format)
            self._open()
        self._file.setncatts(self._padded(closing))

    def _text_size(self) -> int:
        return sum(
            len(each.encode()) + 4 for each in self._attributes.values() if isinstance(each, str)
        )

    def _padded(self, closing: bool) -> Attributes:
        """While the run goes on the list of events keeps one length, so that nothing else moves."""
        attributes = self._attributes | {
            CHECKPOINT: np.r_[self._room, self._attributes[CHECKPOINT][1:]]
        }
        if "events" in attributes and not closing:
            attributes["events"] += " " * (self._room - self._text_size())
        return attributes

    def _rebuild(self, overwrite: bool, kind: Any) -> None:
        """Write the file afresh in that format, with room to spare and any records that it has."""
        events = self._problem.events
        if events:
            self._attributes.setdefault("events", events_text(self._log))
        expected = sum((len(each.name) + 50) * min(len(each.times) or 200, 5000) for each in events)
        self._room = 2 * self._text_size() + expected + 2000
        with drafted(self.path, overwrite) as draft:
            with netCDF4.Dataset(library_path(draft), "w", format=kind) as new:
                self._define(new)
                step = max(10 * _BATCH_BYTES // self._bytes, 1)
                for first in range(0, self.written, step):
                    part = slice(first, min(first + step, self.written))
                    for name in self._table:
                        new[name][part] = self._file[name][part]
            # Windows cannot replace a file that is open.
            self._held.close()

    def _define(self, file: Any) -> None:
        problem, classic = self._problem, file.data_model != _COMPRESSED
        file.set_fill_off()
        file.setncatts(self._attributes | {CHECKPOINT: self._padded(True)[CHECKPOINT]})
        if classic:
            file.setncattr(_ROOM, " " * (self._room - self._text_size()))
        file.createDimension("time", None)
        for axis in reversed(problem.grid.axes):
            file.createDimension(axis.name, axis.cells)
        fixed = fixed_variables(problem)
        for name, each in ({name: each for name, (each, _) in fixed.items()} | self._table).items():
            options: dict[str, Any] = {"fill_value": np.nan} if each.masked else {}
            if not classic and len(each.dimensions) > 1:
                chunks = [1, *(min(file.dimensions[d].size, 1024) for d in each.dimensions[1:])]
                options |= {"zlib": True, "complevel": 2, "chunksizes": chunks}
            file.createVariable(name, each.dtype, each.dimensions, **options).setncatts(
                each.attributes
            )
        if classic:
            file.delncattr(_ROOM)
        file.set_auto_maskandscale(False)
        for name, (_, values) in fixed.items():
            file[name][...] = values

    def _open(self) -> None:
        with self.path.open("rb") as stream:
            classic = stream.read(3) == b"CDF"
        # A compressed file is only read, to be written afresh. HDF5 takes a lock of its own.
        if classic:
            self._lock: BinaryIO = self._held.enter_context(locked(self.path))
        self._file = netCDF4.Dataset(library_path(self.path), "a" if classic else "r")
        self._held.enter_context(self._file)
        if classic:
            self._file.set_fill_off()
        self._file.set_auto_maskandscale(False)
        self._size, self._size_at = self.path.stat().st_size, self.written

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except FloatingPointError:
            remedy = 'Use precision = "double".'
            raise SimulationError(
                "a value is too large for single precision", remedy, "output.precision"
            ) from None
        except (OSError, RuntimeError) as error:
            cause = f"writing failed: {getattr(error, 'strerror', None) or error}"
            raise SimulationError(
                cause, "Check that the disk has room.", file=str(self.path)
            ) from None


def _check_space(case: Case, path: Path, written: int) -> None:
    records = len(problem_of(case).schedule.times) - written
    size, free = records * record_bytes(case), shutil.disk_usage(path.parent).free
    replaced = path.stat().st_size if path.exists() and not written else 0
    if size > free + replaced:
        raise InputError(
            f"{records:,} records would take {size_text(size)}, "
            f"and the disk has {size_text(free)} free",
            "Write less often, or to another disk. A result is compressed only at the end.",
            "output",
            problem_of(case).file,
        )
