"""Steady states in a strip or a disc with a hostile edge, by Chebyshev collocation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rdforest.analysis.spatial.flux import Flux
from rdforest.analysis.spatial.linear import Linearised
from rdforest.arrays import Array


@cache
def chebyshev(count: int) -> tuple[Array, Array]:
    """Points from −1 to 1, and the matrix that differentiates the polynomial through them."""
    x = -np.cos(np.linspace(0, np.pi, count))
    weights = (-1.0) ** np.arange(count) * np.r_[2, np.ones(count - 2), 2]
    slopes = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(count))
    return x, slopes - np.diag(slopes.sum(axis=1))


def first_half_width(linear: Linearised, length: float) -> float:
    """The least a for which J w + A w″ − V w′ = 0 has a solution with w = 0 at ±a; or inf."""
    from scipy.linalg import eigvals

    x, slopes = chebyshev(32)
    same, size = np.eye(len(x)), len(linear.J) * len(x)
    inner = ~np.kron(linear.A.any(axis=1), np.abs(x) == 1)[:, None]
    bend = np.where(inner, np.kron(linear.A, slopes @ slopes), 0) / length**2
    carry = np.where(inner, np.kron(linear.V, slopes), 0) / length
    grow = np.where(inner, np.kron(linear.J, same), np.kron(linear.A, same) / length**2)
    # In b = a/length: (b² grow − b carry + bend) w = 0.
    zero, one = np.zeros((size, size)), np.eye(size)
    b = eigvals(np.block([[zero, one], [-bend, carry]]), np.block([[one, zero], [zero, grow]]))
    real = b[np.isfinite(b) & (np.abs(b.imag) < 1e-8 * b.real) & (b.real > 1e-3)].real
    return float(real.min(initial=np.inf)) * length


@dataclass(frozen=True)
class Habitat:
    """The `hostile` species have a carrier of 0 on the edge. Others cannot cross it."""

    flux: Flux
    hostile: np.ndarray
    scale: Array
    disc: bool
    points: int

    @np.errstate(all="ignore")
    def settle(
        self,
        w: Array,
        half: float,
        tau: float,
        steps: int,
        collapsed: Callable[[Array], bool] = lambda w: False,
    ) -> Array | None:
        """Implicit time steps from `tau` on, which lengthen into Newton's."""
        for _ in range(steps):
            residual, slopes, evolving = self._linearise(w, half)
            try:
                change = np.linalg.solve(np.diag(evolving / tau) - slopes, residual).reshape(
                    w.shape
                )
            except np.linalg.LinAlgError:
                return None
            size = np.abs(change / self.scale[:, None])[:, 1:-1].max()
            if not size < 0.3:
                if tau == np.inf:
                    return None
                tau /= 4
                continue
            w = w + change
            if size < 1e-10 or collapsed(w):
                return w
            tau *= np.clip(0.1 / size, 1, 4)
        return None

    def _linearise(self, w: Array, half: float) -> tuple[Array, Array, Array]:
        x, unit = chebyshev(self.points)
        count, slope, same = len(w), unit / half, np.eye(len(x))
        # An even number of points leaves out the centre of a disc, where 1/r is infinite.
        divergence = slope + self.disc * np.diag(1 / (half * x))
        points = np.r_[w, w @ slope.T]
        fluxes, partial = self.flux.field(points), self.flux.field.jacobian(points)
        by_node = partial[:, :count, :, None] * same + partial[:, count:, :, None] * slope
        rates = self.flux.kinetics.rates
        residual = rates(w) - fluxes @ divergence.T
        blocks = rates.jacobian(w)[..., None] * same - divergence @ by_node
        edge = self.flux.mobile[:, None] & (np.abs(x) == 1)
        hostile = self.hostile[:, None]
        residual = np.where(edge, np.where(hostile, self.flux.carriers(w), fluxes), residual)
        held = self.flux.carriers.jacobian(w)[..., None] * same
        blocks = np.where(
            edge[:, None, :, None], np.where(hostile[..., None, None], held, by_node), blocks
        )
        return residual.ravel(), blocks.swapaxes(1, 2).reshape(w.size, -1), 1.0 * ~edge.ravel()


def shrinking(habitat: Habitat, state: Array, length: float, rate: float) -> Array | None:
    """Half-widths or radii down to where the state collapses, and its height in each, from 0 to 1.

    None if the state only fades. The one size is inf if none holds it, and NaN on a failure.
    """
    x, lead = chebyshev(habitat.points)[0], habitat.flux.at(state).A[habitat.hostile].any(axis=0)

    def height(w: Array) -> float:
        return float((w[lead] / state[lead, None]).max(axis=1).min())

    collapsed = 0
    for half in length * np.array([12.0, 36.0]):
        shape = np.where(lead[:, None], np.tanh((1 - x**2) * half / length / 6), 1)
        w = habitat.settle(state[:, None] * shape, half, 0.1 / rate, 400, lambda w: height(w) < 0.5)
        if w is not None and height(w) > 0.9:
            break
        collapsed += w is not None
    else:
        return np.array([[np.inf if collapsed else np.nan], [np.nan]])
    share, path = 0.15, [(half, height(w))]
    while share > 1e-8:
        near = habitat.settle(w, half * (1 - share), np.inf, steps=9)
        if near is None or not 0.75 < height(near) / height(w) < 1.25:
            share /= 2
        elif height(near) < 0.01 or half < 1e-4 * path[0][0]:
            return None
        else:
            w, half = near, half * (1 - share)
            path.append((half, height(w)))
    return np.array(path).T
