"""The solvers for a uniform diffusivity, against dense matrices, at sizes around their strips'."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import grid, one_species

import rdforest


def step_matrix(n, kind, sigma, tau):
    """For cells of width 1. A leak of 2 is in series with half a cell, so it passes 1."""
    links = np.eye(n, k=1) + np.eye(n, k=1 - n) * (kind == "periodic")
    operator = links + links.T
    operator -= np.diag(operator.sum(axis=1))
    if kind == "open-ended":
        operator[0, 0] -= 2
        operator[-1, -1] -= 1
    identity = np.eye(n)
    return np.linalg.solve(
        identity - sigma * tau * operator, identity + (1 - sigma) * tau * operator
    )


@pytest.mark.parametrize("kind", ["closed", "periodic", "open-ended"])
@pytest.mark.parametrize(("sigma", "tau"), [(0.5, 0.3), (0.5, 3000), (1, 7)])
@pytest.mark.parametrize("cells", [(2,), (9,), (300,), (2, 33), (31, 64), (97, 3), (130, 100)])
def test_one_step(cells, sigma, tau, kind):
    axes = dict(zip("xy", cells, strict=False))
    sides = dict(
        zip(
            ["left", "right", "bottom", "top"],
            [{"value": 0}, {"leak": 2}] * len(cells),
            strict=False,
        )
    )
    case = one_species(
        "uniform(-1, 1)", {"end": tau, "step": tau}, diffusivity=1, nonnegative=False,
        grid={name: {"end": n, "cells": n} for name, n in axes.items()}
        | {"periodic": list(axes) * (kind == "periodic")},
        boundary=sides if kind == "open-ended" else {},
        scheme={"sigma": sigma},
    )  # fmt: skip
    expected, end = rdforest.run(case).w.values
    for n in cells:
        expected = step_matrix(n, kind, sigma, tau) @ expected.T
    # Each axis multiplies the rounding of a rough field by Dτ/Δx².
    assert_allclose(end, expected, rtol=0, atol=1e-14 * max(tau, 1) ** len(cells))


def test_a_step_that_rounding_would_spoil_is_refused():
    case = one_species("x*y", {"end": 1, "step": 1}, diffusivity=1e7, grid=grid(10, 10))
    with pytest.raises(rdforest.InputError, match="rounding"):
        rdforest.run(case)
