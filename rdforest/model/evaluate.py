"""The value of an expression, by NumPy."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.model.operations import NOISE, OPERATIONS
from rdforest.model.tree import Expr, postorder

# From the node of a random draw, and the values of its arguments
Draw = Callable[[Expr, list[Value]], Array]


def evaluate(root: Expr, values: Mapping[str, Value], draw: Draw | None = None) -> Array:
    """The root's value, with the shape that its names broadcast to. May hold NaN and infinity."""
    order = postorder(root)
    uses = Counter(arg for node in order for arg in node.args)
    known: dict[Expr, Value] = {}
    with np.errstate(all="ignore"):
        for node in order:
            args = [known[arg] for arg in node.args]
            if draw and node.op in NOISE:
                known[node] = draw(node, args)
            else:
                known[node] = values[node.name] if node.op == "name" else compute(node, args)
            # On a large grid each intermediate is a whole field, so let it go after its last use.
            for arg in node.args:
                uses[arg] -= 1
                if not uses[arg]:
                    del known[arg]
    return np.asarray(known[root], dtype=np.float64)


def compute(node: Expr, args: list[Value]) -> Value:
    """The value of one node, given those of its arguments."""
    if node.op == "number":
        return node.value
    if node.op == "whole_power":
        return np.asarray(np.asarray(args[0]) ** int(node.value))
    result: Value = OPERATIONS[node.op].compute(*args)
    return result
