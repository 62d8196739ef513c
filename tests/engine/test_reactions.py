"""Runs with no grid, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from model.test_expressions import SMOOTH
from numpy.testing import assert_allclose
from support import by_scipy, final, grid, one_species, system

import rdforest
from rdforest.model.evaluate import evaluate
from rdforest.model.parser import parse


@pytest.mark.parametrize("name", ["E", "N", "S", "I", "x0", "x", "y", "ρ", "lambda", "work", "c0"])
def test_any_name_can_be_a_species(name):
    result = rdforest.run(one_species(1, {"end": 10}, name=name, reaction=f"-{name}/5"))
    assert final(result, name) == pytest.approx(math.exp(-2), rel=1e-7)


def test_any_name_can_be_a_parameter():
    parameters = {"beta": 1.0, "gamma": 0.25, "lambda": "2*gamma"}
    case = one_species(
        1, {"end": 4}, name="N", reaction="(beta - gamma - lambda)*N", parameters=parameters
    )
    assert final(rdforest.run(case), "N") == pytest.approx(math.e, rel=1e-7)


def test_output_lands_on_the_times_asked_for():
    case = one_species(0, {"end": 3, "step": 0.03}, reaction=1, output={"every": 0.1})
    result = rdforest.run(case)
    assert result.time.values.tolist() == [index / 10 for index in range(31)]
    assert_allclose(result.w, result.time, rtol=0, atol=1e-10)


@pytest.mark.parametrize("stepping", [{"step": 0.7}, {"tolerance": 1e-6}])
def test_listed_times_come_with_the_start_and_the_end(stepping):
    time = {"start": 1900, "end": 1903} | stepping
    result = rdforest.run(
        one_species(0, time, reaction=1, output={"times": [1902.5, 1900.001, 1902.5]})
    )
    assert result.time.values.tolist() == [1900, 1900.001, 1902.5, 1903]
    assert_allclose(result.w, result.time - 1900, rtol=0, atol=1e-10)


@pytest.mark.parametrize("sigma", [0, 0.3, 0.5, 1])
def test_default_records_do_not_shorten_a_fixed_step(sigma):
    case = one_species(1, {"end": 1, "step": 0.25}, reaction="-w/5", scheme={"sigma": sigma})
    result = rdforest.run(case)
    factor = (1 - (1 - sigma) * 0.05) / (1 + sigma * 0.05)
    assert_allclose(result.w, factor ** np.arange(5), rtol=1e-14)


def test_kernels_compute_every_function_as_numpy_does():
    extra = [
        "floor(5*w)",
        "ceil(w)",
        "sign(-w)",
        "(-w) % 0.2",
        "where(w < 1 and not w == 2 or w >= 3, 4, 5)",
    ]
    text = " + ".join(f"{index + 1}*({term})" for index, term in enumerate(SMOOTH + extra))
    case = system({"w": 0, "z": text}, {"w": 0.3, "z": 1e6}, {"end": 1, "step": 1})
    assert final(rdforest.run(case), "z") - 1e6 == pytest.approx(
        evaluate(parse(text), {"w": 0.3}), rel=1e-11
    )


def test_stiff_kinetics_robertson():
    reactions = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    times = [0, 1e-3, 0.4, 40, 4e5, 4e9]
    case = system(
        reactions,
        {"a": 1, "b": 0, "c": 0},
        {"end": 4e9, "tolerance": 1e-6},
        output={"times": times},
    )
    result = rdforest.run(case)

    def rates(t, w):
        a, b, c = w
        return [-0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]

    expected = by_scipy(rates, [1, 0, 0], times, "Radau", rtol=1e-10, atol=1e-22)
    assert_allclose(result.to_array(), expected, rtol=1e-5)
    assert result.steps < 10_000


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8])
def test_a_density_falls_to_1e_minus_30_and_comes_back(tolerance):
    case = one_species(
        1, {"end": "2*pi", "tolerance": tolerance}, reaction="-35*sin(t)*w", output={"every": "pi"}
    )
    assert_allclose(rdforest.run(case).w, [1, math.exp(-70), 1], rtol=100 * tolerance)


def test_one_cell_falls_and_comes_back_while_its_neighbours_do_not():
    case = one_species(
        1,
        {"end": "2*pi", "tolerance": 1e-6},
        reaction="-35*(x < 0.1)*sin(t)*w",
        grid=grid(10),
        output={"every": "pi"},
    )
    assert_allclose(rdforest.run(case).w[:, 0], [1, math.exp(-70), 1], rtol=1e-4)


def test_a_season_is_not_missed_between_yearly_records():
    case = one_species(0, {"end": 8}, reaction="sin(2*pi*t)^2", output={"every": 4})
    assert final(rdforest.run(case)) == pytest.approx(4, rel=1e-7)


@pytest.mark.parametrize("stepping", [{"step": 0.01}, {}])
def test_extinction_in_finite_time(stepping):
    result = rdforest.run(one_species(1, {"end": 4} | stepping, reaction="-sqrt(w)"))
    assert_allclose(result.w, np.maximum(1 - result.time / 2, 0) ** 2, rtol=0, atol=1e-5)
    assert result.w.min() >= 0
    assert final(result) == 0


def test_a_signed_species_crosses_zero():
    case = system({"p": "q", "q": "-p"}, {"p": 1, "q": 0}, {"end": 20})
    for equation in case["equations"].values():
        equation["nonnegative"] = False
    result = rdforest.run(case)
    assert_allclose(result.p, np.cos(result.time), rtol=0, atol=1e-7)


@pytest.mark.parametrize("sigma", [0.5, 1])
def test_newton_does_not_settle_on_a_negative_root(sigma):
    case = one_species(
        1, {"end": 0.2, "step": 0.2}, reaction="-10*w/(w + 0.001)", scheme={"sigma": sigma}
    )
    result = rdforest.run(case)
    # The solution is all but zero, and the positive root of one implicit step is 0.000998.
    assert 0 <= final(result) <= 0.000999
    assert result.retries == 1


@pytest.mark.filterwarnings("ignore:Many steps were redone")
def test_an_explicit_step_that_turns_unstable_is_redone():
    case = one_species(1e-3, {"end": 60, "step": 2.5}, reaction="w*(1 - w)", scheme={"sigma": 0})
    result = rdforest.run(case)
    assert final(result) == pytest.approx(1, rel=1e-6)
    assert result.retries > 0
