"""Coefficients as functions of a species' own density, between the values in two cells."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rdforest.model.operations import COMPARISONS
from rdforest.model.tree import (
    ONE,
    ZERO,
    Expr,
    Operand,
    apply,
    depending_on,
    maximum,
    minimum,
    names_in,
    postorder,
    substitute,
    symbol,
    where,
)

# Stands for the density in a coefficient, until a value is chosen for it.
TRIAL = symbol("#trial density")
_MOST_BREAKS = 6
# These turn where their argument is 0. They count as a threshold once the argument changes by the
# first amount between the two cells, and in full from the second.
_SIGMOIDS, _STEEP = ("tanh", "erf", "erfc", "atan", "exp"), (2.0, 4.0)
# A steep ratio, such as Hill's function, has no threshold to find. Gauss's rule of so many points
# replaces the midpoint once the two differ by the first share, and in full from the second.
_GAUSS_POINTS, _DISAGREEMENT = 8, (0.1, 0.3)
_STEEP_POWER = 3
_GUARD = 1e-300


def at_density(tree: Expr, density: Expr) -> Expr:
    return substitute(tree, {TRIAL.name: density})


def not_negative(tree: Expr) -> Expr:
    """NaN where the tree is negative, so that no step can pass over that."""
    return where(tree < 0, np.nan, tree) if names_in(tree) else tree


def mean_over_densities(tree: Expr, first: Expr, last: Expr) -> Expr:
    """The mean of a tree as TRIAL goes from `first` to `last`; NaN if it is found negative.

    The midpoint rule serves where the tree is smooth. It would miss a threshold near one end, so
    the range is cut at each threshold and corner, and the rule is applied to each part.
    """

    def at(share: Operand) -> Expr:
        return at_density(checked, first + (last - first) * share)

    checked, varying = not_negative(tree), depending_on([TRIAL.name], tree)
    nodes = [node for node in postorder(tree) if node in varying]
    cuts = [cut for node in nodes for cut in _cuts(node, first, last)][:_MOST_BREAKS]
    for end in reversed(range(len(cuts))):
        for k in range(end):
            cuts[k : k + 2] = minimum(*cuts[k : k + 2]), maximum(*cuts[k : k + 2])
    if cuts:
        parts = pairwise([ZERO, *cuts, ONE])
        return sum(((high - low) * at(0.5 * (low + high)) for low, high in parts), ZERO)
    middle = at_density(checked, 0.5 * (first + last))
    divides = any(node.op == "/" and node.args[1] in varying for node in nodes)
    if not divides or not any(node.op == "^" or abs(node.value) >= _STEEP_POWER for node in nodes):
        return middle
    rule = zip(*np.polynomial.legendre.leggauss(_GAUSS_POINTS), strict=True)
    gauss = sum((at((1 + point) / 2) * (weight / 2) for point, weight in rule), ZERO)
    return middle + (gauss - middle) * _ramp(abs(gauss - middle) / (gauss + _GUARD), *_DISAGREEMENT)


def _cuts(node: Expr, first: Expr, last: Expr) -> Iterator[Expr]:
    """Where the node jumps or turns, as a share of the way, by linear interpolation; or else 0."""
    levels: list[Expr] = []
    if node.op in (*COMPARISONS, "min", "max"):
        levels = [a - b for a in _branches(node.args[0]) for b in _branches(node.args[1])]
    elif node.op in ("abs", "sign", *_SIGMOIDS):
        levels = [node.args[0]]
    elif node.op in ("floor", "ceil"):
        ends = (at_density(node.args[0], each) for each in (first, last))
        levels = [node.args[0] - apply("floor", maximum(*ends))]
    for level in levels:
        before, after = at_density(level, first), at_density(level, last)
        share = where((before > 0) - (after > 0), before / (before - after), ZERO)
        yield share * _ramp(abs(before - after), *_STEEP) if node.op in _SIGMOIDS else share


def _branches(tree: Expr) -> list[Expr]:
    """A window such as abs(w − 1) < 0.1 has two thresholds."""
    return [tree.args[0], -tree.args[0]] if tree.op == "abs" else [tree]


def _ramp(value: Expr, low: float, high: float) -> Expr:
    return minimum(maximum((value - low) * (1 / (high - low)), ZERO), 1)
