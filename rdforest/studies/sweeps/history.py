"""The records of a batch of members, reduced as they come."""

import math

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case
from rdforest.grid.grid import Grid
from rdforest.output.memory import MemoryWriter
from rdforest.studies.ensemble.job import Records


class Room:
    """Memory that one batch hands to the next, since fresh pages are slow. It is never sent."""

    def __init__(self) -> None:
        self._values = np.empty(0)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Room, ()

    def array(self, *shape: int) -> Array:
        if (size := math.prod(shape)) > self._values.size:
            self._values = np.empty(size)
        return self._values[:size].reshape(shape)


class History:
    """`wanted` has pairs of a summary and a field. Only what those need is kept."""

    def __init__(
        self, case: Case, records: Records, wanted: set[tuple[str, str]], room: Room
    ) -> None:
        problem, grid = case._problem, case._problem.grid
        mapped = {field for kind, field in wanted if kind in ("area", "outbreak", "maps")}
        self.whole: dict[str, list[Array]] = {
            f: [] for k, f in wanted if k == "fields" and grid.axes
        }
        self.last, self.highest = dict[str, Array](), dict[str, Array]()
        if fronts := ("speed", "") in wanted:
            self.writer = MemoryWriter(case)
        times: list[float] = []
        # Where only its end is wanted, each record of a course replaces the one before.
        ends_only = all(kind in ("final", "outbreak") for kind, _ in wanted)
        count = 1 if ends_only else len(problem.schedule.times)
        means = room.array(len(problem.written), count, grid.members)
        for t, fields in records:
            for name, field, course in zip(problem.written, fields, means, strict=True):
                mean = grid.habitat(field[0]).mean() if grid.axes else field[:, 0, 0]
                course[len(times) % count] = mean
                if name in mapped:
                    self.last[name] = last = _masked(field, grid)
                    self.highest[name] = np.maximum(self.highest.get(name, last), last)
                if name in self.whole:
                    self.whole[name].append(_masked(field, grid))
            if fronts:
                shapes = map(problem.shape_of, problem.written)
                cut = [f[0, :r, :c] for f, (r, c) in zip(fields, shapes, strict=True)]
                self.writer.write(t, cut, [], [])
            times.append(t)
        self.times = np.array(times)
        self.means = dict(zip(problem.written, means[:, : len(times)], strict=True))


def _masked(field: Array, grid: Grid) -> Array:
    return field.copy() if grid.mask is None else np.where(grid.mask, field, np.nan)
