"""The NumPy operator, against stencils written out by hand and against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_cases import operator_of, random_case, random_state
from support import grid, one_species

END = {"end": 1}


def test_diffusion_through_a_map_by_hand():
    case = one_species(
        0, END, diffusivity=["1 + 5*(x > 0.5)", 2], reaction="t*w", grid=grid(4, 3, periodic=["y"])
    )
    w = np.random.default_rng(0).random((3, 4))
    across = np.pad(np.array([1, 12 / 7, 6]) * np.diff(w) * 16, [(0, 0), (1, 1)])
    along = 2 * 9 * (np.roll(w, 1, 0) - 2 * w + np.roll(w, -1, 0))
    assert_allclose(operator_of(case).rate(0.5, w[None])[0], 0.5 * w + np.diff(across) + along)


@pytest.mark.parametrize(
    ("side", "influx"),
    [
        ("closed", 0),
        ("open", -0.3 * 2),
        ({"influx": 0.7}, 0.7),
        ({"value": 5}, -0.3 * 5 + 0.5 * (5 - 2) / 0.125),
        # The value v on the face has 3 (v − 1) = 0.3 v − 0.5 (v − 2)/0.125, so v = 11/6.7.
        ({"leak": 3, "outside": 1}, -3 * (11 / 6.7 - 1)),
    ],
    ids=str,
)
def test_the_flux_through_a_side_by_hand(side, influx):
    case = one_species(
        0, END, diffusivity=0.5, velocity=0.3, grid=grid(4), boundary={"right": side}
    )
    rate = operator_of(case).rate(0, np.full((1, 1, 4), 2.0))
    assert rate.sum() * 0.25 == pytest.approx(influx)


def test_the_limited_wind_by_hand():
    """Behind a wall the field is level; then the slope is smooth, limited, and at a peak flat."""
    case = one_species(0, END, velocity=1, grid=grid(5, end=5))
    w = np.array([1, 2, 4, 4.1, 0])
    fluxes = [0, 1, 2 + 1 / 6 + 2 / 3, 4.1, 4.1, 0]
    assert_allclose(operator_of(case).rate(0, w[None, None])[0, 0], -np.diff(fluxes), atol=1e-14)


@pytest.mark.parametrize("seed", range(40))
def test_the_jacobian_and_the_bound_on_its_spectrum(seed):
    operator = operator_of(random_case(seed))
    w, change = random_state(operator, seed), 1e-7 * random_state(operator, seed + 100)
    jacobian = operator.jacobian(0.2, w)
    difference = (operator.rate(0.2, w + change) - operator.rate(0.2, w - change)).ravel() / 2
    assert_allclose(jacobian @ change.ravel(), difference, rtol=1e-5, atol=1e-13)
    radius = np.abs(np.linalg.eigvals(jacobian.toarray())).max()
    assert radius <= operator.spectral_bound(0.2, w) * (1 + 1e-12)


def test_the_bound_is_sharp_for_diffusion():
    case = one_species(0, END, diffusivity=[2, 3], grid=grid(4, 6, periodic=["x", "y"]))
    assert operator_of(case).spectral_bound(0, np.ones((1, 6, 4))) == pytest.approx(128 + 432)


@pytest.mark.parametrize("seed", range(40))
def test_a_mask_in_place_of_the_sides(seed):
    """All sides get one condition, and the grid is then grown and cut back by a mask."""
    case = random_case(seed, cells=(5, 6)[: 1 + seed % 2])
    axes = [axis for axis in "xy" if axis in case["grid"]]
    case["grid"] = {axis: case["grid"][axis] for axis in axes}
    names = ["left", "right", "bottom", "top"][: 2 * len(axes)]
    conditions = {name: [*each.values(), "open"][0] for name, each in case["boundary"].items()}
    plain = case | {"boundary": {n: dict.fromkeys(names, c) for n, c in conditions.items()}}
    wider = {"mask": " and ".join(f"0 < {a} < {case['grid'][a]['end']}" for a in axes)}
    for axis, each in case["grid"].items():
        width = each["end"] / each["cells"]
        wider[axis] = {"start": -width, "end": each["end"] + width, "cells": each["cells"] + 2}
    masked = case | {"grid": wider, "boundary": {n: {"edge": c} for n, c in conditions.items()}}
    w = random_state(operator_of(plain), seed)
    padding = [(0, 0), (len(axes) - 1,) * 2, (1, 1)]
    expected = np.pad(operator_of(plain).rate(0.2, w), padding)
    assert_allclose(operator_of(masked).rate(0.2, np.pad(w, padding)), expected, atol=1e-11)
