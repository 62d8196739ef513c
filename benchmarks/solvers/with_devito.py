"""Devito: one operator for the whole run, in float64, with OpenMP and its default optimisations.

Devito leaves the integrator to its user. Both here are of second order. The midpoint rule takes
two evaluations a step, and Adams-Bashforth one evaluation at half the step.
"""

import time
from functools import cache

import devito
import numpy as np
from devito import Eq, Grid, Operator, TimeFunction
from invasion import END, EPS, RHO, SIDE, B, D, H, S, initial, serve

devito.configuration["language"] = "openmp"
devito.configuration["log-level"] = "ERROR"


def rates(u, v, n):
    return [
        RHO * v - (v - 1) ** 2 * u - S * u - u * n,
        u - H * v,
        (B * u - EPS) * n + D * n.laplace,
    ]


def mirror(field, level, cells):
    """Closed sides: the halo repeats the cells inside."""
    x, y = field.grid.dimensions
    pairs = ((-1, 0), (cells, cells - 1))
    return [Eq(field[level, out, y], field[level, edge, y]) for out, edge in pairs] + [
        Eq(field[level, x, out], field[level, x, edge]) for out, edge in pairs
    ]


@cache
def build(cells: int, method: str):
    extent = SIDE * (1 - 1 / cells)
    grid = Grid(shape=(cells, cells), extent=(extent, extent), dtype=np.float64)
    now, dt = grid.stepping_dim, grid.stepping_dim.spacing
    state = [TimeFunction(name=name, grid=grid, space_order=2) for name in "uvn"]
    # One time level is enough for the midpoint's stage; Adams-Bashforth keeps the last rates.
    levels = 0 if method == "midpoint" else 1
    extra = [
        TimeFunction(name=f"{w.name}2", grid=grid, space_order=2, time_order=levels) for w in state
    ]
    equations = mirror(state[2], now, cells)
    if method == "midpoint":
        equations += [
            Eq(m, w + dt / 2 * f) for m, w, f in zip(extra, state, rates(*state), strict=True)
        ]
        equations += mirror(extra[2], now, cells)
        equations += [Eq(w.forward, w + dt * f) for w, f in zip(state, rates(*extra), strict=True)]
    else:
        equations += [Eq(m.forward, f) for m, f in zip(extra, rates(*state), strict=True)]
        equations += [
            Eq(w.forward, w + dt * (1.5 * m.forward - 0.5 * m))
            for w, m in zip(state, extra, strict=True)
        ]
    operator = Operator(equations, subs=grid.spacing_map)
    operator.apply(time_M=1, dt=0.0)
    return operator, state, extra


def solve(cells: int, method: str, steps: int) -> tuple[np.ndarray, float, float]:
    began = time.perf_counter()
    operator, state, extra = build(cells, method)
    compiling = time.perf_counter() - began
    for field, values in zip(state, initial(cells), strict=True):
        field.data[0] = values
    # A step of length zero gives Adams-Bashforth the rates to start from.
    operator.apply(time_M=0, dt=0.0)
    for field in extra:
        field.data[0] = field.data[-1]
    began = time.perf_counter()
    operator.apply(time_M=steps - 1, dt=END / steps)
    return np.array(state[2].data[steps % 2]), compiling, time.perf_counter() - began


serve(solve, devito.__version__)
