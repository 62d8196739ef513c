"""Explicit Runge-Kutta methods whose stages obey a three-term recurrence.

With d₀ = 0, the stages w + dⱼ at the times t + cⱼτ are

    dⱼ₊₁ = νⱼ dⱼ + κⱼ dⱼ₋₁ + τ μⱼ F(t + cⱼτ, w + dⱼ) + τ γⱼ F(t, w).

The step ends at w + Σ bⱼ dⱼ₊₁, and Σ eⱼ dⱼ₊₁ estimates its error. However many stages there are,
only two are kept.
"""

import json
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array

TABLE = Path(__file__).with_name("chebyshev.json")
# η in w₀ = 1 + η/s², which damps the modes at which all the polynomials peak together.
DAMPING = 3.0
# The estimate is ESTIMATE·τ⁴w⁗ if w′ = λw, and QUADRATURE_ESTIMATE·τ⁴w⁗ if w′ = f(t). Each is
# about three times the constant of the true error, which has one more power of τ.
ESTIMATE, QUADRATURE_ESTIMATE = 0.004, 0.001


@dataclass(frozen=True, eq=False)
class Tableau:
    """Each has an entry for each stage."""

    c: Array
    nu: Array
    kappa: Array
    mu: Array
    gamma: Array
    b: Array
    e: Array

    def butcher(self) -> Array:
        """Row j has the weights of the rates in dⱼ, for j from 0 to s."""
        rows = np.zeros((len(self.c) + 1, len(self.c)))
        for j in range(len(self.c)):
            rows[j + 1] = self.nu[j] * rows[j] + self.kappa[j] * rows[j - 1]
            rows[j + 1, j] += self.mu[j]
            rows[j + 1, 0] += self.gamma[j]
        return rows

    def estimate_conditions(self) -> tuple[Array, Array]:
        """M e = r says that the estimate is of fourth order, with the constants above."""
        rows = self.butcher()
        a, c = rows[:-1], rows[:-1].sum(axis=1)
        trees = np.array([c**0, c, c**2, a @ c, a @ (a @ c), c**3 / 6])
        return trees @ rows[1:].T, np.array([0, 0, 0, 0, ESTIMATE, QUADRATURE_ESTIMATE])


def chebyshev_stages(stages: int, reach: float, shares: Array | None) -> tuple[Tableau, Array]:
    """Stages for which, if F = λw, dⱼ = aⱼ (Tⱼ(w₀ + w₁τλ)/Tⱼ(w₀) − 1) w; and the factors aⱼ.

    These are the stages of the Runge-Kutta-Chebyshev method (Verwer, Hundsdorfer and Sommeijer,
    1990), with the factors left free. They stay bounded for τλ from −`reach` to 0. `shares` are
    evenly spaced knots of cⱼ over the greatest value that keeps aⱼ ≤ 1 and cⱼ ≤ 1. Without them,
    all aⱼ are 1. The weights b and e are left at 0.
    """
    w0 = 1 + DAMPING / stages**2
    w1 = (1 + w0) / reach
    value, slope = np.ones(stages + 1), np.zeros(stages + 1)
    value[1], slope[1] = w0, 1
    for k in range(1, stages):
        value[k + 1] = 2 * w0 * value[k] - value[k - 1]
        slope[k + 1] = 2 * w0 * slope[k] - slope[k - 1] + 2 * value[k]
    times, a = w1 * slope / value, np.ones(stages + 1)
    if shares is not None:
        spread = np.interp(np.linspace(0, 1, stages - 1), np.linspace(0, 1, len(shares)), shares)
        a[1:-1] = spread / np.maximum(times[1:-1], 1)
    j = np.arange(stages)
    scale = a[j + 1] / value[j + 1]
    push = np.where(j, 2, 1) * w1 * value[j] * scale
    nu = np.where(j, 2 * w0 * value[j] / a[j], 0) * scale
    kappa = np.where(j > 1, -value[j - 1] / a[j - 1], 0) * scale
    unset = np.zeros(stages)
    return Tableau((a * times)[j], nu, kappa, push / a[j], push - push / a[j], unset, unset), a[1:]


@cache
def _designs() -> list[dict[str, Any]]:
    return list(json.loads(TABLE.read_text("utf-8")))


def chebyshev_reaches() -> list[float]:
    """For each method of the family, in rising order, the greatest τ|λ| at which it is stable."""
    return [each["reach"] for each in _designs()]


@cache
def chebyshev(index: int) -> Tableau:
    """A method of fourth order, as tools/design_chebyshev.py made it."""
    design = _designs()[index]
    stages = design["stages"]
    tableau, factors = chebyshev_stages(stages, design["reach"], np.array(design["shares"]))
    weights, every = np.zeros((2, stages)), stages // len(design["result"])
    weights[:, every - 1 :: every] = design["result"], design["estimate"]
    return replace(tableau, b=weights[0] / factors, e=weights[1] / factors)


# A step of the method below is a convex combination of Euler steps of this share of its length.
EULER_SHARE = 1 / 6


@cache
def strong_stability_preserving() -> Tableau:
    """SSPRK(10,4) of Ketcheson (2008). It keeps any sign or bound that Euler's steps keep."""
    nu, b, zeros = np.ones(10), np.zeros(10), np.zeros(10)
    nu[4], b[4], b[9] = 2 / 5, 9 / 10, 3 / 5
    c = np.array([0, 1, 2, 3, 4, 2, 3, 4, 5, 6]) / 6
    tableau = Tableau(c, nu, zeros, nu * EULER_SHARE, zeros, b, zeros)
    return replace(tableau, e=np.linalg.lstsq(*tableau.estimate_conditions())[0].astype(float))
