"""The σ-weighted transport step of one species, Samarskaya's A.5."""

import math

import numpy as np

from rdforest.engine.context import Context
from rdforest.engine.failure import transport_failure
from rdforest.engine.methods.splitting.coefficients import (
    AxisCoefficients,
    Coefficients,
    lines_alike,
)
from rdforest.engine.methods.splitting.offsets import Offsets
from rdforest.engine.methods.splitting.solvers import make_solver
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.state import State

_MOST_SUBSTEPS = 32
_MOST_HALVINGS = 30
# The rate at which a cell empties may grow by this factor within a step that is redone.
_RATE_MARGIN = 1.1
# In a safe step the conductance exceeds the drift by this factor, which rounding cannot undo.
_DOMINANCE = 1.000001
# A step may pass its limit of stability by this share, which is rounding.
_SLACK = 1e-8


class ImplicitTransport:
    """(I − στA) ŵ = (I + (1 − σ)τA) w, for the diffusion A and what crosses the boundary.

    In 2D it is solved by alternating directions. With `central`, A carries the wind too.
    """

    def __init__(self, context: Context, own: int, axes: list[AxisCoefficients]) -> None:
        self._problem, self._own, self._axes = context.problem, own, axes
        self._species = species = context.problem.model.species[own]
        self._solve = make_solver(context, axes, lines_alike(context, species))
        self._offsets = Offsets(context, species, [each.boundaries for each in axes])
        self._sigma = context.problem.scheme.sigma
        self._midpoint = None
        if species.name in species.reads:
            from rdforest.engine.methods.splitting.midpoint import Midpoint

            self._midpoint = Midpoint(context)

    def restart(self) -> None:
        if self._midpoint:
            self._midpoint.forget()

    def stable_step(self, state: State, t: float) -> float:
        if self._sigma >= 0.5:
            return math.inf
        moves = self._moves(state, Step(t, 0.0, t, 1), self._sigma, central=False)
        return self._limit(moves, self._sigma, False)

    def advance(self, state: State, step: Step, central: bool, depth: int = 0) -> bool:
        """Advance the species in the state. True if the step had to be redone."""
        admissible, guess = self._attempt(state, step, self._sigma, central), self._midpoint
        missed = guess and guess.missed(state[self._own], state.spare, step, admissible)
        if guess and guess.extrapolated and (missed or not admissible):
            return self.advance(state, step, central, depth)
        # Under a tolerance, halving here would hide the error from the step control.
        if missed and self._problem.schedule.step and depth < _MOST_HALVINGS:
            for half in step.parts(2):
                self.advance(state, half, central, depth + 1)
            return True
        if admissible:
            state.take_spare(self._own)
        else:
            self._redo(state, step, central)
        return not admissible

    def _redo(self, state: State, step: Step, central: bool) -> None:
        # A step keeps a field non-negative if its explicit part empties no cell: (1−σ)τ·rate < 1.
        # So take substeps that short or, if they would be too many, raise σ to make up the rest.
        pairs = zip(
            self._axes, self._moves(state, step, self._sigma, central=central), strict=False
        )
        rate = _RATE_MARGIN * max(axis.rates(each, central)[0] for axis, each in pairs)
        needed = (1 - self._sigma) * step.tau * rate * step.refinement
        for part in step.parts(min(max(2, math.ceil(needed)), _MOST_SUBSTEPS)):
            sigma = max(self._sigma, 1 - 1 / (part.tau * rate)) if rate else self._sigma
            if not any(self._attempt(state, part, s, central, safe=True) for s in (sigma, 1.0)):
                raise transport_failure(self._problem, self._species, state.spare, part.t)
            state.take_spare(self._own)

    def _attempt(
        self, state: State, step: Step, sigma: float, central: bool, *, safe: bool = False
    ) -> bool:
        """Step into the spare field. True if the result is admissible."""
        old, least, midway, tau = state[self._own], self._species.least, state, step.tau
        if self._midpoint:
            half = self._midpoint.field
            if not self._midpoint.extrapolate(old, step.t, tau, least):
                # Half a step on the old coefficients.
                moves = self._moves(state, step.parts(2)[0], sigma, central=central, safe=safe)
                if self._solve(moves, old, half, tau / 2, sigma, least):
                    self._solve(moves, old, half, tau / 2, 1.0, least)
                    np.maximum(half, least, out=half)
            midway = state.replacing(self._own, half) if sigma == 0.5 else state
        moves = self._moves(midway, step, sigma, central=central, safe=safe)
        failed = self._solve(moves, old, state.spare, tau, sigma, least)
        return not failed and (
            sigma >= 0.5 or tau <= self._limit(moves, sigma, central) * (1 + _SLACK)
        )

    def _moves(
        self, state: State, step: Step, sigma: float, *, central: bool, safe: bool = False
    ) -> list[Coefficients]:
        # Each move takes the boundary data of the time at which its field stands.
        t, end, (x, *others) = step.t, step.t + step.tau, self._axes
        now = t + sigma * step.tau
        moves = [x.at(state, now, [(t, 1 - sigma), (end, sigma)], central=central)]
        for y in others:
            moves.append(y.at(state, now, [(t, 1.0)], central=central))
            moves.append(y.resampled(moves[1], state, now, [(end, 1.0)], central=central))
        if not safe and sigma == 0.5:
            return self._offsets.shifted(moves, state, step)
        if safe and central:
            # The wind may have outgrown diffusion since the step began.
            return [m._replace(k=np.maximum(m.k, _DOMINANCE * np.abs(m.a))) for m in moves]
        return moves

    def _limit(self, moves: list[Coefficients], sigma: float, central: bool) -> float:
        """The longest step that amplifies no wave: (1 − 2σ)τ|λ| ≤ 2 for every eigenvalue λ."""
        pairs = zip(self._axes, moves, strict=False)
        bound = sum(axis.rates(each, central)[1] for axis, each in pairs)
        return 2 / ((1 - 2 * sigma) * bound) if bound else math.inf
