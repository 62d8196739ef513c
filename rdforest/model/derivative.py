"""Exact derivatives, by the chain rule on the syntax tree.

Nothing is expanded or reordered, so a derivative shares its branches with the expression and
keeps the user's own guards, such as `where(w > 0, w*log(w), 0)`.
"""

from collections.abc import Sequence
from functools import cache

from rdforest.model.operations import OPERATIONS
from rdforest.model.parser import parse
from rdforest.model.tree import ONE, ZERO, Expr, apply, postorder, substitute


def jacobian(functions: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    """J[i][j] = ∂functions[i]/∂names[j]. An entry that vanishes identically is ZERO itself."""
    return [[derivative(function, name) for name in names] for function in functions]


def derivative(root: Expr, name: str) -> Expr:
    slope: dict[Expr, Expr] = {}
    for node in postorder(root):
        inner = [slope[arg] for arg in node.args]
        if node.op == "name" and node.name == name:
            slope[node] = ONE
        elif all(each is ZERO for each in inner):
            slope[node] = ZERO
        else:
            slope[node] = _chain(node, inner)
    return slope[root]


def _chain(node: Expr, inner: list[Expr]) -> Expr:
    if node.op == "where":
        return apply("where", node.args[0], *inner[1:])
    if node.op in ("min", "max"):
        return apply("where", apply("<=" if node.op == "min" else ">=", *node.args), *inner)
    if node.op == "whole_power":
        n = int(node.value)
        partials: tuple[str, ...] = ({1: "1", 2: "2*a"}.get(n, f"{n}*a^{n - 1}"),)
    else:
        partials = OPERATIONS[node.op].partials
    meanings = dict(zip("ab", node.args, strict=False), f=node)
    total = ZERO
    for partial, slope in zip(partials, inner, strict=True):
        if slope is ZERO or partial == "0":
            continue
        if partial in ("1", "-1"):
            term = slope if partial == "1" else apply("negate", slope)
        else:
            term = substitute(_rule(partial), meanings)
            term = term if slope is ONE else apply("*", term, slope)
        total = term if total is ZERO else apply("+", total, term)
    return total


_rule = cache(parse)
