"""Values of the operator's trees at cells or faces, computed only as often as they can change."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.codegen.stencil import Stored
from rdforest.engine.codegen.updates import face_values, maxima
from rdforest.engine.compiled import Stencil, Sweep, gated, living_names, on_grid, summand_of
from rdforest.engine.context import Context
from rdforest.engine.space.mesh import BoundaryFaces, Evaluator, Places, split_name
from rdforest.engine.state import State, aligned_zeros
from rdforest.model.tree import Expr, names_in


class Maxima:
    """The greatest size of each of some trees, each over its own places.

    They are remembered until the time or the forcing changes, or `forget` is called. Those that
    read the species named `changing` are computed afresh at every call.
    """

    _update = staticmethod(maxima)

    def __init__(
        self, context: Context, trees: Sequence[tuple[Places, Expr]], changing: str = ""
    ) -> None:
        self._context, self._trees, species = context, trees, context.mesh.species
        living = [*species, *context.coupled]
        read = {split_name(name)[1] for name in names_in(*(tree for _, tree in trees))}
        self.timed, self.living = "t" in read, not read.isdisjoint(living)
        self._always = changing in read
        self._compiled = [
            index
            for index, (places, tree) in enumerate(trees)
            if not isinstance(places, BoundaryFaces)
            and ("t" in names_in(tree) or living_names(living, tree))
        ]
        self._on_boundary = {
            index: Evaluator(places, [tree])
            for index, (places, tree) in enumerate(trees)
            if isinstance(places, BoundaryFaces)
        }
        if self._compiled:
            sums = [[summand_of(*trees[k])] for k in self._compiled]
            sweep = partial(Stencil(context, sums, self._update).sweep, stages=1, numbers=1)
            self._whole, self._sample = (
                sweep(fields=len(species) + 2, reports=len(sums), segments=each)
                for each in (None, 1)
            )
        self._greatest, self._stamp = np.zeros(len(trees)), (-1, 0.0)
        self._known = False

    def forget(self) -> None:
        """Say that the species may have changed."""
        self._known &= not self.living

    def __call__(self, state: State, t: float) -> Array:
        stamp = (self._context.epoch, t if self.timed else 0.0)
        if stamp != self._stamp or self._always or not self._known:
            for index in range(len(self._trees) if stamp[0] != self._stamp[0] else 0):
                if index not in self._compiled and index not in self._on_boundary:
                    self._greatest[index] = np.abs(self._steady(*self._trees[index])).max()
            for index, evaluate in self._on_boundary.items():
                values = evaluate(self._context.values(t, state))
                self._greatest[index] = np.abs(values).max(initial=0)
            if self._compiled:
                self._greatest[self._compiled] = self._run(self._whole, state, t)
            self._stamp, self._known = stamp, True
        return self._greatest

    def any(self, state: State, t: float) -> bool:
        """Whether any tree is not 0 somewhere. One segment often tells, and costs far less."""
        sampled = self._compiled and self.living and len(self._whole.reports) > 1
        return bool((sampled and self._run(self._sample, state, t).any()) or self(state, t).any())

    def _steady(self, places: Places, tree: Expr) -> Array:
        stored = Stored(tree, places.axis, 0)
        return on_grid(self._context, stored, gated(places, tree), self._context.values(0.0))

    def _run(self, sweep: Sweep, state: State, t: float) -> Array:
        sweep.fields[0, : len(state)], sweep.numbers[0, 0] = state.addresses, t
        sweep.run()
        return np.asarray(sweep.reports.max(axis=0))


class FaceField(Maxima):
    """Also keeps a tree's `values`, for the face before each cell and the one after the last.

    They are 0 on faces that are not inner ones.
    """

    _update = staticmethod(face_values)

    def __init__(self, context: Context, faces: Places, tree: Expr, changing: str) -> None:
        super().__init__(context, [(faces, tree)], changing)
        grid, across = context.problem.grid, faces.axis
        self._axis = grid.axes[across]
        self.values = aligned_zeros(grid.shape[0] + across, grid.shape[1] + 1 - across)
        self._after = self.values[across:, 1 - across :]
        self._out = self._after.ctypes.data, 1 - across

    @property
    def largest(self) -> float:
        return float(self._greatest[0])

    def _steady(self, places: Places, tree: Expr) -> Array:
        self._after[...] = super()._steady(places, tree)
        self._wrap()
        return self.values

    def _run(self, sweep: Sweep, state: State, t: float) -> Array:
        sweep.fields[0, -2:] = self._out
        greatest = super()._run(sweep, state, t)
        self._wrap()
        return greatest

    def _wrap(self) -> None:
        if self._axis.periodic:
            lines = self._axis.first(self.values)
            lines[0] = lines[-1]
