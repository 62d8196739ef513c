"""The step limit that hides in transport which reads another species.

Seeds make young trees u change with ∇²(Dρv), and old trees v change with u. Together they obey a
wave equation, which a split step solves by leapfrog whatever σ is. That needs τω < 2 for the
highest frequency on the grid: ω² = (how v drives u's transport) × (how u drives v). Attraction
to a host that is being eaten makes the same loop.
"""

import math

from rdforest.engine.context import Context
from rdforest.engine.failure import formula_failure
from rdforest.engine.fields import Maxima
from rdforest.engine.state import State
from rdforest.grid.grid import Grid
from rdforest.model.derivative import derivative
from rdforest.model.formula import Formula
from rdforest.model.model import Species
from rdforest.model.tree import ZERO, Expr, apply

# The τω to keep under, which leaves room for the reactions.
_PHASE = 1.4


class CouplingLimit:
    def __init__(self, context: Context) -> None:
        self._context, problem = context, context.problem
        species, grid = problem.model.species, problem.grid
        square = rate = ZERO
        for each in (each for each in species if grid.axes and (each.carrier or each.attraction)):
            # Attraction to oneself is diffusion on a lagged gradient.
            rate += _pull(each, each.name, grid)
            for other in (other for other in species if other is not each):
                back = abs(derivative(other.reaction.tree, each.name))
                back += _drive(other, each.name, grid)
                # A goal that diffuses damps the short waves itself.
                if each.carrier or other.carrier or not other.diffuses:
                    square += _drive(each, other.name, grid) * back
        if square is not ZERO:
            rate += (1 / _PHASE) * apply("sqrt", square)
        text = "the coupling between the species' movements"
        self._formula, self._rate = Formula(text, rate, "equations", problem.file), None
        if rate is not ZERO:
            self._rate = Maxima(context, [(context.mesh.cells, context.mesh.at(rate, 0))])
        self.varies = bool(self._rate and (self._rate.living or self._rate.timed))

    def longest_step(self, state: State, t: float) -> float:
        if not self._rate:
            return math.inf
        self._rate.forget()
        if not math.isfinite(rate := float(self._rate(state, t)[0])):
            values = self._context.values(t, state)
            raise formula_failure(self._context.problem, [self._formula], values)
        return 1 / rate if rate else math.inf


def _drive(species: Species, name: str, grid: Grid) -> Expr:
    """A bound on how strongly the species' transport responds to short waves in another."""
    if not species.carrier:
        return _pull(species, name, grid)
    pairs = zip(grid.axes, species.diffusivity, strict=True)
    terms = [(4 / axis.spacing**2) * abs(d.tree) for axis, d in pairs]
    pairs = zip(grid.axes, species.velocity, strict=False)
    terms += [(2 / axis.spacing) * abs(v.tree) for axis, v in pairs]
    return sum(terms, ZERO) * abs(derivative(species.carried, name)) + _pull(species, name, grid)


def _pull(species: Species, name: str, grid: Grid) -> Expr:
    if not species.attraction:
        return ZERO
    strength, goal = species.attraction
    sharpest = sum(4 / axis.spacing**2 for axis in grid.axes)
    return abs(sharpest * species.carried * strength.tree * derivative(goal.tree, name))
