"""The syntax tree of an expression.

Trees share their branches once parameters are expanded, and can be deep. So nodes compare by
identity, and every pass is a loop over `postorder`, which visits a shared branch once.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Expr:
    """`op` is "number", "name", "whole_power" (of exponent `value`) or a key of OPERATIONS."""

    op: str
    args: tuple["Expr", ...] = ()
    value: float = 0.0
    name: str = ""


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def symbol(name: str) -> Expr:
    return Expr("name", name=name)


def apply(op: str, *args: Expr) -> Expr:
    return Expr(op, args)


def postorder(*roots: Expr) -> list[Expr]:
    """Every node under the roots, once, and after its arguments."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return order


def names_in(*roots: Expr) -> set[str]:
    return {node.name for node in postorder(*roots) if node.op == "name"}


def depending_on(names: Iterable[str], *roots: Expr) -> set[Expr]:
    """The nodes under the roots whose value involves one of the names."""
    wanted = set(names)
    found: set[Expr] = set()
    for node in postorder(*roots):
        if (node.op == "name" and node.name in wanted) or any(arg in found for arg in node.args):
            found.add(node)
    return found


def rewrite(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The roots with the given nodes replaced. Untouched branches keep their identity."""
    roots = list(roots)
    new = dict(replacements)
    for node in postorder(*roots):
        if node not in new and any(arg in new for arg in node.args):
            new[node] = replace(node, args=tuple(new.get(arg, arg) for arg in node.args))
    return [new.get(root, root) for root in roots]


def substitute(root: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """The root with names replaced by their definitions."""
    named = (node for node in postorder(root) if node.op == "name" and node.name in definitions)
    return rewrite([root], {node: definitions[node.name] for node in named})[0]
