"""The compiled implicit solvers. Each is compiled only when a case needs it."""

import math
from collections.abc import Callable

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import END_ROWS, LANES
from rdforest.engine.state import aligned_zeros
from rdforest.engine.transport.faces import Coefficients, Faces

# solve(faces, old, new, τ, σ, least) is nonzero if a cell ends below `least` or not finite.
# `faces` are those along x and, in 2D, those along y at the step's start and at its end.
Solver = Callable[[list[Faces], Array, Array, float, float, float], int]
_CLOSED = np.empty((0, 1, 1))


def make_solver(context: Context, axes: list[Coefficients], alike: bool) -> Solver:
    if alike:
        return _uniform_line_solver(context) if len(axes) == 1 else _uniform_solver(context)
    return (_line_solver if len(axes) == 1 else _varying_solver)(context, _EdgeFields(axes))


class _EdgeFields:
    """The terms of the mask's edge as whole fields, made again only when they have changed."""

    def __init__(self, axes: list[Coefficients]) -> None:
        self._axes = axes
        self._known: dict[int, tuple[Array, Array]] = {}

    def __call__(self, move: int, faces: Faces) -> Array:
        edges = self._axes[min(move, 1)].edges
        if edges is None or faces.edge is None:
            return _CLOSED
        if move not in self._known or not np.array_equal(self._known[move][0], faces.edge):
            self._known[move] = faces.edge, edges.on_grid(faces.edge)
        return self._known[move][1]


def _line_solver(context: Context, edges: _EdgeFields) -> Solver:
    from rdforest.engine.kernels.line import sweep_line

    (axis,) = context.problem.grid.axes
    scratch, closed = np.zeros((3, axis.cells)), np.zeros((2, axis.cells))

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, a, ends, crossing),) = faces
        edge = closed if crossing is None else edges(0, faces[0])[:, 0]
        lines = (old[0], new[0], k[0], a[0], ends.ravel(), edge, scratch)
        return sweep_line(*lines, tau, sigma, axis.periodic, least)

    return solve


def _uniform_line_solver(context: Context) -> Solver:
    from rdforest.engine.kernels.factors import RING
    from rdforest.engine.kernels.uniform_line import sweep_uniform_line

    table = np.zeros((RING + 1, context.problem.grid.size + 1))

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, _, ends, _),) = faces
        return sweep_uniform_line(old[0], new[0], k[0], ends, table, tau, sigma, least)

    return solve


def _uniform_solver(context: Context) -> Solver:
    from rdforest.engine.kernels.adi import sweep
    from rdforest.engine.kernels.factors import TABLE_ROWS
    from rdforest.engine.kernels.strips import SEAM_ROWS

    (ny, nx), workers = context.problem.grid.shape, context.workers
    scratch = (
        aligned_zeros(math.ceil(ny / LANES) * SEAM_ROWS, nx),
        aligned_zeros(workers, 2, nx + LANES + 1, LANES),
        aligned_zeros(workers, 3, LANES, LANES),
        aligned_zeros(workers, 2, TABLE_ROWS, max(ny, nx) + 8),
    )

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        x, y, after = faces
        terms = (x.k, x.ends, y.k, y.ends, after.ends)
        return sweep(workers, old, new, *terms, *scratch, tau, sigma, least)

    return solve


def _varying_solver(context: Context, edges: _EdgeFields) -> Solver:
    from rdforest.engine.kernels.adi_varying import sweep_columns, sweep_rows

    grid, workers = context.problem.grid, context.workers
    x, y = grid.axes
    tiles = aligned_zeros(workers, 9, max(grid.shape) + END_ROWS, LANES)

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        along_x, before, after = (
            (each.k, each.a, each.ends, edges(move, each)) for move, each in enumerate(faces)
        )
        sweep_rows(workers, old, new, *along_x, *before, tiles, tau, sigma, x.periodic)
        return sweep_columns(workers, new, *after, tiles, sigma * tau, y.periodic, least)

    return solve
