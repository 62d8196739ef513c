"""The cycle that a case tends to."""

import json
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import by_scipy, command, forest_pest_rates, save, signed, system

import rdforest


def test_the_pest_cycle():
    fields = json.loads(command("cycle", "pest-cycle", "--json").stdout)
    assert fields["period"] == pytest.approx(8.0329897, rel=1e-8) and fields["stable"] is True
    ends = [fields[end]["N"] for end in ("min", "max")]
    assert ends == pytest.approx([0.0350644, 3.3046464], abs=1e-7)


def test_its_multipliers_against_differences_of_scipy_runs():
    found = rdforest.cycle("pest-cycle")
    start, times = found["orbit"].values[:, 0], [0, float(found["period"])]

    def after(state):
        return by_scipy(lambda t, w: forest_pest_rates(*w, h=3), state, times)[:, -1]

    np.testing.assert_allclose(after(start), start, rtol=1e-8)
    monodromy = [(after(start + d) - after(start - d)) / 2e-5 for d in 1e-5 * np.eye(3)]
    expected = np.sort(np.linalg.eigvals(monodromy).real)[::-1]
    np.testing.assert_allclose(found["multiplier_real"], expected, rtol=0, atol=1e-6)


def test_the_budworms_relaxation_cycle():
    found = rdforest.cycle("ludwig-threshold")
    assert found["period"] == pytest.approx(51.258742, rel=2e-8)
    assert found["max"].sel(species="B") == pytest.approx(5.593831e6, rel=2e-7)


def test_the_cycle_that_the_paper_rules_out():
    found = rdforest.cycle("pest-cycle", {"alpha": 0, "C": 2.5, "h": 4.679753846 + 0.05})
    assert found["period"] == pytest.approx(12.290296, abs=1e-6)


@pytest.mark.parametrize(
    ("mu", "period"), [(1, 6.6632868593), (100, 162.837071), (1000, 1614.40113)]
)
def test_van_der_pols_periods(mu, period):
    found = rdforest.cycle(signed({"a": "b", "b": f"{mu}*(1 - a^2)*b - a"}))
    assert found["period"] == pytest.approx(period, rel=1e-8)


def test_a_circle_and_its_multiplier():
    """r′ = r(1 − r²)/4 and θ′ = 1."""
    radial = "(1 - a^2 - b^2)/4"
    found = rdforest.cycle(signed({"a": f"a*{radial} - b", "b": f"b*{radial} + a"}))
    np.testing.assert_allclose(found["multiplier_real"], [1, math.exp(-math.pi)], rtol=1e-8)
    np.testing.assert_allclose([found["min"], found["max"]], [[-1, -1], [1, 1]], rtol=1e-8)


@pytest.mark.parametrize(("c", "loops"), [(2.5, 1), (3.5, 2), (4.1, 4)])
def test_rosslers_doubled_cycles(c, loops):
    found = rdforest.cycle(signed({"p": "-q - r", "q": "p + 0.2*q", "r": f"0.2 + r*(p - {c})"}))
    assert np.count_nonzero(np.diff(found["orbit"].values[1] > 0)) == 2 * loops


def test_a_neutral_cycle_is_the_one_through_the_start():
    """For a″ = −a + a³/6 from rest at 1, the period is an elliptic integral."""
    case = signed({"a": "b", "b": "-(a - a^3/6)"}) | {"initial": {"a": 1, "b": 0}}
    fields = json.loads(command("cycle", save(case), "--json").stdout)
    exact = 4 * quad(lambda s: (1 - (1 + math.sin(s) ** 2) / 12) ** -0.5, 0, math.pi / 2)[0]
    assert fields["period"] == pytest.approx(exact, rel=1e-9) and fields["stable"] is None


def test_lotka_and_volterra():
    """a − ln a + b − ln b is conserved."""
    found = rdforest.cycle(
        system({"a": "a*(1 - b)", "b": "b*(a - 1)"}, {"a": 2, "b": 1}, {"end": 1})
    )
    least = brentq(lambda a: a - math.log(a) - 2 + math.log(2), 0.01, 1)
    np.testing.assert_allclose([found["min"], found["max"]], [[least] * 2, [2, 2]], rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["pest-cycle", "--set", "h=2"], "rest at u = 2, v = 1, N = 2"),
        (["pest-cycle", "--set", "h=3.5"], "rest at u = 0, v = 0, N = 0"),
        (["pest-cycle", "--set", "initial.N=0", "--set", "initial.u=1"], "rest at u = 6, v = 2"),
        (["ludwig-cohorts"], "events (new-cohort) play no part"),
        (["fir-random-years"], "varies in time"),
        (["fisher-front"], "rest at w = 1"),
    ],
)
def test_no_cycle_is_explained(arguments, words):
    outcome = command("cycle", *arguments)
    assert outcome.exit_code == 2 and words in outcome.stderr


@pytest.mark.slow
def test_chaos_is_no_cycle():
    outcome = command(
        "cycle", save(signed({"p": "-q - r", "q": "p + 0.2*q", "r": "0.2 + r*(p - 5.7)"}))
    )
    assert outcome.exit_code == 1 and "chaotic" in outcome.stderr
