"""Travelling waves, against closed forms and the published values."""

import json
import math

import numpy as np
import pytest
from support import command, grid, one_species, save, system

import rdforest

STEP = "where(x < 10, 1, 0)"


def own(reaction, initial=STEP, diffusivity=1, **entries):
    entries = {"grid": grid(100, end=50)} | entries
    return one_species(initial, {"end": 1}, reaction=reaction, diffusivity=diffusivity, **entries)


@pytest.mark.parametrize(
    ("case", "speed", "kind", "linear"),
    [
        (own("w*(1 - w)"), 2, "pulled", 2),
        (own("w*(1 - w)", "0.01*exp(-(x - 25)^2)"), 2, "pulled", 2),
        (own("w*(1 - w)", "where(x < 10, 0, 1)", velocity=[0.5]), -1.5, "pulled", -1.5),
        (own("w*(1 - w)", velocity=[-3]), -1, "pulled", -1),
        (own("w*(1 - w)", velocity=["2*w"]), 2.5, "pushed", 2),
        (own("w^2*(1 - w)"), 0.5**0.5, "pushed", 0),
        # Hadeler and Rothe: pushed above ν = 2, at (ν + 2)/√(2ν).
        (own("w*(1 - w)*(1 + 1.95*w)"), 2, "pulled", 2),
        *(
            (own(f"w*(1 - w)*(1 + {nu}*w)"), (nu + 2) / (2 * nu) ** 0.5, "pushed", 2)
            for nu in (2.05, 4, 200)
        ),
        *(
            (own(f"w*(1 - w)*(w - {a})"), 2**0.5 * (0.5 - a), "bistable", math.nan)
            for a in (0.01, 0.25, 0.5, 0.75)
        ),
        *(
            (own(f"w*(1 - w)*(w + {a})"), 2**0.5 * (0.5 + a), "pushed", 2 * a**0.5)
            for a in (1e-3, 1e-9)
        ),
        # Sharp fronts, at 1/√(m + 1).
        *(
            (own(f"w*(1 - w^{m})", diffusivity=f"w^{m}"), (m + 1) ** -0.5, "pushed", 0)
            for m in (0.5, 1, 2)
        ),
    ],
)
def test_known_speeds(case, speed, kind, linear):
    result = rdforest.wave(case)
    assert abs(result["speed"] - speed) < min(1e-5, 2 * result["error"] + 1e-9)
    assert result["kind"] == kind
    assert result["linear_speed"].item() == pytest.approx(linear, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    ("size", "rate", "spread"), [(1, 1, 1), (1e7, 1e-3, 1e5), (1e-9, 50, 1e-8)]
)
def test_nagumos_profile_in_any_units(size, rate, spread):
    reaction = f"{rate}*w*(1 - w/{size})*(w/{size} - 0.25)"
    result = rdforest.wave(own(reaction, f"{size}*{STEP}", spread))
    assert result["speed"] == pytest.approx(math.sqrt(2 * rate * spread) / 4, rel=1e-6)
    w, x = result["profile"].values[0] / size, result["x"].values * math.sqrt(rate / spread / 2)
    middle = np.abs(w - 0.5).argmin()
    shift = x[middle] - np.log(1 / w[middle] - 1)
    assert abs(shift) < 0.1
    np.testing.assert_allclose(w, 1 / (1 + np.exp(x - shift)), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("case", "changes", "speed", "tolerance"),
    [
        ("forest-edge", {"rho": 3.15}, -0.1709611, 2e-7),
        ("forest-edge", {"rho": 10 / 3}, 0, 2e-7),
        ("forest-edge", {}, 0.6439092, 2e-7),
        ("forest-edge", {"wind_x": 0.3}, 0.9219, 2e-4),
        ("forest-edge", {"wind_x": -0.3}, 0.3531, 2e-4),
        ("forest-edge", {"rho": 5.4}, 0.9929729, 2e-7),
        ("budworm-spread", {}, 0.1099791, 2e-7),
        ("budworm-spread", {"R": 0.5}, 0.4129829, 2e-7),
    ],
)
def test_published_bistable_speeds(case, changes, speed, tolerance):
    settings = [f"--set={key}={value}" for key, value in changes.items()]
    fields = json.loads(command("wave", case, *settings, "--json").stdout)
    assert fields["speed"] == pytest.approx(speed, abs=tolerance)
    assert (fields["kind"], fields["linear_speed"]) == ("bistable", None)


def test_the_pushed_forest_edge():
    result = rdforest.wave("forest-edge", {"rho": 6.6})
    assert result["kind"] == "pushed"
    assert result["speed"] == pytest.approx(1.376489, abs=1e-6)
    assert result["linear_speed"] == pytest.approx(0.7603303, abs=1e-7)


@pytest.mark.parametrize(
    ("h", "behind", "note"),
    [(2, (2, 1, 2), ""), (3, (2, 2 / 3, 8 / 9), "oscillates"), (3.5, (0, 0, 0), "")],
)
def test_the_pest_is_pulled_whatever_its_wake_does(h, behind, note):
    result = rdforest.wave("pest-spread", {"h": h})
    young = h * (1 + math.sqrt(6 / h - 1))
    assert result["kind"] == "pulled" and note in result.notes
    assert result["speed"] == pytest.approx(2 * math.sqrt(young - 2), rel=1e-9)
    np.testing.assert_allclose(result["left"], behind, atol=1e-9)
    assert result["profile"].min() > -1e-6 and result["profile"][-1].max() > 3


def test_a_release_on_a_map_and_its_directions():
    assert rdforest.wave("pest-invasion")["speed"] == pytest.approx(3.3635857, abs=1e-7)
    changes = {"wind_x": 0.5, "wind_y": 0.25, "D0_y": 4, "grid.x.cells": 32, "grid.y.cells": 32}
    for direction, expected in (("W", 3.3635857 - 0.5), (0, 2 * 3.3635857 + 0.25)):
        speed = rdforest.wave("pest-invasion", changes, direction=direction)["speed"]
        assert speed == pytest.approx(expected, abs=1e-6)


def test_a_pest_that_is_absent_does_not_invade():
    changes = {
        "model.seeds": "dispersed", "rho": 4.5, "h": 3,
        "initial.v": "where(x < 30, 1.7, 0)", "initial.N": 0,
    }  # fmt: skip
    assert rdforest.wave("pest-spread", changes)["speed"] == pytest.approx(0.6439092, abs=2e-7)


def test_the_first_of_two_fronts_in_a_row():
    result = rdforest.wave("budworm-spread", {"initial.N": "where(x < 30, 8.5, 0)"})
    assert result["speed"] == pytest.approx(2 * math.sqrt(0.4))
    assert result["left"] == pytest.approx(0.468871126) and "a second front" in result.notes


def test_an_epidemic_among_a_line_of_states():
    """The hosts that are left solve S − 1 = ln(S)/2."""
    initial = {"S": 1, "I": "0.1*exp(-x^2)"}
    case = system({"S": "-S*I", "I": "S*I - I/2"}, initial, {"end": 1}, grid=grid(100, end=50))
    case["equations"]["I"]["diffusivity"] = 1
    result = rdforest.wave(case)
    assert result["speed"] == pytest.approx(math.sqrt(2))
    np.testing.assert_allclose(result["left"], [0.2031879, 0], atol=1e-3)


def test_a_budworm_front_in_physical_units():
    changes = {"initial.B": "1000*(x < 5)", "initial.S": "K_S", "grid.x": grid(50, end=50)["x"]}
    result = rdforest.wave("ludwig-threshold", changes)
    assert result["kind"] == "pulled" and result["speed"] == pytest.approx(2 * math.sqrt(1.52))


@pytest.mark.parametrize(
    ("case", "vary", "standing"),
    [("forest-edge", "rho=2.9:4.1:4", 10 / 3), ("budworm-spread", "R=0.3:0.5:5", 0.3691681)],
)
def test_where_the_front_stands_still(case, vary, standing):
    outcome = command("wave", case, "--vary", vary, "--json")
    fields = json.loads(outcome.stdout)
    assert fields["standing"] == [pytest.approx(standing, abs=2e-7)]
    assert fields["speed"][0] is None and "There is no speed at" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["pest-cycle"], "no grid"),
        (["pest-spread", "--set", "initial.N=1"], "the same everywhere"),
        (["pest-instability"], "returns there"),
        (["pest-spread", "--set", "D0=0"], "no species moves"),
        (
            [
                "pest-spread",
                "--set",
                "h=4",
                "--set",
                "eps0=50",
                "--set",
                "initial.v=where(x<9,1.7,0)",
            ],
            "cannot diffuse",
        ),
        (["forest-edge", "--direction", "N"], "no y axis"),
        (["forest-edge", "--direction", "up"], "not a direction"),
        (["forest-edge", "--vary", "rho=4:"], "not of the form"),
        (["forest-edge", "--vary", "rho=4:4"], "empty"),
        (["forest-edge", "--vary", "rho=4:5:1.5"], "whole number"),
        (["forest-edge", "--vary", "roh=4:5"], "Did you mean 'rho'"),
        (["forest-edge", "--vary", "rho=4:5", "--vary", "h=2:3"], "Vary one"),
    ],
)
def test_no_front_is_explained(arguments, words):
    outcome = command("wave", *arguments)
    assert outcome.exit_code == 2 and words in outcome.stderr


def test_an_oscillating_edge_is_refused():
    reactions = {"a": "a - 2*b - (a^2 + b^2)*a + a^2", "b": "2*a + b - (a^2 + b^2)*b"}
    case = system(reactions, {"a": "exp(-x^2)", "b": 0}, {"end": 1}, grid=grid(50, end=50))
    for table in case["equations"].values():
        table |= {"diffusivity": 1, "nonnegative": False}
    assert command("wave", save(case)).exit_code == 2


def test_a_reservoir_on_a_side_is_a_release():
    expected = 2 * math.sqrt(1.8 * (1 + math.sqrt(6 / 1.8 - 1)) - 2)
    assert rdforest.wave("pest-reservoir")["speed"] == pytest.approx(expected)


def test_a_start_that_will_not_give_this_front_is_pointed_out():
    """A tail exp(−λx) travels at λ + 1/λ."""
    assert "about 4.25 " in rdforest.wave(own("w*(1 - w)", "exp(-x/4)")).notes
    assert rdforest.wave(own("w*(1 - w)", "exp(-2*x)")).notes == "[]"
    assert "large enough" in rdforest.wave(own("w*(1 - w)*(w - 0.25)", "abs(x - 25) < 1")).notes


def test_an_anomalous_speed_is_not_passed_over():
    """2/λ + λ/2 and 1/(2λ) + 2λ, each with a least value of 2, cross at 2.5."""
    reactions = {"u": "2*u*(1 - u) + 0.1*v", "v": "0.5*v*(1 - v)"}
    case = system(reactions, {"u": STEP, "v": STEP}, {"end": 1}, grid=grid(50, end=50))
    case["equations"]["u"]["diffusivity"], case["equations"]["v"]["diffusivity"] = 0.5, 2
    with pytest.raises(rdforest.InputError, match=r"spreads at 2\.5 or more"):
        rdforest.wave(case)


def test_an_epidemic_keeps_its_total():
    reactions = {"S": "-2*S*I/(S + I + R)", "I": "2*S*I/(S + I + R) - I", "R": "I"}
    initial = {"S": 1, "I": "0.01*(x < 5)", "R": 0}
    case = system(reactions, initial, {"end": 1}, grid=grid(50, end=50))
    for table in case["equations"].values():
        table["diffusivity"] = 1
    assert rdforest.wave(case)["left"].sum() == pytest.approx(1, abs=1e-3)


def test_a_release_across_a_periodic_seam_moves_outwards():
    case = own("w*(1 - w)", "abs(x - 25) > 22", grid=grid(100, end=50, periodic=["x"]))
    assert rdforest.wave(case)["speed"] == pytest.approx(2)


def test_unbounded_growth_is_explained():
    with pytest.raises(rdforest.InputError, match="without bound"):
        rdforest.wave(own("w"))
