"""Habitat masks: what they keep in, what their edges let out, and the shapes that they follow."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1
from support import command, final, grid, one_species, save

import rdforest

HOLES = "sin(9*x)*cos(11*y) < 0.6 and hypot(x - 0.5, y - 0.5) < 0.55"
MOVES = {
    "diffusion": {"diffusivity": 0.05},
    "crowding": {"diffusivity": "0.05*w"},
    "breeze": {"diffusivity": 0.05, "velocity": [0.3, "-0.2*cos(t)"]},
    "gale": {"diffusivity": 1e-4, "velocity": [1, "x - 0.5"]},
    "attraction": {"diffusivity": 0.05, "attraction": {"to": "x*y", "strength": 0.2}},
    "carrier": {"diffusivity": 0.01, "carrier": "w^2"},
    "traffic": {"velocity": ["2 - w", 0]},
}
FIXED = {"end": 0.5, "step": 0.01}


@pytest.mark.parametrize("periodic", [[], ["x", "y"]], ids=["sides", "periodic"])
@pytest.mark.parametrize("moves", MOVES)
def test_a_closed_mask_keeps_its_mass(moves, periodic):
    space = grid(45, 38, mask=HOLES, periodic=periodic)
    case = one_species(
        "uniform(0.5, 1.5)", FIXED, grid=space, output={"totals": True}, **MOVES[moves]
    )
    result = rdforest.run(case)
    np.testing.assert_allclose(result["total_w"], result["total_w"][0], rtol=1e-12)
    assert result["total_w"][0] == pytest.approx(np.nansum(result["w"][0]) / (45 * 38))
    assert np.nanmax(np.abs(final(result) - result["w"][0])) > 0.1 and np.nanmin(final(result)) >= 0


@pytest.mark.parametrize("edge", ["closed", "open", {"value": 0}, {"leak": 3}], ids=str)
@pytest.mark.parametrize("moves", ["diffusion", "breeze", "gale", "carrier"])
def test_nothing_crosses_a_wall_of_one_cell(moves, edge):
    """The wall is a diagonal of cells that touch only at their corners."""
    space = grid(40, 40, mask="abs(x - y) > 0.01")
    entries = {"reaction": "20*w*(1 - w)", "boundary": {"edge": edge}, **MOVES[moves]}
    result = rdforest.run(one_species("y > x", FIXED, grid=space, **entries))
    beyond = np.triu_indices(40, 1)
    assert not final(result)[beyond].any() and final(result).T[beyond].max() > 0.3
    assert np.isnan(np.diag(final(result))).all()


@pytest.mark.parametrize("cells", [(30,), (30, 20)], ids=["1d", "2d"])
@pytest.mark.parametrize("moves", ["diffusion", "crowding", "breeze", "carrier"])
@pytest.mark.parametrize(
    "side",
    ["closed", "open", {"value": "1 + t"}, {"influx": "0.2*x"}, {"leak": 2, "outside": 0.3}],
    ids=str,
)
def test_a_straight_edge_is_a_side(cells, moves, side):
    """The sides are tested against closed forms."""
    entries, start = MOVES[moves], "1 + 0.5*sin(5*x)"
    plain = one_species(
        start, FIXED, grid=grid(*cells), boundary={"left": side, "right": side}, **entries
    )
    space = grid(*cells, mask="0 < x < 1") | {"x": {"start": -0.1, "end": 1.2, "cells": 39}}
    masked = one_species(start, FIXED, grid=space, boundary={"edge": side}, **entries)
    inside = final(rdforest.run(masked))[..., 3:33]
    np.testing.assert_allclose(inside, final(rdforest.run(plain)), rtol=1e-10)


def disc(radius, edge, cells=100, **entries):
    space = {name: {"start": -1.05 * radius, "end": 1.05 * radius, "cells": cells} for name in "xy"}
    space["mask"] = f"hypot(x, y) < {radius}"
    output = {"totals": True, "times": [0.8 * entries["time"]["end"]]}
    return one_species(
        entries.pop("start"),
        entries.pop("time"),
        grid=space,
        output=output,
        boundary={"edge": edge},
        **entries,
    )


@pytest.mark.parametrize(("share", "persists"), [(0.99, False), (1.01, True)])
def test_the_budworms_critical_radius(share, persists):
    radius = share * 2.4048 / math.sqrt(0.4)
    entries = {"reaction": "0.4*w*(1 - w/12) - w^2/(1 + w^2)", "diffusivity": 1}
    case = disc(radius, {"value": 0}, start=1e-6, time={"end": 20, "step": 0.02}, **entries)
    totals = rdforest.run(case)["total_w"].values
    assert (totals[2] > totals[1]) == persists


def test_a_leaky_disc_loses_by_its_true_perimeter():
    """A staircase is 4/π too long. The slowest mode has k·J₁(k) = leak·J₀(k)."""
    case = disc(1, {"leak": 0.5}, start=1, time={"end": 1, "step": 0.005}, diffusivity=1)
    totals = rdforest.run(case)["total_w"].values
    k = brentq(lambda k: k * j1(k) - 0.5 * j0(k), 0.1, 2)
    assert np.log(totals[1] / totals[2]) / 0.2 == pytest.approx(k**2, rel=0.01)


def test_an_influx_counts_the_true_perimeter():
    case = disc(1, {"influx": 2}, start=0, time={"end": 1, "step": 0.05}, diffusivity=0.1)
    assert rdforest.run(case)["total_w"][-1] == pytest.approx(4 * math.pi, rel=0.01)


@pytest.mark.parametrize("time", [FIXED, {"end": 0.5}], ids=["fixed", "adaptive"])
def test_formulas_need_no_value_outside_the_habitat(time):
    room = "sqrt(0.2 - (x - 0.5)^2 - (y - 0.5)^2)"
    events = {
        "top-up": {"at": 0.2, "set": {"w": f"w + 0*{room}"}},
        "never": {"when": "1/w > 1e3", "stop": True},
    }
    entries = {"reaction": f"1/w - w + 0*{room}", "diffusivity": f"0.01*{room}/w", "events": events}
    space = grid(30, 30, mask="hypot(x - 0.5, y - 0.5) < 0.4")
    result = rdforest.run(
        one_species(f"2 + 0*{room}", time, grid=space, boundary={"left": {"value": 5}}, **entries)
    )
    assert result.status == "complete"
    inside = final(result)[np.isfinite(final(result))]
    np.testing.assert_allclose(inside, math.sqrt(1 + 3 * math.exp(-1)), rtol=1e-4)


def test_threads_change_no_bit():
    space, edge = grid(150, 140, mask=HOLES), {"edge": {"leak": 1}}
    case = one_species(
        "uniform(0, 1)", FIXED, grid=space, reaction="w - w^2", diffusivity=0.01, boundary=edge
    )
    assert rdforest.run(case, threads=1).equals(rdforest.run(case, threads=2))


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"grid": grid(9, mask="x > 2")}, "no cell is in the habitat"),
        ({"grid": grid(9, mask="x > t")}, "changes in time"),
        ({"grid": grid(9, mask="w > 0")}, "depends on species"),
        ({"grid": grid(9), "boundary": {"edge": "open"}}, "no mask"),
        ({"grid": grid(9, mask="x < 0.5"), "boundary": {"edge": {"leak": "x - 1"}}}, "negative"),
    ],
)
def test_bad_masks(entries, words):
    outcome = command("check", save(one_species(1, FIXED, diffusivity=1, **entries)))
    assert outcome.exit_code == 2 and words in outcome.stderr
