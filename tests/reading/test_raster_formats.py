"""The formats of other programs, written by GDAL."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio.shutil
from maps import AXES, SOUTH_UP, UTM, loaded, tiff
from numpy.testing import assert_allclose, assert_array_equal
from support import final

import rdforest

HOLED = np.where(SOUTH_UP == 11, np.nan, SOUTH_UP)
STORED = np.float32(np.nan_to_num(HOLED, nan=-5)[::-1])
FORMATS = {
    "img": "HFA", "bil": "EHdr", "dat": "ENVI", "gpkg": "GPKG", "grd": "RRASTER", "sdat": "SAGA",
    "rst": "RST",
}  # fmt: skip


def converted(values, ending, **options):
    name = f"map.{ending}"
    rasterio.shutil.copy(tiff(values, "first.tif", nodata=-5), name, FORMATS[ending], **options)
    return name


@pytest.mark.parametrize("ending", FORMATS)
def test_a_format_gives_its_values_its_gaps_and_its_place(ending):
    result = loaded({"file": converted(STORED, ending)})
    assert_array_equal(final(result), HOLED)
    assert_allclose([result.x[0], result.y[0]], [500050, 5000050], rtol=1e-12)
    assert pyproj.CRS(result["crs"].spatial_ref).to_epsg(25) == 32619


@pytest.mark.parametrize("ending", ["bil", "dat", "grd", "sdat", "img"])
def test_a_raster_that_is_cut_short(ending):
    name = converted(np.ones((200, 200), "f4"), ending)
    data = Path(name.replace("grd", "gri"))
    data.write_bytes(data.read_bytes()[:80_000])
    with pytest.raises(rdforest.InputError, match=r"cut short|cannot be read"):
        loaded({"file": name})


def test_one_of_the_maps_in_a_geopackage():
    for name, values in (("old", STORED + 1), ("new", STORED)):
        converted(values, "gpkg", RASTER_TABLE=name, APPEND_SUBDATASET="YES")
    with pytest.raises(rdforest.InputError, match="The maps are: OLD, NEW"):
        loaded({"file": "map.gpkg"})
    source = {"file": "map.gpkg", "variable": "new", "nodata": 11}
    assert_array_equal(final(loaded(source)), SOUTH_UP)


@pytest.mark.parametrize("name", ["pointer.vrt", "pointer.img", "pointer.tif", "map.tif.msk"])
def test_a_file_that_points_to_another_is_not_followed(name):
    tiff(STORED)
    Path(name).write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="3"><VRTRasterBand dataType="Float32" band="1">'
        "<SimpleSource><SourceFilename>map.tif</SourceFilename></SimpleSource></VRTRasterBand>"
        "<GeoTransform>500000, 100, 0, 5000300, 0, -100</GeoTransform></VRTDataset>"
    )
    with rasterio.open(name) as file:
        assert file.driver == "VRT"
    with pytest.raises(rdforest.InputError, match=r"not a raster|cannot be read|not a TIFF"):
        loaded({"file": name.removesuffix(".msk")}, AXES)


def ascii_grid(west, south, size):
    header = f"ncols 4\nnrows 3\nxllcorner {west}\nyllcorner {south}\ncellsize {size}"
    np.savetxt("map.asc", SOUTH_UP[::-1], "%d", header=header, comments="")
    return {"file": "map.asc"}


def test_arcinfos_keywords_for_a_system():
    Path("map.prj").write_text(
        "Projection    UTM\nZone          19\nDatum         WGS84\nSpheroid      WGS84\n"
        "Units         METERS\nZunits        NO\nParameters\n"
    )
    result = loaded(ascii_grid(5e5, 5e6, 100))
    assert pyproj.CRS(result["crs"].spatial_ref).utm_zone == "19N"


def test_degrees_with_no_system_are_not_taken_for_metres():
    with pytest.warns(rdforest.RdforestWarning, match="look like degrees"):
        result = loaded(ascii_grid(-69.02, 45, 0.01), {"like": "map.asc", "crs": UTM})
    # A hundredth of a degree is 788 by 1,111 m there.
    assert float(result.x[1] - result.x[0]) == pytest.approx(936, abs=1)
    assert float(result.x.mean()) == pytest.approx(5e5, abs=500)
    assert 0 <= np.nanmin(result.w) < 5 and 18 < np.nanmax(result.w) <= 23
    with pytest.warns(rdforest.RdforestWarning, match="taken for lengths"):
        loaded({"file": "map.asc"})


def test_a_small_plot_is_not_taken_for_degrees():
    result = loaded(ascii_grid(0, 0, 5), {"like": "map.asc", "crs": UTM})
    assert_allclose(result.x, [2.5, 7.5, 12.5, 17.5])
