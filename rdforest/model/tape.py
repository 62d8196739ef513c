"""Many small expressions, evaluated together and often, with no wait for a compiler."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.model.operations import OPERATIONS
from rdforest.model.simplify import simplify
from rdforest.model.tree import Expr, postorder

# On single numbers these are ten times as quick as NumPy's functions.
_QUICK: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}


class Tape:
    """The roots as a list of steps, each of which reads earlier slots and fills the next."""

    def __init__(self, roots: Iterable[Expr], inputs: Sequence[str]) -> None:
        roots = simplify(roots)
        nodes = postorder(*roots)
        numbers = [node for node in nodes if node.op == "number"]
        self.nodes = [node for node in nodes if node.args]
        slot = {node: inputs.index(node.name) for node in nodes if node.op == "name"}
        slot |= {node: i for i, node in enumerate([*numbers, *self.nodes], len(inputs))}
        self.numbers = [np.float64(node.value) for node in numbers]
        self.reads = [[slot[arg] for arg in node.args] for node in self.nodes]
        self.outputs = [slot[root] for root in roots]
        self._steps = [
            (_function(node), operator.itemgetter(*reads), len(reads) > 1)
            for node, reads in zip(self.nodes, self.reads, strict=True)
        ]

    def __call__(self, values: Array) -> Array:
        """From one row per input to one row per root. May hold NaN and infinity."""
        slots: list[Any] = [*values, *self.numbers]
        with np.errstate(all="ignore"):
            for function, pick, several in self._steps:
                slots.append(function(*pick(slots)) if several else function(pick(slots)))
        result = np.empty((len(self.outputs), *values.shape[1:]))
        for row, output in enumerate(self.outputs):
            result[row] = slots[output]
        return result


def _function(node: Expr) -> Callable[..., Any]:
    if node.op == "whole_power":
        exponent = int(node.value)
        return lambda base: base**exponent
    return _QUICK.get(node.op) or OPERATIONS[node.op].compute
