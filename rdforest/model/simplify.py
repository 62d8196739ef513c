"""Rewriting trees for analysis: folding what is known, and dividing out a species."""

from collections.abc import Iterable

import numpy as np

from rdforest.model.evaluate import compute
from rdforest.model.tree import Expr, apply, number, postorder


def simplify(roots: Iterable[Expr]) -> list[Expr]:
    """The roots with constants folded, zeros and ones dropped, and equal branches shared."""
    roots = list(roots)
    new: dict[Expr, Expr] = {}
    shared: dict[tuple[object, ...], Expr] = {}
    with np.errstate(all="ignore"):
        for node in postorder(*roots):
            short = _shorten(Expr(node.op, tuple(new[a] for a in node.args), node.value, node.name))
            new[node] = shared.setdefault((short.op, short.args, short.value, short.name), short)
    return [new[root] for root in roots]


def is_number(node: Expr, value: float) -> bool:
    return node.op == "number" and node.value == value


def _shorten(node: Expr) -> Expr:
    if not node.args:
        return node
    if all(arg.op == "number" for arg in node.args):
        return number(float(compute(node, [arg.value for arg in node.args])))
    a, b = node.args[0], node.args[-1]
    if node.op == "where" and (a.op == "number" or node.args[1] is b):
        return b if is_number(a, 0) else node.args[1]
    if node.op in ("*", "/") and (is_number(a, 0) or (node.op == "*" and is_number(b, 0))):
        return number(0)
    if is_number(b, 0 if node.op in ("+", "-") else 1) and node.op in ("+", "-", "*", "/", "^"):
        return a
    if is_number(a, 0 if node.op == "+" else 1) and node.op in ("+", "*"):
        return b
    if node.op == "^" and b.op == "number" and b.value.is_integer() and abs(b.value) < 1000:
        return Expr("whole_power", (a,), value=b.value) if b.value else number(1)
    return node


def per_capita(root: Expr, name: str) -> Expr | None:
    """root/name with the division carried out, if every term has `name` as a factor."""
    found: dict[Expr, Expr | None] = {}
    for node in postorder(root):
        found[node] = _quotient(node, [found[arg] for arg in node.args], name)
    return found[root]


def _quotient(node: Expr, inner: list[Expr | None], name: str) -> Expr | None:
    if not node.args:
        return number(1) if node.name == name else node if is_number(node, 0) else None
    first, last = inner[0], inner[-1]
    if node.op in ("+", "-") and first and last:
        return apply(node.op, first, last)
    if node.op in ("*", "/", "negate") and first:
        return apply(node.op, first, *node.args[1:])
    if node.op == "*" and last:
        return apply("*", node.args[0], last)
    if node.op == "whole_power" and node.value >= 1 and first:
        return apply("*", first, apply("^", node.args[0], number(node.value - 1)))
    if node.op == "where" and inner[1] and last:
        return apply("where", node.args[0], inner[1], last)
    return None
