"""The boundary term: what crosses the sides of the grid and the edge of the mask."""

from collections.abc import Iterator
from functools import cached_property

from rdforest.case.case import Problem
from rdforest.engine.space.advection import Advection, limited_value
from rdforest.engine.space.density import TRIAL, at_density, not_negative
from rdforest.engine.space.diffusion import Diffusion
from rdforest.engine.space.mesh import DEEP, NORMAL, ON_FACE, WEIGHT, BoundaryFaces, Mesh
from rdforest.engine.space.term import Flow, Term, finite
from rdforest.grid.boundary import ROUNDING, Boundary, boundary_names
from rdforest.model.derivative import derivative
from rdforest.model.tree import ONE, ZERO, Expr, maximum, minimum, symbol, where

# The ghost cell may cancel the flow into an empty cell, but with rounding must not exceed it.
_SHORTFALL = 1e-13


class BoundaryTerm(Term):
    """A term on the faces that are not closed. V is the velocity out of the habitat."""

    def conditions(self, axis: int) -> Iterator[tuple[BoundaryFaces, Boundary]]:
        for name in boundary_names(self.mesh.grid, axis):
            if (condition := self.problem.boundary(self.species.name, name)).kind != "closed":
                yield self.mesh.boundary(axis, name), condition

    def data(self, condition: Boundary) -> Expr:
        """The value on the boundary, the influx through it, or the value outside a leak."""
        if condition.data is None:
            return ZERO
        data = self.on_face(condition.data.tree)
        if self.species.nonnegative and condition.kind != "influx":
            return where(data > -ROUNDING, abs(data), data)
        return data

    def on_face(self, tree: Expr) -> Expr:
        return self.mesh.at(tree, ON_FACE, densities_on_face(self.problem, self.mesh))

    def velocity(self, axis: int, own: Expr | None = None) -> Expr:
        """V, extrapolated from the two inner faces behind; or if there are none, the cell's own."""
        if not self.species.velocity:
            return ZERO
        near, far = (self.advection.velocity(axis, low, own, NORMAL) for low in (-1, -2))
        replaced = {self.species.name: own} if own else {}
        alone = NORMAL * self.mesh.at(self.species.velocity[axis].tree, 0, replaced)
        return where(DEEP, 2 * near - far, alone)

    def is_given(self, condition: Boundary) -> bool:
        """Whether V depends on the density, and the condition says what that is on the face."""
        known = condition.kind == "value" and not self.species.carrier
        return known and self.advection.self_dependent

    def speed(self, axis: int, condition: Boundary) -> Expr:
        """A bound on the speed at which anything crosses, for the CFL condition."""
        if not self.is_given(condition):
            return abs(self.velocity(axis))
        velocity = self.velocity(axis, TRIAL)
        given = abs(velocity) + finite(abs(derivative(velocity, TRIAL.name) * TRIAL))
        given = at_density(given, self.data(condition))
        return maximum(abs(self.velocity(axis)), given)

    @cached_property
    def advection(self) -> Advection:
        return Advection(self.problem, self.mesh, self.own, self.limited)


class Exchange(BoundaryTerm):
    """The flow loss·c₀ − gain·g out of the cell beside the boundary, where g is the data.

    For a value g on the face it is the flux V g − D (g − c₀)/(Δ/2), over Δ. A leak k puts the
    resistance 1/k in series with that half cell. An influx is the whole flux, and the influx s − k
    w is the leak k with g = s/k. With the limited scheme, the wind's flux through open and given
    boundaries is left to `Outflow`.
    """

    def flows(self) -> list[Flow]:
        flows, inside = [], self.mesh.at(self.species.carried, 0)
        for axis in range(len(self.mesh.inner)):
            for faces, condition in self.conditions(axis):
                data = self.data(condition)
                loss, gain = self.coefficients(axis, condition, data)
                flows.append(Flow(faces, loss * inside - gain * data, 0, None))
        return flows

    def coefficients(self, axis: int, condition: Boundary, data: Expr) -> tuple[Expr, Expr]:
        """The loss and the gain."""
        inverse_width = 1 / self.mesh.grid.axes[axis].spacing
        wind = self.velocity(axis, data if self.is_given(condition) else None)
        own, leak = self.mesh.at(symbol(self.species.name), 0), ZERO
        if condition.leak:
            leak = WEIGHT * (k := not_negative(self.on_face(condition.leak.tree)))
            if condition.kind == "influx":
                data = where(k > 0, maximum(data / k, self.species.least), own)
            wind = self._primed(axis, wind, leak, data)
        if condition.kind == "open":
            return (ZERO if self.limited else maximum(wind, ZERO) * inverse_width), ZERO
        if condition.kind == "influx" and not condition.leak:
            return ZERO, WEIGHT * inverse_width
        # As at any face, so that a reservoir can feed an empty cell when D vanishes there.
        ends = own, own if self.species.carrier else data
        diffusion = Diffusion(self.problem, self.mesh, self.own, self.limited)
        loss = gain = diffusion.diffusivity(axis, 0, *ends) * (2 * inverse_width)
        if not self.limited and wind is not ZERO:
            loss = maximum(loss, wind)
            gain = loss - wind
        elif condition.leak:
            loss, gain = loss + maximum(wind, ZERO), gain - minimum(wind, ZERO)
        if condition.leak:
            share = leak / where(leak > 0, leak + gain, 1)
            loss = share * loss
            gain = WEIGHT * (ONE - share) if condition.kind == "influx" else share * gain
        return loss * inverse_width, gain * inverse_width

    def _primed(self, axis: int, wind: Expr, leak: Expr, outside: Expr) -> Expr:
        """V at a leak, which must feed an empty cell also if V vanishes with the density.

        The wind alone would hold the face at k g/(k + |V|), or more.
        """
        if not self.advection.self_dependent or self.species.carrier:
            return wind
        inwards = maximum(-self.velocity(axis, outside), ZERO)
        least = outside * leak / where(leak > 0, leak + inwards, 1)
        primed = self.velocity(axis, least)
        emptier = self.mesh.at(symbol(self.species.name), 0) < least
        return where(emptier * (primed < 0), minimum(wind, primed), wind)


class Outflow(BoundaryTerm):
    """The limited scheme's flux V c through open and given boundaries.

    Going out, c is extrapolated from the last two cells. Coming in, it is the data, and the
    limiter at the next face sees a ghost cell that puts that value on the boundary.
    """

    def flows(self) -> list[Flow]:
        return [
            flow
            for axis in range(len(self.mesh.inner) if self.limited and self.species.velocity else 0)
            for faces, condition in self.conditions(axis)
            if condition.kind in ("open", "value")
            for flow in self._crossing(faces, condition)
        ]

    def _crossing(self, faces: BoundaryFaces, condition: Boundary) -> Iterator[Flow]:
        axis, advection, data = faces.axis, self.advection, self.data(condition)
        inverse_width = 1 / self.mesh.grid.axes[axis].spacing
        last, behind = (self.mesh.at(self.species.carried, offset) for offset in (0, -1))
        leaving = extrapolated(self.mesh, self.species.carried, self.species.nonnegative)
        proxy = self.speed(axis, condition) * last * (3 * inverse_width)
        if self.is_given(condition):
            wind = self.velocity(axis, TRIAL)
            flux = maximum(at_density(wind, leaving), ZERO) * leaving
            flux += minimum(at_density(wind, data), ZERO) * data
            flux += advection.dissipation(wind, leaving, data, (0, 0))
        else:
            wind = self.velocity(axis)
            flux = wind * where(wind > 0, leaving, data)
        yield Flow(faces, flux * inverse_width, 0, None, proxy)
        if not advection.self_dependent:
            inwards = maximum(-advection.velocity(axis, -1, None, NORMAL), ZERO)
            inwards = where(wind < 0, inwards * inverse_width, ZERO)
            rise = limited_value(ZERO, 2 * (last - data), behind - last)
            yield Flow(faces, inwards * rise * (1 - _SHORTFALL), 0, -1, 2 * inwards * last)


def densities_on_face(problem: Problem, mesh: Mesh) -> dict[str, Expr]:
    species = problem.model.species
    return {each.name: extrapolated(mesh, symbol(each.name), each.nonnegative) for each in species}


def extrapolated(mesh: Mesh, tree: Expr, nonnegative: bool) -> Expr:
    """The value on a boundary face, from the last two cells."""
    value = 1.5 * mesh.at(tree, 0) - 0.5 * mesh.at(tree, -1)
    return maximum(value, ZERO) if nonnegative else value
