"""Devito: one operator for the whole run, in float64, with OpenMP and its default optimisations.

Devito leaves the integrator to its user, so three are written here: the midpoint rule, the
classical Runge-Kutta method, and the second-order Runge-Kutta-Chebyshev method of Sommeijer,
Shampine and Verwer, whose stable step grows as the square of its stages.
"""

import math
from functools import cache

import devito
import numpy as np
from devito import Eq, Function, Grid, Max, Min, Operator, TimeFunction
from numpy.polynomial import Chebyshev
from problems import WIND, koren, season
from serving import PROBLEM, serve

# Threads cost a small grid more than they save.
SMALL = PROBLEM.side and math.prod(PROBLEM.shape) <= 128**2
devito.configuration["language"] = "C" if SMALL else "openmp"
devito.configuration["log-level"] = "ERROR"
GRID = Grid(shape=PROBLEM.shape, dtype=np.float64)
DT = GRID.stepping_dim.spacing


def field(name, values):
    function = Function(name=name, grid=GRID, space_order=2)
    function.data[:] = values
    return function


HABITAT = field("habitat", PROBLEM.habitat()) if PROBLEM.mask else None
PARAMETERS = [field(f"p{k}", p) if np.ndim(p) else p for k, p in enumerate(PROBLEM.parameters)]
CONDUCTANCES = MOTILITY = None
if np.ndim(PROBLEM.conductivity):
    CONDUCTANCES = {
        axis: field(f"k{axis}", k)
        for axis, k in zip(GRID.dimensions, PROBLEM.conductances(), strict=True)
    }
if np.ndim(PROBLEM.motility):
    MOTILITY = field("motility", PROBLEM.motility)
    MOTILITY.data_with_halo[:] = np.pad(PROBLEM.motility, 2, mode="edge")


def species(name, levels=0):
    names = (f"{name}{s}" for s in range(len(PROBLEM.diffusivities)))
    return [TimeFunction(name=n, grid=GRID, space_order=2, time_order=levels) for n in names]


def flux(w, host, scale, axis, wind, offset):
    """Through the face above the cell at this offset, over Δ."""

    def at(function, cells):
        return function.subs(axis, axis + (offset + cells) * axis.spacing)

    low, high = at(w, 0), at(w, 1)
    if CONDUCTANCES:
        return at(CONDUCTANCES[axis], 0) * (low - high)
    if MOTILITY:
        return scale * (at(MOTILITY, 0) * low - at(MOTILITY, 1) * high)
    if HABITAT:
        return scale * at(HABITAT, 0) * at(HABITAT, 1) * (low - high)
    if not PROBLEM.crowding:
        return scale * (low - high)
    conductance = scale * (low + high) * at(host, 0) * at(host, 1) / (at(host, 0) + at(host, 1))
    carried = low + koren(low - at(w, -1), high - low, Min, Max)
    return conductance * (low - high) + wind / PROBLEM.spacing * carried


def rates(state, share=0):
    """The equations that fill the halo for closed sides, and the rates, `share` into the step."""
    seasons = [season((GRID.time_dim + share) * DT, devito.sin, Max)] * PROBLEM.landscape
    mirrors, found = [], list(PROBLEM.reaction(*state, *PARAMETERS, *seasons))
    for s, (w, diffusivity) in enumerate(zip(state, PROBLEM.diffusivities, strict=True)):
        for axis, cells, wind in zip(GRID.dimensions, GRID.shape, WIND, strict=False):
            if diffusivity:
                terms = (w, state[0], diffusivity / PROBLEM.spacing**2, axis, wind)
                found[s] += flux(*terms, -1) - flux(*terms, 0)
                for outside, inside in () if CONDUCTANCES else ((-1, 0), (cells, cells - 1)):
                    cell = w.indexify()
                    mirrors.append(Eq(cell.subs(axis, outside), cell.subs(axis, inside)))
    return mirrors, found


def assign(targets, *terms):
    """targets = Σ weight·values, for each species."""
    return [Eq(w, sum(a * values[s] for a, values in terms)) for s, w in enumerate(targets)]


def midpoint(now, later):
    half = species("half")
    (before, first), (between, second) = rates(now), rates(half, 0.5)
    return (
        before
        + assign(half, (1, now), (DT / 2, first))
        + between
        + assign(later, (1, now), (DT, second))
    )


def runge_kutta(now, later):
    """The result is a sum of the stages, so no rate needs to be stored."""
    stages, equations = [now], []
    for index, share in enumerate((0.5, 0.5, 1)):
        mirrors, rate = rates(stages[-1], 0.5 * bool(index))
        stages.append(species(f"stage{index}_"))
        equations += mirrors + assign(stages[-1], (1, now), (share * DT, rate))
    mirrors, rate = rates(stages[-1], 1)
    weights = (-1 / 3, 1 / 3, 2 / 3, 1 / 3)
    return equations + mirrors + assign(later, *zip(weights, stages, strict=True), (DT / 6, rate))


def chebyshev(now, later, count):
    w0, basis = 1 + 2 / 13 / count**2, [Chebyshev.basis(j) for j in range(count + 1)]
    w1 = basis[count].deriv()(w0) / basis[count].deriv(2)(w0)
    b = [each.deriv(2)(w0) / each.deriv()(w0) ** 2 for each in [basis[2]] * 2 + basis[2:]]
    first, spare = species("first"), [species("odd"), species("even")]
    mirrors, rate = rates(now)
    equations = mirrors + assign(first, (DT, rate)) + assign(spare[0], (1, now), (b[1] * w1, first))
    older, old = now, spare[0]
    for j in range(2, count + 1):
        mu, nu, push = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        pull = (b[j - 1] * basis[j - 1](w0) - 1) * push
        new = later if j == count else spare[(j - 1) % 2]
        mirrors, rate = rates(old, b[j - 1] * w1 * basis[j - 1].deriv()(w0))
        terms = (1 - mu - nu, now), (mu, old), (nu, older), (push * DT, rate), (pull, first)
        equations += mirrors + assign(new, *terms)
        older, old = old, new
    return equations


@cache
def build(method: str, *stages: int):
    state = species("w", levels=1)
    write = {"midpoint": midpoint, "runge-kutta": runge_kutta, "chebyshev": chebyshev}[method]
    operator = Operator(write(state, [w.forward for w in state], *stages))
    operator.apply(time_M=0, dt=0.0)
    return operator, state


def prepare(method: str, steps: int):
    # Steps that fall differently in each year let the errors of the seasons cancel.
    while PROBLEM.landscape and method == "chebyshev" and math.gcd(steps, 10) > 1:
        steps += 1
    tau = PROBLEM.end / steps
    stages = max(2, math.ceil(math.sqrt(1 + 1.54 * tau * PROBLEM.fastest)))
    operator, state = build(method, *[stages] * (method == "chebyshev"))
    for function in operator.input:
        if getattr(function, "is_TimeFunction", False):
            function.data_with_halo[:] = 0.0
    for w, values in zip(state, PROBLEM.start(), strict=True):
        w.data[0] = values

    def run():
        operator.apply(time_M=steps - 1, dt=tau)
        return [w.data[steps % 2] for w in state]

    return run


serve(prepare, devito.__version__)
