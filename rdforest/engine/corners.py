"""Keeping second order where two Dirichlet sides meet and the reaction does not vanish.

Half a reaction step leaves the field δ = τf/2 off its boundary values. Along one side the
σ = 1/2 diffusion step reflects that to −δ, and the next half reaction cancels it. In a corner the
two sweeps reflect it twice, so it would pile up, to an error of about f Dτ²/Δx². The culprit is
the product term (τ²/4) Ax Ay τf of the factored scheme. In the corner cell Ax Ay is the product
of the two sides' rates of loss, so the term can be taken out of that cell's gain.
"""

from itertools import product

import numpy as np

from rdforest.arrays import Value
from rdforest.case.case import Problem
from rdforest.engine.faces import Faces
from rdforest.engine.state import State
from rdforest.grid.boundary import SIDES
from rdforest.model.derivative import derivative
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Species


class Corners:
    def __init__(self, problem: Problem, species: Species) -> None:
        self._problem, self._species = problem, species
        self._slope = derivative(species.reaction.tree, species.name)
        # (end along x, end along y, the two sides' values)
        self.found = []
        for i, j in product((0, 1), repeat=2):
            sides = [problem.boundary(species.name, s) for s in (SIDES["x"][i], SIDES["y"][j])]
            values = [side.data for side in sides if side.kind == "value" and side.data]
            if len(values) == 2:
                self.found.append((i, j, values))

    def corrected(
        self, along_x: Faces, along_y: Faces, state: State, t: float, tau: float
    ) -> Faces:
        x, y = self._problem.grid.axes
        ends = along_x.ends.copy()
        for i, j, sides in self.found:
            values: dict[str, Value] = {
                "x": (x.start, x.end)[i],
                "y": (y.start, y.end)[j],
                "t": t + tau / 2,
            }
            values |= {name: state[s][-j, -i] for s, name in enumerate(self._problem.model.names)}
            values[self._species.name] = sum(evaluate(side.tree, values) for side in sides) / 2
            rate, slope = (
                evaluate(tree, values) for tree in (self._species.reaction.tree, self._slope)
            )
            if np.isfinite([rate, slope]).all():
                # A stiff reaction gets no further than its equilibrium.
                offset = tau / 2 * rate / np.hypot(1, tau / 2 * slope)
                ends[2 + i, -j] -= ends[i, -j] * tau / 2 * along_y.ends[j, -i] * offset
        return Faces(along_x.k, ends)
