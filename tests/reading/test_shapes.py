"""Polygons and lines, and picking rows with `where`."""

import csv
import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from maps import AXES, BRIEF, SOUTH_UP, UTM, loaded
from pyogrio import raw
from support import command, final, grid, one_species

import rdforest
from rdforest import InputError, RdforestWarning

PLACED = AXES | {"crs": UTM}
WEST, EAST = shapely.box(5e5, 5e6, 500150, 5000300), shapely.box(500150, 5e6, 500400, 5000200)
TWO = {"NAME": np.array(["Côte", "=East"], object), "rate": np.array([2.5, 4.0])}


def layer(shapes, name="zones.gpkg", crs=UTM, columns=TWO, **options):
    wkb, values = shapely.to_wkb(shapes), list(columns.values())
    raw.write(name, wkb, values, list(columns), crs=crs, geometry_type="Unknown", **options)
    return name


def projected(shapes, crs):
    change = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    return shapely.transform(shapes, change, interleaved=False)


def field(source, space=PLACED):
    return loaded(source, space).w.values[0]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:5070"])
@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson"])
def test_values_and_picks_in_each_format_and_system(ending, crs):
    shapes = [shapely.box(499e3, 5e6, 500120, 5000300), shapely.box(500120, 5e6, 500400, 5000200)]
    name = layer(projected(shapes, crs), f"zones.{ending}", crs)
    wanted = np.array([[2.5, 4, 4, 4], [2.5, 4, 4, 4], [2.5, -1, -1, -1]])
    np.testing.assert_array_equal(field({"file": name, "column": "rate", "default": -1}), wanted)
    np.testing.assert_array_equal(field({"file": name, "where": {"name": "cote"}}), wanted == 2.5)
    np.testing.assert_array_equal(field({"file": name, "where": {"rate": [4]}}), wanted == 4)


def test_classes_of_text():
    source = {"file": layer([WEST, EAST]), "column": "NAME", "classes": {"Côte": 7, "=East": 1}}
    assert field(source)[0, [0, 3]].tolist() == [7, 1]


@pytest.mark.parametrize(
    "picks", [{"column": "NAME", "classes": ["=East", "oak"]}, {"column": "rate", "classes": [4]}]
)
def test_a_list_of_classes_counts_as_one_and_the_default_is_scaled(picks):
    source = {"file": layer([WEST, EAST]), "default": 3, "scale": 10, "offset": 1} | picks
    assert field(source)[[0, 0, 2], [0, 3, 3]].tolist() == [31, 11, 31]


def test_an_open_ring_is_closed_and_a_feature_with_no_shape_is_named():
    name = Path(layer([WEST, EAST], "zones.geojson"))
    text = json.loads(name.read_text(encoding="utf-8"))
    text["features"][0]["geometry"] = None
    text["features"][1]["geometry"]["coordinates"][0].pop()
    name.write_text(json.dumps(text))
    with pytest.warns(RdforestWarning, match="1 of its features have no shape"):
        found = field({"file": str(name)})
    assert found[[0, 0, 2], [0, 3, 3]].tolist() == [0, 1, 0]


def test_a_long_parallel_stays_a_parallel():
    """Against the area on the ellipsoid, in an equal-area system."""
    box = shapely.box(-100, 40, -80, 42).difference(shapely.box(-95, 40.5, -90, 41))
    area = abs(
        pyproj.Geod(ellps="GRS80").geometry_area_perimeter(
            shapely.orient_polygons(box.segmentize(0.01))
        )[0]
    )
    space = {
        "x": {"start": -500, "end": 1500, "cells": 500},
        "y": {"start": 1800, "end": 2400, "cells": 150},
        "crs": "EPSG:5070", "units": "km",
        "mask": {"file": layer([box], crs="EPSG:4326", columns={})},
    }  # fmt: skip
    result = rdforest.run(one_species(1, BRIEF, grid=space))
    assert rdforest.total(result).w[0] == pytest.approx(area / 1e6, rel=1e-3)
    x, y = pyproj.Transformer.from_crs(4326, 5070).transform(40.05, -88)
    assert result.w[0].sel(x=x, y=y, method="nearest") == 1


def test_a_line_takes_every_cell_that_it_touches_and_may_be_a_region():
    road = {"type": "LineString", "coordinates": [[0.5, 0.4], [3.5, 1.7]]}
    Path("road.geojson").write_text(json.dumps(road))
    events = {"drop": {"at": 1, "region": {"file": "road.geojson"}, "set": {"w": 1}}}
    w = final(rdforest.run(one_species(0, BRIEF, grid=grid(4, 4, end=4), events=events)))
    assert w[:2].tolist() == [[1, 1, 0, 0], [0, 1, 1, 1]]
    assert not w[2:].any()


def test_totals_by_zone_add_up_though_the_border_runs_through_centres():
    space = (
        PLACED
        | {"units": "km"}
        | {k: {**v, "start": v["start"] / 1e3, "end": v["end"] / 1e3} for k, v in AXES.items()}
    )
    case = one_species(SOUTH_UP, BRIEF, grid=space | {"mask": "x < 500.3"})
    result = rdforest.run(case, output="r.nc")
    whole = shapely.box(500150, 5e6, 500400, 5000300)
    name = layer(
        [WEST, whole, shapely.box(0, 0, 9, 9)],
        columns={"NAME": np.array(["W", "=E", "far"], object)},
    )
    found = rdforest.total(result.isel(y=slice(None, None, -1)), zones=name)
    assert found.zone.values.tolist() == ["W", "=E"]
    assert found.w[0].sum() == pytest.approx(0.01 * SOUTH_UP[:, :3].sum())
    assert found.zone_area.sum() == pytest.approx(0.09)
    assert float(found.w[0, 0]) in (pytest.approx(0.3), pytest.approx(0.63))
    result.close()
    assert command("export", "r.nc", "--zones", name, "--by", "name", "--time", 1).exit_code == 0
    rows = list(csv.reader(Path("r-zones.csv").read_text().splitlines()))
    assert rows[0] == ["time", "zone", "area", "total_w"]
    assert [row[1] for row in rows[1:]] == ["W", "'=E"]
    assert sum(float(row[3]) for row in rows[1:]) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (shapely.box(5e5, 5e6, 500400, 5000100), "overlap"),
        (shapely.box(500301, 5000001, 500309, 5000009), "no cell's centre"),
    ],
)
def test_doubtful_polygons_are_named(second, words):
    with pytest.warns(RdforestWarning, match=words):
        field({"file": layer([WEST, second]), "column": "rate"})


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"where": {"NAME": "Cotte"}}, "Did you mean 'Côte'"),
        ({"where": {"NAME": "Côte", "rate": 4}}, "all the values"),
        ({"where": {"NAM": "Côte"}}, "no column 'NAM'"),
        ({"column": "NAME"}, "column of numbers"),
        ({"layer": "roads"}, "no layer 'roads'"),
        ({"crs": "EPSG:32610"}, "covers no cell"),
    ],
)
def test_bad_picks_are_refused(entries, words):
    with pytest.raises(InputError, match=words):
        field({"file": layer([WEST, EAST])} | entries)


def test_broken_files_are_refused():
    layer([WEST, EAST], "a.shp")
    Path("a.shx").unlink()
    Path("b.geojson").write_text("<OGRVRTDataSource/>")
    for name in ("a.shp", "b.geojson"):
        with pytest.raises(InputError, match="whole"):
            field({"file": name})


def test_where_picks_rows_of_series_points_and_observations():
    Path("t.csv").write_text(
        "site,year,found,time,x,n\nA,2020,TRUE,0,0.1,1\nB,2020,FALSE,0,0.6,5\n"
        "A,2021,FALSE,2,0.6,3\nB,2021,TRUE,2,0.9,9\n"
    )
    points = {"points": "t.csv", "density": "n", "where": {"found": True, "year": [2020, 2021]}}
    rate = {"series": "t.csv", "column": "n", "where": {"site": "B"}}
    case = one_species(points, {"end": 2}, reaction="r", parameters={"r": rate}, grid=grid(4))
    np.testing.assert_allclose(final(rdforest.run(case)), [15, 14, 14, 23])
    case = one_species(5, {"end": 2}, reaction="r", parameters={"r": 1})
    case["fit"] = {"free": {"r": [0, 9]}, "columns": {"w": "n"}, "where": {"site": "B"}}
    assert rdforest.fit(case, "t.csv").value.item() == pytest.approx(2, rel=1e-5)
