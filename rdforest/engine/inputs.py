"""The numbers and arrays that generated code reads."""

from collections.abc import Sequence

import numpy as np

from rdforest.engine.codegen.inputs import lift
from rdforest.engine.context import Context
from rdforest.engine.state import State
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr, names_in


class Inputs:
    def __init__(self, context: Context, roots: Sequence[Expr]) -> None:
        self._context, problem = context, context.problem
        self.lifted = lifted = lift(roots, problem.model.names, problem.grid.local)
        self.constants = np.empty(len(lifted.constants))
        self._fields = [np.empty(problem.grid.shape) for _ in lifted.fields]
        addresses = [0] * lifted.species + [field.ctypes.data for field in self._fields]
        self.addresses = np.array(addresses, dtype=np.int64)
        targets = [
            *(self.constants[i : i + 1] for i in range(len(lifted.constants))),
            *self._fields,
        ]
        self._stale = list(zip([*lifted.constants, *lifted.fields], targets, strict=True))
        self._epoch = -1

    def bind(self, state: State) -> None:
        """Point at a state, and catch up with the forcing."""
        self.addresses[: len(state)] = state.addresses
        if self._epoch != self._context.epoch:
            self._epoch, values = self._context.epoch, self._context.values(0.0)
            for node, target in self._stale:
                target[...] = evaluate(node, values)
            forced = self._context.forcing.keys()
            self._stale = [each for each in self._stale if names_in(each[0]) & forced]
