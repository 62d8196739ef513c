"""The numbers and arrays that generated code reads."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr, names_in

Compute = Callable[[Expr, Mapping[str, Value]], Value]


class Inputs:
    """Trees that are free of species and of t. They change only when a step function jumps."""

    def __init__(self, context: Context) -> None:
        self._context, self._epoch = context, -1
        self._stale: list[tuple[Expr, np.ndarray, Compute]] = []

    def constants(self, trees: Sequence[Expr]) -> Array:
        values = np.empty(len(trees))
        for index, tree in enumerate(trees):
            self.keep(tree, values[index : index + 1])
        return values

    def keep(self, tree: Expr, target: np.ndarray, compute: Compute = evaluate) -> int:
        """Keep an array equal to a tree's values, and return its address."""
        self._stale.append((tree, target, compute))
        self._epoch = -1
        return int(target.ctypes.data)

    def refresh(self) -> None:
        if self._epoch != self._context.epoch:
            self._epoch, values = self._context.epoch, self._context.values(0.0)
            for tree, target, compute in self._stale:
                target[...] = compute(tree, values)
            forced = self._context.forcing.keys()
            self._stale = [each for each in self._stale if names_in(each[0]) & forced]
