"""Keeping second order beside a Dirichlet side on which the reaction does not vanish.

Half a reaction step leaves the field τf/2 off its boundary values, and the next half must find it
at −τf/2. One σ = 1/2 diffusion step along one axis does just that, since it reflects short waves.
Two reflect them twice: in a corner, or when the step is taken in parts. The mismatch then piles
up, to an error of about f Dτ²/Δx². So there the boundary value at time s is shifted by
(middle − s)·f, where `middle` is the middle of the split step.
"""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import ADMIT, GAIN
from rdforest.engine.state import State
from rdforest.engine.transport.faces import Faces
from rdforest.engine.transport.sides import on_side
from rdforest.grid.boundary import SIDES, side_coordinates
from rdforest.model.derivative import derivative
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Formula, Species


class Offsets:
    def __init__(self, context: Context, species: Species) -> None:
        self._context, self._species, problem = context, species, context.problem
        self._slope = derivative(species.reaction.tree, species.name)
        # (axis, end, the side's value)
        self._sides: list[tuple[int, int, Formula]] = []
        for index, axis in enumerate(problem.grid.axes):
            for end, name in enumerate(SIDES[axis.name]):
                side = problem.boundary(species.name, name)
                if side.kind == "value" and side.data and not species.reaction.is_zero:
                    self._sides.append((index, end, side.data))
        self._corners = len({index for index, _, _ in self._sides}) == 2

    def shifted(
        self, faces: list[Faces], state: State, t: float, tau: float, middle: float
    ) -> list[Faces]:
        leads = (middle - t - tau / 2, middle - t, middle - t - tau)
        if not self._sides or not (self._corners or abs(leads[0]) > 1e-3 * tau):
            return faces
        faces = [each._replace(ends=each.ends.copy()) for each in faces]
        for index, end, value in self._sides:
            rate = self._rate(state, index, end, value, middle, max(map(abs, leads)))
            for move in (1, 2) if index else (0,):
                ends = faces[move].ends
                ends[GAIN + end] += ends[ADMIT + end] * leads[move] * rate
        return faces

    def _rate(
        self, state: State, index: int, end: int, value: Formula, t: float, lead: float
    ) -> Array:
        """The reaction on a side, with the other species extrapolated to it."""
        problem = self._context.problem
        values = {
            **self._context.forcing,
            **side_coordinates(problem.grid, problem.grid.axes[index], end),
            "t": t,
        }
        for i, each in enumerate(problem.model.species):
            values[each.name] = on_side(problem.grid.axes[index].first(state[i]), end, each.least)
        values[self._species.name] = evaluate(value.tree, values)
        rate, slope = (
            evaluate(tree, values) for tree in (self._species.reaction.tree, self._slope)
        )
        with np.errstate(all="ignore"):
            # A stiff reaction gets no further than its equilibrium.
            rate = rate / np.hypot(1, lead * slope)
        return np.where(np.isfinite(rate), rate, 0.0)
