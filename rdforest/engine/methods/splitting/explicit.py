"""Explicit transport by Heun's method, in substeps that are short enough to make no new extremes.

It serves the wind where diffusion is too weak to resolve it, and all transport through a carrier.
"""

import math
from functools import cache, partial

from rdforest.arrays import Array
from rdforest.engine.codegen.updates import euler_stage
from rdforest.engine.compiled import Sweep, compile_rates
from rdforest.engine.context import Context
from rdforest.engine.failure import check_coefficients, check_substeps, transport_failure
from rdforest.engine.fields import Maxima
from rdforest.engine.methods.splitting.coefficients import AxisCoefficients
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.space.advection import Advection
from rdforest.engine.space.boundary import Outflow
from rdforest.engine.space.reaction import Reaction
from rdforest.engine.space.term import finite
from rdforest.engine.state import State, aligned_zeros
from rdforest.errors import SimulationError
from rdforest.model.derivative import derivative

# The CFL condition. A limited face value is at most twice its cell's, or three times beside an
# inflow.
_COURANT = 1 / 3
# The greatest τ|λ| for diffusion, where Heun's method is stable up to 2.
_DIFFUSION_LIMIT = 1.5
# A substep is taken again if by its end the flow has quickened by more than this factor.
_MOST_QUICKENING = 1.1
_MOST_HALVINGS = 8


class ExplicitTransport:
    """w* = w + τ F(t, w), and then ŵ = (w + w* + τ F(t + τ, w*))/2."""

    def __init__(self, context: Context, own: int, axes: list[AxisCoefficients]) -> None:
        self._context, self._own, self._axes, mesh = context, own, axes, context.mesh
        self._species = species = context.problem.model.species[own]
        self._first = aligned_zeros(*context.problem.grid.shape)
        slope = mesh.at(finite(derivative(species.carried, species.name)), 0)
        self._slope = Maxima(context, [(mesh.cells, slope)], species.name)
        self.stage = cache(partial(_euler_stage, context, own))

    def advance(self, state: State, step: Step, limited: bool) -> bool:
        """Advance the species in the state. True if a substep had to be redone."""
        self._slope.forget()
        if self._species.carrier and self._species.name not in self._species.reads:
            # The flow does not depend on the species that it changes, so it is a plain source.
            middle = step._replace(t=step.t + step.tau / 2)
            if not self._stage(state[self._own], state, state.spare, middle, 0.0, limited):
                raise self._failure(state, step.t, middle.t)
            state.take_spare(self._own)
            return False
        left, longest, halvings, redone = step.tau, math.inf, 0, False
        while left > 0:
            rest = step._replace(t=step.t + step.tau - left, tau=left)
            tau, admissible = self._substep(state, rest, longest, limited)
            if admissible:
                state.take_spare(self._own)
                left, longest, halvings = left - tau, math.inf, 0
            elif halvings == _MOST_HALVINGS:
                raise self._failure(state, rest.t, rest.t + tau)
            else:
                longest, halvings, redone = tau / 2, halvings + 1, True
        return redone

    def _substep(
        self, state: State, rest: Step, longest: float, limited: bool
    ) -> tuple[float, bool]:
        """Step into the spare field. Returns the step's length, and whether it is admissible."""
        old, first, needed = state[self._own], state.replacing(self._own, self._first), 1 / longest
        if "t" in self._species.reads:
            # A wind may be calm at both ends of a step and blow in between.
            needed = max(needed, self._rate(state, rest.t + rest.tau / 2, limited))
        while True:
            count = rest.tau * max(self._rate(state, rest.t, limited) * rest.refinement, needed)
            check_substeps(self._context.problem, self._species, rest.t, count)
            step = rest._replace(tau=rest.tau / max(1, math.ceil(count)))
            if not self._stage(old, state, self._first, step, 0.0, limited):
                state.spare[...] = self._first
                return step.tau, False
            step = step._replace(t=step.t + step.tau)
            if step.tau * (rate := self._rate(first, step.t, limited)) <= _MOST_QUICKENING:
                return step.tau, self._stage(old, first, state.spare, step, 0.5, limited)
            needed = min(rate, 8 / step.tau)

    def _rate(self, state: State, t: float, limited: bool) -> float:
        """How many substeps are needed per unit of time."""
        rate = 0.0
        for axis in self._axes:
            if self._species.carrier:
                known = axis.at(state, t, [(t, 1.0)], central=not limited)
                rate += axis.rates(known, not limited)[1] / _DIFFUSION_LIMIT
            rate += axis.courant_rate(state, t) / _COURANT
        excess = sum(axis.excess_rate(state, t) for axis in self._axes)
        return rate * float(self._slope(state, t)[0]) + excess / _COURANT

    def _stage(
        self, base: Array, state: State, new: Array, step: Step, keep: float, limited: bool
    ) -> bool:
        """True if the result is admissible."""
        own = (each.ctypes.data for each in (base, state[self._own], new))
        stage = self.stage(limited)
        stage.fields[0] = *state.addresses, *own
        stage.numbers[0] = step.t, step.tau, keep, self._species.least
        stage.run()
        return not stage.reports.any()

    def _failure(self, state: State, t: float, later: float) -> SimulationError:
        for time in (t, later):
            check_coefficients(self._context, self._species, state, time)
        return transport_failure(self._context.problem, self._species, state.spare, t)


def _euler_stage(context: Context, own: int, limited: bool) -> Sweep:
    terms = context.operator.terms_of(own, limited)
    if context.problem.model.species[own].carrier:
        terms = [each for each in terms if not isinstance(each, Reaction)]
    else:
        terms = [each for each in terms if isinstance(each, Advection | Outflow)]
    stencil = compile_rates(context, [terms], euler_stage)
    return stencil.sweep(stages=1, fields=len(context.mesh.species) + 3, numbers=4, reports=1)
