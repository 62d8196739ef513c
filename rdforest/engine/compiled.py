"""The operator's trees as compiled kernels: rates, values at faces, and greatest values."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.engine.codegen.stencil import Program, Stored, Summand, grid_program, list_program
from rdforest.engine.codegen.updates import Update, face_values
from rdforest.engine.context import Context
from rdforest.engine.inputs import Inputs
from rdforest.engine.jit.machine import compiled
from rdforest.engine.kernels.layout import RUN, SEGMENT, SEGMENT_ROW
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
# The segments that one pass works on should fit in so many bytes, a core's share of the cache.
_CACHE_BYTES = 6_000_000
# A flow of more operations than this costs more than to test whether there is anything to carry.
_COSTLY = 12


class BoundarySummand(NamedTuple):
    """A tree on boundary faces, which is added to an output in their cells with an offset."""

    output: int
    faces: Places
    tree: Expr
    offset: int


class Stencil:
    """Sums of trees in every cell, and an update of codegen/updates.py that takes them."""

    def __init__(
        self, context: Context, outputs: Sequence[Sequence[Summand]], update: Update,
        on_boundary: Sequence[BoundarySummand] = (),
    ) -> None:  # fmt: skip
        from rdforest.engine.kernels.sweep import sweep

        self._context, self._sweep, grid = context, sweep, context.problem.grid
        self._inputs, self._alive = Inputs(context), list[np.ndarray]()
        listed = {each.output for each in on_boundary}
        program = grid_program(outputs, context.mesh.species, update, listed)
        stored = [
            (aligned_zeros(*grid.shape, dtype=np.uint8 if each.is_flag else np.float64), each)
            for each in program.stored
        ]
        for array, each in stored:
            self._inputs.keep(each.tree, array, partial(on_grid, context, each))
        head = self._head(program, [array for array, _ in stored])
        (rows, columns), self.segments = grid.shape, -(-grid.size // SEGMENT)
        wrapped = program.reach * any(axis.periodic for axis in grid.axes[:1])
        head += [rows, columns, wrapped, bool(wrapped) or update is face_values]
        lists = [entry for each in on_boundary for entry in self._list(*each)]
        self._plan = np.array(head + lists, dtype=np.int64)
        self._works = _rows(self._keep(aligned_zeros(context.workers, len(outputs) * SEGMENT_ROW)))
        self._lag = -(-program.reach * (columns if rows > 1 else 1) // SEGMENT)
        self._arrays = len(stored)
        self._inputs.refresh()

    def __call__(self, fields: Integers, numbers: Array, reports: Array) -> None:
        """Run it for each row of the fields and numbers, on as many segments as have a report."""
        self._inputs.refresh()
        reports.fill(0.0)
        stages, workers = len(numbers), min(self._context.workers, len(reports))
        cached = _CACHE_BYTES // (8 * SEGMENT * (fields.shape[1] + self._arrays)) - RUN
        deepest = max(1, min(cached, (len(reports) // workers - 1) // 2) // self._lag)
        passes = -(-stages // deepest)
        depth, arrays = (
            -(-stages // passes),
            (_rows(fields), _rows(numbers), self._works, _rows(reports)),
        )
        sizes = (stages, len(reports), depth, self._lag)
        self._sweep(workers, self._plan, arrays, *sizes, phases=passes * min(depth, 2))

    def _list(self, output: int, faces: Places, tree: Expr, offset: int) -> list[int]:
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
        return [*self._head(program, arrays), self._address(starts.astype(np.int64))]

    def _head(self, program: Program, arrays: list[np.ndarray]) -> list[int]:
        addresses = np.array([self._address(each) for each in arrays], dtype=np.int64)
        constants = self._inputs.constants(program.constants)
        return [compiled(program.source), self._address(addresses), self._address(constants)]

    def _keep(self, array: np.ndarray) -> np.ndarray:
        self._alive.append(array)
        return array

    def _address(self, array: np.ndarray) -> int:
        return int(self._keep(array).ctypes.data)


def _rows(array: np.ndarray) -> tuple[int, int]:
    return array.ctypes.data, array.strides[0]


def compile_rates(context: Context, outputs: Sequence[Sequence[Term]], update: Update) -> Stencil:
    """An output for each sum of terms."""
    sums: list[list[Summand]] = [[] for _ in outputs]
    on_boundary = []
    for output, terms in enumerate(outputs):
        for own, flow in [(term.species.name, each) for term in terms for each in term.acting]:
            tree, places = _extended(context, flow), flow.places
            if isinstance(places, BoundaryFaces):
                on_boundary += [
                    BoundarySummand(output, places, tree if sign > 0 else -tree, offset)
                    for offset, sign in flow.signs
                    if len(places.cells(0))
                ]
            else:
                idle = own if isinstance(places, InnerFaces) and _worth_skipping(tree, own) else ""
                tree = gated(places, tree)
                sums[output] += [Summand(tree, places.axis, *each, idle) for each in flow.signs]
    return Stencil(context, sums, update, on_boundary)


def _worth_skipping(tree: Expr, species: str) -> bool:
    """Whether a flow is costly, and its form shows that it is 0 without the species."""
    names, zero = living_names([species], tree), {ZERO}
    for node in postorder(tree):
        vanish = [arg in zero for arg in node.args]
        needed = {"*": any(vanish), "/": vanish[:1] == [True], "where": all(vanish[1:])}
        keeps_zero = node.op in ("+", "-", "negate", "abs", "min", "max") or node.value > 0
        if node.name in names or needed.get(node.op, bool(vanish) and keeps_zero and all(vanish)):
            zero.add(node)
    return tree in zero and len(depending_on(names, tree)) > _COSTLY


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
