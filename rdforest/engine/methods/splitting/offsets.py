"""Keeping second order beside a Dirichlet boundary on which the reaction does not vanish.

Half a reaction step leaves the field τf/2 off its boundary values, and the next half must find it
at −τf/2. One σ = 1/2 diffusion step along one axis does just that, since it reflects short waves.
Two reflect them twice: in a corner, or when the step is taken in parts. The mismatch then piles
up, to an error of about f Dτ²/Δx². So there the boundary value at time s is shifted by
(middle − s)·f, where `middle` is the middle of the split step.
"""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.methods.splitting.boundaries import Boundaries
from rdforest.engine.methods.splitting.coefficients import Coefficients
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.space.boundary import densities_on_face
from rdforest.engine.space.mesh import ON_FACE, BoundaryFaces, Evaluator
from rdforest.engine.state import State
from rdforest.model.derivative import derivative
from rdforest.model.model import Species
from rdforest.model.tree import Expr

# A step whose middle is this near that of the split step, for its length, is the whole of it.
_CENTRED = 1e-3


class Offsets:
    def __init__(self, context: Context, species: Species, axes: list[Boundaries]) -> None:
        self._context, self._species = context, species
        # (axis, which of its sets of faces, the reaction and its slope there)
        self._given = [
            (each.axis, index, self._reaction(faces, each.term.data(condition)))
            for each in axes
            for index, (faces, condition) in enumerate(each.sets)
            if condition.kind == "value" and len(faces.cells(0)) and not species.reaction.is_zero
        ]
        self._corners = len({axis for axis, _, _ in self._given}) == 2

    def shifted(self, moves: list[Coefficients], state: State, step: Step) -> list[Coefficients]:
        lead = step.middle - step.t
        leads = (lead - step.tau / 2, lead, lead - step.tau)
        if not self._given or not (self._corners or abs(leads[0]) > _CENTRED * step.tau):
            return moves
        moves, values = moves.copy(), self._context.values(step.middle, state)
        for axis, index, evaluate in self._given:
            rate = _capped(evaluate(values), max(map(abs, leads)))
            for move in ((1, 2) if axis else (0,)) * bool(rate.any()):
                exchange = moves[move].exchange.copy()
                loss, source, gain = exchange[index]
                exchange[index] = np.array([loss, source + gain * leads[move] * rate, gain])
                moves[move] = moves[move]._replace(exchange=exchange)
        return moves

    def _reaction(self, faces: BoundaryFaces, value: Expr) -> Evaluator:
        """The other species are extrapolated to the faces."""
        mesh, name = self._context.mesh, self._species.name
        reaction = self._context.problem.switched.rates[mesh.species.index(name)]
        densities = densities_on_face(self._context.problem, mesh)
        trees = (reaction, derivative(reaction, name))
        return Evaluator(faces, [mesh.at(f, ON_FACE, densities | {name: value}) for f in trees])


@np.errstate(all="ignore")
def _capped(reaction: Array, lead: float) -> Array:
    """A stiff reaction gets no further than its equilibrium."""
    rate = reaction[0] / np.hypot(1, lead * reaction[1])
    return np.where(np.isfinite(rate), rate, 0.0)
