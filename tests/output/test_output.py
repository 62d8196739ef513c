"""The netCDF file, in our own reader and in other programs'."""

import shutil
import subprocess
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import grid, one_species

import rdforest

AXES = {"x": {"start": 100, "end": 140, "cells": 4}, "y": {"start": 200, "end": 230, "cells": 3}}
START = np.arange(4) + 10 * np.arange(3)[:, None]


@pytest.fixture(params=[False, True], ids=["bare", "units"])
def path(request):
    """Column i and row j, counted from the south, hold i + 10j + t."""
    units = {"time.units": "days", "grid.units": "m", "equations.w.units": "1/ha"}
    case = one_species("(x - 105)/10 + (y - 205)", {"end": 2, "step": 0.5}, reaction=1, grid=AXES)
    rdforest.run(case, units if request.param else {}, output="out.nc").close()
    return "out.nc"


def test_layout(path):
    with netCDF4.Dataset(path) as file:
        assert file.data_model == "NETCDF3_64BIT_OFFSET"
        assert file["w"].dimensions == ("time", "y", "x")
        assert all(
            each.dtype == "f8" and "_FillValue" not in each.ncattrs()
            for each in file.variables.values()
        )
        assert (file.rdforest_format, file.rdforest_version) == (1, rdforest.__version__)
        assert (file.status, file.steps) == ("complete", 4)


def test_xarray(path):
    # Older releases take a time in days for a duration, unless they are told not to.
    older = tuple(map(int, xarray.__version__.split(".")[:2])) < (2026, 9)
    with xarray.open_dataset(path, **({"decode_timedelta": False} if older else {})) as result:
        assert result.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
        assert result.x.values.tolist() == [105, 115, 125, 135]
        assert_allclose(result.w[-1], START + 2, rtol=1e-14)


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump(path):
    dump = subprocess.run(["ncdump", path], capture_output=True, text=True, check=True)
    assert dump.stderr == ""
    assert "22, 23, 24, 25 ;" in dump.stdout


def test_vtk_reads_it_flat_with_all_its_times(path, capfd):
    io = pytest.importorskip("vtkmodules.vtkIONetCDF", reason="needs the viewers extra")
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    reader = io.vtkNetCDFCFReader()
    reader.SetFileName(path)
    reader.UpdateInformation()
    assert reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) == (0, 0.5, 1, 1.5, 2)
    reader.UpdateTimeStep(2.0)
    image = reader.GetOutputDataObject(0)
    assert image.GetBounds() == (105, 135, 205, 225, 0, 0)
    assert image.GetPointData().GetArray("w").GetRange() == pytest.approx((2, 25))
    assert capfd.readouterr().err == ""


def test_gdal_has_it_the_right_way_up(path):
    rasterio = pytest.importorskip("rasterio", reason="needs the viewers extra")
    with rasterio.open(path) as raster:
        assert raster.get_transform() == [100, 10, 0, 230, 0, -10]
        assert raster.count == 5
        assert_allclose(raster.read(1), START[::-1], rtol=1e-14)


@pytest.mark.parametrize(
    "space", [{}, {"grid": grid(1)}, {"grid": grid(3, 1)}, {"grid": grid(400, 400)}]
)
def test_the_file_and_memory_hold_the_same(space):
    case = one_species("uniform(0, 1)", {"end": 1}, name="ρ", reaction=1, units="kg", **space)
    with rdforest.run(case, output="out.nc") as stored:
        del stored.attrs["rdforest_checkpoint"], stored.attrs["rdforest_checkpoint_fields"]
        xarray.testing.assert_identical(stored, rdforest.run(case))
        assert_array_equal(stored["ρ"].dims, ["time", *sorted(space.get("grid", ""), reverse=True)])


def test_memory_does_not_grow_with_the_run():
    def peak(records):
        tracemalloc.start()
        case = one_species(
            0, {"end": records, "step": 1}, reaction=1, grid=grid(100, 100), output={"every": 1}
        )
        rdforest.run(case, output=f"{records}.nc").close()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(500) < 1.2 * peak(50)
