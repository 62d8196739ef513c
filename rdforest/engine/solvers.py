"""The compiled diffusion solvers with their scratch space, which all species share."""

from typing import Protocol

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.faces import Faces
from rdforest.engine.kernels.layout import LANES, SLOTS
from rdforest.engine.state import aligned_zeros
from rdforest.grid.grid import Grid


class Solver(Protocol):
    def __call__(
        self, faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        """Step from `old` to `new`. Returns how many cells end below `least` or not finite.

        `faces` are those along x and, in 2D, those along y at the step's start and at its end.
        """


class LineSolver:
    def __init__(self, grid: Grid) -> None:
        from rdforest.engine.kernels.line import sweep_line

        self._sweep, self._scratch = sweep_line, np.zeros((3, grid.size))
        self._periodic = grid.axes[0].periodic

    def __call__(
        self, faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, ends),) = faces
        return self._sweep(
            old[0], new[0], k[0], ends.ravel(), self._scratch, tau, sigma, self._periodic, least
        )


class PlaneSolver:
    def __init__(self, grid: Grid, workers: int) -> None:
        from rdforest.engine.kernels.adi import sweep_columns, sweep_rows

        self._rows, self._columns, self._workers = sweep_rows, sweep_columns, workers
        self._tiles = aligned_zeros(workers, SLOTS, max(grid.shape) + 3, LANES)
        self._periodic = [axis.periodic for axis in grid.axes]

    def __call__(
        self, faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        along_x, before, after = faces
        periodic_x, periodic_y = self._periodic
        self._rows(self._workers, old, new, *along_x, *before, self._tiles, tau, sigma, periodic_x)
        return self._columns(
            self._workers, new, *after, self._tiles, sigma * tau, periodic_y, least
        )
