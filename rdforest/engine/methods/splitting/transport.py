"""The transport step of one species, by the scheme that suits its terms."""

import math

from rdforest.engine.context import Context
from rdforest.engine.failure import check_substeps
from rdforest.engine.methods.splitting.coefficients import AxisCoefficients
from rdforest.engine.methods.splitting.implicit import ImplicitTransport
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.peclet import PecletTest
from rdforest.engine.space.advection import Advection
from rdforest.engine.space.boundary import Exchange, Outflow
from rdforest.engine.space.diffusion import Diffusion
from rdforest.engine.space.reaction import Reaction
from rdforest.engine.state import State
from rdforest.errors import InputError

# Up to this Courant number, a central step at σ = 1/2 keeps a pulse's shape.
_CENTRAL_COURANT = 1.0
# A Courant number may pass a whole number by this much, which is rounding.
_SLACK = 1e-9
_MOST_FITTED_SUBSTEPS = 16


def check_terms(context: Context) -> None:
    """Each term needs a step of its own here, and one that has none must not be passed over."""
    for term in context.operator.terms([True] * len(context.mesh.species)):
        if (
            not isinstance(term, Reaction | Diffusion | Advection | Exchange | Outflow)
            and term.acting
        ):
            cause = f"the splitting has no step for the term {type(term).__name__}"
            raise InputError(cause, 'Use "chebyshev".', "scheme.method", context.problem.file)


class Transport:
    """Where diffusion resolves the wind on every face, the two are solved together.

    That needs no limiter, and splits nothing at the boundary, where the two fluxes must balance.
    Otherwise the wind takes half a step of the limited scheme on either side of diffusion.
    """

    def __init__(self, context: Context, own: int) -> None:
        self._problem = context.problem
        self._peclet = PecletTest(context, own)
        self.species = species = context.problem.model.species[own]
        self._axes = [AxisCoefficients(context, own, i) for i in range(len(context.mesh.inner))]
        self._implicit = self._explicit = None
        if not species.carrier and not all(axis.idle for axis in self._axes):
            self._implicit = ImplicitTransport(context, own, self._axes)
        if species.carrier or species.velocity:
            from rdforest.engine.methods.splitting.explicit import ExplicitTransport

            self._explicit = ExplicitTransport(context, own, self._axes)
        self.idle = not (self._implicit or self._explicit)

    def prepare(self, state: State, t: float) -> None:
        limited = self._peclet.limited(state, t)
        if self._explicit and (limited or self.species.carrier):
            self._explicit.stage(limited)

    def restart(self) -> None:
        """Say that the next step does not go on from the last."""
        if self._implicit:
            self._implicit.restart()

    def stable_step(self, state: State, t: float) -> float:
        self._forget()
        return self._implicit.stable_step(state, t) if self._implicit else math.inf

    def advance(self, state: State, step: Step) -> bool:
        """Advance the species in the state. True if any part had to be redone."""
        self._forget()
        implicit, explicit, middle = self._implicit, self._explicit, step.t + step.tau / 2
        if not explicit:
            assert implicit
            return implicit.advance(state, step, central=False)
        limited = self._peclet.limited(state, middle)
        if not implicit:
            return explicit.advance(state, step, limited)
        if limited:
            first, second = step.parts(2)
            redone = explicit.advance(state, first, limited)
            redone |= implicit.advance(state, step, central=False)
            return explicit.advance(state, second, limited) | redone
        courant = step.tau * max(
            axis.courant_rate(state, middle) + axis.excess_rate(state, middle)
            for axis in self._axes
        )
        check_substeps(self._problem, self.species, step.t, courant)
        count = max(1, math.ceil(courant * step.refinement / _CENTRAL_COURANT - _SLACK))
        if self.species.attraction:
            # The edge of a patch has a velocity of order 1/Δ, but no pulse that travels at it.
            count = min(count, _MOST_FITTED_SUBSTEPS)
        redone = False
        for part in step.parts(count):
            redone |= implicit.advance(state, part, central=True)
        return redone

    def _forget(self) -> None:
        for axis in self._axes:
            axis.forget()
