"""Saving the labelled result of an analysis."""

from pathlib import Path
from typing import TYPE_CHECKING

from rdforest.output.files import writing
from rdforest.reading.netcdf import library_path

if TYPE_CHECKING:
    import xarray


def save_dataset(result: "xarray.Dataset", path: Path, overwrite: bool) -> None:
    with writing(path, overwrite) as draft:
        result.to_netcdf(library_path(draft), engine="netcdf4")
