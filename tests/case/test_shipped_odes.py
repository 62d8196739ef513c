"""The shipped cases with no grid, against SciPy on equations typed from the papers."""

import json
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import by_scipy, command, forest_pest_rates, peaks

import rdforest

FIR = {"f": 0.017, "h": 0.04, "eps": 1.5, "A": 0.004, "B": 0.8}
LUDWIG = {
    "r": 1.52,
    "k": 335,
    "beta": 43200,
    "alpha": 1.11,
    "r_s": 0.095,
    "k_s": 25440,
    "r_e": 0.92,
    "p": 0.00195,
}
COHORT = [10, 0.075 * 25440, 1]


def species(result):
    return result[result.species.split()].to_array().values


def stand(t, w, model="A", alpha=1, **parameters):
    food = alpha * w[0] + (1 - alpha) * w[1]
    eps = {"A": 2, "B": 2 * w[2], "C": 2 * w[2] / food}[model]
    return forest_pest_rates(*w, alpha=alpha, eps=eps, **parameters)


def fir(t, w, f, h, eps, A, B, ceiling=np.inf, young=False):
    x, y, z = w
    growth = y / (1 / 0.134 + y / ceiling) - (0.00606 * (y - 0.247) ** 2 + 0.01) * x - f * x
    if young:
        return [growth - A * x * z, f * x - h * y, -eps * z + B * x * z]
    return [growth, f * x - h * y - A * y * z, -eps * z + B * y * z]


def ludwig(t, w, r, k, beta, alpha, r_s, k_s, r_e, p, threshold=0.0, control=0.0):
    b, s, e = w
    share = e**2 / (threshold**2 + e**2)
    return [
        r * b * (1 - b / (k * s * share)) - beta * b**2 / ((alpha * s) ** 2 + b**2) - control * b,
        r_s * s * (1 - s / (e * k_s)),
        r_e * e * (1 - e) - p * share * b / s,
    ]


def mature(rho=6, s=1, h=2, **others):
    v = 1 + np.sqrt(rho / h - s)
    return [h * v, v, 0.005]


STANDS = {
    "pest-cycle": {"h": 3},
    "samarskaya-fig3": {"h": 3, "model": "B"},
    "samarskaya-fig4": {"h": 3, "model": "C"},
    "samarskaya-fig5": {"h": 3, "alpha": 0.2},
    "samarskaya-fig6": {"s": 2, "b": 8, "c": 8, "alpha": 0.3, "model": "C"},
    "samarskaya-fig7": {"rho": 7, "h": 3, "alpha": 0.2, "model": "C"},
    "samarskaya-fig8": {"s": 2, "b": 8, "c": 8, "alpha": 0.1, "model": "C"},
    "samarskaya-fig9": {"rho": 10, "s": 4, "alpha": 0, "model": "B"},
    "antonovsky-fig6": {},
    "antonovsky-fig7": {"h": 3},
    "antonovsky-fig8": {"h": 3.5},
}
PLAIN = {name: (partial(stand, **each), mature(**each)) for name, each in STANDS.items()} | {
    "antonovsky-fig11": (partial(fir, **FIR), [5.81, 2.47, 0.005]),
    "fir-saturating": (partial(fir, **FIR, ceiling=1), [5.81, 2.47, 0.005]),
    "ludwig-threshold": (partial(ludwig, **LUDWIG, threshold=0.03), COHORT),
    "ludwig-control": (partial(ludwig, **LUDWIG, control=1), [2e6, 20000, 1]),
    "three-age-classes": (
        lambda t, w: [
            forest_pest_rates(w[0], *w[2:])[0],
            w[0] - 1.5 * w[1],
            1.5 * w[1] - 2 * w[2],
            (w[0] - 2) * w[3],
        ],
        [mature()[0], mature()[0] / 1.5, *mature()[1:]],
    ),
}


@pytest.mark.parametrize("name", PLAIN)
def test_the_whole_course(name):
    result = rdforest.run(name, {"time.tolerance": 1e-9})
    assert_allclose(species(result), by_scipy(*PLAIN[name], result.time, atol=1e-100), rtol=2e-6)


def in_pieces(times, start, pieces):
    """Integrate over (end, rates, change) pieces. A record at an end shows the change made."""
    values, t = [], times[0]
    for end, rates, change in pieces:
        piece = by_scipy(rates, start, [*times[(times >= t) & (times < end)], end], atol=1e-100)
        values.append(piece[:, :-1])
        start, t = change(piece[:, -1]), end
    return np.column_stack([*values, start])


def test_spraying_sets_off_an_outbreak():
    result, rates = rdforest.run("antonovsky-fig10"), partial(fir, **FIR)
    rest = species(result)[:, 0]
    assert np.abs(rates(0, rest)).max() < 1e-14
    expected = in_pieces(
        result.time.values, rest, [(10, rates, lambda w: w * [1, 1, 0.2]), (150, rates, np.array)]
    )
    assert_allclose(species(result), expected, rtol=1e-6)
    assert result.pest.max() > 1.8 * rest[2]


def test_pollution_then_a_pest():
    def rates(t, w):
        return forest_pest_rates(
            *w, rho=np.interp(t, [10, 60], [6, 5]), h=np.interp(t, [10, 60], [2, 3.3])
        )

    result = rdforest.run("antonovsky-fig12")
    pieces = [
        (10, rates, np.array),
        (60, rates, np.array),
        (80, rates, lambda w: [*w[:2], 0.005]),
        (120, rates, np.array),
    ]
    assert_allclose(
        species(result), in_pieces(result.time.values, [*mature()[:2], 0], pieces), rtol=1e-6
    )
    assert result.v.sel(time=80) > 1.7
    assert result.v[-1] < 1e-5


def test_two_pests():
    assert_allclose(
        species(rdforest.run("two-pests"))[:, -1],
        [3, 1.2, 6 * 1.2 / 3 - 0.2**2 - 1, 3 / 1.2 - 2],
        rtol=1e-6,
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_years_keep_the_outbreaks_going(seed):
    result = rdforest.run("fir-random-years", {"output.include": list(FIR), "random.seed": seed})
    draws = result[list(FIR)].isel(time=slice(0, 200, 2)).to_array().values.T
    pieces = [
        (year + 1, partial(fir, **dict(zip(FIR, each, strict=True))), np.array)
        for year, each in enumerate(draws)
    ]
    assert_allclose(
        species(result)[:, :201],
        in_pieces(result.time.values[:201], [5.81, 2.47, 0.005], pieces),
        rtol=1e-5,
    )
    late = result.pest.sel(time=slice(400, None))
    assert late.max() > 15 * late.min()
    steady = by_scipy(
        partial(fir, f=0.02, h=0.025, eps=1.25, A=0.006, B=1.11), [5.81, 2.47, 0.005], [0, 400, 410]
    )[2, 1:]
    assert steady[0] == pytest.approx(steady[1], rel=1e-4)


def test_the_balsam_fir_outbreak():
    result = rdforest.run("antonovsky-fig11", {"output.every": 0.02})
    assert_allclose(
        peaks(result.time, result.pest),
        [[20.445769, 70.369598], [17.431119, 5.880837]],
        rtol=0,
        atol=2e-6,
    )
    (when, _), (depth, _) = peaks(result.time[100:], -result.old[100:])
    assert (when, -depth) == (pytest.approx(26.8416, abs=1e-4), pytest.approx(1.563567, abs=1e-6))
    when, height = np.array(peaks(result.time[100:], result.old[100:]))[:, 0]
    assert (when, height) == (pytest.approx(58.2807, abs=1e-4), pytest.approx(2.039076, abs=1e-6))
    assert_allclose(species(result)[:, 1000], [5.828180497, 1.923552198, 17.281823863], rtol=1e-7)


@pytest.mark.parametrize("feeding", ["old", "young"])
def test_fir_budworm_converts_to_and_from_the_scaled_form(feeding):
    physical = {"model.feeding": feeding, "h": 0.035, "B": 0.3 if feeding == "young" else 0.9}
    result = rdforest.run("antonovsky-fig11", physical)
    rates = partial(fir, **FIR | {"h": 0.035, "B": physical["B"]}, young=feeding == "young")
    assert_allclose(species(result), by_scipy(rates, [5.81, 2.47, 0.005], result.time), rtol=1e-6)
    settings = [f"--set={key}={value}" for key, value in physical.items()]
    values = json.loads(command("check", "antonovsky-fig11", "--json", *settings).stdout)["values"]
    scaled = {name: value for name, value in values.items() if name.startswith("scaled_")}
    back = rdforest.run(
        "antonovsky-fig11", {"model.feeding": feeding, "model.given": "scaled"} | scaled
    )
    assert_allclose(species(back), species(result), rtol=1e-7)
    rate = 0.00606 * 0.247**2
    units = np.array([[0.247 * rate / 0.017], [0.247], [rate / 0.004]])
    rho, s, h, eps, b = (scaled[f"scaled_{name}"] for name in ("rho", "s", "h", "eps", "B"))
    expected = by_scipy(
        lambda t, w: forest_pest_rates(
            *w, rho=rho, s=s, h=h, eps=eps, b=b, c=b, alpha=feeding == "young"
        ),
        species(result)[:, 0] / units[:, 0],
        result.time * rate,
    )
    assert_allclose(species(result), expected * units, rtol=1e-6)


def test_one_cohort():
    from scipy.interpolate import CubicSpline

    result = rdforest.run("ludwig-fig5", {"output.every": 0.01})
    assert (result.status, float(result.E[-1])) == ("stopped", pytest.approx(1e-4, rel=1e-8))
    assert result.time[-1] == pytest.approx(39.0571, abs=5e-5)
    assert brentq(CubicSpline(result.time, result.R - 0.5), 20, 30) == pytest.approx(
        26.5890, abs=5e-5
    )
    (when,), (height,) = peaks(result.time[:-2], result.B[:-2])
    assert (when, height) == (pytest.approx(38.7124, abs=5e-5), pytest.approx(5.625363e6, rel=2e-7))
    assert (round(float(result.Q[0])), round(float(result.M[0]), 2)) == (302, 0.71)


def test_cohort_after_cohort():
    result = rdforest.run("ludwig-cohorts")
    restarts = [event["time"] for event in json.loads(result.events)]
    assert_allclose(restarts, 39.0571 * np.arange(1, 4), rtol=2e-6)
    assert_allclose(
        species(result)[:, -1],
        by_scipy(partial(ludwig, **LUDWIG), COHORT, [restarts[-1], 150])[:, -1],
        rtol=1e-6,
    )


def test_cohorts_restart_place_by_place():
    changes = {
        "grid.x": {"end": 3, "cells": 3},
        "D": 0,
        "initial.S": "where(x < 1, 0.075, 0.2)*K_S",
        "time.end": 45,
        "time.tolerance": 1e-8,
    }
    result = rdforest.run("ludwig-cohorts", changes)
    assert len(json.loads(result.events)) == 2
    assert_allclose(
        species(result)[:, -1, 0],
        by_scipy(partial(ludwig, **LUDWIG), COHORT, [39.057078, 45])[:, -1],
        rtol=1e-5,
    )


def test_the_rough_estimates():
    rough = {
        "r": 1.6,
        "k": 200,
        "beta": 28000,
        "alpha": 1.5,
        "r_s": 0.15,
        "k_s": 24000,
        "r_e": 1,
        "p": 0.0015,
    }

    def dead(t, w):
        return w[2] - 1e-4

    dead.terminal = True
    expected = solve_ivp(
        partial(ludwig, **rough), (0, 45), [10, 1800, 1], events=dead, rtol=1e-11, atol=1e-13
    )
    assert rdforest.run("ludwig-fig5", {"model.estimates": "rough"}).time[-1] == pytest.approx(
        expected.t[-1], rel=1e-7
    )


def test_the_perpetual_outbreak():
    result = rdforest.run("ludwig-control", {"time.end": 300, "output.every": 10})
    assert_allclose(species(result)[:, -1], [1.767224e6, 16180.66, 0.636032], rtol=1e-6)


def test_the_threshold_cycle():
    result = rdforest.run("ludwig-threshold", {"output.every": 0.01}).sel(time=slice(60, None))
    when, height = peaks(result.time, result.B)
    assert_allclose(np.diff(when), 51.258742, rtol=1e-7)
    assert_allclose(height, 5.593831e6, rtol=2e-7)


@pytest.mark.parametrize("units", ["scaled", "physical"])
def test_hysteresis(units):
    expected = [0.204834274, 0.468871126, 10.024557163, 8.531128874]
    if units == "scaled":
        settled = rdforest.run("budworm-hysteresis").N.sel(time=[200, 400, 600, 800])
    else:
        growth = [[200 * index, 2 * r] for index, r in enumerate([0.2, 0.4, 0.6, 0.4])]
        parameters = {"r": {"steps": growth}, "K": 60, "beta": 10, "alpha": 5}
        case = {
            "model": {"name": "budworm", "units": units},
            "parameters": parameters,
            "initial": {"N": 1},
        }
        settled = rdforest.run(case | {"time": {"end": 800}, "output": {"every": 200}}).N[1:] / 5
    assert_allclose(settled, expected, rtol=0, atol=2e-9)


def test_the_old_tree_pests_cycle_that_the_paper_rules_out():
    changes = {"alpha": 0, "C": 2.5, "h": 4.729753846, "time.end": 2500, "output.every": 0.05}
    start = {"initial.v": 0.8, "initial.u": "rho*v/((v - 1)^2 + s)", "initial.N": "0.9*(u/v - h)"}
    result = rdforest.run("pest-cycle", changes | start).sel(time=slice(2400, None))
    assert_allclose(np.diff(peaks(result.time, result.N)[0]).mean(), 12.290296, rtol=0, atol=1e-6)


def test_the_stable_one_of_two_coexistences():
    changes = {"rho": 5, "eps0": 8, "time.end": 200, "output.every": 50}
    assert_allclose(
        species(rdforest.run("samarskaya-fig3", changes))[:, -1],
        [4.152552842, 1.384184281, 0.519069105],
        rtol=2e-9,
    )


@pytest.mark.parametrize(
    ("rho", "separatrix"), [(3, 2.325138), (4, 2.669763), (6, 3.420247), (10, 5.139918)]
)
def test_cycles_give_way_to_collapse_at_line_p(rho, separatrix):
    def survives(h):
        return (
            rdforest.run(
                "pest-cycle",
                {"rho": rho, "h": h, "initial.N": 1e-6, "time.end": 400, "output.every": 50},
            ).v[-1]
            > 0.01
        )

    assert survives(separatrix - 2e-5)
    assert not survives(separatrix + 2e-5)


@pytest.mark.parametrize(
    ("rho", "start", "end"), [(4.5, 0.3, 1 + 0.5**0.5), (4.5, 0.28, 0), (2.9, 2, 0)]
)
def test_the_forest_has_a_threshold(rho, start, end):
    case = {
        "model": {"name": "forest"},
        "parameters": {"rho": rho, "h": 3},
        "initial": {"v": start, "u": "h*v"},
        "time": {"end": 300},
    }
    assert rdforest.run(case).v[-1] == pytest.approx(end, abs=1e-8)
