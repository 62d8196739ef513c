"""The coefficients of transport along one axis."""

from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.codegen.faces import conductance, drift, fitted_conductance
from rdforest.engine.context import Context
from rdforest.engine.failure import formula_failure
from rdforest.engine.kernels.layout import LOSS, X_FACES, Y_FACES
from rdforest.engine.state import State
from rdforest.engine.transport.border import Samples
from rdforest.engine.transport.crowding import Crowding
from rdforest.engine.transport.edges import Edges
from rdforest.engine.transport.fields import Field
from rdforest.engine.transport.sides import Sides
from rdforest.grid.boundary import EDGE
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Species


class Faces(NamedTuple):
    """The flux over Δ through a face is k·(low − high) + a·(low + high), from its two cells.

    So k = D/Δ² and a = V/2Δ. Both are zero on a side that is not periodic. There `ends` stands
    in, with a column per line and the rows that layout.py names. They are zero on the edge of
    the mask too, and `edge` then has the terms of Edges, unless that is closed.
    """

    k: Array
    a: Array
    ends: Array
    edge: Array | None = None


def lines_alike(context: Context, species: Species) -> bool:
    """Whether all lines along an axis share one matrix, which allows the quickest solver."""
    problem = context.problem
    local = {*problem.grid.local, *problem.model.names}
    leaks = [
        side.leak
        for (name, _), side in problem.boundaries.items()
        if name == species.name and side.leak
    ]
    uniform = all(formula.variables.isdisjoint(local) for formula in (*species.diffusivity, *leaks))
    return uniform and not species.velocity and not species.carrier and problem.grid.mask is None


class Coefficients:
    def __init__(self, context: Context, own: int, index: int) -> None:
        self._context, self._index, problem = context, index, context.problem
        species, self.axis = problem.model.species[own], problem.grid.axes[index]
        self._diffusivity = species.diffusivity[index]
        self.sides = Sides(context, species, index)
        edge = problem.boundary(species.name, EDGE)
        self.edges = Edges(context, species, index) if edge.kind != "closed" else None
        self.open = None
        if (mask := problem.grid.mask) is not None:
            pad = [(1, 1) if k == 1 - index else (0, 0) for k in (0, 1)]
            lines = self.axis.first(np.pad(mask, pad, "wrap" if self.axis.periodic else "edge"))
            self.open = np.ascontiguousarray(self.axis.first(lines[1:] & lines[:-1]))
        where = (X_FACES, Y_FACES)[index]
        self._k = self._a = None
        if not lines_alike(context, species):
            self._k = Field(context, [self._diffusivity], conductance, where, own)
        if species.velocity:
            self._a = Field(
                context, [species.velocity[index], *species.attraction], drift, where, own
            )
        # The conductance to use when the wind is in the same solve.
        self._joint = self._k
        if species.attraction and species.diffuses:
            self._joint = Field(
                context, [self._diffusivity, *species.attraction], fitted_conductance, where, own
            )
        self.crowding = Crowding(context, own, index, where)
        self._fields = [
            each for each in (self._k, self._joint, self._a, *self.crowding.fields) if each
        ]
        self._calm = (
            np.zeros_like(self._k.values)
            if self._k
            else self.axis.along(np.zeros(self.axis.cells + 1))
        )
        self._outward = np.zeros((2, problem.grid.shape[index]))
        self._side_rate = self._edge_rate = 0.0
        formulas = [self._diffusivity, *self.sides.formulas, *edge.formulas]
        self._steady = not any("t" in each.variables for each in formulas) and not any(
            field.living or field.timed for field in self._fields
        )
        self._known: dict[tuple[int, bool], Faces] = {}
        self.idle = self._diffusivity.is_zero and len(formulas) == 1

    def forget(self) -> None:
        self._edge_rate = 0.0
        for field in self._fields:
            field.forget()

    def diffusive(self, state: State, t: float, samples: Samples, *, central: bool) -> Faces:
        """Diffusion at time t, and with it the wind if `central`."""
        key = (self._context.epoch, central)
        if key in self._known:
            return self._known[key]
        a = self._drift(state, t) if central or self.sides.leaks else self._calm
        ends = self.sides.diffusive(state, t, samples, self._outward, central=central)
        edge = self.edges.diffusive(state, t, samples, central=central) if self.edges else None
        faces = Faces(
            self._conductance(state, t, central), a if central else self._calm, ends, edge
        )
        if self._steady:
            self._known = {key: faces}
        return faces

    def resampled(
        self, faces: Faces, state: State, t: float, samples: Samples, *, central: bool
    ) -> Faces:
        """The same coefficients, with the boundary data of other times."""
        if self._steady:
            return faces
        return faces._replace(
            ends=self.sides.diffusive(state, t, samples, self._outward, central=central),
            edge=self.edges.diffusive(state, t, samples, central=central) if self.edges else None,
        )

    def advective(self, state: State, carrier: Array, t: float) -> Faces:
        """The wind alone, for the limited scheme."""
        a = self._drift(state, t)
        if self._a and self._a.uniform:
            # Reading the same wind for every row would take longer than the arithmetic.
            a = a[self._index : self._index + 1]
        edge = self.edges.advective(state, t) if self.edges else None
        self._edge_rate = 0.0 if edge is None else float(edge[0].max(initial=0))
        return Faces(self._calm, a, self.sides.advective(carrier, t, self._outward), edge)

    @property
    def passing(self) -> Array:
        """1 on the faces that are not closed by the mask. Without one, a row stands for all."""
        return np.ones_like(self._calm[:1]) if self.open is None else 1.0 * self.open

    @property
    def courant_rate(self) -> float:
        """The greatest |V|/Δ, of the wind as it was last taken."""
        return max(2 * self._a.largest, self._side_rate, self._edge_rate) if self._a else 0.0

    def resolves_wind(self, state: State, t: float) -> bool:
        """Whether diffusion is strong enough for central differences to make no new extremes."""
        from rdforest.engine.kernels.measures import dominates

        assert self._joint
        a, extra = self._drift(state, t), self.crowding.drift(state, t)
        sampled = self._index == 0 and self._joint.living and self.open is None
        if sampled and not dominates(self._joint.first_rows(state, t)[0], a[0], extra):
            return False
        return dominates(self._conductance(state, t, True).ravel(), a.ravel(), extra)

    def resolves_attraction(self, state: State, t: float) -> bool:
        """Whether χΔgoal/D is under 2, where x·coth(x) is 1.31, on every face that has a D."""
        plain, fitted = (self._conductance(state, t, joint) for joint in (False, True))
        return bool((np.abs(fitted - plain) <= 0.32 * plain).all())

    def rates(self, faces: Faces, central: bool) -> tuple[float, float]:
        """Bounds on the rate at which a cell empties, and on the operator's eigenvalues."""
        k = self._joint if central else self._k
        inner = k.largest if k else float(faces.k.max())
        inner += self._a.largest if self._a and central else 0.0
        losses = faces.ends[LOSS : LOSS + 2].max(axis=1)
        loss = float(losses.sum() if self.axis.cells == 1 else losses.max())
        if self.edges and faces.edge is not None:
            loss = max(loss, float(faces.edge[0].max(initial=0))) * (1 + self.edges.narrow)
        return max(2 * inner, inner + loss), max(4 * inner, 2 * inner + loss)

    def _conductance(self, state: State, t: float, joint: bool) -> Array:
        if k := self._joint if joint else self._k:
            if k.update(state, t):
                self._close(k.values)
            return k.values
        values = self._context.values(t)
        diffusivity = evaluate(self._diffusivity.tree, values)
        if not 0 <= diffusivity < np.inf:
            raise formula_failure(self._context.problem, [self._diffusivity], values)
        return self._close(self._calm + diffusivity / self.axis.spacing**2)

    def _drift(self, state: State, t: float) -> Array:
        if not self._a:
            return self._calm
        if self._a.update(state, t):
            if not self.axis.periodic:
                self._take_outward(self.axis.first(self._a.values))
            self._close(self._a.values)
        return self._a.values

    def _take_outward(self, a: Array) -> None:
        low, high = (2 * a[1] - a[2], 2 * a[-2] - a[-3]) if len(a) > 3 else (a[0], a[-1])
        if self.open is not None:
            open_ = self.axis.first(self.open)
            low, high = (
                np.where(open_[:3].all(0), low, a[0]),
                np.where(open_[-3:].all(0), high, a[-1]),
            )
        self._outward = 2 * self.axis.spacing * np.array([-low, high])
        self._side_rate = float(np.abs(self._outward).max()) / self.axis.spacing

    def _close(self, values: Array) -> Array:
        if self.open is not None:
            values *= self.open
        if not self.axis.periodic:
            lines = self.axis.first(values)
            lines[0] = lines[-1] = 0.0
        return values
