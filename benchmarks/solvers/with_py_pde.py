"""py-pde: a PDE class with a compiled right-hand side, threads on, and no trackers.

Its operators serve the plain invasion. They have no masks and no limiter, so the `fused` methods
take the stencils of rates.py, and leave only the stepping to py-pde.
"""

from functools import cache

import numba
import numpy as np
import pde
from rates import compile_rates
from serving import PROBLEM, serve

pde.config["backend.numba.multithreading"] = "always"
RATES = compile_rates(PROBLEM)


class Equations(pde.PDEBase):
    def evolution_rate(self, state, t=0):
        rates = state.copy()
        rates.data = RATES(state.data)
        return rates

    def make_evolution_rate(self, state, backend):
        return lambda data, t=0: RATES(data)


class WithOperator(Equations):
    def make_evolution_rate(self, state, backend):
        closed = {"derivative": 0}
        laplace = state.grid.make_operator("laplace", bc=closed, backend=backend, dtype=state.dtype)
        reaction, parameters = numba.njit(PROBLEM.reaction), PROBLEM.parameters

        def rates(data, t=0):
            spread, out = laplace(data[2]), np.empty_like(data)
            # One pass over the cells, which is quicker than array expressions.
            for j in range(data.shape[1]):
                for i in range(data.shape[2]):
                    u, v, n = reaction(data[0, j, i], data[1, j, i], data[2, j, i], *parameters)
                    out[0, j, i], out[1, j, i], out[2, j, i] = u, v, n + spread[j, i]
            return out

        return rates


def start() -> pde.FieldCollection:
    grid = pde.CartesianGrid([(0, PROBLEM.side)] * len(PROBLEM.shape), PROBLEM.shape)
    return pde.FieldCollection([pde.ScalarField(grid, values) for values in PROBLEM.start()])


@cache
def build(method: str, steps: int):
    equations = Equations() if method.startswith("fused-") else WithOperator()
    name = method.removeprefix("fused-")
    solver = pde.solvers.base.SolverBase.from_name(name, equations, backend="numba")
    return solver.make_stepper(start(), dt=PROBLEM.end / steps)


def prepare(method: str, steps: int):
    stepper, state = build(method, steps), start()
    # One step compiles it.
    stepper(start(), 0.0, PROBLEM.end / steps)

    def run():
        stepper(state, 0.0, PROBLEM.end)
        return state.data

    return run


serve(prepare, pde.__version__)
