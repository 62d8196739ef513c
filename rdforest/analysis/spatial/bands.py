"""The wavenumbers at which a uniform state is unstable."""

import math
from dataclasses import dataclass

import numpy as np

from rdforest.analysis.spatial.linear import Linearised
from rdforest.arrays import Array

_PER_DECADE, _HUGE = 50, 1e200


@dataclass(frozen=True)
class Bands:
    """`fastest` is the wavenumber of the greatest `growth`: 0, inf, or NaN if nothing grows."""

    unstable: list[tuple[float, float]]
    fastest: float
    growth: float


def find_bands(linear: Linearised) -> Bands:
    from scipy.optimize import brentq, minimize_scalar

    def growth(k: float) -> float:
        return float(linear.growth(1j * k))

    k, rate = _wavenumbers(linear)
    rates, doubt = _growth_and_doubt(linear, k, rate)
    # A band narrower than the samples shows as a maximum between them.
    rising, falling = rates[1:-1] - rates[:-2], rates[1:-1] - rates[2:]
    tops = np.flatnonzero((rising >= 0) & (falling >= 0) & (rising + falling > doubt[1:-1])) + 1
    peaks = [
        minimize_scalar(
            lambda k: -growth(k), bounds=k[[i - 1, i + 1]], options={"xatol": 1e-10 * k[i]}
        ).x
        for i in tops[np.argsort(-rates[tops])][:8]
    ]
    k = np.unique(np.r_[k, peaks])
    rates, doubt = _growth_and_doubt(linear, k, rate)
    # Where rounding hides the sign, the last clear one holds.
    clear = np.abs(rates) > doubt
    ks, up = k[clear], rates[clear] > 0
    if not up.any():
        return Bands([], math.nan, 0.0 if not clear.all() else float(rates.max()))
    edges = [0.0] * bool(up[0])
    edges += [
        brentq(growth, ks[i], ks[i + 1], xtol=1e-14 * ks[i + 1])
        for i in np.flatnonzero(np.diff(up))
    ]
    edges += [math.inf] * bool(up[-1])
    unstable = list(zip(edges[::2], edges[1::2], strict=True))
    best = int(np.argmax(rates - doubt))
    if rates[0] >= rates[best] - 1e-10 * rate - doubt[best]:
        return Bands(unstable, 0.0, float(rates[0]))
    if up[-1] and (rates[best:] + 2 * doubt[best:] >= rates[best]).all():
        return Bands(unstable, math.inf, math.inf if _unbounded(rates) else float(rates[best]))
    return Bands(unstable, float(k[best]), float(rates[best]))


def _unbounded(rates: Array) -> bool:
    return bool(rates[-1] > 2 * rates[-2 * _PER_DECADE] > 0)


def _wavenumbers(linear: Linearised) -> tuple[Array, float]:
    """From 0 to where movement is 1e11 times as quick as the reactions; and their rate."""
    rate = float(np.abs(np.linalg.eigvals(np.abs(linear.J))).max()) or 1.0
    k = np.geomspace(1e-7, 1e11, 18 * _PER_DECADE + 1) / linear.length()
    sizes = _sizes(linear, k)
    return np.r_[0, k[sizes < 1e11 * rate]], rate


def _sizes(linear: Linearised, k: Array) -> Array:
    entries = np.fmin(np.abs(linear.matrices(1j * k)), _HUGE)
    return np.asarray(np.abs(np.linalg.eigvals(entries)).max(axis=1))


def _growth_and_doubt(linear: Linearised, k: Array, rate: float) -> tuple[Array, Array]:
    sizes = _sizes(linear, k)
    return linear.growth(1j * k), 1e-12 * rate + 4e-15 * sizes
