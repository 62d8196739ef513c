"""Boundary conditions that read species."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import final, grid, one_species, orders

import rdforest
from rdforest import InputError

METHODS = ["chebyshev", "splitting"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("side", "entries"),
    [
        ("left", {"grid": grid(20)}),
        ("right", {"grid": grid(20), "velocity": 0.5}),
        ("right", {"grid": grid(20), "velocity": -30}),
        ("edge", {"grid": grid(16, 14, mask="hypot(x - 0.5, y - 0.5) < 0.4")}),
    ],
)
@pytest.mark.parametrize(
    ("flux", "leak"), [("-w", {"leak": 1}), ("900*(2 - w)", {"leak": 900, "outside": 2})]
)
def test_an_influx_that_is_a_leak_agrees_with_it(method, side, entries, flux, leak):
    def run(condition):
        case = one_species(
            "1 + x", {"end": 0.5}, diffusivity=0.3, boundary={side: condition},
            scheme={"method": method}, **entries,
        )  # fmt: skip
        return final(rdforest.run(case))

    np.testing.assert_allclose(run({"influx": flux}), run(leak), atol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_nonlinear_loss_reaches_its_steady_state(method):
    case = one_species(
        0, {"end": 20}, diffusivity=1, grid=grid(20), scheme={"method": method},
        boundary={"left": {"value": 2}, "right": {"influx": "-3*w^4"}},
    )  # fmt: skip
    result, end = rdforest.run(case), brentq(lambda w: 2 - w - 3 * w**4, 0, 2)
    np.testing.assert_allclose(final(result), 2 + (end - 2) * result.x, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("right", [{"influx": "w"}, {"value": "v"}, {"influx": "v"}])
def test_second_order_is_kept(method, right):
    """w = v = exp(x + t)."""

    def error(cells):
        case = one_species(
            "exp(x)", {"end": 1, "tolerance": 1e-7}, diffusivity=1, grid=grid(cells),
            boundary={"left": {"influx": "-w"}, "right": right}, scheme={"method": method},
        )  # fmt: skip
        result = rdforest.run(case, {"equations.v.reaction": "v", "initial.v": "exp(x)"})
        return np.abs(final(result) - np.exp(result.x.values + 1)).max()

    assert orders([error(16), error(32)])[0] == pytest.approx(2, abs=0.2)


def test_a_value_cannot_read_itself():
    case = one_species(
        1, {"end": 1}, diffusivity=1, grid=grid(5), boundary={"left": {"value": "w/2"}}
    )
    with pytest.raises(InputError, match="influx"):
        rdforest.load_case(case)
