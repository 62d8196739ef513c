"""Saving the labelled result of an analysis."""

from pathlib import Path
from typing import TYPE_CHECKING

from rdforest.output.files import writing

if TYPE_CHECKING:
    import xarray


def save_dataset(result: "xarray.Dataset", path: Path, overwrite: bool) -> None:
    with writing(path, overwrite) as draft:
        result.to_netcdf(draft.absolute(), engine="netcdf4")
