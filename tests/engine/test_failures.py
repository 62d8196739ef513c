"""Runs that cannot go on stop with status 1, say why, and keep their records."""

import re

import numpy as np
import pytest
import xarray
from support import command, grid, one_species, save

import rdforest

STEPPINGS = pytest.mark.parametrize("stepping", [{"step": 0.01}, {}], ids=["fixed", "adaptive"])


def stop(case):
    """The message of a failed run, and the time in it."""
    outcome = command("run", save(case), "-o", "out.nc")
    assert outcome.exit_code == 1
    assert "case.toml" in outcome.stderr
    with xarray.open_dataset("out.nc") as result:
        assert result.status == "failed"
        assert np.isfinite(result.to_array()).all()
        assert f"{result.sizes['time']} record" in outcome.stderr
    return outcome.stderr, float(re.search(r"at t = ([-\d.e]+)", outcome.stderr)[1])


@STEPPINGS
@pytest.mark.parametrize("space", [{}, {"grid": grid(4), "diffusivity": 1}], ids=["ode", "1d"])
def test_blow_up(stepping, space):
    message, t = stop(
        one_species(1, {"end": 2} | stepping, reaction="w^2", output={"every": 0.3}, **space)
    )
    assert "w grows without bound" in message
    assert t == pytest.approx(1, abs=0.02)
    assert "4 records" in message


@STEPPINGS
def test_blow_up_names_its_place(stepping):
    initial = "0.1 + 0.9*(hypot(x - 75.5, y - 90.5) < 0.1)"
    message, _ = stop(
        one_species(initial, {"end": 2} | stepping, reaction="w^2", grid=grid(100, 100, end=100))
    )
    assert "x = 75.5, y = 90.5" in message


@STEPPINGS
@pytest.mark.parametrize("start", [0, 0.505])
def test_equations_that_go_negative(stepping, start):
    message, t = stop(one_species(start, {"end": 2} | stepping, reaction=-1))
    assert "take w below zero" in message
    assert "nonnegative = false" in message
    assert t == pytest.approx(start, abs=1e-6)


@STEPPINGS
def test_a_reaction_that_becomes_undefined(stepping):
    message, t = stop(one_species(1, {"end": 2} | stepping, reaction="sqrt(0.77 - t)"))
    assert "no finite value" in message
    assert t == pytest.approx(0.77, abs=1e-6)


@STEPPINGS
def test_growth_past_the_largest_number(stepping):
    message, t = stop(one_species(1, {"end": 100} | stepping, reaction="10*w"))
    assert "w grows without bound" in message
    assert t == pytest.approx(70.8, abs=0.5)


@STEPPINGS
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Many steps were redone")
def test_a_reaction_that_flips_too_fast_with_no_threshold_to_slide_on(stepping):
    case = one_species(
        0.5, {"end": 1} | stepping, reaction="r*(1 - 2*floor(w))", parameters={"r": 1}
    )
    result = rdforest.run(case)
    assert abs(result.w - np.minimum(0.5 + result.time, 1)).max() < 1e-4
    message, t = stop(case | {"parameters": {"r": 1e7}})
    assert "too many substeps" in message
    assert t < 0.01


@STEPPINGS
def test_a_side_that_draws_out_more_than_is_there(stepping):
    case = one_species(
        1, {"end": 5} | stepping, diffusivity=1, grid=grid(10), boundary={"left": {"influx": -1}}
    )
    message, t = stop(case)
    assert "boundary takes w below zero" in message
    assert "x = 0.05" in message
    assert t == pytest.approx(0.715, abs=0.02)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"diffusivity": "1 - t"}, "turns negative"),
        ({"diffusivity": "2 - w", "reaction": 1}, "turns negative"),
        ({"velocity": "sqrt(1 - t)"}, "no finite value"),
        ({"diffusivity": 1, "boundary": {"left": {"value": "sqrt(1 - t)"}}}, "no finite value"),
    ],
)
def test_coefficients_that_go_bad_later(entries, words):
    message, t = stop(one_species(1, {"end": 2, "step": 0.01}, grid=grid(10), **entries))
    assert words in message
    assert t == pytest.approx(1, abs=0.02)
