"""The diffusion step of one species, Samarskaya's A.5."""

import math
import sys
from typing import Protocol

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.engine.faces import AxisDiffusion
from rdforest.engine.failure import failure
from rdforest.engine.kernels.layout import LANES, SLOTS
from rdforest.engine.state import State, aligned_zeros
from rdforest.errors import SimulationError
from rdforest.grid.grid import Grid

_MOST_SUBSTEPS = 32


class Solver(Protocol):
    def __call__(
        self, axes: list[AxisDiffusion], old: Array, new: Array,
        t: float, tau: float, sigma: float, least: float,
    ) -> int:  # fmt: skip
        """Step from `old` to `new`. Returns how many cells end below `least` or not finite."""


class LineSolver:
    def __init__(self, grid: Grid) -> None:
        from rdforest.engine.kernels.line import sweep_line

        self._sweep, self._scratch = sweep_line, np.zeros((3, grid.size))

    def __call__(
        self, axes: list[AxisDiffusion], old: Array, new: Array,
        t: float, tau: float, sigma: float, least: float,
    ) -> int:  # fmt: skip
        (x,) = axes
        k, ends = x.at(t + sigma * tau, [(t, 1 - sigma), (t + tau, sigma)])
        periodic = x.axis.periodic
        return self._sweep(old[0], new[0], k[0], ends.ravel(), self._scratch, tau, sigma, periodic, least)


class PlaneSolver:
    def __init__(self, grid: Grid, workers: int) -> None:
        from rdforest.engine.kernels import adi

        self._adi, self._workers = adi, workers
        self._tiles = aligned_zeros(workers, SLOTS, max(grid.shape) + 3, LANES)

    def __call__(
        self, axes: list[AxisDiffusion], old: Array, new: Array,
        t: float, tau: float, sigma: float, least: float,
    ) -> int:  # fmt: skip
        x, y = axes
        now, tiles = t + sigma * tau, self._tiles
        # Each move takes the boundary data of the time at which its field stands.
        along_x = x.at(now, [(t, 1 - sigma), (t + tau, sigma)])
        before, after = y.at(now, [(t, 1.0)]), y.at(now, [(t + tau, 1.0)])
        self._adi.sweep_rows(self._workers, old, new, *along_x, *before, tiles, tau, sigma, x.axis.periodic)
        return self._adi.sweep_columns(self._workers, new, *after, tiles, sigma * tau, y.axis.periodic, least)


class Diffusion:
    def __init__(self, problem: Problem, index: int, solver: Solver) -> None:
        self._problem, self._index, self._solve = problem, index, solver
        self._species = species = problem.model.species[index]
        self._axes = [AxisDiffusion(problem, species, i) for i in range(len(problem.grid.axes))]
        self._sigma = problem.scheme.sigma
        self._least = 0.0 if species.nonnegative else -sys.float_info.max

    @property
    def idle(self) -> bool:
        return all(axis.idle for axis in self._axes)

    def stable_step(self, t: float) -> float:
        return stable_step(self._axes, self._sigma, t)

    def advance(self, state: State, t: float, tau: float) -> bool:
        """Advance the species in the state. True if the step had to be redone."""
        stable = tau <= self.stable_step(t + self._sigma * tau) * (1 + 1e-8)
        if stable and self._attempt(state, t, tau, self._sigma):
            return False
        # A step keeps a field non-negative if its explicit part empties no cell: (1−σ)τ·rate < 1.
        # So take substeps that short or, if they would be too many, raise σ to make up the rest.
        rate = 1.1 * max(axis.rates(t + self._sigma * tau)[0] for axis in self._axes)
        count = min(max(2, math.ceil((1 - self._sigma) * tau * rate)), _MOST_SUBSTEPS)
        short = tau / count
        sigma = max(self._sigma, 1 - 1 / (short * rate)) if rate else self._sigma
        for now in (t + index * short for index in range(count)):
            if not (self._attempt(state, now, short, sigma) or self._attempt(state, now, short, 1.0)):
                raise self._failure(state.spare, now)
        return True

    def _attempt(self, state: State, t: float, tau: float, sigma: float) -> bool:
        if self._solve(self._axes, state[self._index], state.spare, t, tau, sigma, self._least):
            return False
        state.take_spare(self._index)
        return True

    def _failure(self, field: Array, t: float) -> SimulationError:
        name, finite = self._species.name, np.isfinite(field)
        if not finite.all():
            what, cell, why = f"{name} overflows", np.argmin(finite), "diffusion gives no finite value"
            remedy, key = "Rescale the densities or the diffusivity.", f"equations.{name}"
        else:
            what, cell = f"the boundary takes {name} below zero", np.argmin(field)
            why, key = "more is drawn out than is there", f"boundary.{name}"
            remedy = "Keep boundary values non-negative, and use a leak for a loss through a side."
        return failure(self._problem, what, t, int(cell), why, remedy, key)


def stable_step(axes: list[AxisDiffusion], sigma: float, t: float) -> float:
    """The longest step that amplifies no wave: (1 − 2σ)τ|λ| ≤ 2 for every eigenvalue λ."""
    bound = sum(axis.rates(t)[1] for axis in axes) if sigma < 0.5 else 0.0
    return 2 / ((1 - 2 * sigma) * bound) if bound else math.inf
