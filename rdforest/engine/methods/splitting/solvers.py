"""The compiled implicit solvers. Each is compiled only when a case needs it."""

import math
from collections.abc import Callable

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import END_ROWS, LANES
from rdforest.engine.methods.splitting.boundaries import Scattered
from rdforest.engine.methods.splitting.coefficients import AxisCoefficients, Coefficients
from rdforest.engine.state import aligned_zeros

# solve(faces, old, new, τ, σ, least) is nonzero if a cell ends below `least` or not finite.
# `faces` are those along x and, in 2D, those along y at the step's start and at its end.
Solver = Callable[[list[Coefficients], Array, Array, float, float, float], int]


def make_solver(context: Context, axes: list[AxisCoefficients], alike: bool) -> Solver:
    # In 2D there are three moves: along x, and along y with the data of two times.
    moves = [Scattered(each.boundaries) for each in (axes[0], *axes[1:] * 2)]
    if len(axes) == 1:
        return (_uniform_line_solver if alike else _line_solver)(context, moves)
    return (_uniform_solver if alike else _varying_solver)(context, moves)


def _line_solver(context: Context, moves: list[Scattered]) -> Solver:
    from rdforest.engine.kernels.line import sweep_line

    (axis,) = context.problem.grid.axes
    scratch, closed = np.zeros((3, axis.cells)), np.zeros((2, axis.cells))

    def solve(
        faces: list[Coefficients], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, a, exchange),) = faces
        ends, edge = moves[0](exchange)
        edge = edge[:, 0] if len(edge) else closed
        lines = (old[0], new[0], k[0], a[0], ends.ravel(), edge, scratch)
        return sweep_line(*lines, tau, sigma, axis.periodic, least)

    return solve


def _uniform_line_solver(context: Context, moves: list[Scattered]) -> Solver:
    from rdforest.engine.kernels.factors import RING
    from rdforest.engine.kernels.uniform_line import sweep_uniform_line

    table = np.zeros((RING + 1, context.problem.grid.size + 1))

    def solve(
        faces: list[Coefficients], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, _, exchange),) = faces
        ends = moves[0](exchange)[0]
        return sweep_uniform_line(old[0], new[0], k[0], ends, table, tau, sigma, least)

    return solve


def _uniform_solver(context: Context, moves: list[Scattered]) -> Solver:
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
        faces: list[Coefficients], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        x, before, after = (move(each.exchange)[0] for move, each in zip(moves, faces, strict=True))
        terms = (faces[0].k, x, faces[1].k, before, after)
        return sweep(workers, old, new, *terms, *scratch, tau, sigma, least)

    return solve


def _varying_solver(context: Context, moves: list[Scattered]) -> Solver:
    from rdforest.engine.kernels.adi_varying import sweep_columns, sweep_rows

    grid, workers = context.problem.grid, context.workers
    x, y = grid.axes
    tiles = aligned_zeros(workers, 9, max(grid.shape) + END_ROWS, LANES)

    def solve(
        faces: list[Coefficients], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        along_x, before, after = (
            (each.k, each.a, *move(each.exchange)) for move, each in zip(moves, faces, strict=True)
        )
        sweep_rows(workers, old, new, *along_x, *before, tiles, tau, sigma, x.periodic)
        return sweep_columns(workers, new, *after, tiles, sigma * tau, y.periodic, least)

    return solve
