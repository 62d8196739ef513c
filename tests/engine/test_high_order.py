"""Extrapolated steps with explicit reactions, which adaptive runs take by default."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct, idct
from scipy.special import i0e
from support import by_scipy, command, final, grid, one_species, orders, save, system

import rdforest

HIGH = {"high_order": True}


def laplacian(w, width):
    padded = np.pad(w, 1, mode="edge")
    inner = [slice(1, -1)] * w.ndim
    along = (np.diff(padded, 2, axis=k)[*inner[:k], :, *inner[k + 1 :]] for k in range(w.ndim))
    return sum(along) / width**2


@pytest.mark.parametrize("cells", [(24,), (12, 12)])
def test_fourth_order_in_time(cells):
    def run(steps):
        return rdforest.run(
            one_species(
                "0.5 + 0.4*cos(x)" + "*cos(2*y)" * (len(cells) - 1),
                {"end": 2, "step": 2 / steps},
                reaction="(3 + sin(3*t))*w*(1 - w)*(w - 0.4)",
                diffusivity=0.2,
                grid=grid(*cells, end=np.pi),
                scheme=HIGH,
                output={"times": []},
            )
        ).w.values

    def rates(t, w):
        spread = 0.2 * laplacian(w.reshape(cells), np.pi / cells[0]).ravel()
        return (3 + np.sin(3 * t)) * w * (1 - w) * (w - 0.4) + spread

    runs = [run(steps) for steps in (32, 64, 128)]
    exact = by_scipy(rates, runs[0][0].ravel(), [0, 2])[:, -1]
    errors = [np.abs(each[-1].ravel() - exact).max() for each in runs]
    assert_allclose(orders(errors), 4, atol=0.2)


def test_fifth_order_where_nothing_moves():
    def error(step):
        case = one_species(1, {"end": 2, "step": step}, reaction="w", scheme=HIGH)
        return abs(final(rdforest.run(case, {"output.times": []})) - np.exp(2))

    assert_allclose(orders([error(0.1), error(0.05), error(0.025)]), 5, atol=0.15)


def test_the_benchmark_case_in_twenty_steps():
    changes = {"grid.x.cells": 256, "grid.y.cells": 256, "time.step": 0.4, "output.times": []}
    pest = final(rdforest.run("pest-invasion", changes | {"scheme.high_order": True}), "N")
    assert_allclose([pest.mean() * 64**2, pest.max()], [4908.95044, 3.3415155], rtol=1e-4)


@pytest.mark.parametrize("cells", [(64,), (40, 40)])
@pytest.mark.parametrize("step", [1e-3, 0.1, 10])
def test_long_steps_amplify_no_wave(cells, step):
    case = one_species(
        "uniform(-1, 1)", {"end": 50 * step, "step": step}, diffusivity=1, nonnegative=False,
        grid=grid(*cells), scheme=HIGH, output={"every": step},
    )  # fmt: skip
    energy = (rdforest.run(case).w.values ** 2).reshape(51, -1).sum(axis=1)
    assert (np.diff(energy) <= 1e-12 * energy[0]).all()


@pytest.mark.parametrize("time", [{"step": 0.5}, {"tolerance": 1e-2}])
def test_steep_tails_stay_positive_and_keep_the_total(time):
    case = system(
        {"S": "-3*S*I", "I": "3*S*I - I", "R": "I"},
        {"S": 1, "I": "exp(-(x - 20)^2 - (y - 20)^2)", "R": 0},
        {"end": 4, **time},
        grid=grid(100, 100, end=40), scheme=HIGH, output={"every": 2},
    )  # fmt: skip
    case["equations"]["I"]["diffusivity"] = 1
    one, two = (rdforest.run(case, threads=threads).to_array().values for threads in (1, 2))
    assert one.min() >= 0
    totals = one.sum(axis=(0, 2, 3))
    assert_allclose(totals, totals[0], rtol=1e-13)
    assert_array_equal(one, two)


def test_a_pulse_on_a_calm_background_is_smoothed():
    """Steps are long by then, and two of them would leave the shortest waves as they are."""
    case = one_species(
        "1 + 0.1*cos(pi*x)", {"end": 1.5}, diffusivity=1, grid=grid(400), output={"times": [1]},
        events={"pulse": {"at": 1, "set": {"w": "w + 2e-3*sin(400*pi*x)*sin(pi*x)^2"}}},
    )  # fmt: skip
    w = rdforest.run(case).w.values
    decay = np.exp(-0.5 * (800 * np.sin(np.pi * np.arange(400) / 800)) ** 2)
    assert_allclose(w[2], idct(decay * dct(w[1])), atol=1e-4)


@pytest.mark.parametrize("rate", [1, 1e2, 1e4, 1e8])
def test_stiffness_does_not_cost_steps(rate):
    """Explicit steps alone would number about 3·rate."""
    reactions = {"s": "1", "w": f"{rate}*(2 + sin(s) - w) + cos(s)"}
    case = system(reactions, {"s": 0, "w": 2}, {"end": 10, "tolerance": 1e-6}, output={"times": []})
    result = rdforest.run(case)
    assert final(result) == pytest.approx(2 + np.sin(10), rel=1e-5)
    assert result.steps < 5000


@pytest.mark.parametrize("sharpness", [20, 200])
def test_short_seasons_between_distant_records_are_not_missed(sharpness):
    reaction = f"w*(exp({sharpness}*(cos(2*pi*t) - 1)) - {i0e(sharpness)})"
    case = one_species(1, {"end": 100}, reaction=reaction, output={"times": []})
    assert final(rdforest.run(case)) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(("reaction", "later"), [("where(w < 1, w, 0.5)", 0.5), ("min(w, 1)", 1)])
def test_a_jump_or_corner_is_crossed_within_the_tolerance(reaction, later):
    case = one_species("0.1 + 0.5*x", {"end": 3}, reaction=reaction, grid=grid(2000))
    start, end = rdforest.run(case, {"output.times": []}).w.values
    assert_allclose(end, 1 + later * (3 + np.log(start)), rtol=1e-4)


@pytest.mark.parametrize(
    ("reaction", "lowest", "highest", "end"),
    [
        ("0.6*w*(1 - w/10) - w**2/(1 + w**2)", 0.02, 0.08, 40),
        ("w*(1 - 0.9*w**8/(1 + w**8))", 0.4, 0.45, 10),
    ],
)
def test_a_long_step_is_not_accepted_by_chance(reaction, lowest, highest, end):
    """Starts are tried one by one, since cells of one block would shorten each other's steps."""
    rate = sympy.lambdify("w", reaction)
    for start in np.linspace(lowest, highest, 40).tolist():
        case = one_species(start, {"end": end, "tolerance": 1e-4}, reaction=reaction)
        result = rdforest.run(case, {"output.every": end / 2})
        exact = by_scipy(lambda t, w: rate(w), [start], result.time.values)[0]
        assert_allclose(result.w, exact, rtol=5e-4)


@pytest.mark.parametrize("cells", [200, 400])
@pytest.mark.parametrize("reaction", ["w*(1 - w)^1.5", "0.01*w*sqrt(1 - w)", "0"])
def test_a_plateau_is_not_overshot(reaction, cells):
    case = one_species(
        "x < 15", {"end": 10}, reaction=reaction, diffusivity=1, grid=grid(cells, end=60)
    )
    w = rdforest.run(case, {"output.every": 1}).w.values
    assert w.max() == 1
    if reaction == "0":
        assert_allclose(w.sum(axis=1), cells / 4, rtol=1e-13)


def test_a_rate_that_is_only_rounding_does_not_stall():
    reactions = {"a": "-a", "b": "-b", "gap": "3*a - b"}
    case = system(reactions, {"a": 0.1, "b": "0.3", "gap": 0}, {"end": 5}, output={"times": []})
    case["equations"]["gap"]["nonnegative"] = False
    result = rdforest.run(case)
    assert abs(final(result, "gap")) < 1e-14 and result.steps < 1000


@pytest.mark.parametrize(
    "entries",
    [
        {"scheme": HIGH | {"sigma": 1}},
        {"scheme": HIGH | {"splitting": "lie"}},
        {"scheme": HIGH, "events": {"end": {"when": "w > 2", "stop": True}}},
    ],
)
def test_what_it_cannot_do_is_refused(entries):
    outcome = command("run", save(one_species(1, {"end": 1}, reaction="w", **entries)))
    assert outcome.exit_code == 2 and "scheme.high_order" in outcome.stderr


def test_a_condition_is_located_within_a_fixed_step():
    case = one_species(
        "1 + 0.5*cos(pi*x)", {"end": 2, "step": 0.25}, reaction="w", diffusivity=0.1,
        grid=grid(8), scheme=HIGH, events={"end": {"when": "w > 3", "stop": True}},
    )  # fmt: skip
    t, decay = rdforest.run(case).time[-1].item(), 0.1 * (16 * np.sin(np.pi / 16)) ** 2
    first_cell = np.exp(t) * (1 + 0.5 * np.cos(np.pi / 16) * np.exp(-decay * t))
    assert first_cell == pytest.approx(3, rel=1e-6)
