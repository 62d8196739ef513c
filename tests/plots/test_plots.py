import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import command, grid, one_species

import rdforest

PLANE = {"grid.x.cells": 24, "grid.y.cells": 16, "time.end": 1}


def labels(figure):
    return [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


def test_an_ode_gets_time_series_and_phase_portraits():
    result = rdforest.run("pest-cycle", {"time.units": "years"})
    figure = rdforest.plot(
        result, species=["u", "N"], ranges={"N": (1e-3, 9), "time": (10, 20)}, log=True
    )
    assert labels(figure) == [
        ("", "young trees, u"),
        ("time (years)", "pest, N"),
        ("young trees, u", "pest, N"),
    ]
    series = figure.axes[1]
    assert (series.get_xlim(), series.get_ylim(), series.get_yscale()) == (
        (10, 20),
        (1e-3, 9),
        "log",
    )
    assert np.array_equal(series.lines[0].get_ydata(), result.N.sel(time=slice(10, 20)))


def test_a_line_gets_profiles_and_a_space_time_diagram():
    figure = rdforest.plot(rdforest.run("fisher-front"), times=[10.1, 20])
    assert labels(figure)[:2] == [("x (km)", "density, w (1/ha)"), ("x (km)", "time (years)")]
    assert [line.get_label() for line in figure.axes[0].lines] == ["t = 10 years", "t = 20 years"]


def test_a_map_is_the_right_way_up():
    result = rdforest.run(one_species("y", {"end": 1}, grid=grid(4, 8, end=2)))
    (image,) = rdforest.plot(result, ranges={"w": (0, 5)}).axes[0].images
    assert (image.origin, tuple(image.get_extent()), image.get_clim()) == (
        "lower",
        (0, 2, 0, 2),
        (0, 5),
    )
    assert image.get_array()[0, 0] == 0.125


def test_a_plane_gets_maps_and_an_animation():
    rdforest.run("pest-invasion", PLANE, output="out.nc").close()
    assert json.loads(command("plot", "out.nc", "--json").stdout) == {
        "figures": ["out.png", "out.gif"]
    }
    with Image.open("out.gif") as animation:
        assert animation.n_frames == 3
    assert "out-2.png" in command("plot", "out.nc", "--species", "N", "--range", "x=10:").stdout


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("space", [{}, {"grid": grid(1)}, {"grid": grid(1, 1)}])
def test_an_empty_field_and_awkward_text_can_be_drawn(space, log):
    case = one_species(0, {"end": 1}, units=r"$\bad$", **space) | {"title": r"Costs $\oops$"}
    rdforest.run(case, output="out.nc").close()
    assert command("plot", "out.nc", "-o", "out.svg", *["--log"] * log).exit_code == 0
    assert "oops" in Path("out.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.nc"], "no such file"),
        (["taken.png"], "cannot be read as netCDF"),
        (["out.nc", "--species", "n"], "Did you mean 'N'"),
        (["out.nc", "--range", "N=3"], "NAME=LOW:HIGH"),
        (["out.nc", "--range", "N=3:1"], "lower first"),
        (["out.nc", "--range", "time=5:6"], "Choose from 0 to 1"),
        (["out.nc", "--range", "N=0:1", "--log"], "positive"),
        (["out.nc", "-o", "out.gif"], "not a 2D run"),
        (["out.nc", "-o", "out.doc"], ".png"),
        (["out.nc", "-o", "taken.png"], "--overwrite"),
    ],
)
def test_refusals(arguments, words):
    rdforest.run("pest-cycle", {"time.end": 1}, output="out.nc").close()
    Path("taken.png").write_text("mine")
    outcome = command("plot", *arguments)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["out.nc", "taken.png"]
