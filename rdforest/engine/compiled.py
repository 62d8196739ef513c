"""The operator's trees as compiled kernels: rates, values at faces, and greatest values."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.engine.codegen.stencil import Program, Stored, Summand, grid_program, list_program
from rdforest.engine.context import Context
from rdforest.engine.inputs import Inputs
from rdforest.engine.kernels.cache import load_generated
from rdforest.engine.kernels.layout import SEGMENT, SEGMENT_ROW
from rdforest.engine.space.mesh import JOINED, BoundaryFaces, InnerFaces, Places, split_name
from rdforest.engine.space.term import Flow, Term
from rdforest.engine.state import aligned_zeros
from rdforest.grid.grid import MASK
from rdforest.model.evaluate import evaluate
from rdforest.model.operations import SINGULAR
from rdforest.model.tree import (
    ZERO,
    Expr,
    depending_on,
    maximum,
    names_in,
    postorder,
    substitute,
    symbol,
    where,
)

_ALWAYS_FINITE = {"+", "-", "*", "negate", "whole_power", "name"}


class Stencil:
    """Sums of trees in every cell. `plan` and `works` are as kernels/stencil.py takes them."""

    def __init__(self, context: Context, outputs: Sequence[Sequence[Summand]]) -> None:
        self._context, grid = context, context.problem.grid
        self._inputs, self._alive = Inputs(context), list[np.ndarray]()
        program = grid_program(outputs, context.mesh.species)
        self.reach, self.arrays = program.reach, len(program.stored)
        stored = [
            (aligned_zeros(*grid.shape, dtype=np.uint8 if each.is_flag else np.float64), each)
            for each in program.stored
        ]
        for array, each in stored:
            self._inputs.keep(each.tree, array, partial(on_grid, context, each))
        head = self._head(program, [array for array, _ in stored])
        wraps = any(axis.periodic for axis in grid.axes[:1])
        self.plan: Integers = np.array([*head, *grid.shape, self.reach, wraps], dtype=np.int64)
        self.works = aligned_zeros(context.workers, len(outputs) * SEGMENT_ROW)

    def add_boundary_flow(self, output: int, faces: Places, tree: Expr, offset: int) -> None:
        """Add a tree on boundary faces to an output, in their cells with an offset."""
        size, cells = self._context.problem.grid.size, faces.cells(offset)
        program, offsets = list_program(tree, self._context.mesh.species)
        order = np.argsort(cells, kind="stable")
        starts = np.searchsorted(cells[order], np.arange(0, size + SEGMENT, SEGMENT))
        slots = output * SEGMENT_ROW + cells % SEGMENT
        indices = [each[order] for each in (slots, *map(faces.cells, offsets))]

        def compute(node: Expr, values: Mapping[str, Value]) -> Array:
            gathered = {name: faces.gather(name, values) for name in names_in(node)}
            return np.asarray(evaluate(node, gathered)[order])

        arrays: list[np.ndarray] = [each.astype(np.int64) for each in indices]
        for each in program.stored:
            arrays.append(np.empty(len(cells)))
            self._inputs.keep(each.tree, arrays[-1], compute)
        head = self._head(program, arrays)
        self.plan = np.r_[self.plan, head, self._address(starts.astype(np.int64))]

    def refresh(self) -> None:
        self._inputs.refresh()

    def _head(self, program: Program, arrays: list[np.ndarray]) -> list[int]:
        addresses = np.array([self._address(each) for each in arrays], dtype=np.int64)
        constants = self._inputs.constants(program.constants)
        kernel = load_generated(program.source).kernel
        return [kernel.address, self._address(addresses), self._address(constants)]

    def _address(self, array: np.ndarray) -> int:
        self._alive.append(array)
        return int(array.ctypes.data)


def compile_rates(context: Context, outputs: Sequence[Sequence[Term]]) -> Stencil:
    """An output for each sum of terms."""
    sums: list[list[Summand]] = [[] for _ in outputs]
    on_boundary = []
    for output, terms in enumerate(outputs):
        for flow in (flow for term in terms for flow in term.acting):
            tree = _extended(context, flow)
            if isinstance(flow.places, BoundaryFaces):
                on_boundary += [
                    (output, flow.places, tree if sign > 0 else -tree, offset)
                    for offset, sign in flow.signs
                    if len(flow.places.cells(0))
                ]
            else:
                tree = gated(flow.places, tree)
                sums[output] += [Summand(tree, flow.places.axis, *each) for each in flow.signs]
    stencil = Stencil(context, sums)
    for each in on_boundary:
        stencil.add_boundary_flow(*each)
    return stencil


def gated(places: Places, tree: Expr) -> Expr:
    """A tree for every cell, which is 0 where that cell, or the face after it, is no such place."""
    mesh, inner = places.mesh, isinstance(places, InnerFaces)
    if not inner and mesh.grid.mask is None:
        return tree
    gate = mesh.at(symbol(JOINED[places.axis] if inner else MASK), 0)
    changing = depending_on(["t", *living_names(mesh.species, tree)], tree)
    if tree.op == "*" and tree.args[0] not in changing and names_in(tree.args[0]):
        # The gate can be folded into a stored factor, if the other has a value everywhere.
        factor, rest = tree.args
        plain = (node.op in _ALWAYS_FINITE and node.value >= 0 for node in changing)
        if all(plain) and any(split_name(name)[0] is not None for name in names_in(factor)):
            return where(gate, factor, ZERO) * rest
    return where(gate, tree, ZERO)


def living_names(species: Sequence[str], *trees: Expr) -> list[str]:
    """The symbols in the trees that stand for a species in some cell."""
    return [name for name in names_in(*trees) if split_name(name)[1] in species]


def on_grid(context: Context, stored: Stored, tree: Expr, values: Mapping[str, Value]) -> Array:
    """A tree's value for each cell as its origin, by NumPy. It is 0 outside the habitat."""
    shifted = dict(values)
    for name in names_in(tree):
        offset, bare = split_name(name)
        if offset is not None:
            steps = int(stored.origin - offset)
            shifted[name] = np.roll(values[bare], steps, 1 - stored.axis) if steps else values[bare]
    result, mask = evaluate(tree, shifted), context.problem.grid.mask
    return result if mask is None else np.where(mask, result, 0.0)


def _extended(context: Context, flow: Flow) -> Expr:
    """The flow, continued below zero as if the densities were 0, if it has no value there.

    A stage of a Runge-Kutta step may dip below zero where its result does not.
    """
    species = {each.name: each for each in context.problem.model.species}
    names = living_names(list(species), flow.tree)
    living = depending_on(names, flow.tree)
    checked = (node for node in postorder(flow.tree) if node.op == "where" and node in living)
    if not any(node.op in SINGULAR for node in living) and not any(
        np.isnan(node.args[1].value) for node in checked
    ):
        return flow.tree
    bounded = (name for name in names if species[split_name(name)[1]].nonnegative)
    return substitute(flow.tree, {name: maximum(symbol(name), ZERO) for name in bounded})
