"""The coefficients of diffusion along one axis: conductances at faces, and terms at the sides."""

from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.errors import SimulationError
from rdforest.grid.boundary import SIDES, side_coordinates
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Formula, Species


class Faces(NamedTuple):
    """`k` is D/Δ² on each face, with one line if all lines are alike.

    `ends` has a column per line, and four rows: the rate of loss in the low and the high end
    cell, then the gain in each.
    """

    k: Array
    ends: Array


class AxisDiffusion:
    """A species' coefficients along one axis. What does not change in time is computed once."""

    def __init__(self, problem: Problem, species: Species, index: int) -> None:
        self._problem, self._species = problem, species
        self.axis = problem.grid.axes[index]
        self._dimension = 1 - index
        self._lines = problem.grid.shape[index]
        self._diffusivity = species.diffusivity[index]
        self._sides = [problem.boundary(species.name, side) for side in SIDES[self.axis.name]]
        self._places = [side_coordinates(problem.grid, self.axis, end) for end in (0, 1)]
        formulas = [self._diffusivity, *(f for side in self._sides for f in side.formulas)]
        self._steady = not any("t" in formula.variables for formula in formulas)
        start = problem.schedule.start
        leaks = set().union(*(side.leak.variables for side in self._sides if side.leak))
        self._leaks_alike = leaks.isdisjoint(set(problem.grid.names) - {self.axis.name})
        self._k = self._conductances(start)
        self._faces = Faces(self._k, self._ends(start, [(start, 1.0)]))
        self._rate = self._fastest(self._faces)

    def at(self, t: float, samples: list[tuple[float, float]]) -> Faces:
        """Coefficients at time t, with boundary data averaged over (time, weight) samples."""
        if self._steady:
            return self._faces
        k = self._conductances(t) if "t" in self._diffusivity.variables else self._k
        return Faces(k, self._ends(t, samples))

    @property
    def idle(self) -> bool:
        return self._steady and not self._k.any() and not self._faces.ends.any()

    def rates(self, t: float) -> tuple[float, float]:
        """The fastest rate at which a cell empties, and a bound on the operator's eigenvalues."""
        return self._rate if self._steady else self._fastest(self.at(t, [(t, 1.0)]))

    def _fastest(self, faces: Faces) -> tuple[float, float]:
        k = np.moveaxis(faces.k, self._dimension, 0)
        inner = k[:-1] + k[1:]
        sides = [(inner[-end], faces.ends[end]) for end in (0, 1)]
        if self.axis.cells == 1:
            sides = [(inner[0], faces.ends[0] + faces.ends[1])]
        emptying = max(inner.max(), *((between + loss).max() for between, loss in sides))
        bound = max(2 * inner.max(), *((2 * between + loss).max() for between, loss in sides))
        return float(emptying), float(bound)

    def _conductances(self, t: float) -> Array:
        """Harmonic means, which pass the right flux through a jump in D."""
        d = np.atleast_2d(self._nonnegative(self._diffusivity, self._problem.values_at(t)))
        d = np.moveaxis(d, self._dimension, 0)
        d = np.broadcast_to(d, (self.axis.cells, d.shape[1] if self._leaks_alike else self._lines))
        ring = np.concatenate([d[-1:], d, d[:1]])
        k = _in_series(ring[:-1], ring[1:]) * (2 / self.axis.spacing**2)
        if not self.axis.periodic:
            k[0] = k[-1] = 0.0
        return np.ascontiguousarray(np.moveaxis(k, 0, self._dimension))

    def _ends(self, t: float, samples: list[tuple[float, float]]) -> Array:
        ends, width = np.zeros((4, self._lines)), self.axis.spacing
        for end, (side, place) in enumerate(zip(self._sides, self._places, strict=True)):
            if side.data is None:
                continue
            data = sum(w * self._finite(side.data, place | {"t": time}) for time, w in samples)
            if side.kind == "influx":
                ends[2 + end] = data / width
                continue
            # The side is half a cell from the last centre, and a leak acts in series with that.
            centre = self.axis.end - width / 2 if end else self.axis.start + width / 2
            d = self._nonnegative(self._diffusivity, place | {self.axis.name: centre, "t": t})
            transfer = 2 * d / width
            if side.leak:
                transfer = _in_series(transfer, self._nonnegative(side.leak, place | {"t": t}))
            if self._species.nonnegative:
                data = np.where(np.abs(data) < 1e-14, np.abs(data), data)
            ends[end] = transfer / width
            ends[2 + end] = ends[end] * data
        return ends

    def _finite(self, formula: Formula, values: dict[str, Value]) -> Array:
        result = evaluate(formula.tree, values)
        if not np.isfinite(result).all():
            raise self._error(formula, "has no finite value", values)
        return result

    def _nonnegative(self, formula: Formula, values: dict[str, Value]) -> Array:
        result = self._finite(formula, values)
        if (result < 0).any():
            raise self._error(formula, f"turns negative ({result.min():.3g})", values)
        return result

    def _error(self, formula: Formula, what: str, values: dict[str, Value]) -> SimulationError:
        return SimulationError(
            f"{formula.text} {what} at t = {values['t']:.8g}",
            "Change the expression, or end the run before this time.",
            formula.key,
            self._problem.file,
        )


def _in_series(a: Array, b: Array) -> Array:
    """1/(1/a + 1/b), which is zero if either is."""
    total = a + b
    return a * (b / np.where(total > 0, total, 1.0))
