"""The coefficients of one species' transport along one axis."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.failure import coefficient_failure
from rdforest.engine.fields import FaceField, Maxima
from rdforest.engine.methods.splitting.boundaries import Boundaries, Exchanges, Samples
from rdforest.engine.space.advection import Advection
from rdforest.engine.space.diffusion import Diffusion
from rdforest.engine.space.mesh import Places
from rdforest.engine.state import State
from rdforest.grid.boundary import EDGE, boundary_names
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Species
from rdforest.model.tree import ZERO, Expr


class Coefficients(NamedTuple):
    """The flow through an inner face is k·(low − high) + a·(low + high), from its two cells.

    So k = D/Δ² and a = V/2Δ. Both are zero on boundary faces, where the `exchange` stands in.
    """

    k: Array
    a: Array
    exchange: Exchanges


def lines_alike(context: Context, species: Species) -> bool:
    """Whether all lines along an axis share one matrix, which allows the quickest solver."""
    problem = context.problem
    leaks = [
        side.leak
        for (name, _), side in problem.boundaries.items()
        if name == species.name and side.leak
    ]
    formulas = (*species.diffusivity, *leaks)
    uniform = all(formula.variables.isdisjoint(context.mesh.local) for formula in formulas)
    return uniform and not species.velocity and not species.carrier and problem.grid.mask is None


class AxisCoefficients:
    """With `central`, they carry the wind too, by central differences."""

    def __init__(self, context: Context, own: int, index: int) -> None:
        self._context, problem, mesh = context, context.problem, context.mesh
        self._species = species = problem.model.species[own]
        self._axis, self._faces = problem.grid.axes[index], mesh.inner[index]
        self._diffusivity = species.diffusivity[index]
        self.boundaries, self._watched = Boundaries(context, own, index), list[Maxima]()
        plain, fitted = (Diffusion(problem, mesh, own, each) for each in (True, False))
        advection = Advection(problem, mesh, own, False)
        self._k = None if lines_alike(context, species) else self._field(plain.conductance(index))
        self._central_k = self._k
        if species.attraction and species.diffuses:
            self._central_k = self._field(fitted.conductance(index))
        self._a = self._field(advection.drift(index)) if species.velocity else None
        self._excess = self._maxima([(self._faces, advection.excess_drift(index))])
        # A closed edge may have a great many faces, and nothing crosses them.
        conditions = {
            n: problem.boundary(species.name, n) for n in boundary_names(mesh.grid, index)
        }
        self._crossing = self._maxima(
            [
                (mesh.boundary(index, name), self.boundaries.term.speed(index, each))
                for name, each in conditions.items()
                if species.velocity and (name != EDGE or each.kind != "closed")
            ]
        )
        data = [formula for _, each in self.boundaries.sets for formula in each.formulas]
        timed = any("t" in each.variables for each in (self._diffusivity, *data))
        living = species.boundary_reads or any(each.living or each.timed for each in self._watched)
        self._steady = not timed and not living
        self._known: dict[tuple[int, bool], Coefficients] = {}
        self.idle = self._diffusivity.is_zero and not data

    def forget(self) -> None:
        for each in self._watched:
            each.forget()

    def at(self, state: State, t: float, samples: Samples, *, central: bool) -> Coefficients:
        """At time t, with the boundary data averaged over the samples."""
        key = (self._context.epoch, central)
        if key in self._known:
            return self._known[key]
        found = Coefficients(
            self._conductance(state, t, central),
            self._values(self._a, state, t) if self._a and central else self._calm,
            self.boundaries.exchanges(state, t, samples, central),
        )
        if self._steady:
            self._known = {key: found}
        return found

    def resampled(
        self, known: Coefficients, state: State, t: float, samples: Samples, *, central: bool
    ) -> Coefficients:
        """The same coefficients, with the boundary data of other times."""
        if self._steady:
            return known
        return known._replace(exchange=self.boundaries.exchanges(state, t, samples, central))

    def courant_rate(self, state: State, t: float) -> float:
        """The greatest |V|/Δ, which is the Courant number of a step of length 1."""
        if not self._a:
            return 0.0
        self._values(self._a, state, t)
        crossing = float(self._crossing(state, t).max(initial=0))
        return max(2 * self._a.largest, crossing / self._axis.spacing)

    def excess_rate(self, state: State, t: float) -> float:
        """What to add to that where changes travel otherwise than the wind does."""
        return 2 * float(self._excess(state, t).max(initial=0))

    def rates(self, known: Coefficients, central: bool) -> tuple[float, float]:
        """Bounds on the rate at which a cell empties, and on the operator's eigenvalues."""
        k = self._central_k if central else self._k
        inner = k.largest if k else float(known.k.max())
        inner += self._a.largest if self._a and central else 0.0
        loss = self.boundaries.greatest_loss(known.exchange)
        return max(2 * inner, inner + loss), max(4 * inner, 2 * inner + loss)

    @cached_property
    def _calm(self) -> Array:
        line = self._axis.along(np.zeros(self._axis.cells + 1))
        return np.zeros(self._k.values.shape) if self._k else line

    def _conductance(self, state: State, t: float, central: bool) -> Array:
        if k := self._central_k if central else self._k:
            return self._values(k, state, t)
        diffusivity = evaluate(self._diffusivity.tree, self._context.values(t))
        if not 0 <= diffusivity < np.inf:
            raise coefficient_failure(self._context, self._species, state, t)
        line = self._calm + diffusivity / self._axis.spacing**2
        if not self._axis.periodic:
            line.flat[[0, -1]] = 0.0
        return line

    def _values(self, field: FaceField, state: State, t: float) -> Array:
        if not math.isfinite(field(state, t)[0]):
            raise coefficient_failure(self._context, self._species, state, t)
        return field.values

    def _field(self, tree: Expr) -> FaceField:
        field = FaceField(self._context, self._faces, tree, self._species.name)
        self._watched.append(field)
        return field

    def _maxima(self, trees: list[tuple[Places, Expr]]) -> Maxima:
        acting = [each for each in trees if each[1] is not ZERO]
        self._watched.append(Maxima(self._context, acting, self._species.name))
        return self._watched[-1]
