"""SciPy: solve_ivp on a compiled right-hand side, and odeint on a line or without a grid.

A front and an outbreak both grow from tiny densities, so `relative` gives the last species almost
no absolute tolerance. `reference` is the solution that all others are measured against.
"""

import math
import warnings
from functools import cache

import numba
import numpy as np
import scipy
from problems import SAMPLED
from scipy.integrate import odeint, solve_ivp
from serving import NAME, PROBLEM, serve

warnings.simplefilter("ignore")


@cache
def compiled():
    from rates import compile_rates

    rates = compile_rates(PROBLEM)
    rates(PROBLEM.start().ravel(), 0.0)
    return rates


@numba.njit(parallel=True)
def _add_stage(total, stage, state, rate, weight, share):
    for i in numba.prange(len(state)):
        total[i] += weight * rate[i]
        stage[i] = state[i] + share * rate[i]


def classical_runge_kutta(rates, state):
    steps = max(math.ceil(PROBLEM.end * PROBLEM.fastest / 2.2), 2**29 // state.size // 2)
    # Steps end on the landscape's corners, at each half year.
    steps += -steps % 20
    tau = PROBLEM.end / steps
    for index in range(steps):
        total, stage, t = state.copy(), state.copy(), index * tau
        for weight, share in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1), (1 / 6, 0)):
            _add_stage(total, stage, state, rates(stage, t), weight * tau, share * tau)
            t = (index + share) * tau
        state = total
    return state


def members(rtol, atol):
    def rates(w, t, *parameters):
        return PROBLEM.reaction(*w.tolist(), *parameters)

    starts = PROBLEM.start().T[SAMPLED]
    values = np.column_stack(PROBLEM.parameters)[SAMPLED].tolist()
    options = {"rtol": rtol, "atol": atol, "mxstep": 10**6}
    pairs = list(zip(starts, map(tuple, values), strict=True))
    return lambda: (
        np.array([odeint(rates, w, [0, PROBLEM.end], p, **options)[1] for w, p in pairs]).T
    )


def prepare(method: str, effort: int):
    rtol = 1e-13 if method == "reference" else 1 / effort
    if not PROBLEM.side:
        floors = {"odeint": rtol / 1000, "odeint-relative": [rtol / 10, rtol / 10, 1e-30]}
        return members(rtol, floors.get(method, 1e-100))
    rates, start, span = compiled(), PROBLEM.start(), [0, PROBLEM.end]
    atol = 1e-200 if NAME == "front" else rtol / 1000

    def run():
        if method == "reference":
            return classical_runge_kutta(rates, start.ravel())
        if method == "odeint-banded":
            return odeint(
                rates, start.ravel(), span, ml=1, mu=1, rtol=rtol, atol=atol, mxstep=10**6
            )[1]
        options = {"t_eval": span[1:], "rtol": rtol, "atol": atol}
        return solve_ivp(lambda t, w: rates(w), span, start.ravel(), method, **options).y

    return lambda: run().reshape(start.shape)


serve(prepare, scipy.__version__, SAMPLED.step if NAME == "ensemble" else 1)
