"""The transport step of one species, by the scheme that suits its terms."""

import math

from rdforest.engine.context import Context
from rdforest.engine.failure import check_substeps
from rdforest.engine.state import State
from rdforest.engine.transport.diffusion import Diffusion
from rdforest.engine.transport.faces import Coefficients

# Up to this Courant number, a central step at σ = 1/2 keeps a pulse's shape.
_CENTRAL_COURANT = 1.0
_MOST_FITTED_SUBSTEPS = 16


class Transport:
    """Where diffusion resolves the wind on every face, the two are solved together.

    That needs no limiter, and splits nothing at the sides, where the two fluxes must balance.
    Otherwise the wind takes half a step of the limited scheme on either side of diffusion.
    """

    def __init__(self, context: Context, own: int) -> None:
        self._context, self._problem = context, context.problem
        self._unresolved = 0
        self.species = species = context.problem.model.species[own]
        self._axes = [Coefficients(context, own, i) for i in range(len(context.problem.grid.axes))]
        self._diffusion = self._explicit = None
        if not species.carrier and not all(axis.idle for axis in self._axes):
            self._diffusion = Diffusion(context, own, self._axes)
        if species.carrier or species.velocity:
            from rdforest.engine.transport.explicit import Explicit

            self._explicit = Explicit(context, own, self._axes)
        self.idle = not (self._diffusion or self._explicit)

    def stable_step(self, state: State, t: float) -> float:
        self._forget()
        return self._diffusion.stable_step(state, t) if self._diffusion else math.inf

    def advance(self, state: State, t: float, tau: float) -> bool:
        """Advance the species in the state. True if any part had to be redone."""
        self._forget()
        diffusion, explicit, middle = self._diffusion, self._explicit, t + tau / 2
        if not explicit:
            assert diffusion
            return diffusion.advance(state, t, tau, central=False)
        resolved = not self.species.velocity or all(
            axis.resolves_wind(state, middle) for axis in self._axes
        )
        if not diffusion:
            return explicit.advance(state, t, tau, limited=not (resolved and self.species.carrier))
        if not resolved:
            self._check_attraction(state, middle)
            redone = explicit.advance(state, t, tau / 2, limited=True)
            redone |= diffusion.advance(state, t, tau, central=False)
            return explicit.advance(state, middle, tau / 2, limited=True) | redone
        courant = tau * max(
            axis.courant_rate + 2 * axis.crowding.drift(state, middle) for axis in self._axes
        )
        check_substeps(self._problem, self.species, t, courant)
        count = max(1, math.ceil(courant * self._context.fineness / _CENTRAL_COURANT - 1e-9))
        if self.species.attraction:
            # The edge of a patch has a velocity of order 1/Δ, but no pulse that travels at it.
            count = min(count, _MOST_FITTED_SUBSTEPS)
        redone = False
        for index in range(count):
            redone |= diffusion.advance(state, t + index * tau / count, tau / count, central=True)
        return redone

    def _check_attraction(self, state: State, t: float) -> None:
        """Now and then, since it costs as much as a step."""
        species, self._unresolved = self.species, self._unresolved + 1
        # A diffusivity that vanishes with the density resolves nothing at its own sharp front.
        plain = all(species.name not in each.variables for each in species.diffusivity)
        due = species.attraction and species.diffuses and plain and self._unresolved % 50 == 1
        if due and not all(axis.resolves_attraction(state, t) for axis in self._axes):
            self._context.warnings.setdefault(
                f"attraction of {species.name}",
                f"At t = {t:.6g} the attraction of {species.name} changes too sharply for the "
                "grid, so the densities where it gathers are not reliable. Smooth the goal or use "
                "more cells, until strength × (its change across a cell) is under the diffusivity.",
            )

    def _forget(self) -> None:
        for axis in self._axes:
            axis.forget()
