"""Rasters whose cells, codes or coordinates are not those of the grid."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from support import final, one_species
from test_rasters import AXES, BRIEF, SOUTH_UP, UTM, loaded, tiff

import rdforest

HALVED = {"like": "map.tif", "coarsen": 2}


def test_longitudes_from_0_to_360_reach_the_west():
    lon, lat = np.arange(0.5, 360), np.arange(89.5, -90, -1)
    values = np.broadcast_to(lon, (180, 360))
    xarray.Dataset({"g": (("lat", "lon"), values)}, {"lat": lat, "lon": lon}).to_netcdf("g.nc")
    # The false easting of zone 19 lies on 69° W.
    assert final(loaded({"file": "g.nc"}, AXES | {"crs": UTM})) == pytest.approx(291, abs=0.01)


def test_a_count_keeps_its_total_when_coarsened():
    counts = np.zeros((2, 4), np.int16)
    counts[0, 0] = 100
    assert final(loaded({"file": tiff(counts)}, HALVED)).tolist() == [[25, 0]]


def test_a_guess_at_classes_is_a_warning():
    codes = {"k": {"file": tiff(np.array([[4, 4, 1, 2], [4, 1, 2, 2]], np.int16))}}
    with pytest.warns(rdforest.RdforestWarning, match="looks like classes"):
        result = rdforest.run(one_species("k", BRIEF, grid=HALVED, parameters=codes))
    assert final(result).tolist() == [[4, 2]]


@pytest.mark.parametrize("third", [np.nan, None], ids=["no data", "no raster"])
def test_the_value_for_no_data_counts_in_an_average(third):
    tiff(np.ones((2, 4)))
    part = np.array([[1.5, 2.5, 3.5, third], [5.5, 6.5, 7.5, third]], float)[:, : 3 + bool(third)]
    found = final(loaded({"file": tiff(part, "part.tif"), "nodata": 0}, HALVED))
    np.testing.assert_allclose(found, [[4, 2.75]])


@pytest.mark.parametrize("code", [-9999, -3.4028235e38])
def test_an_undeclared_code_for_missing_values_is_refused(code):
    source = {"file": tiff(np.array([[1, code], [2, 3]], np.float32))}
    with pytest.raises(rdforest.InputError, match="add missing ="):
        loaded(source)
    assert final(loaded(source | {"missing": code, "nodata": 7})).tolist() == [[2, 3], [1, 7]]
    assert final(loaded(source | {"missing": []})).min() == pytest.approx(code)


def test_a_series_with_a_code_for_missing_values():
    Path("s.csv").write_text("time,q\n0,1\n5,-9999\n10,3\n")
    series = {"series": "s.csv", "column": "q"}
    case = one_species(0, {"end": 10}, reaction="q", parameters={"q": series})
    with pytest.raises(rdforest.InputError, match="missing = -9999"):
        rdforest.run(case)
    with pytest.warns(rdforest.RdforestWarning, match="empty in 1"):
        assert final(rdforest.run(case, {"q": series | {"missing": -9999}})) == pytest.approx(20)


def test_a_raster_turned_by_a_right_angle():
    turned = rasterio.Affine(0, 100, 500000, 100, 0, 5000000)
    found = final(loaded({"file": tiff(SOUTH_UP.T + 0.5, transform=turned)}, AXES | {"crs": UTM}))
    np.testing.assert_allclose(found, SOUTH_UP + 0.5)


@pytest.mark.parametrize("space", [AXES, {"like": "km.nc"}], ids=["axes", "like"])
def test_axes_in_km_with_a_system_in_metres(space):
    axes = {
        name: (name, (axis["start"] + 50 + 100 * np.arange(axis["cells"])) / 1e3, {"units": "km"})
        for name, axis in AXES.items()
    }
    xarray.Dataset({"g": (("y", "x"), SOUTH_UP)}, axes).to_netcdf("km.nc")
    result = loaded({"file": "km.nc"}, space | {"crs": UTM})
    np.testing.assert_array_equal(final(result), SOUTH_UP)
    assert result.x[0] == pytest.approx(500050)
