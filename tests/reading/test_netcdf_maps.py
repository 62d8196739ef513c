"""netCDF maps and series as GDAL, CDO, R and climate models write them."""

import datetime as dt
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
from maps import AXES, BRIEF, SOUTH_UP, UTM, loaded
from numpy.testing import assert_allclose, assert_array_equal
from support import command, final, one_species, save

import rdforest
from rdforest.reading.netcdf import require_whole
from rdforest.reading.rasters.opening import open_raster

X, Y = 500050 + 100.0 * np.arange(4), 5000050 + 100.0 * np.arange(3)
DEGREES = ({"units": "degrees_east"}, {"units": "degrees_north"})


def write(values=SOUTH_UP, x=X, y=Y, labels=({}, {}), names="xy", crs=None, time=None, **own):
    """Stores the values as they are given, whatever their attributes say."""
    with netCDF4.Dataset("map.nc", "w", format=own.pop("format", "NETCDF4")) as file:
        axes = [(names[1], y, labels[1]), (names[0], x, labels[0])]
        axes = [("time", *time), *axes] if time else axes
        for name, centres, attributes in axes:
            file.createDimension(name, len(centres))
            axis = file.createVariable(name, np.asarray(centres).dtype, (name,))
            axis[:] = centres
            axis.setncatts(attributes)
        if crs:
            file.createVariable("crs", "i4").setncatts(crs)
            own.setdefault("grid_mapping", "crs")
        host = file.createVariable("host", values.dtype, [each[0] for each in axes])
        host[:] = values
        host.setncatts(own)
    return {"file": "map.nc"}


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        (np.uint8(SOUTH_UP), {"valid_range": np.uint8([2, 21])}),
        (SOUTH_UP, {"valid_min": 2, "valid_max": 21.5}),
        (np.float32(SOUTH_UP), {"valid_min": 2.0, "valid_max": 21.0}),
        (np.int16(10 * SOUTH_UP), {"scale_factor": 0.1, "valid_range": np.int16([20, 210])}),
        (np.int16(10 * SOUTH_UP), {"scale_factor": 0.1, "valid_range": [2.0, 21.0]}),
        (np.int16(-SOUTH_UP), {"scale_factor": -1.0, "valid_range": np.int16([-21, -2])}),
        (
            np.uint8(10 * SOUTH_UP).view("i1"),
            {"scale_factor": 0.1, "_Unsigned": "true", "valid_range": np.int8([20, -46])},
        ),
        (
            np.int16(np.where((SOUTH_UP < 2) | (SOUTH_UP > 21), -32767, 10 * SOUTH_UP)),
            {"scale_factor": 0.1},
        ),
    ],
)
def test_values_that_are_not_valid_are_no_data(stored, attributes):
    expected = np.where((SOUTH_UP < 2) | (SOUTH_UP > 21), np.nan, SOUTH_UP)
    assert_allclose(final(loaded(write(stored, **attributes))), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("units", "metres"),
    [("kilometers", 1e3), ("Kilometres", 1e3), ("Meter", 1), ("100 m", 100), ("feet", 0.3048)],
)
@pytest.mark.parametrize("named", ["file", "case"])
def test_axes_in_any_unit_of_length(units, metres, named):
    crs = pyproj.CRS(UTM).to_cf() if named == "file" else None
    source = write(x=X / metres, y=Y / metres, labels=[{"units": units}] * 2, crs=crs)
    result = loaded(source, {"like": "map.nc"} | ({} if crs else {"crs": UTM}))
    assert_allclose([*result.x, *result.y], [*X, *Y], rtol=1e-12)
    assert_array_equal(final(result), SOUTH_UP)


def test_metres_under_a_system_in_feet():
    source = write(x=X - 2e5, y=Y - 4.95e6, labels=[{"units": "m"}] * 2, crs={"epsg_code": 2263})
    assert_allclose(loaded(source).x, (X - 2e5) * 3937 / 1200, rtol=1e-12)


def test_units_are_converted_where_there_is_no_system():
    source = write(x=X / 1000, y=Y / 1000, labels=[{"units": "kilometers"}] * 2)
    assert_array_equal(final(loaded(source, AXES | {"units": "m"})), SOUTH_UP)


@pytest.mark.parametrize(
    "options",
    [
        {"crs": {"proj4": "+proj=utm +zone=19 +datum=WGS84 +units=m"}},
        {"crs": {"epsg_code": "EPSG:32619"}},
        {"crs": {"grid_mapping_name": "universal_transverse_mercator", "epsg_code": 32619}},
        {"crs": {"spatial_ref": pyproj.CRS(UTM).to_wkt("WKT1_GDAL")}, "grid_mapping": "crs: x y"},
        {"crs": {"epsg_code": 32619}, "grid_mapping": "wgs84: lat lon crs: x y"},
        {"esri_pe_string": pyproj.CRS(UTM).to_wkt("WKT1_ESRI")},
        {
            "crs": {"epsg_code": 32619},
            "names": ("across", "up"),
            "labels": [{"standard_name": f"projection_{each}_coordinate"} for each in "xy"],
        },
    ],
)
def test_each_way_of_naming_the_system(options):
    result = loaded(write(**options))
    assert pyproj.CRS(result["crs"].spatial_ref).to_epsg() == 32619
    assert_array_equal(final(result), SOUTH_UP)


def test_projected_axes_that_are_called_longitude_and_latitude():
    x, labels = 5e5 + 1000.0 * np.arange(4), [{"units": "meters east"}, {"units": "meters north"}]
    assert_allclose(
        loaded(write(x=x, labels=labels, names=("lon", "lat"), crs={"epsg": 32619})).x, x
    )


def test_a_false_origin_in_the_axes_unit():
    crs = {k: v for k, v in pyproj.CRS(UTM).to_cf().items() if k != "crs_wkt"}
    labels = [{"units": "km"}] * 2
    result = loaded(write(x=X / 1e3, y=Y / 1e3, labels=labels, crs=crs | {"false_easting": 500}))
    assert longitudes_of(result).mean() == pytest.approx(-69, abs=0.01)


def test_a_range_that_was_kept_from_before_packing():
    with pytest.raises(rdforest.InputError, match="packed numbers or of its values"):
        loaded(write(np.int16(10 * SOUTH_UP), scale_factor=0.1, valid_range=[0, 100]))


def test_a_system_that_cannot_be_read_may_be_given():
    source = write(crs={"grid_mapping_name": "my own"})
    with pytest.raises(rdforest.InputError, match="not a known coordinate system"):
        loaded(source, AXES | {"crs": UTM})
    assert_array_equal(final(loaded(source | {"crs": UTM}, AXES | {"crs": UTM})), SOUTH_UP)


def longitudes_of(result):
    back = pyproj.Transformer.from_crs(result["crs"].spatial_ref, "EPSG:4326", always_xy=True)
    return back.transform(*np.meshgrid(result.x, result.y))[0]


@pytest.mark.parametrize(
    ("first", "step", "crop", "middle"),
    [
        (0, 1, [-10, 10], 0),
        (0.5, 1, [350, 10], 0),
        (359.5, -1, [-10, 10], 0),
        (0, 1, [-80, -60], -70),
        (-179.5, 1, [170, -170], 180),
        (-179.5, 1, [280, 300], -70),
    ],
)
def test_a_crop_across_the_seam_of_a_global_map(first, step, crop, middle):
    x, y = first + step * np.arange(360.0), np.arange(30.5, 60)
    source = write(np.tile(np.sin(np.radians(x)), (30, 1)), x, y, DEGREES)
    result = loaded(source, {"like": "map.nc", "crop": {"x": crop, "y": [40, 50]}})
    longitudes = longitudes_of(result)
    assert_allclose(final(result), np.sin(np.radians(longitudes)), atol=2e-3)
    east = (longitudes[len(longitudes) // 2, [0, -1]] - middle + 180) % 360 - 180
    assert_allclose(east, [-10, 10], atol=2)
    assert "to Lambert azimuthal equal-area at 45.0 N" in result.comment


def test_fine_longitudes_in_single_precision():
    x, y = -150.2 + np.arange(300) / 3600, 61 + np.arange(200) / 3600
    result = loaded(write(np.tile(x, (200, 1)), np.float32(x), np.float32(y), DEGREES))
    inner = np.s_[20:-20, 20:-20]
    assert_allclose(final(result)[inner], longitudes_of(result)[inner], rtol=0, atol=0.2 / 3600)


def test_a_rotated_pole():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    labels = [{"standard_name": f"grid_{n}", "units": "degrees"} for n in ("longitude", "latitude")]
    x = np.linspace(-1, 1, 11)
    crs = {"grid_mapping_name": "rotated_latitude_longitude"} | pole
    result = loaded(write(np.ones((11, 11)), x, x, labels, ("rlon", "rlat"), crs))
    # The origin lies opposite the pole, at 18° E.
    assert longitudes_of(result).mean() == pytest.approx(18, abs=0.2)


@pytest.mark.parametrize(
    ("calendar", "units", "times", "date"),
    [
        ("360_day", "days since 2000-01-01", [0, 360 * 50 + 45, 3e4], "2050-02-16"),
        ("noleap", "days since 2000-01-01", [0, 365 * 50 + 59, 3e4], "2050-03-01"),
        ("standard", "day as %Y%m%d.%f", [20000101, 20010315, 20010315.5], "2001-03-15"),
        ("standard", "days since 2000", [0, 366, 400], "2001-01-01"),
        ("standard", "months since 2000-01-15", [0, 14, 15], "2001-03-15"),
        ("standard", "days since 2000-01-01", [0, 366, 1e7], "2001-01-01"),
    ],
)
def test_a_record_by_its_date(calendar, units, times, date):
    time = (np.float64(times), {"units": units, "calendar": calendar})
    source = write(np.array([SOUTH_UP + k for k in (7, 0, 9)]), time=time)
    assert_array_equal(final(loaded(source | {"time": dt.date.fromisoformat(date)})), SOUTH_UP)
    with pytest.raises(rdforest.InputError, match="which is band = 1"):
        loaded(source | {"time": dt.date(2000, 1, 31)})


@pytest.mark.parametrize(("calendar", "year"), [("360_day", 360), ("noleap", 365)])
def test_a_series_in_a_models_calendar(calendar, year):
    """Its value is the number of whole years, so the integral is made of their true lengths."""
    with netCDF4.Dataset("years.nc", "w") as file:
        file.createDimension("time", days := 3 * year)
        time, value = (file.createVariable(name, "f8", ("time",)) for name in ("time", "r"))
        time.setncatts({"units": "days since 2019-01-01", "calendar": calendar})
        time[:], value[:], value.valid_max = np.arange(days), np.arange(days) // year, 5.0
        value[-1] = 99
    rate = {"series": "years.nc", "column": "r", "between": "steps"}
    time = {"start": dt.date(2019, 1, 1), "end": dt.date(2021, 3, 1)}
    result = rdforest.run(one_species(0, time, reaction="r", parameters={"r": rate}))
    assert final(result) == pytest.approx(366 + 2 * 59)


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [0, 1, 2])
def test_every_cut_of_a_classic_file_is_seen(kind, records):
    with netCDF4.Dataset(path := Path("whole.nc"), "w", format=f"NETCDF3_{kind}") as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.setncatts({"title": "odd", "sizes": np.int16([1, 2, 3])})
        file.createVariable("x", "f8", ("x",))[:] = 1
        for name, dtype in [("a", "i2"), ("b", "f4")][:records]:
            file.createVariable(name, dtype, ("time", "x"))[:4] = np.ones((4, 3))
    require_whole(path)
    content = path.read_bytes().rstrip(b"\0") if records == 1 else path.read_bytes()
    for length in range(4, len(content) - 2 * (records == 1)):
        path.write_bytes(content[:length])
        with pytest.raises(rdforest.InputError, match="cut short"):
            require_whole(path)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_cut_map_is_refused(kind):
    write(format=kind)
    Path("map.nc").write_bytes(Path("map.nc").read_bytes()[:-30])
    with pytest.raises(rdforest.InputError, match=r"cut short|cannot be read"):
        open_raster(Path("map.nc"))


@pytest.mark.parametrize("use", ["nothing", "another parameter", "the mask"])
def test_a_map_that_the_equations_do_not_use(use):
    parameters = {"K": write()} | ({"half": "K/2"} if use == "another parameter" else {})
    space = AXES | ({"mask": "K > 5"} if use == "the mask" else {})
    case = save(one_species(1, BRIEF, grid=space, parameters=parameters))
    assert [command(name, case).exit_code for name in ("check", "run")] == [0, 0]
