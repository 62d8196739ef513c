"""The step limit that hides in transport which reads another species.

Seeds make young trees u change with ∇²(Dρv), and old trees v change with u. Together they obey a
wave equation, which a split step solves by leapfrog whatever σ is. That needs τω < 2 for the
highest frequency on the grid: ω² = (how v drives u's transport) × (how u drives v). Attraction
to a host that is being eaten makes the same loop.
"""

import math
from functools import partial, reduce

from rdforest.engine.codegen.faces import cell_value
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import AT_CELLS
from rdforest.engine.state import State
from rdforest.engine.transport.fields import Field
from rdforest.grid.grid import Grid
from rdforest.model.derivative import ZERO, derivative
from rdforest.model.model import Formula, Species
from rdforest.model.tree import Expr, apply, number, symbol

# The τω to keep under, which leaves room for the reactions.
_PHASE = 1.4


class CouplingLimit:
    def __init__(self, context: Context) -> None:
        problem, self._field = context.problem, None
        species, grid = problem.model.species, problem.grid
        squares, rates = [], []
        for each in (each for each in species if grid.axes and (each.carrier or each.attraction)):
            # Attraction to oneself is diffusion on a lagged gradient.
            rates.append(_pull(each, each.name, grid))
            for other in (other for other in species if other is not each):
                back = _total(
                    [
                        _size(derivative(other.reaction.tree, each.name)),
                        _drive(other, each.name, grid),
                    ]
                )
                # A goal that diffuses damps the short waves itself.
                damped = not each.carrier and not other.carrier and other.diffuses
                squares.append(ZERO if damped else _product(_drive(each, other.name, grid), back))
        if (square := _total(squares)) is not ZERO:
            rates.append(_product(number(1 / _PHASE), apply("sqrt", square)))
        if (rate := _total(rates)) is not ZERO:
            formula = Formula(
                "the coupling between the species' movements", rate, "equations", problem.file
            )
            self._field = Field(context, [formula], cell_value, AT_CELLS, 0)
        self.varies = bool(self._field and (self._field.living or self._field.timed))

    def longest_step(self, state: State, t: float) -> float:
        if not self._field:
            return math.inf
        self._field.forget()
        self._field.update(state, t)
        return 1 / self._field.largest if self._field.largest else math.inf


def _drive(species: Species, name: str, grid: Grid) -> Expr:
    """A bound on how strongly the species' transport responds to short waves in another."""
    if not species.carrier:
        return _pull(species, name, grid)
    terms = [
        _product(number(4 / axis.spacing**2), _size(d.tree))
        for axis, d in zip(grid.axes, species.diffusivity, strict=True)
    ]
    terms += [
        _product(number(2 / axis.spacing), _size(v.tree))
        for axis, v in zip(grid.axes, species.velocity, strict=False)
    ]
    carried = _product(_total(terms), _size(derivative(species.carrier.tree, name)))
    return _total([carried, _pull(species, name, grid)])


def _pull(species: Species, name: str, grid: Grid) -> Expr:
    if not species.attraction:
        return ZERO
    strength, goal = species.attraction
    moved = species.carrier.tree if species.carrier else symbol(species.name)
    sharpest = number(sum(4 / axis.spacing**2 for axis in grid.axes))
    return _size(_product(sharpest, moved, strength.tree, derivative(goal.tree, name)))


def _size(tree: Expr) -> Expr:
    return tree if tree is ZERO else apply("abs", tree)


def _product(*factors: Expr) -> Expr:
    return ZERO if ZERO in factors else reduce(partial(apply, "*"), factors)


def _total(terms: list[Expr]) -> Expr:
    return reduce(partial(apply, "+"), [term for term in terms if term is not ZERO] or [ZERO])
