"""The diffusion step of one species, Samarskaya's A.5."""

import math

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.engine.corners import Corners
from rdforest.engine.faces import AxisDiffusion
from rdforest.engine.failure import failure
from rdforest.engine.solvers import Solver
from rdforest.engine.state import State
from rdforest.errors import SimulationError

_MOST_SUBSTEPS = 32


class Diffusion:
    def __init__(self, problem: Problem, index: int, solver: Solver) -> None:
        self._problem, self._index, self._solve = problem, index, solver
        self._species = species = problem.model.species[index]
        self._axes = [AxisDiffusion(problem, species, i) for i in range(len(problem.grid.axes))]
        self._corners = Corners(problem, species)
        self._sigma = problem.scheme.sigma

    @property
    def idle(self) -> bool:
        return all(axis.idle for axis in self._axes)

    def stable_step(self, t: float) -> float:
        return stable_step(self._axes, self._sigma, t)

    def advance(self, state: State, t: float, tau: float) -> bool:
        """Advance the species in the state. True if the step had to be redone."""
        stable = tau <= self.stable_step(t + self._sigma * tau) * (1 + 1e-8)
        if stable and self._attempt(state, t, tau, self._sigma, first=True):
            return False
        # A step keeps a field non-negative if its explicit part empties no cell: (1−σ)τ·rate < 1.
        # So take substeps that short or, if they would be too many, raise σ to make up the rest.
        rate = 1.1 * max(axis.rates(t + self._sigma * tau)[0] for axis in self._axes)
        count = min(max(2, math.ceil((1 - self._sigma) * tau * rate)), _MOST_SUBSTEPS)
        short = tau / count
        sigma = max(self._sigma, 1 - 1 / (short * rate)) if rate else self._sigma
        for now in (t + index * short for index in range(count)):
            if not (
                self._attempt(state, now, short, sigma) or self._attempt(state, now, short, 1.0)
            ):
                raise self._failure(state.spare, now)
        return True

    def _attempt(
        self, state: State, t: float, tau: float, sigma: float, *, first: bool = False
    ) -> bool:
        # Each move takes the boundary data of the time at which its field stands.
        now, (x, *others) = t + sigma * tau, self._axes
        faces = [x.at(now, [(t, 1 - sigma), (t + tau, sigma)])]
        faces += [y.at(now, [(time, 1.0)]) for y in others for time in (t, t + tau)]
        if first and sigma == 0.5 and self._corners.found:
            faces[0] = self._corners.corrected(faces[0], faces[1], state, t, tau)
        if self._solve(faces, state[self._index], state.spare, tau, sigma, self._species.least):
            return False
        state.take_spare(self._index)
        return True

    def _failure(self, field: Array, t: float) -> SimulationError:
        name, finite = self._species.name, np.isfinite(field)
        if not finite.all():
            what, cell, why = (
                f"{name} overflows",
                np.argmin(finite),
                "diffusion gives no finite value",
            )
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
