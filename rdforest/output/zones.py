"""The cells of a result that lie in each of some zones."""

from os import PathLike
from pathlib import Path

import numpy as np
import xarray

from rdforest.arrays import Integers
from rdforest.case.shapes import cells_of
from rdforest.errors import blame
from rdforest.grid.georeference import Georeference
from rdforest.grid.grid import Axis, Grid
from rdforest.reading.vectors import read_features


def zone_cells(
    modelled: xarray.Dataset, widths: dict[str, float], file: str | PathLike[str],
    by: str | None, layer: str | None, warnings: list[str],
) -> dict[str, Integers]:  # fmt: skip
    """Flat indices into (y, x), for the zones on the grid. Features of one name make one zone.

    Unless `by` says otherwise, the names are the first column of text that tells them all apart.
    """
    axes = tuple(
        Axis(name, float(centres[0]) - width / 2, float(centres[-1]) + width / 2, len(centres))
        for name, width in widths.items()
        for centres in [modelled[name].values]
    )
    wkt = modelled["crs"].attrs.get("spatial_ref") if "crs" in modelled else None
    place = Georeference(wkt, "", "", modelled.attrs.get("length_factor", 1.0)) if wkt else None
    path, notes = Path(file).expanduser(), list[str]()
    with blame(file=str(file)):
        features = read_features(path, layer)
        count = len(features.shapes)
        texts = (name for name, each in features.columns.items() if each.dtype.kind == "O")
        unique = [name for name in texts if len(set(features.texts(name))) == count]
        by = by or min(unique, key=lambda name: name.lower() != "name", default=None)
        names = features.texts(by) if by else [str(each + 1) for each in range(count)]
        parts: dict[str, list[Integers]] = {}
        found = cells_of(features, None, Grid(axes, georeference=place), notes)
    for name, cells in zip(names, found, strict=True):
        if cells is not None:
            parts.setdefault(name, []).append(cells)
    warnings += [f"{path.name}: {each}" for each in notes]
    return {name: np.unique(np.concatenate(each)) for name, each in parts.items()}
