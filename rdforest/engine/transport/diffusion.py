"""The σ-weighted transport step of one species, Samarskaya's A.5."""

import math

import numpy as np

from rdforest.engine.context import Context
from rdforest.engine.failure import transport_failure
from rdforest.engine.state import State
from rdforest.engine.transport.faces import Coefficients, Faces, lines_alike
from rdforest.engine.transport.offsets import Offsets
from rdforest.engine.transport.solvers import make_solver

_MOST_SUBSTEPS = 32
_MOST_HALVINGS = 30


class Diffusion:
    """With `central`, a step carries the wind too, by central differences."""

    def __init__(self, context: Context, own: int, axes: list[Coefficients]) -> None:
        self._problem, self._own, self._axes = context.problem, own, axes
        self._context = context
        self._species = species = context.problem.model.species[own]
        self._solve = make_solver(context, axes, lines_alike(context, species))
        self._offsets = Offsets(context, species)
        self._sigma = context.problem.scheme.sigma
        self._half = None
        if species.name in species.reads:
            from rdforest.engine.transport.halfway import Halfway

            self._half = Halfway(context)

    def stable_step(self, state: State, t: float) -> float:
        if self._sigma >= 0.5:
            return math.inf
        return self._limit(
            self._faces(state, t, 0.0, self._sigma, central=False), self._sigma, False
        )

    def advance(self, state: State, t: float, tau: float, central: bool, depth: int = 0) -> bool:
        """Advance the species in the state. True if the step had to be redone."""
        sound = self._attempt(state, t, tau, self._sigma, central, safe=False)
        missed = self._half and self._half.missed(state[self._own], state.spare, t, tau, sound)
        if self._half and self._half.extrapolated and (missed or not sound):
            return self.advance(state, t, tau, central, depth)
        # Under a tolerance, halving here would hide the error from the step control.
        if missed and self._problem.schedule.step and depth < _MOST_HALVINGS:
            for start in (t, t + tau / 2):
                self.advance(state, start, tau / 2, central, depth + 1)
            return True
        if sound:
            state.take_spare(self._own)
        else:
            self._redo(state, t, tau, central)
        return not sound

    def _redo(self, state: State, t: float, tau: float, central: bool) -> None:
        # A step keeps a field non-negative if its explicit part empties no cell: (1−σ)τ·rate < 1.
        # So take substeps that short or, if they would be too many, raise σ to make up the rest.
        faces = self._faces(state, t, tau, self._sigma, central=central)
        rate = 1.1 * max(
            axis.rates(each, central)[0] for axis, each in zip(self._axes, faces, strict=False)
        )
        needed = (1 - self._sigma) * tau * rate * self._context.fineness
        count = min(max(2, math.ceil(needed)), _MOST_SUBSTEPS)
        short = tau / count
        sigma = max(self._sigma, 1 - 1 / (short * rate)) if rate else self._sigma
        for now in (t + index * short for index in range(count)):
            if not any(
                self._attempt(state, now, short, each, central, safe=True) for each in (sigma, 1.0)
            ):
                raise transport_failure(self._problem, self._species, state.spare, now)
            state.take_spare(self._own)

    def _attempt(
        self, state: State, t: float, tau: float, sigma: float, central: bool, *, safe: bool
    ) -> bool:
        """Step into the spare field. True if the result is sound."""
        old, least, midway = state[self._own], self._species.least, state
        if self._half:
            half = self._half.field
            if not self._half.extrapolate(old, t, tau, least):
                # Half a step on the old coefficients.
                faces = self._faces(state, t, tau / 2, sigma, central=central, safe=safe)
                if self._solve(faces, old, half, tau / 2, sigma, least):
                    self._solve(faces, old, half, tau / 2, 1.0, least)
                    np.maximum(half, least, out=half)
            midway = state.replacing(self._own, half) if sigma == 0.5 else state
        faces = self._faces(midway, t, tau, sigma, central=central, safe=safe)
        unsound = self._solve(faces, old, state.spare, tau, sigma, least)
        return not unsound and (
            sigma >= 0.5 or tau <= self._limit(faces, sigma, central) * (1 + 1e-8)
        )

    def _faces(
        self, state: State, t: float, tau: float, sigma: float, *, central: bool, safe: bool = False
    ) -> list[Faces]:
        # Each move takes the boundary data of the time at which its field stands.
        now, (x, *others) = t + sigma * tau, self._axes
        faces = [x.diffusive(state, now, [(t, 1 - sigma), (t + tau, sigma)], central=central)]
        for y in others:
            faces.append(y.diffusive(state, now, [(t, 1.0)], central=central))
            faces.append(y.resampled(faces[1], state, now, [(t + tau, 1.0)], central=central))
        if not safe and sigma == 0.5:
            return self._offsets.shifted(faces, state, t, tau, self._context.middle)
        if safe and central:
            # The wind may have outgrown diffusion since the step began.
            return [
                each._replace(k=np.maximum(each.k, 1.000001 * np.abs(each.a))) for each in faces
            ]
        return faces

    def _limit(self, faces: list[Faces], sigma: float, central: bool) -> float:
        """The longest step that amplifies no wave: (1 − 2σ)τ|λ| ≤ 2 for every eigenvalue λ."""
        bound = sum(
            axis.rates(each, central)[1] for axis, each in zip(self._axes, faces, strict=False)
        )
        return 2 / ((1 - 2 * sigma) * bound) if bound else math.inf
