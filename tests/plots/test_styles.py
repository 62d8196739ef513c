"""Figures that are fit for a paper."""

from itertools import combinations

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import command, grid, one_species

import rdforest
from rdforest import InputError
from rdforest.plots.colours import is_tree, species_colours


@pytest.fixture(scope="module")
def landscape():
    return rdforest.run("landscape", {"time.end": "2022-04-01"})


@pytest.fixture(scope="module")
def invasion():
    return rdforest.run("pest-invasion", {"grid.x.cells": 24, "grid.y.cells": 16, "time.end": 2})


def pixels(figure):
    figure.savefig("figure.png", dpi=60)
    with Image.open("figure.png") as picture:
        return np.asarray(picture.convert("RGB"), float)


def tick_labels(figure):
    figure.draw_without_rendering()
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = (each for each in axis.get_major_ticks() if low <= each.get_loc() <= high)
            yield from (t.label1 for t in ticks if t.label1.get_visible() and t.label1.get_text())


def test_size_resolution_colours_and_title(landscape):
    landscape.to_netcdf("out.nc")
    flags = ["--size", "12.7x7.62cm", "--dpi", "100", "--cmap", "magma", "--title", "Mine"]
    assert command("plot", "out.nc", "-o", "out.png", "--time", "2021-04-01", *flags).exit_code == 0
    with Image.open("out.png") as picture:
        assert picture.size == (500, 300)
    figure = rdforest.plot(landscape, size=(5, 3), cmap="magma", title="$1")
    assert figure.dpi == 200 and figure.get_suptitle() == r"\$1"
    assert figure.axes[0].images[0].get_cmap().name == "magma"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": "large"}, "17x10cm"),
        ({"size": (800, 600)}, "pixels"),
        ({"dpi": 0}, "dots per inch"),
        ({"cmap": "Magma"}, "Did you mean 'magma'"),
        ({"times": "2030-01-01"}, "from 2020-04-01 to 2022-04-01"),
        ({"times": "soon"}, "2020-03-25"),
        ({"under": "k"}, "Did you mean 'K'"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_refusals(landscape, options, words):
    with pytest.raises(InputError, match=words):
        rdforest.plot(landscape, **options)


def test_records_are_picked_and_labelled_by_date(landscape):
    for moment in ("2021-04-10", "2021-04", np.datetime64("2021-03-20"), landscape.time[4], 1):
        (axes, *_) = rdforest.plot(landscape, times=moment).axes
        assert axes.get_title() == "2021-04-01"
        assert_array_equal(axes.images[0].get_array().filled(np.nan), landscape.N[4])


def test_a_dated_series_has_dates_on_its_axis():
    time = {"start": "2019-07-01", "end": "2030-01-01", "units": "weeks"}
    result = rdforest.run(one_species(0, time, reaction=1))
    figure = rdforest.plot(result, ranges={"time": ("2019-10-01", "2023-06-01")})
    (axes,) = figure.axes
    years = {
        t.get_text(): t.get_position()[0]
        for t in tick_labels(figure)
        if t in axes.get_xticklabels()
    }
    assert list(years) == ["2020", "2021", "2022", "2023"]
    assert years["2020"] == pytest.approx(184 / 7)
    (mark,) = axes.plot(np.array(["2020-01-01"], "M8[D]"), [1])
    assert mark.get_xydata()[0, 0] == pytest.approx(184 / 7)


@pytest.mark.parametrize("size", [None, "17cm", "85mm"])
@pytest.mark.parametrize("width", [300, 4000, 250_000])
def test_ticks_on_a_map_do_not_overprint(size, width):
    ends = {"x": 512_340, "y": 5_012_340}
    space = {k: {"start": v, "end": v + width, "cells": 8} for k, v in ends.items()}
    result = rdforest.run(one_species("x", {"end": 1}, grid=space | {"crs": "EPSG:32619"}))
    figure = rdforest.plot(result, size=size)
    boxes = [label.get_window_extent().padded(2) for label in tick_labels(figure)]
    assert len(boxes) >= 4 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    (bar,) = figure.axes[0].artists
    assert bar.txt_label.get_text() == {300: "100 m", 4000: "1 km", 250_000: "50 km"}[width]


def test_the_habitat_lies_under_the_pest(landscape, invasion):
    pest, below = rdforest.plot(landscape, times=0).axes[0].images
    assert set(below.get_array().compressed()) == {400, 2000} and below.zorder < pest.zorder
    assert pest.to_rgba(0.0)[3] == 0 and pest.to_rgba(pest.norm.vmax / 2)[3] == 1
    part = landscape.isel(x=slice(20, 60), y=slice(None, 10, -1))
    cut = rdforest.plot(part, times=0).axes[0].images[1]
    assert_array_equal(cut.get_array(), below.get_array()[11:, 20:60])
    below = rdforest.plot(invasion, species="N", times=2).axes[0].images[1]
    assert_allclose(below.get_array(), (invasion.u + invasion.v)[-1])
    assert len(rdforest.plot(invasion, species="N", under="none").axes[0].images) == 1


def test_a_map_that_has_changed_since_the_run_is_not_drawn():
    def write(values):
        xarray.DataArray(values, {"y": [0.25, 0.75], "x": [0.25, 0.75]}, name="K").to_netcdf("K.nc")

    write([[1.0, 2], [3, 4]])
    tables = {"parameters": {"K": {"file": "K.nc"}}, "grid": grid(2, 2)}
    result = rdforest.run(one_species("x < 0.5", {"end": 1}, reaction="-K*w", **tables))
    assert len(rdforest.plot(result).axes[0].images) == 2
    write([[4.0, 3], [2, 1]])
    assert len(rdforest.plot(result).axes[0].images) == 1
    with pytest.raises(InputError, match="changed since"):
        rdforest.plot(result, under="K")


@pytest.mark.parametrize("space", [{}, {"grid": grid(9)}, {"grid": grid(9, 9)}])
@pytest.mark.parametrize(
    ("name", "green"), [("", False), ("spruce budworm", False), ("firs", True)]
)
def test_only_trees_are_green(space, name, green):
    case = one_species("x" if space else 1, {"end": 1}, reaction="w", long_name=name, **space)
    red, middle, blue = pixels(rdforest.plot(rdforest.run(case))).T
    assert ((middle > red + 20) & (middle > blue + 10)).any() == green


def test_trees_are_told_by_the_last_noun():
    assert all(map(is_tree, ["old trees", "branch area", "density of oaks", "host", "trees2"]))
    assert not any(
        map(is_tree, ["tree borer", "beetles in trees", "pine sawfly", "forest pest", "u"])
    )


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB
BLINDNESS = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("kind", BLINDNESS)
def test_colours_survive_colour_blindness(kind):
    from matplotlib import colormaps
    from matplotlib.colors import to_rgba_array

    def seen(colours):
        return (to_rgba_array(colours)[:, :3] ** 2.2 @ np.transpose(BLINDNESS[kind])).clip(0, 1)

    colours = species_colours({"u": "young trees", "v": "old trees", "N": "pest", "M": "moth"})
    lines = seen([each.line for each in colours.values()]) ** (1 / 2.2)
    assert min(np.linalg.norm(a - b) for a, b in combinations(lines, 2)) > 0.15
    for each in colours.values():
        lightness = seen(colormaps[each.scale](np.linspace(0, 1, 9))) @ [0.2126, 0.7152, 0.0722]
        assert (np.diff(lightness) < 0).all()


def test_maps_on_the_callers_axes(invasion):
    figure = Figure()
    panels = figure.subplots(2, 2)
    assert rdforest.plot(invasion, ax=panels[0, 0], title="Mine") is figure
    assert_array_equal(panels[0, 0].images[0].get_array(), invasion.N[-1])
    assert panels[0, 0].get_title() == "Mine" and not figure.get_suptitle()
    rdforest.plot(invasion, species="u", ax=panels[1])
    assert [axes.get_title() for axes in panels[1]] == ["t = 0", "t = 2"]
    with pytest.raises(InputError, match="1 axes, for 2 species"):
        rdforest.plot(invasion, species=["u", "N"], ax=panels[0, 1])


@pytest.mark.parametrize(
    ("make", "lines"),
    [
        (lambda: rdforest.run("pest-cycle"), 3),
        (lambda: rdforest.run("fisher-front"), 5),
        (lambda: rdforest.cycle("pest-cycle"), 1),
        (lambda: rdforest.sweep("pest-cycle", vary={"h": [1, 2]}), 1),
    ],
)
def test_lines_on_the_callers_axes(make, lines):
    axes = Figure().subplots()
    rdforest.plot(make(), ax=axes)
    assert axes.figure.axes == [axes] and len(axes.lines) == lines and axes.get_xlabel()
