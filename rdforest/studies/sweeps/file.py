"""Writing a sweep as its members come in, so that it can go on from wherever it is cut off.

The file is netCDF-3 and has its full size from the start. Members are written in order, and each
is marked only after its results are in the file.
"""

import json
import math
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from rdforest.case.case import Case
from rdforest.case.memory import size_text
from rdforest.errors import InputError, SimulationError
from rdforest.output.files import drafted, locked, uninterrupted
from rdforest.output.metadata import FORMAT_VERSION
from rdforest.output.resume import AGAIN, check_same
from rdforest.reading.netcdf import library_path
from rdforest.studies.ensemble.job import Outcome
from rdforest.studies.sweeps.design import REPLICATE
from rdforest.studies.sweeps.layout import (
    DONE,
    FAILED,
    MEMBER,
    PENDING,
    REASON,
    REASON_BYTES,
    STATE,
    Layout,
)
from rdforest.studies.sweeps.replicates import write_statistics
from rdforest.studies.sweeps.slabs import slabs
from rdforest.studies.sweeps.summaries import Output

# The notes keep this length, so that the header never grows and moves the data.
_NOTE_BYTES = 3000
_ROOM = "room in the header"


class SweepFile:
    """`done` counts the members that are in the file, and `failed` those of them that failed."""

    def __init__(self, path: Path, batch: int, resume: bool) -> None:
        self.path = path
        self._lock = locked(path)
        try:
            with self._writing():
                self._file = netCDF4.Dataset(library_path(path), "a")
        except BaseException:
            self._lock.close()
            raise
        self._file.set_auto_maskandscale(False)
        self._file.set_auto_chartostring(False)
        self._shape = self._file[STATE].shape
        self.members, self.notes = math.prod(self._shape), json.loads(self._file.notes)
        self.done = self.failed = 0
        for states in self._states(batch) if resume else ():
            if (states == PENDING).any():
                break
            self.done += len(states)
            self.failed += int(np.sum(states == FAILED))

    def _states(self, batch: int) -> Iterator[np.ndarray]:
        step = batch * max(100_000 // batch, 1)
        for first in range(0, self.members, step):
            parts = slabs(self._shape, first, min(first + step, self.members))
            states = np.concatenate([self._file[STATE][part].ravel() for part, _ in parts])
            # Members that ran together must do so again, to give the same digits.
            pending = np.flatnonzero(states == PENDING)
            yield from np.split(states, pending[:1] // batch * batch)

    def write(self, outcome: Outcome, count: int) -> None:
        parts = list(slabs(self._shape, self.done, self.done + count))
        states, failures = np.full(count, DONE, np.int8), sorted(outcome.failures.items())
        with uninterrupted(), self._writing():
            for name, values in outcome.results.items():
                self._put(name, parts, values)
            if failures:
                indices, place = (
                    [i for i, _ in failures],
                    np.s_[self.failed : self.failed + len(failures)],
                )
                states[indices] = FAILED
                self._file[MEMBER][place] = self.done + np.array(indices)
                texts = [why.encode()[:REASON_BYTES].decode(errors="ignore") for _, why in failures]
                letters = np.array([each.encode() for each in texts], f"S{REASON_BYTES}")
                self._file[REASON][place] = letters.view("S1").reshape(len(texts), -1)
            self.note(outcome.notes)
            self._file.sync()
            self._put(STATE, parts, states)
            self._file.sync()
            self.done, self.failed = self.done + count, self.failed + len(failures)

    def _put(self, name: str, parts: list[tuple[tuple[slice, ...], slice]], values: Any) -> None:
        for part, place in parts:
            shape = [each.stop - each.start for each in part]
            self._file[name][part] = values[place].reshape(*shape, *values.shape[1:])

    def note(self, notes: list[str]) -> None:
        """Of notes that differ only in their numbers, the first is kept."""
        for note in notes:
            text = json.dumps([*self.notes, note])
            if len(text) <= _NOTE_BYTES and _words(note) not in map(_words, self.notes):
                self.notes.append(note)
                self._file.setncattr("notes", text.ljust(_NOTE_BYTES))

    def finish(self, outputs: Mapping[str, Output]) -> None:
        with self._writing():
            if self._file[STATE].dimensions[-1] == REPLICATE:
                for name, output in outputs.items():
                    write_statistics(self._file, name, output, STATE)
            self._file.sync()
            self._file.setncatts({"status": "complete", "failed": np.int32(self.failed)})

    def failures(self, most: int) -> list[tuple[int, str]]:
        first = slice(min(most, self.failed))
        texts = [each.tobytes().rstrip(b"\0").decode() for each in self._file[REASON][first]]
        return list(zip(self._file[MEMBER][first].tolist(), texts, strict=True))

    def spread(self, name: str) -> tuple[float, float, int]:
        """The least and greatest value of a summary, and how many members have one."""
        low, high, count = math.nan, math.nan, 0
        for first in range(0, self.members, 100_000):
            for part, _ in slabs(self._shape, first, min(first + 100_000, self.members)):
                values = self._file[name][part].ravel()
                low, high = (
                    np.fmin.reduce(values, initial=low),
                    np.fmax.reduce(values, initial=high),
                )
                count += int(np.sum(~np.isnan(values)))
        return low, high, count

    def close(self) -> None:
        with uninterrupted(), suppress(OSError, RuntimeError):
            self._file.close()
        self._lock.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            raise _unwritten(self.path, error) from None


def _words(note: str) -> str:
    return "".join(filter(str.isalpha, note))


def _unwritten(path: Path, error: Exception) -> SimulationError:
    cause = f"writing failed: {getattr(error, 'strerror', None) or error}"
    return SimulationError(cause, "Check that the disk has room.", file=str(path))


def create(path: Path, layout: Layout, overwrite: bool) -> None:
    sizes, free = layout.bytes, shutil.disk_usage(path.parent).free
    if sum(sizes) > free:
        raise InputError(
            f"would take {size_text(sum(sizes))}, and the disk has {size_text(free)} free",
            "Keep less, or write to another disk.",
            file=str(path),
        )
    kind: Any = "NETCDF3_64BIT_OFFSET" if max(sizes) < 4e9 else "NETCDF3_64BIT_DATA"
    try:
        with (
            drafted(path, overwrite) as draft,
            netCDF4.Dataset(library_path(draft), "w", format=kind) as file,
        ):
            _define(file, layout)
    except (OSError, RuntimeError) as error:
        raise _unwritten(path, error) from None


def _define(file: Any, layout: Layout) -> None:
    own = {"status": "incomplete", "failed": np.int32(0), "notes": "[]".ljust(_NOTE_BYTES)}
    file.setncatts(layout.attributes | own)
    # The first variable fixes where the data begin. Room for the rest keeps them from moving it.
    file.setncattr(_ROOM, " " * sum(300 + 2 * len(str(v)) for v in layout.variables.values()))
    for name, size in layout.sizes.items():
        file.createDimension(name, size)
    for name, each in layout.variables.items():
        fill = np.nan if each.masked else None
        variable = file.createVariable(name, each.dtype, each.dimensions, fill_value=fill)
        if _ROOM in file.ncattrs():
            file.delncattr(_ROOM)
        variable.setncatts(each.attributes)
    file.set_auto_chartostring(False)
    for name, values in layout.fixed.items():
        file[name][...] = values
    shape = file[STATE].shape
    for first in range(0, members := math.prod(shape), 100_000):
        for part, _ in slabs(shape, first, min(first + 100_000, members)):
            file[STATE][part] = PENDING


def resumable(path: Path, layout: Layout, case: Case) -> Case:
    """The case with which the sweep in a file goes on, if that is the same sweep."""
    locked(path).close()
    try:
        with netCDF4.Dataset(library_path(path)) as file:
            attributes = {name: file.getncattr(name) for name in file.ncattrs()}
    except (OSError, RuntimeError):
        attributes = {}
    if "sweep" not in attributes or attributes["rdforest_format"] > FORMAT_VERSION:
        raise InputError("is not a sweep that this rdforest can resume", AGAIN)
    if (
        path.stat().st_size < sum(layout.bytes)
        and attributes["sweep"] == layout.attributes["sweep"]
    ):
        raise InputError("has been cut short since its sweep wrote it", AGAIN)
    case = check_same(case, attributes, ("title",))
    old, new = (json.loads(each["sweep"]) for each in (attributes, layout.attributes))
    for what in (what for what in new if old.get(what) != new[what]):
        change = "" if what == "the values" else f", from {old.get(what)} to {new[what]}"
        raise InputError(f"is from another sweep: there is a change in {what}{change}", AGAIN)
    return case
