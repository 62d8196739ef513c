"""The numbers and arrays that generated code reads."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.space.mesh import split_name
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr, names_in

Compute = Callable[[Expr, Mapping[str, Value]], Value]
_Kept = tuple[Expr, np.ndarray, Compute]


class Inputs:
    """Trees that are free of species and of t. They change with the forcing and the integrals."""

    def __init__(self, context: Context) -> None:
        self._context, self._seen = context, (context.epoch, context.couplings)
        self._new: list[_Kept] = []
        self._forced: list[_Kept] = []
        self._coupled: list[_Kept] = []

    def constants(self, trees: Sequence[Expr]) -> Array:
        values = np.empty(len(trees))
        for index, tree in enumerate(trees):
            self.keep(tree, values[index : index + 1])
        return values

    def keep(self, tree: Expr, target: np.ndarray, compute: Compute = evaluate) -> int:
        """Keep an array equal to a tree's values, and return its address."""
        self._new.append(entry := (tree, target, compute))
        names = {split_name(name)[1] for name in names_in(tree)}
        if not names.isdisjoint(self._context.coupled):
            self._coupled.append(entry)
        elif any(name.startswith("@") for name in names):
            self._forced.append(entry)
        return int(target.ctypes.data)

    def refresh(self) -> None:
        now = self._context.epoch, self._context.couplings
        if now != self._seen or self._new:
            stale = self._new + self._forced * (now[0] != self._seen[0])
            stale += self._coupled * (now != self._seen)
            self._seen, self._new, values = now, [], self._context.values(0.0)
            for tree, target, compute in stale:
                target[...] = compute(tree, values)
