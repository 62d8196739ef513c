"""What a member gives at the times and places of the observations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.case.case import Case, Problem, problem_of
from rdforest.errors import SimulationError
from rdforest.grid.grid import Grid
from rdforest.studies.ensemble.job import Records
from rdforest.studies.fitting.data import Data, split_name


def neighbours(places: Array, grid: Grid) -> tuple[Integers, Array]:
    """The cells around each place, and their weights, which are 0 off the grid or the habitat.

    Values are linear between the centres of cells, and level beyond the last.
    """
    cells, weights = np.zeros((len(places), 1), np.int64), np.ones((len(places), 1))
    own, stride = np.zeros(len(places), np.int64), 1
    for axis, along in zip(grid.axes, np.nan_to_num(places, nan=np.inf).T, strict=True):
        inside = (along >= axis.start) & (along <= axis.end)
        position = np.where(inside, (along - axis.start) / axis.spacing, 0.5) - 0.5
        pair = np.floor(position).astype(np.int64)[:, None] + [0, 1]
        share = inside[:, None] * (1 - np.abs(pair - position[:, None]))
        pair = pair % axis.cells if axis.periodic else pair.clip(0, axis.cells - 1)
        cells = np.hstack([cells + stride * pair[:, [k]] for k in (0, 1)])
        weights = np.hstack([weights * share[:, [k]] for k in (0, 1)])
        own += stride * position.round().astype(np.int64).clip(0, axis.cells - 1)
        stride *= axis.cells
    if grid.mask is not None:
        weights = weights * grid.mask.ravel()[cells] * grid.mask.ravel()[own, None]
    return cells, weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


class Observer:
    def __init__(self, data: Data, names: Sequence[str], problem: Problem) -> None:
        self.shapes = {"predicted": (len(data),)}
        self._places, self._last = data.places, data.times.max()
        self._names = [split_name(name, problem) for name in names]
        order = np.lexsort([data.columns, data.times])
        breaks = 1 + np.flatnonzero(
            (np.diff(data.times[order]) != 0) | (np.diff(data.columns[order]) != 0)
        )
        self._groups: dict[float, list[tuple[int, Integers]]] = defaultdict(list)
        for group in np.split(order, breaks):
            self._groups[data.times[group[0]]].append((data.columns[group[0]], group))

    def take(self, case: Case, records: Records, notes: list[str]) -> dict[str, Array]:
        problem, grid, t = problem_of(case), problem_of(case).grid, -np.inf
        cells, weights = neighbours(self._places, grid)
        predicted = np.full((grid.members, len(self._places)), np.nan)
        for t, fields in records:
            for column, group in self._groups.get(t, ()):
                over, name = self._names[column]
                field = fields[problem.written.index(name)]
                if over:
                    inside = grid.habitat(field[0])
                    total = inside.sum() * grid.cell_size
                    predicted[:, group] = total if over == "total" else inside.mean()
                    continue
                around = field.reshape(len(field), -1)[:, cells[group]]
                predicted[:, group] = np.sum(
                    np.where(weights[group], around, 0) * weights[group], 2
                )
        if t < self._last:
            raise SimulationError(f"an event stops the run at t = {t:.6g}, within the data", "")
        return {"predicted": predicted}
