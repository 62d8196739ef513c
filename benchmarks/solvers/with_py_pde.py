"""py-pde: a PDE class with a compiled right-hand side, threads on, and no trackers."""

import time
from functools import cache

import numpy as np
import pde
from invasion import END, EPS, RHO, SIDE, B, D, H, S, initial, serve

pde.config["backend.numba.multithreading"] = "always"
CLOSED = {"derivative": 0}


class Invasion(pde.PDEBase):
    def evolution_rate(self, state, t=0):
        u, v, n = state
        young = RHO * v - (v - 1) ** 2 * u - S * u - u * n
        return pde.FieldCollection([young, u - H * v, (B * u - EPS) * n + D * n.laplace(CLOSED)])

    def make_evolution_rate(self, state, backend):
        laplace = state.grid.make_operator("laplace", bc=CLOSED, backend=backend, dtype=state.dtype)

        def rates(data, t=0):
            spread, result = laplace(data[2]), np.empty_like(data)
            # One pass over the cells, which is quicker than array expressions.
            for j in range(data.shape[1]):
                for i in range(data.shape[2]):
                    u, v, n = data[0, j, i], data[1, j, i], data[2, j, i]
                    result[0, j, i] = RHO * v - (v - 1) ** 2 * u - S * u - u * n
                    result[1, j, i] = u - H * v
                    result[2, j, i] = (B * u - EPS) * n + D * spread[j, i]
            return result

        return rates


def start(cells: int) -> pde.FieldCollection:
    grid = pde.CartesianGrid([(0, SIDE)] * 2, cells)
    return pde.FieldCollection([pde.ScalarField(grid, values) for values in initial(cells)])


@cache
def build(cells: int, method: str, steps: int):
    solver = pde.solvers.base.SolverBase.from_name(method, Invasion(), backend="numba")
    stepper = solver.make_stepper(start(cells), dt=END / steps)
    # One step compiles it, and leaves Adams-Bashforth with the start as its previous state.
    stepper(start(cells), 0.0, END / steps)
    return stepper


def solve(cells: int, method: str, steps: int) -> tuple[np.ndarray, float, float]:
    began = time.perf_counter()
    stepper, state = build(cells, method, steps), start(cells)
    compiling = time.perf_counter() - began
    # The stepper remembers its last state, so one idle step from the start resets it.
    stepper(start(cells), 0.0, END / steps)
    began = time.perf_counter()
    stepper(state, 0.0, END)
    return state.data[2], compiling, time.perf_counter() - began


serve(solve, pde.__version__)
