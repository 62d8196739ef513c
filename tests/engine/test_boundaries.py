"""Sides, periodic axes, mass and positivity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import final, grid, one_species, orders

import rdforest


@pytest.mark.parametrize("cells", [(1,), (2,), (333,), (1, 7), (7, 1), (2, 2), (67, 45)])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("sigma", [0.5, 1])
def test_a_closed_domain_keeps_its_mass(sigma, periodic, cells):
    axes = grid(*cells, periodic=list("xy"[: len(cells)]) * periodic)
    case = one_species(
        "uniform(0, 1)",
        {"end": 2, "step": 0.001},
        diffusivity="0.1*(1 + x)",
        grid=axes,
        scheme={"sigma": sigma},
    )
    mass = rdforest.run(case).w.sum(list("xy"[: len(cells)]))
    assert_allclose(mass, mass[0], rtol=1e-12)


@pytest.mark.parametrize("periodic", [[], ["x"], ["y"], ["x", "y"]])
def test_a_mode_decays_by_the_schemes_own_factor(periodic):
    shapes = {n: f"sin(2*pi*{n} + 1)" if n in periodic else f"cos(2*pi*{n})" for n in "xy"}
    case = one_species(
        f"2 + {shapes['x']}*{shapes['y']}",
        {"end": 0.1, "step": 0.02},
        diffusivity=[1, 0.25],
        grid=grid(70, 41, periodic=periodic),
    )
    result = rdforest.run(case)
    z = (
        0.02
        * np.array([1, 0.25])
        * (2 * np.array([70, 41]) * np.sin(np.pi / np.array([70, 41]))) ** 2
    )
    factor = np.prod((1 - z / 2) / (1 + z / 2)) ** 5
    assert_allclose(final(result) - 2, factor * (result.w[0] - 2), rtol=0, atol=1e-12)


def test_a_periodic_line_has_no_seam():
    def spread(centre):
        case = one_species(
            f"abs(x - {centre}) < 0.01",
            {"end": 0.1, "step": 0.001},
            diffusivity=0.1,
            grid=grid(50, periodic=["x"]),
        )
        return final(rdforest.run(case))

    assert_allclose(spread(0.01), np.roll(spread(0.51), 25), rtol=1e-11)


@pytest.mark.parametrize(
    ("left", "right", "line"),
    [
        ({"value": 3}, {"value": 1}, (3, -2)),
        ({"influx": 4}, {"value": 1}, (3, -2)),
        ({"value": 3}, {"leak": 8, "outside": 0.5}, (3, -2)),
        ({"leak": 4}, {"influx": 4}, (1, 2)),
        ("open", {"value": 2}, (2, 0)),
        ({"leak": 0, "outside": 9}, {"value": 2}, (2, 0)),
    ],
)
@pytest.mark.parametrize("along", ["line", "x", "y"])
def test_steady_states(along, left, right, line):
    sides = {"bottom": left, "top": right} if along == "y" else {"left": left, "right": right}
    cells = {"line": (10,), "x": (10, 3), "y": (3, 10)}[along]
    result = rdforest.run(
        one_species(1, {"end": 15, "step": 0.005}, diffusivity=2, grid=grid(*cells), boundary=sides)
    )
    assert (
        abs(result.w[-1] - line[0] - line[1] * result["y" if along == "y" else "x"]).max() < 1e-10
    )


def test_mixed_sides_that_vary_in_time_and_along_the_side():
    """w = exp(x/2 + y + Dxt/4 + Dyt) meets an influx, two leaks and a value."""
    sides = {
        "left": {"influx": "-0.3*exact/2"},
        "right": {"leak": "1 + y + t", "outside": "exact + 0.3*exact/2/(1 + y + t)"},
        "bottom": {"leak": "2 + x*t", "outside": "exact - 0.5*exact/(2 + x*t)"},
        "top": {"value": "exact"},
    }
    errors = []
    for n in (16, 32, 64, 128):
        case = one_species(
            "exact", {"end": 1, "step": 0.5 / n}, diffusivity=[0.3, 0.5], grid=grid(n, n + n // 2),
            parameters={"exact": "exp(x/2 + y + 0.575*t)"}, boundary=sides,
        )  # fmt: skip
        result = rdforest.run(case)
        errors.append(abs(result.w[-1] - result.w[0] * np.exp(0.575)).max())
    assert_allclose(orders(errors), 2, atol=0.15)


@pytest.mark.parametrize("stepping", [{"step": 0.01}, {}])
def test_an_influx_brings_its_integral(stepping):
    sides = {"left": {"influx": "2*t*y"}, "top": {"influx": 3}}
    result = rdforest.run(
        one_species(
            0, {"end": 1} | stepping, diffusivity=0.01, grid=grid(20, 30, end=2), boundary=sides
        )
    )
    assert final(result).mean() * 4 == pytest.approx(2 + 6, rel=1e-12)


@pytest.mark.parametrize("cells", [(41,), (41, 41)])
@pytest.mark.parametrize("ratio", [10, 1e5])
def test_a_spike_neither_rings_nor_gains_mass(ratio, cells):
    spike = " and ".join(f"abs({name} - 20.5) < 0.1" for name in "xy"[: len(cells)])
    result = rdforest.run(
        one_species(spike, {"end": 3, "step": 1}, diffusivity=ratio, grid=grid(*cells, end=41))
    )
    assert result.w.min() >= 0
    assert_allclose(result.w.values.reshape(4, -1).sum(axis=1), 1, rtol=1e-12)
    assert result.retries >= 1
    # The heat kernel at the centre, on top of its images in the walls.
    peak = (
        np.exp(-((41.0 * np.arange(-200, 201)) ** 2) / (4 * ratio)).sum()
        / np.sqrt(4 * np.pi * ratio)
    ) ** len(cells)
    assert result.w[1].max() == pytest.approx(peak, rel=0.02)


def test_species_keep_their_own_sides():
    case = {
        "equations": {"a": {"diffusivity": 1}, "b": {"diffusivity": 2}},
        "grid": grid(8, 8),
        "initial": {"a": 1, "b": 1},
        "boundary": {"a": {"left": {"value": 0}}, "b": {"top": {"value": 5}}},
        "time": {"end": 10},
    }
    result = rdforest.run(case)
    assert final(result, "a").max() < 1e-9
    assert_allclose(final(result, "b"), 5, rtol=1e-5)
