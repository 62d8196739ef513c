"""The compiled implicit solvers. Each is compiled only when a case needs it."""

from collections.abc import Callable

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import END_ROWS, LANES
from rdforest.engine.state import aligned_zeros
from rdforest.engine.transport.faces import Faces

# solve(faces, old, new, τ, σ, least) is nonzero if a cell ends below `least` or not finite.
# `faces` are those along x and, in 2D, those along y at the step's start and at its end.
Solver = Callable[[list[Faces], Array, Array, float, float, float], int]


def make_solver(context: Context, alike: bool) -> Solver:
    return (
        _line_solver(context)
        if len(context.problem.grid.axes) == 1
        else _plane_solver(context, alike)
    )


def _line_solver(context: Context) -> Solver:
    from rdforest.engine.kernels.line import sweep_line

    (axis,) = context.problem.grid.axes
    scratch = np.zeros((3, axis.cells))

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        ((k, a, ends),) = faces
        return sweep_line(
            old[0], new[0], k[0], a[0], ends.ravel(), scratch, tau, sigma, axis.periodic, least
        )

    return solve


def _plane_solver(context: Context, alike: bool) -> Solver:
    if alike:
        from rdforest.engine.kernels.adi import sweep_columns, sweep_rows
    else:
        from rdforest.engine.kernels.adi_varying import sweep_columns, sweep_rows

    grid, workers = context.problem.grid, context.workers
    x, y = grid.axes
    tiles = aligned_zeros(workers, 5 if alike else 7, max(grid.shape) + END_ROWS, LANES)

    def solve(
        faces: list[Faces], old: Array, new: Array, tau: float, sigma: float, least: float
    ) -> int:
        along_x, before, after = ((each.k, each.ends) if alike else each for each in faces)
        sweep_rows(workers, old, new, *along_x, *before, tiles, tau, sigma, x.periodic)
        return sweep_columns(workers, new, *after, tiles, sigma * tau, y.periodic, least)

    return solve
