"""Reactions that hold a density on their threshold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import final, grid, one_species, system

import rdforest
from rdforest.case.schema import METHODS

EVERY_METHOD = pytest.mark.parametrize("method", METHODS[1:])


@EVERY_METHOD
def test_a_fixed_harvest_until_nothing_is_left(method):
    reactions = {"R": "-where(R > 0, 0.4, 0)", "taken": "0.4*(0 < R)"}
    result = rdforest.run(
        system(reactions, {"R": 1, "taken": 0}, {"end": 5}), {"scheme.method": method}
    )
    assert_allclose(result.R, np.maximum(1 - 0.4 * result.time, 0), atol=1e-8)
    assert_allclose(result.R + result.taken, 1, atol=1e-8)
    assert not result.R[251:].any()


@pytest.mark.parametrize("time", [{}, {"step": 0.3}], ids=str)
def test_what_was_harvested_to_nothing_stays_so(time):
    case = one_species(1, {"end": 100} | time, reaction="w - where(w > 0 and t < 5, 2, 0)")
    assert final(rdforest.run(case)) == 0


@EVERY_METHOD
def test_a_harvest_beside_natural_deaths(method):
    case = one_species(1, {"end": 5}, reaction="-0.3*w - where(w > 0, 0.4, 0)")
    result = rdforest.run(case, {"scheme.method": method})
    assert_allclose(result.w, np.maximum(7 / 3 * np.exp(-0.3 * result.time) - 4 / 3, 0), atol=1e-5)


def test_a_stock_runs_out_after_another_that_it_feeds():
    reactions = {"u": "0.4*v - (u > 0)", "v": "0.4*u - 0.2*(v > 0)"}
    result = rdforest.run(system(reactions, {"u": 0, "v": 1}, {"end": 8}))
    assert_allclose(result.u, 0, atol=1e-8)
    assert_allclose(result.v, np.maximum(1 - 0.2 * result.time, 0), atol=1e-8)


def test_a_harvest_takes_all_that_comes_until_more_does():
    result = rdforest.run(one_species(0, {"end": 3}, reaction="t - 2*(w > 0)"))
    assert_allclose(result.w, np.maximum(result.time - 2, 0) ** 2 / 2, atol=1e-8)


@EVERY_METHOD
@pytest.mark.parametrize(
    "reaction", ["where(w > 0.7, -2, 1)", "-0.5 + 1.5*sign(0.7 - w)", "1 - 3*(w^2 >= 0.49)"]
)
def test_culling_above_a_threshold(method, reaction):
    result = rdforest.run(
        one_species(0, {"end": 100}, reaction=reaction), {"scheme.method": method}
    )
    assert_allclose(result.w, np.minimum(result.time, 0.7), atol=1e-7)
    assert result.steps < 2000


@pytest.mark.parametrize("time", [{}, {"step": 0.01}], ids=str)
@pytest.mark.parametrize("rate", [1, 1e7])
def test_a_switch_of_any_speed(rate, time):
    result = rdforest.run(
        one_species(0.5, {"end": 1} | time, reaction=f"{rate}*where(w > 1, -1, 1)")
    )
    assert_allclose(result.w, np.minimum(0.5 + rate * result.time, 1), atol=1e-8)


def test_a_guard_that_makes_no_jump_is_no_sink():
    case = one_species(1, {"end": 10}, reaction="where(w > 0, -5*w, 0)", output={"times": []})
    assert final(rdforest.run(case)) == pytest.approx(np.exp(-50), rel=1e-5, abs=0)


def test_others_see_the_true_course_to_the_threshold():
    reactions = {"R": "-(0.4 + R)*(R > 0)", "sum": "R"}
    result = rdforest.run(system(reactions, {"R": 1, "sum": 0}, {"end": 50}, output={"times": []}))
    assert final(result, "sum") == pytest.approx(1 - 0.4 * np.log(3.5), rel=1e-7)


def test_a_threshold_that_moves_and_is_shared():
    """Culling holds a + b at 1 + t/10, and takes from b alone."""
    reactions = {"a": "0.2", "b": "1 - 3*(a + b > 1 + t/10)"}
    result = rdforest.run(system(reactions, {"a": 0, "b": 0}, {"end": 5}))
    assert_allclose(result.b, np.minimum(result.time, 1 - result.time / 10), atol=1e-7)
    assert result.steps < 5000


@EVERY_METHOD
@pytest.mark.parametrize("cells", [(100,), pytest.param((3, 100), marks=pytest.mark.slow)])
def test_a_fixed_sink_leaves_an_empty_core(method, cells):
    """At rest w″ = 8 where there is any, so w = (1 − 2x)² up to x = 1/2."""
    near = "left" if len(cells) == 1 else "bottom"
    case = one_species(
        1, {"end": 2}, reaction="-where(w > 0, 8, 0)", diffusivity=1, grid=grid(*cells),
        boundary={near: {"value": 1}},
    )  # fmt: skip
    w = final(rdforest.run(case, {"scheme.method": method})).reshape(100, -1)[:, 0]
    x = (np.arange(100) + 0.5) / 100
    assert_allclose(w, np.maximum(1 - 2 * x, 0) ** 2, atol=1e-3)
    assert not w[53:].any()


def test_culling_caps_a_front():
    case = one_species(
        "0.7*(hypot(x, y) < 2)", {"end": 10}, reaction="w*(1 - w) - 2*(w > 0.7)", diffusivity=1,
        grid=grid(40, 40, end=20),
    )  # fmt: skip
    result = rdforest.run(case)
    assert result.w.max() < 0.7 + 1e-4 and result.steps < 5000
    assert_allclose(final(result)[:10, :10], 0.7, atol=1e-4)


@EVERY_METHOD
@pytest.mark.parametrize("cells", [2, 300])
@pytest.mark.parametrize("kind", ["jump", "corner", "season"])
def test_cells_that_all_cross_a_threshold_at_once(method, cells, kind):
    """Wherever in a step that falls. Until then the rate is 1, so nothing else limits steps."""
    reaction, exact = {
        "jump": ("where(w > a, 4, 1)", lambda s: 1 + 3 * s),
        "corner": ("1 + 3*max(w - a, 0)", lambda s: 1 - s + np.expm1(3 * s) / 3),
        "season": ("1 + 3*max(t - a - 0*x, 0)", lambda s: 1 + 1.5 * s**2),
    }[kind]
    for a in np.linspace(0.3, 0.99, 24):
        entries = {"parameters": {"a": a}, "grid": grid(cells), "output": {"times": []}}
        case = one_species(0, {"end": 1}, reaction=reaction, diffusivity=0.01, **entries)
        assert_allclose(final(rdforest.run(case, {"scheme.method": method})), exact(1 - a), 1e-3)
