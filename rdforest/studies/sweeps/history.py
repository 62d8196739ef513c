"""The records of a batch of members, reduced as they come."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of
from rdforest.grid.grid import Grid
from rdforest.model.evaluate import evaluate
from rdforest.output.memory import MemoryWriter
from rdforest.studies.ensemble.job import Records
from rdforest.studies.sweeps import features
from rdforest.studies.sweeps.course import Course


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
        self._problem = problem = problem_of(case)
        grid = problem.grid
        mapped = {field for kind, field in wanted if kind in ("area", "outbreak", "maps")}
        self.whole: dict[str, list[Array]] = {
            f: [] for k, f in wanted if k == "fields" and grid.axes
        }
        self.last, self.highest = dict[str, Array](), dict[str, Array]()
        if fronts := ("speed", "") in wanted:
            self.writer = MemoryWriter(case)
        times: list[float] = []
        # The time and the fields' means, on each side of each event.
        self.jumps: list[tuple[float, dict[str, Array]]] = []

        def see(fields: list[Array]) -> list[Array]:
            for name, field in zip(problem.written, fields, strict=True):
                if name in mapped:
                    self.last[name] = last = _masked(field, grid)
                    self.highest[name] = np.maximum(self.highest.get(name, last), last)
            return [
                np.array([grid.habitat(f[0]).mean()]) if grid.axes else f[:, 0, 0] for f in fields
            ]

        records.around_events(
            lambda t, fields: self.jumps.append(
                (t, dict(zip(problem.written, np.array(see(fields)), strict=True)))
            )
        )
        # Where only its end is wanted, each record of a course replaces the one before.
        ends_only = all(kind in ("final", "outbreak", "stop") for kind, _ in wanted)
        count = 1 if ends_only else len(problem.schedule.times)
        means = room.array(len(problem.written), count, grid.members)
        for t, fields in records:
            for course, mean in zip(means, see(fields), strict=True):
                course[len(times) % count] = mean
            for name, field in zip(problem.written, fields, strict=True):
                if name in self.whole:
                    self.whole[name].append(_masked(field, grid))
            if fronts:
                shapes = map(problem.shape_of, problem.written)
                cut = [f[0, :r, :c] for f, (r, c) in zip(fields, shapes, strict=True)]
                self.writer.write(t, cut, {}, [])
            times.append(t)
        self.times = np.array(times)
        self.means = dict(zip(problem.written, means[:, : len(times)], strict=True))
        self.courses = {name: Course(each) for name, each in self.means.items()}

    def highest_of(self, name: str, sign: float, first: int) -> tuple[Array, Array, bool]:
        """The greatest of sign × a course from a record on; its time; and if any is too narrow."""
        times, w = self.times[first:], self.means[name][first:]
        jumps = [(t, sign * each[name]) for t, each in self.jumps if t > times[0] or not first]
        course = self.courses[name] if sign > 0 and not first else Course(sign * w)
        height, when, narrow = features.peaks(times, course, [t for t, _ in jumps])
        for t, value in jumps:
            level = np.abs(value - height) <= 1e-6 * np.abs(height)
            when = np.where(level, np.minimum(when, t), np.where(value > height, t, when))
            height = np.maximum(height, value)
        return sign * height, when, narrow

    @cached_property
    def aliased(self) -> np.ndarray:
        """Without a grid, the members whose late rates are mostly too fast for what records
        show."""
        problem, first = self._problem, features.late(self.times)
        found = np.zeros(problem.grid.members, dtype=bool)
        if problem.grid.axes or len(self.times) - first < 3:
            return found
        # Irregular picks, so that they cannot keep step with a cycle.
        picks = first + 1 + (np.arange(15) * 0.618 % 1 * (len(self.times) - first - 1)).astype(int)
        states = [
            problem.values_at(self.times[k]) | {n: w[k][None] for n, w in self.means.items()}
            for k in picks
        ]
        # The search for a period has the ranges of these two quarters.
        parts = list(pairwise([first, features.late(self.times, 0.25), len(self.times)]))
        gaps = np.diff(self.times)[picks - 1]
        for each in problem.model.species:
            w = self.means[each.name][first:]
            rates = [evaluate(each.reaction.tree, state).ravel() + 0 * w[0] for state in states]
            change = np.median(np.abs(rates) * gaps[:, None], axis=0)
            lows, highs = zip(
                *(self.courses[each.name].range(*part) for part in parts), strict=True
            )
            low, high = np.minimum(*lows), np.maximum(*highs)
            noise = max(100 * (problem.schedule.tolerance or 0), 1e-3) * np.abs(high)
            found |= change > 0.5 * (high - low) + noise + 1e-200
        return found


def _masked(field: Array, grid: Grid) -> Array:
    return field.copy() if grid.mask is None else np.where(grid.mask, field, np.nan)
