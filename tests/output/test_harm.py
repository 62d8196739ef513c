"""No command loses an input, and results still serve after other programs have changed them."""

import csv
import datetime as dt
import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from maps import AXES, BRIEF, SOUTH_UP, UTM, loaded, tiff
from numpy.testing import assert_allclose, assert_array_equal
from support import command, grid, one_species, save

import rdforest
from rdforest.output import netcdf


@pytest.mark.parametrize(
    "line",
    [
        "run sub/case.toml -o input.nc",
        "run sub/case.toml -o sub/../input.nc",
        "run sub/case.toml -o link.nc",
        "sweep sub/case.toml --vary k=1,2 -o input.nc",
        "equilibria sub/case.toml -o input.nc",
        "fit sub/case.toml counts.csv -o input.nc",
        "front input.nc -o link.nc",
        "export input.nc -o link.csv",
        "plot input.nc -o link.png",
    ],
)
def test_an_input_is_never_replaced(line):
    rdforest.run("fisher-front", {"time.end": 2}, output="input.nc").close()
    for ending in ("nc", "csv", "png"):
        os.link("input.nc", f"link.{ending}")
    Path("sub").mkdir()
    start = {"file": "../input.nc", "variable": "w"}
    case = one_species(start, BRIEF, reaction="-k*w", grid={"like": "../input.nc"})
    save(case | {"parameters": {"k": 1}, "fit": {"free": {"k": [0, 2]}}}, "sub/case.toml")
    before, outcome = Path("input.nc").read_bytes(), command(*line.split(), "--overwrite")
    assert outcome.exit_code == 2 and "is an input" in outcome.stderr
    assert Path("input.nc").read_bytes() == before


def test_nor_in_python_by_a_case_that_was_loaded_before():
    rdforest.run("fisher-front", {"time.end": 2}, output="input.nc").close()
    case = rdforest.load_case("fisher-front", {"initial.w": {"file": "./input.nc"}})
    with pytest.raises(rdforest.InputError, match="is an input"):
        rdforest.run(case, output="input.nc", overwrite=True)


@pytest.mark.parametrize("line", ["run pest-cycle", "sweep pest-cycle --vary h=2,3"])
@pytest.mark.parametrize("name", ["out.csv", "out.TIF", "out.xlsx"])
def test_netcdf_does_not_go_under_another_formats_name(line, name):
    outcome = command(*line.split(), "-o", name)
    assert outcome.exit_code == 2 and "rdforest export" in outcome.stderr
    assert not list(Path().iterdir())


def test_an_edited_copy_of_a_shipped_case_is_pointed_out():
    command("new", "pest-cycle")
    assert not command("check", "pest-cycle").stderr
    save(one_species(1, BRIEF), "pest-cycle.toml")
    assert "not your pest-cycle.toml" in command("check", "pest-cycle").stderr
    with pytest.warns(rdforest.RdforestWarning, match="shipped case"):
        assert "N" in rdforest.run("pest-cycle")


CHANGES = {
    "north first": lambda result: result.isel(y=slice(None, None, -1)),
    "east first": lambda result: result.isel(x=slice(None, None, -1)),
    "x before y": lambda result: result.transpose("time", "x", "y"),
    "without t": lambda result: result.drop_vars("t"),
    "the last record": lambda result: result.drop_vars("t").isel(time=[-1]),
    "no time axis": lambda result: result.drop_vars("t").isel(time=-1),
    "averaged": lambda result: result.isel(time=-1).reset_coords("time"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_result_that_another_program_has_rearranged(change):
    time = {"start": dt.date(2020, 1, 1), "end": 2, "units": "weeks"}
    case = one_species({"file": tiff(SOUTH_UP[::-1])}, time, grid=AXES | {"crs": UTM})
    CHANGES[change](rdforest.run(case)).to_netcdf("cut.nc")
    for line in ("export cut.nc --totals", "export cut.nc", "plot cut.nc -o cut.png"):
        assert command(*line.split()).exit_code == 0
    *_, last = csv.reader(Path("cut-totals.csv").read_text("utf-8").splitlines())
    assert last[0] == "2020-01-15"
    assert_allclose(np.float64(last[1:]), [2, 138e4])
    with rasterio.open("cut-w.tif") as file:
        assert_array_equal(file.read(file.count), SOUTH_UP[::-1])
        assert_allclose(file.bounds, [500000, 5000000, 500400, 5000300])


def test_a_result_whose_axes_are_lost_or_shifted():
    result = rdforest.run(one_species(1, {"start": dt.date(2020, 1, 1), "end": 2}, grid=grid(3, 3)))
    for changed in (result.drop_vars("x"), result.mean("x")):
        with pytest.raises(rdforest.InputError, match="has lost its x axis"):
            rdforest.export(changed, "out.csv", totals=True)
    later = result.assign_coords(time=result.time + np.timedelta64(31, "D"))
    rdforest.export(later, "out.csv", totals=True)
    assert Path("out.csv").read_text("utf-8").splitlines()[-1].startswith("2020-02-03,33.0,")


@pytest.mark.parametrize("change", CHANGES)
def test_such_a_result_is_not_resumed(change):
    time = {"start": dt.date(2020, 1, 1), "end": 2}
    case = one_species("x + y", time, grid=grid(4, 4), output={"every": 1})
    with rdforest.run(case, output="out.nc") as result:
        CHANGES[change](result).to_netcdf("cut.nc", unlimited_dims=[])
    with pytest.raises(rdforest.InputError, match="cut or changed"):
        rdforest.run(case, {"time.end": 3}, output="cut.nc", resume=True)


@pytest.mark.parametrize(
    "line", ["plot out.nc", "export out.nc", "run pest-cycle --resume -o out.nc"]
)
def test_a_result_that_is_cut_short(line):
    command("run", "pest-cycle", "-o", "out.nc")
    os.truncate("out.nc", Path("out.nc").stat().st_size - 900)
    outcome = command(*line.split())
    assert outcome.exit_code == 2 and "cut short" in outcome.stderr


def test_a_run_beyond_the_year_9999():
    time = {"start": dt.date(2000, 1, 1), "end": "12000-01-01", "units": "years"}
    case = one_species(0, time, reaction=1, output={"times": []})
    # 25 Gregorian cycles of 146,097 days
    assert rdforest.run(case).w[-1] == pytest.approx(25 * 146097 / 365.25)
    for line in (f"run {save(case)} --plot", "export case.nc --time 12000-01-01"):
        assert command(*line.split()).exit_code == 0
    assert Path("case.csv").read_text("utf-8").splitlines()[1].startswith("12000-01-01,")


def test_a_compressed_result_is_whole_at_every_record():
    case = one_species("x", {"end": 3}, reaction=1, grid=grid(400, 400), output={"every": 1})
    changes, write, seen = {"output.compress": True}, netcdf.NetcdfWriter.write, []

    def write_and_copy(writer, *arguments):
        write(writer, *arguments)
        seen.append(Path("out.nc").read_bytes())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(netcdf.NetcdfWriter, "write", write_and_copy)
        with rdforest.run(case, changes, output="out.nc") as result:
            whole = result.load()
    assert Path("out.nc").stat().st_size < len(seen[-1]) / 10
    for count, content in enumerate(seen, 1):
        Path("killed.nc").write_bytes(content)
        assert_array_equal(xarray.load_dataset("killed.nc").w, whole.w[:count])
        with rdforest.run(case, changes, output="killed.nc", resume=True) as result:
            assert result.equals(whole) and result.w.encoding["zlib"]


def test_a_record_too_large_for_the_usual_format(monkeypatch):
    monkeypatch.setattr(netcdf, "_MOST_USUAL_BYTES", 8 * 11)
    case = one_species("x", {"end": 1}, reaction=1, grid=grid(4, 3), output={"every": 1})
    for end in (1, 2):
        rdforest.run(case, {"time.end": end}, output="out.nc", resume=True).close()
    with netCDF4.Dataset("out.nc") as file:
        assert file.data_model == "NETCDF3_64BIT_DATA"
        assert_allclose(file["w"][:, 0, 0], [0.125, 1.125, 2.125])


def test_no_data_in_a_sidecar():
    tiff(SOUTH_UP[::-1])
    Path("map.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>11</NoDataValue></PAMRasterBand>'
        "</PAMDataset>"
    )
    assert np.argwhere(np.isnan(loaded({"file": "map.tif"}).w[0].values)).tolist() == [[1, 1]]
