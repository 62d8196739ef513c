"""Explicit transport by Heun's method, in substeps that are short enough to make no new extremes.

It serves the wind where diffusion is too weak to resolve it, and all transport through a carrier.
"""

import math

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.codegen.faces import cell_value
from rdforest.engine.context import Context
from rdforest.engine.failure import check_substeps, transport_failure
from rdforest.engine.kernels.explicit import stage
from rdforest.engine.kernels.layout import AT_CELLS
from rdforest.engine.state import State, aligned_zeros
from rdforest.engine.transport.faces import Coefficients, Faces
from rdforest.engine.transport.fields import Field
from rdforest.model.derivative import ZERO, derivative

# A limited face value is at most twice its cell's, or three times beside an inflow.
_COURANT = 1 / 3
_MOST_HALVINGS = 8


class Explicit:
    def __init__(self, context: Context, own: int, axes: list[Coefficients]) -> None:
        self._context, self._own, self._axes = context, own, axes
        self._species = species = context.problem.model.species[own]
        shape = context.problem.grid.shape
        self._first = aligned_zeros(*shape)
        self._scratch = aligned_zeros(context.workers, 5, (shape[1] + 11) // 8 * 8)
        self._carrier = self._slope = None
        self._crowding: list[float] = []
        if carrier := species.carrier:
            self._carrier = Field(context, [carrier], cell_value, AT_CELLS, own)
            if (slope := derivative(carrier.tree, species.name)) is not ZERO:
                self._slope = Field(context, [carrier.derived(slope)], cell_value, AT_CELLS, own)

    def advance(self, state: State, t: float, tau: float, limited: bool) -> bool:
        """Advance the species in the state. True if a substep had to be redone."""
        for field in filter(None, (self._carrier, self._slope)):
            field.forget()
        if self._carrier and self._species.name not in self._species.reads:
            # The flow does not depend on the species that it changes, so it is a plain source.
            carrier, faces, _ = self._flow(state, t + tau / 2, limited)
            if self._stage(state[self._own], state, carrier, faces, state.spare, tau, 0.0, limited):
                raise transport_failure(self._context.problem, self._species, state.spare, t)
            state.take_spare(self._own)
            return False
        left, longest, halvings, redone = tau, math.inf, 0, False
        while left > 0:
            step, sound = self._substep(state, t + tau - left, left, longest, limited)
            if sound:
                state.take_spare(self._own)
                left, longest, halvings = left - step, math.inf, 0
            elif halvings == _MOST_HALVINGS:
                raise transport_failure(
                    self._context.problem, self._species, state.spare, t + tau - left
                )
            else:
                longest, halvings, redone = step / 2, halvings + 1, True
        return redone

    def _substep(
        self, state: State, t: float, left: float, longest: float, limited: bool
    ) -> tuple[float, bool]:
        """Step into the spare field. Returns the step's length, and whether it is sound."""
        old, first, needed = state[self._own], state.replacing(self._own, self._first), 1 / longest
        if "t" in self._species.reads:
            # A wind may be calm at both ends of a step and blow in between.
            needed = max(needed, self._flow(state, t + left / 2, limited)[2])
        while True:
            carrier, faces, rate = self._flow(state, t, limited)
            count = left * max(rate * self._context.fineness, needed)
            check_substeps(self._context.problem, self._species, t, count)
            step = left / max(1, math.ceil(count))
            if self._stage(old, state, carrier, faces, self._first, step, 0.0, limited):
                state.spare[...] = self._first
                return step, False
            carrier, faces, rate = self._flow(first, t + step, limited)
            if step * rate <= 1.1:
                return step, not self._stage(
                    old, first, carrier, faces, state.spare, step, 0.5, limited
                )
            # The flow has quickened within the substep.
            needed = min(rate, 8 / step)

    def _flow(self, state: State, t: float, limited: bool) -> tuple[Array, list[Faces], float]:
        """The carrier, the coefficients, and how many substeps they need per unit of time."""
        carrier = state[self._own]
        if self._carrier:
            self._carrier.update(state, t)
            carrier = self._carrier.values
        faces, rate = [], 0.0
        for axis in self._axes:
            wind = axis.advective(state, carrier, t) if limited else None
            if self._carrier:
                each = axis.diffusive(state, t, [(t, 1.0)], central=not limited)
                rate += axis.rates(each, not limited)[1] / 1.5
                wind = _together(each, wind) if wind else each
            assert wind
            faces.append(wind)
            rate += axis.courant_rate / _COURANT
        if self._slope:
            self._slope.update(state, t)
        rate *= self._slope.largest if self._slope else float(not self._carrier)
        self._crowding = [axis.crowding.drift(state, t) for axis in self._axes]
        return carrier, faces, rate + 2 * sum(self._crowding) / _COURANT

    def _stage(
        self, base: Array, state: State, carrier: Array, faces: list[Faces], new: Array,
        step: float, keep: float, limited: bool,
    ) -> int:  # fmt: skip
        old, least, diffusing = state[self._own], self._species.least, self._carrier is not None
        if limited and any(self._crowding):
            # Rusanov's flux is that of two equal and opposite winds.
            for sign in (0.5, -0.5):
                winds = [
                    Faces(each.k, sign * drift * axis.passing, np.zeros_like(each.ends))
                    for each, axis, drift in zip(faces, self._axes, self._crowding, strict=True)
                ]
                self._call(
                    (old, old, state[self._own], new), winds, (step, 0.0, True, False, least)
                )
                old = new
        return self._call((base, old, carrier, new), faces, (step, keep, limited, diffusing, least))

    def _call(
        self,
        fields: tuple[Array, ...],
        faces: list[Faces],
        how: tuple[float, float, bool, bool, float],
    ) -> int:
        pairs = list(zip(faces, self._axes, strict=True))
        along = [(each.k, each.a, each.ends, axis.axis.periodic) for each, axis in pairs]
        workers = min(self._context.workers, len(self._first))
        unsound = stage(workers, *fields, along[0], along[-1], len(along) == 2, self._scratch, *how)
        carrier, new, (step, keep, _, _, least) = fields[2].ravel(), fields[3].ravel(), how
        crossed = [
            (axis.edges.cells, e.edge) for e, axis in pairs if axis.edges and e.edge is not None
        ]
        for cells, (loss, gain) in crossed:
            np.add.at(new, cells, (1 - keep) * step * (gain - loss * carrier[cells]))
        return int(not (np.isfinite(new).all() and new.min() >= least)) if crossed else unsound


def _together(diffusion: Faces, wind: Faces) -> Faces:
    edge = None if wind.edge is None or diffusion.edge is None else diffusion.edge + wind.edge
    return Faces(diffusion.k, wind.a, diffusion.ends + wind.ends, edge)
