"""The coefficients of the explicit methods, against Butcher's conditions and the exponential."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rdforest.engine.methods import tableaus

REACHES = tableaus.chebyshev_reaches()
FAMILY = [(tableaus.chebyshev(index), reach) for index, reach in enumerate(REACHES)]
EVERY = pytest.mark.parametrize(
    ("tableau", "reach"),
    [*FAMILY, (tableaus.strong_stability_preserving(), 12)],
    ids=lambda each: getattr(each, "c", np.empty(0)).size or "",
)


def responses(tableau, z):
    """The result and the estimate for w′ = zw from 1, and the largest stage."""
    older = old = result = estimate = largest = 0 * z
    for _, nu, kappa, mu, gamma, b, e in zip(*vars(tableau).values(), strict=True):
        older, old = old, nu * old + kappa * older + z * (mu * (1 + old) + gamma)
        result, estimate = result + b * old, estimate + e * old
        largest = np.maximum(largest, abs(1 + old))
    return 1 + result, estimate, largest


@EVERY
def test_fourth_order_with_an_estimate_of_third(tableau, reach):
    rows = tableau.butcher()
    a, c = rows[:-1], tableau.c
    assert_allclose(a.sum(axis=1), c, atol=1e-8)
    assert 0 <= c.min() <= c.max() <= 1 + 1e-12
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ (a @ c)])
    exact = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    rounding = 1e-13 * len(c) ** 2
    assert_allclose(trees @ (tableau.b @ rows[1:]), exact, atol=rounding, rtol=0)
    estimate = trees @ (tableau.e @ rows[1:])
    assert abs(estimate[:4]).max() < rounding and min(estimate[4], estimate[7]) > 1e-3


@EVERY
def test_stable_within_its_reach(tableau, reach):
    result, _, largest = responses(
        tableau, -reach * np.sin(np.linspace(0.001, np.pi / 2, 2000)) ** 2
    )
    assert abs(result).max() < 1 and largest.max() <= 1 + 1e-9


@pytest.mark.parametrize("index", range(len(FAMILY)))
def test_stiff_modes_are_damped_without_changing_sign(index):
    tableau, reach = FAMILY[index]
    result = responses(tableau, np.linspace(-reach, -1, 2000))[0]
    assert -0.01 < result.min() < result.max() < 0.71
    assert reach > 0.24 * len(tableau.c) ** 2
