"""The syntax tree of an expression.

Trees share their branches once parameters are expanded, and can be deep. So nodes compare by
identity, and every pass is a loop over `postorder`, which visits a shared branch once.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True, eq=False, repr=False, slots=True)
class Expr:
    """`op` is "number", "name", "whole_power" (of exponent `value`) or a key of OPERATIONS.

    Python's arithmetic builds larger trees, and leaves out the terms that are ZERO itself.
    """

    op: str
    args: tuple["Expr", ...] = ()
    value: float = 0.0
    name: str = ""

    def __add__(self, other: "Operand") -> "Expr":
        if other is ZERO:
            return self
        return as_tree(other) if self is ZERO else apply("+", self, other)

    def __sub__(self, other: "Operand") -> "Expr":
        if other is ZERO:
            return self
        return -as_tree(other) if self is ZERO else apply("-", self, other)

    def __mul__(self, other: "Operand") -> "Expr":
        return ZERO if self is ZERO or other is ZERO else apply("*", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return number(other) * self

    def __truediv__(self, other: "Operand") -> "Expr":
        return ZERO if self is ZERO else apply("/", self, other)

    def __neg__(self) -> "Expr":
        return ZERO if self is ZERO else apply("negate", self)

    def __abs__(self) -> "Expr":
        return ZERO if self is ZERO else apply("abs", self)

    def __lt__(self, other: "Operand") -> "Expr":
        return apply("<", self, other)

    def __gt__(self, other: "Operand") -> "Expr":
        return apply(">", self, other)


Operand = Expr | float


def number(value: float) -> Expr:
    return Expr("number", value=float(value))


def symbol(name: str) -> Expr:
    return Expr("name", name=name)


ZERO, ONE = number(0), number(1)


def as_tree(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def apply(op: str, *args: Operand) -> Expr:
    return Expr(op, tuple(map(as_tree, args)))


def where(test: Expr, true: Operand, false: Operand) -> Expr:
    return ZERO if true is ZERO and false is ZERO else apply("where", test, true, false)


def maximum(first: Expr, *others: Operand) -> Expr:
    return _extreme("max", first, others)


def minimum(first: Expr, *others: Operand) -> Expr:
    return _extreme("min", first, others)


def _extreme(op: str, result: Expr, others: Iterable[Operand]) -> Expr:
    for each in others:
        result = result if each is result else apply(op, result, each)
    return result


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
