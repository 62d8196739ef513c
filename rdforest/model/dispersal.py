"""Dispersal kernels: where something that sets out from a point comes down.

Each shape is a density of the distance d, with integral 1 over the line or the plane. Lengths are
in units of the scale s.
"""

import math
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from rdforest.arrays import Array

# A kernel is cut off where less than 1e-17 of it lies further out, in units of its scale.
_REACH = {"gaussian": 8.9, "exponential": 43.0, "uniform": 1.0, "power": math.inf}
_FADED = 1e8


def _special() -> Any:
    return import_module("scipy.special")


@dataclass(frozen=True)
class Dispersal:
    """A kernel with numbers for its sizes. `drift` moves its centre, by an entry for each axis.

    The shapes are gaussian, exp(−d²/2s²); exponential, exp(−d/s); uniform, d < s; and power,
    (1 + d²/s²)^−exponent. If it `stays`, what would land off the habitat is left where it was.
    """

    shape: str
    scale: float
    exponent: float
    drift: tuple[float, ...]
    stays: bool

    @property
    def reach(self) -> float:
        return _REACH[self.shape] * self.scale

    @property
    def width(self) -> float:
        """The standard deviation along an axis. For a power, which may have none, its core's."""
        axes = len(self.drift)
        if self.shape == "power":
            return self.scale / math.sqrt(max(2 * self.exponent - axes - 2, 1))
        variance = {"gaussian": 1, "exponential": axes + 1, "uniform": 1 / (axes + 2)}[self.shape]
        return self.scale * math.sqrt(variance)

    @property
    def steepest(self) -> float:
        """The rate of decay in space from which `gain` is infinite. It is 0 for a fat tail."""
        return {"exponential": 1 / self.scale, "power": 0.0}.get(self.shape, math.inf)

    def beyond(self, distance: Array) -> Array:
        """On a line, the share that lands further than that to one side."""
        z = distance / self.scale
        match self.shape:
            case "gaussian":
                return np.asarray(_special().ndtr(-z))
            case "exponential":
                return np.exp(-z) / 2
            case "uniform":
                return np.maximum(1 - z, 0) / 2
        freedom = 2 * self.exponent - 1
        return np.asarray(_special().stdtr(freedom, -z * math.sqrt(freedom)))

    def outside(self, square: Array) -> Array:
        """In a plane, the share that lands outside the circle with that square of its radius."""
        square = square / self.scale**2
        match self.shape:
            case "gaussian":
                return np.exp(-square / 2)
            case "exponential":
                return np.asarray((1 + (z := np.sqrt(square))) * np.exp(-z))
            case "uniform":
                return np.maximum(1 - square, 0)
        return np.asarray((1 + square) ** (1 - self.exponent))

    def gain(self, rate: complex | np.ndarray, direction: tuple[float, ...]) -> np.ndarray:
        """The factor by which it multiplies the profile exp(−rate·ξ), with ξ along a unit vector.

        That is its moment-generating function. An imaginary rate gives its Fourier transform.
        """
        rate, plane = np.asarray(rate, dtype=complex), len(self.drift) > 1
        z = rate * self.scale
        with np.errstate(all="ignore"):
            if self.shape == "gaussian":
                centred = np.exp(z * z / 2)
            elif self.shape == "exponential":
                centred = np.where(abs(z.real) < 1, (1 - z * z) ** (-1.5 if plane else -1), np.inf)
            elif self.shape == "uniform":
                centred = 2 * _special().iv(1, z) / z if plane else np.sinh(z) / z
            else:
                order, k = self.exponent - len(self.drift) / 2, abs(z.imag)
                logs = np.log(2 * _special().kve(order, k)) - k + order * np.log(k / 2)
                centred = np.where(z.real, np.inf, np.exp(np.fmin(logs - math.lgamma(order), 0)))
            # Bessel's functions are not computed so far out, where the transform has long faded.
            centred = np.where(
                np.isnan(centred) | (abs(z) > _FADED), np.where(z.real, np.inf, 0), centred
            )
            moved = np.exp(rate * np.dot(self.drift, direction))
            return np.where(np.isinf(centred), np.inf, np.where(z == 0, 1, centred) * moved)
