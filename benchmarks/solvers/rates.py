"""A grid problem's right-hand side, compiled by numba, for py-pde, SciPy and the reference."""

import numba
import numpy as np
from problems import WIND, Problem, koren, season

_koren = numba.njit(koren, inline="always")
_least = numba.njit(lambda a, b: min(a, b))
_greatest = numba.njit(lambda a, b: max(a, b))
_OPTIONS = {"error_model": "numpy", "fastmath": True}


def compile_rates(problem: Problem):
    """rates(state, t=0), for a state of shape (species, *problem.shape)."""
    if problem.landscape:
        return _landscape(problem)
    rows, columns = (1, *problem.shape)[-2:]
    react = _reaction(problem)
    spread = _crowding(problem) if problem.crowding else _diffusion(problem)
    scales = np.array(problem.diffusivities) / problem.spacing**2
    habitat = problem.habitat().reshape(rows, columns) if problem.mask else np.ones((1, 1))

    @numba.njit(parallel=rows > 1, **_OPTIONS)
    def rates(state, t=0):
        w = np.ascontiguousarray(state).reshape(len(scales), rows, columns)
        out = np.empty_like(w)
        for row in numba.prange(rows):
            j = np.int64(row)
            react(w, out, j)
            for s in range(len(scales)):
                if scales[s]:
                    spread(w[s], w[0], habitat, out[s, j], j, scales[s])
        return out.reshape(state.shape)

    return rates


def _landscape(problem: Problem):
    """In plain NumPy, since it serves only the reference."""
    conductances = problem.conductances()

    def rates(state, t=0):
        w = state.reshape(problem.shape)
        (out,) = problem.reaction(w, *problem.parameters, season(t, np.sin, max))
        carried = problem.motility * w
        for axis, conductance in enumerate(conductances):
            flux = conductance * (carried - np.roll(carried, -1, axis))
            out += np.roll(flux, 1, axis) - flux
        return out.reshape(state.shape)

    return rates


def _reaction(problem: Problem):
    reaction, parameters = numba.njit(problem.reaction, **_OPTIONS), problem.parameters

    def one(w, out, j):
        for i in range(w.shape[2]):
            (out[0, j, i],) = reaction(w[0, j, i])

    def two(w, out, j):
        for i in range(w.shape[2]):
            out[0, j, i], out[1, j, i] = reaction(w[0, j, i], w[1, j, i], *parameters)

    def three(w, out, j):
        u, v, n, du, dv, dn = w[0, j], w[1, j], w[2, j], out[0, j], out[1, j], out[2, j]
        for i in range(len(u)):
            du[i], dv[i], dn[i] = reaction(u[i], v[i], n[i], *parameters)

    return numba.njit((one, two, three)[len(problem.diffusivities) - 1], **_OPTIONS)


@numba.njit(inline="always")
def _around(field, j):
    """A row and its neighbours. Beyond a closed side the row stands for itself."""
    return field[max(j - 1, 0)], field[j], field[min(j + 1, len(field) - 1)]


def _diffusion(problem: Problem):
    masked = problem.mask is not None

    @numba.njit(**_OPTIONS)
    def cell(w, m, left, i, right):
        (below, here, above), (m_below, m_here, m_above) = w, m
        if not masked:
            return below[i] + above[i] + here[left] + here[right] - 4 * here[i]
        across = m_below[i] * (below[i] - here[i]) + m_above[i] * (above[i] - here[i])
        along = m_here[left] * (here[left] - here[i]) + m_here[right] * (here[right] - here[i])
        return m_here[i] * (across + along)

    @numba.njit(**_OPTIONS)
    def spread(field, host, habitat, out, j, scale):
        w, m, last = _around(field, j), _around(habitat, j * masked), len(out) - 1
        out[0] += scale * cell(w, m, 0, 0, 1)
        for i in range(last - 1):
            out[i + 1] += scale * cell(w, m, i, i + 1, i + 2)
        out[last] += scale * cell(w, m, last - 1, last, last)

    return spread


def _crowding(problem: Problem):
    """The pest never nears the sides, so the two outer rings of cells are left out."""
    wind_x, wind_y = (each / problem.spacing for each in WIND)

    @numba.njit(forceinline=True, **_OPTIONS)
    def flux(far, low, high, host_low, host_high, scale, wind):
        conductance = scale * (low + high) * host_low * host_high / (host_low + host_high)
        return conductance * (low - high) + wind * (
            low + _koren(low - far, high - low, _least, _greatest)
        )

    @numba.njit(**_OPTIONS)
    def spread(n, u, habitat, out, j, scale):
        if 2 <= j < len(n) - 2:
            # Slices, since a loop with shifted indices would not vectorise.
            far, below, above = n[j - 2, 2:], n[j - 1, 2:], n[j + 1, 2:]
            before, left, here, right = n[j], n[j, 1:], n[j, 2:], n[j, 3:]
            u_below, u_above = u[j - 1, 2:], u[j + 1, 2:]
            u_left, u_here, u_right, inner = u[j, 1:], u[j, 2:], u[j, 3:], out[2:-2]
            for i in range(len(inner)):
                inner[i] += flux(far[i], below[i], here[i], u_below[i], u_here[i], scale, wind_x)
                inner[i] -= flux(below[i], here[i], above[i], u_here[i], u_above[i], scale, wind_x)
            for i in range(len(inner)):
                inner[i] += flux(before[i], left[i], here[i], u_left[i], u_here[i], scale, wind_y)
                inner[i] -= flux(left[i], here[i], right[i], u_here[i], u_right[i], scale, wind_y)

    return spread
