"""What a file keeps, besides its records, so that its run can go on to the same bits."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.errors import InputError
from rdforest.output.metadata import Attributes, Log

# The room in the header; then twice a count of records, and the checkpoint at the last of them.
CHECKPOINT = "rdforest_checkpoint"
# The names of that checkpoint's fields, as a JSON list.
FIELDS = "rdforest_checkpoint_fields"

Checkpoint = Mapping[str, float]


@dataclass(frozen=True)
class Earlier:
    """A run as far as its file has it. `fields` are the species in its last record."""

    count: int
    times: list[float]
    fields: list[Array]
    stored: Array
    names: list[str]
    log: Log

    @property
    def room(self) -> int:
        return int(self.stored[0])

    @property
    def checkpoint(self) -> Checkpoint | None:
        for count, *values in self.stored[1:].reshape(2, -1).tolist():
            if count == self.count and len(values) == len(self.names):
                pairs = zip(self.names, values, strict=True)
                return {name: value for name, value in pairs if not math.isnan(value)}
        return None


def field_names(problem: Problem, attributes: Attributes) -> list[str]:
    """Files that do not name their fields hold the splitting's, in this order."""
    if FIELDS in attributes:
        return list(json.loads(attributes[FIELDS]))
    armed = [f"armed.{each.name}" for each in problem.events if each.condition]
    first = ["reaction_retries", "transport_retries", "taken"]
    last = ["watched_step", "events", "triggers", "stopped", *armed]
    adaptive = len(attributes[CHECKPOINT]) // 2 - 1 > len(first + last)
    return first + ["rejected", "forced", "failures", "proposal", "restarted"] * adaptive + last


def stored_with(
    old: Array | None, names: list[str], count: int, checkpoint: Checkpoint, safe: int = 0
) -> Array:
    """It is written before the records are, so the slot for the `safe` ones is left as it is.

    A field that the checkpoint lacks, since another method has taken over, is stored as NaN.
    """
    values = [checkpoint.get(name, math.nan) for name in names]
    slots = np.tile([0.0, *values], (2, 1)) if old is None else old[1:].reshape(2, -1).copy()
    slots[int(slots[0, 0] == safe)] = [count, *values]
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
            with suppress(OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
                with path.open("rb") as stream, np.load(stream) as saved:
                    species = list(saved["species"]) if saved["count"] == count else []
                if species:
                    path.replace(self.path)
                    return species
        raise InputError(
            "is in single precision or leaves out species, so it cannot be resumed without "
            f"{self.path.name}, which was written beside it",
            "Put that file back, or run again with --overwrite.",
        )
