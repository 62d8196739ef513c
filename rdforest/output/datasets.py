"""Saving the labelled result of an analysis."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from rdforest.output.files import write_new

if TYPE_CHECKING:
    import xarray


def save_dataset(result: "xarray.Dataset", path: Path, overwrite: bool) -> None:
    """Written in full elsewhere first, so that a failure loses no earlier file."""
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / "result.nc"
        result.to_netcdf(draft, engine="netcdf4")
        write_new(path, draft.read_bytes(), overwrite)
