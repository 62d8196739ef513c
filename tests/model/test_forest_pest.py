"""The built-in model forest-pest, against reference values from SciPy at tolerances near 1e-12."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import by_scipy, final, forest_pest_rates, grid, peaks

import rdforest

COARSE = {"grid.x.cells": 96, "grid.y.cells": 100, "time.end": 2}


def state(result):
    return result.to_array().values[:, -1]


def test_coexistence():
    assert_allclose(
        state(rdforest.run("pest-cycle", {"h": 2, "time.end": 100})), [2, 1, 2], rtol=1e-8
    )


def test_the_cycle():
    result = rdforest.run("pest-cycle", {"time.end": 200, "output.every": 0.01}).sel(
        time=slice(150, None)
    )
    times, heights = peaks(result.time, result.N)
    assert_allclose(np.diff(times), 8.0329897, rtol=0, atol=5e-7)
    assert_allclose(heights, 3.3046464, rtol=0, atol=2e-7)
    assert_allclose(-peaks(result.time, -result.N)[1], 0.0350644, rtol=0, atol=1e-7)


def test_one_outbreak_then_collapse():
    result = rdforest.run("pest-cycle", {"h": 3.5, "time.end": 150})
    assert len(peaks(result.time, result.N)[0]) == 1
    assert state(result).max() < 1e-5
    start = result.to_array().values[:, 0]
    expected = by_scipy(lambda t, w: forest_pest_rates(*w, h=3.5), start, result.time, atol=1e-200)
    assert_allclose(result.to_array(), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("mortality", "alpha", "expected"),
    [
        ("competition", 1, (1.5, 0.5, 0.75)),
        ("food-competition", 1, (1.090909091, 0.363636364, 0.595041322)),
        ("natural", 0.2, (5.212685663, 1.196828584, 1.694269267)),
        ("competition", 0.2, (6.029694170, 1.519361468, 1.210714004)),
        ("food-competition", 0.2, (4.902488159, 1.113902200, 1.751479574)),
    ],
)
def test_stable_states(mortality, alpha, expected):
    changes = {"model.mortality": mortality, "alpha": alpha, "time.end": 600, "output.every": 100}
    assert_allclose(state(rdforest.run("pest-cycle", changes)), expected, rtol=0, atol=2e-9)


@pytest.mark.parametrize("food", [False, True])
def test_natural_mortality_beside_competition(food):
    mortality = "natural+food-competition" if food else "natural+competition"
    result = rdforest.run(
        "pest-cycle", {"model.mortality": mortality, "alpha": 0.4, "eps1": 0.7, "C": 2}
    )

    def rates(t, w):
        eps = 0.7 + 2 * w[2] / (0.4 * w[0] + 0.6 * w[1] if food else 1)
        return forest_pest_rates(*w, h=3, alpha=0.4, c=2, eps=eps)

    assert_allclose(result.to_array(), by_scipy(rates, [6, 2, 0.005], result.time), rtol=1e-7)


@pytest.mark.parametrize(
    ("cells", "row"),
    [
        (256, (4908.95044, 3.3415155, 1.8220359)),
        pytest.param(512, (4888.40629, 3.3399019, 1.8242495), marks=pytest.mark.slow),
        pytest.param(1024, (4883.21652, 3.3394896, 1.8248082), marks=pytest.mark.slow),
    ],
)
def test_pest_invasion_converges_to_the_table(cells, row):
    def summary(step):
        changes = {
            "grid.x.cells": cells,
            "grid.y.cells": cells,
            "time.step": step,
            "output.times": [],
        }
        end = rdforest.run("pest-invasion", changes).isel(time=-1)
        return np.array([end.N.mean() * 64**2, end.N.max(), end.v.mean()])

    fine = summary(0.005)
    assert_allclose(fine, row, rtol=1e-4)
    assert_allclose(fine + (fine - summary(0.01)) / 3, row, rtol=1e-7)


def test_adaptive_steps_reach_the_table_too():
    changes = {"grid.x.cells": 256, "grid.y.cells": 256, "time.tolerance": 1e-4}
    end = rdforest.run("pest-invasion", changes).isel(time=-1)
    assert_allclose([end.N.mean() * 64**2, end.N.max()], [4908.95044, 3.3415155], rtol=3e-4)


@pytest.mark.parametrize("stepping", [{}, {"time.tolerance": 1e-4}])
def test_a_pest_free_forest_stays_exactly_so(stepping):
    changes = COARSE | stepping | {"initial.N": 0, "initial.v": "2 + sin(x)*cos(y)", "time.end": 30}
    assert not rdforest.run("pest-invasion", changes).N.values.any()


@pytest.mark.parametrize("cells", [(300,), (37, 41)])
def test_a_uniform_field_follows_the_ode_and_stays_exactly_uniform(cells):
    # At this h every short wave grows, so any unevenness from rounding would show.
    changes = {"h": 2.5, "time.step": 0.002, "time.end": 10, "output.every": 1}
    result = rdforest.run(
        rdforest.load_case("pest-cycle", changes),
        {"grid.x": grid(*cells)["x"]} | ({"grid.y": grid(*cells)["y"]} if cells[1:] else {}),
    )
    fields = result.to_array().values.reshape(3, 11, -1)
    assert np.ptp(fields, axis=2).max() == 0
    expected = by_scipy(lambda t, w: forest_pest_rates(*w, h=2.5), fields[:, 0, 0], result.time)
    assert_allclose(fields[:, :, 0], expected, rtol=5e-5)


@pytest.mark.parametrize("stepping", [{}, {"time.tolerance": 1e-3}])
def test_threads_do_not_change_a_bit(stepping):
    one, two = (rdforest.run("pest-invasion", COARSE | stepping, threads=n) for n in (1, 2))
    assert_array_equal(one.to_array(), two.to_array())


def test_a_users_copy_of_the_model_gets_the_same_kernel():
    from rdforest.engine.jit.machine import compiled

    builtin = rdforest.run("pest-invasion", COARSE)
    kernels = compiled.cache_info().currsize
    case = {
        "equations": {
            "young": {"reaction": "6*old - (old - 1)^2*young - 1*young - 1*young*pest"},
            "old": {"reaction": "young - 2*old - 0*old*pest"},
            "pest": {"reaction": "(1*young + 0*old - 2)*pest", "diffusivity": 1},
        },
        "grid": grid(96, 100, end=64),
        "initial": {
            "old": "1 + sqrt(2)",
            "young": "2*old",
            "pest": "0.5*exp(-((x - 32)^2 + (y - 32)^2)/4)",
        },
        "time": {"end": 2},
        "output": {"every": 0.5},
    }
    assert_array_equal(final(rdforest.run(case), "pest"), final(builtin, "N"))
    assert compiled.cache_info().currsize == kernels
