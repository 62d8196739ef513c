"""What a file keeps, besides its records, so that its run can go on to the same bits."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.errors import InputError
from rdforest.output.metadata import Log

# The room in the header; then twice a count of records, and the simulation's memory at the last.
CHECKPOINT = "rdforest_checkpoint"


@dataclass(frozen=True)
class Earlier:
    """A run as far as its file has it. `fields` are the species in its last record."""

    count: int
    times: list[float]
    fields: list[Array]
    checkpoint: Array
    log: Log

    @property
    def room(self) -> int:
        return int(self.checkpoint[0])

    @property
    def memory(self) -> list[float] | None:
        slots = self.checkpoint[1:].reshape(2, -1)
        return next((slot[1:].tolist() for slot in slots if slot[0] == self.count), None)


def checkpoint_with(old: Array | None, count: int, memory: list[float], safe: int = 0) -> Array:
    """It is written before the records are, so the slot for the `safe` ones is left as it is."""
    slots = np.tile([0.0, *memory], (2, 1)) if old is None else old[1:].reshape(2, -1).copy()
    slots[int(slots[0, 0] == safe)] = [count, *memory]
    return np.asarray(np.r_[0 if old is None else old[0], slots.ravel()])


class Sidecar:
    """FILE.restart: the last record's species in full, for a file that does not hold them so."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self._species = len(problem.model.species)
        self.wanted = problem.storage.single or len(problem.storage.species) < self._species
        self.path, self._next = (
            path.with_name(f"{path.name}.restart{end}") for end in ("", "-next")
        )

    def needs(self, fields: list[Array]) -> list[Array]:
        return [each.copy() for each in fields[: self._species]] if self.wanted else []

    @contextmanager
    def replaced(self, count: int, species: list[Array]) -> Iterator[None]:
        """Both the old and the new are there while the block writes the records."""
        if species:
            with self._next.open("wb") as stream:
                np.savez(stream, count=count, species=species)
        yield
        if species:
            self._next.replace(self.path)

    def read(self, count: int) -> list[Array]:
        for path in (self.path, self._next):
            with (
                suppress(OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile),
                path.open("rb") as stream,
            ):
                saved = np.load(stream)
                if saved["count"] == count:
                    species = list(saved["species"])
                    path.replace(self.path)
                    return species
        raise InputError(
            "is in single precision or leaves out species, so it cannot be resumed without "
            f"{self.path.name}, which was written beside it",
            "Put that file back, or run again with --overwrite.",
        )
