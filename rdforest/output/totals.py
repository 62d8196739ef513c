"""`total`: a result's fields integrated over the habitat."""

import math

import numpy as np
import xarray

from rdforest.errors import InputError
from rdforest.output.reading import Result, as_modelled, opened


def total(result: Result) -> xarray.Dataset:
    """Each field integrated over the habitat: the sum of its cells times the size of a cell.

    Unlike a plain sum, this does not depend on the number of cells. Lengths are in the case's own
    unit, so a density per km² gives a count.

    Parameters
    ----------
    result : Dataset or path
        The result of a run on a grid, or its file. Cut it first, with `sel` or `where`, for the
        total of a region.

    Returns
    -------
    Dataset
        A variable for each species, by `time`.

    Examples
    --------
    >>> result = rdforest.run("fisher-front")
    >>> rdforest.total(result).w.sel(time=20).item()
    """
    with opened(result) as whole:
        if "rdforest_format" not in whole.attrs:
            remedy = "Give the result as `run` made it. It may be cut with sel, isel or where."
            raise InputError("does not say which unit of length its case has", remedy)
        axes = [name for name in ("x", "y") if name in whole.dims]
        if not axes:
            raise InputError("has no grid to sum over", "Use its values as they are.")
        modelled = as_modelled(whole)
        size = math.prod(cell_width(modelled, axis) for axis in axes)
        totals = {
            name: size * _sum(field, axes)
            for name, field in whole.data_vars.items()
            if {*axes} <= {*field.dims} and name not in ("t", "crs") and field.dtype.kind in "fiub"
            if not str(name).startswith("total_") or str(name)[6:] not in whole
        }
        unit = modelled["x"].attrs.get("units", "")
        for name, each in totals.items():
            labels = whole[name].attrs
            each.attrs = {"long_name": f"total of {labels.get('long_name', name)}"}
            if unit:
                own = labels.get("units_label", labels.get("units", ""))
                each.attrs["units"] = f"{own} {unit}{'^2' * (len(axes) == 2)}".strip()
        return xarray.Dataset(totals).drop_vars("crs", errors="ignore")


def _sum(field: xarray.DataArray, axes: list[str]) -> xarray.DataArray:
    """A file is read one record at a time."""
    if field.encoding.get("source") and field.sizes.get("time", 0) > 1:
        records = (field.isel(time=[k]) for k in range(field.sizes["time"]))
        return xarray.concat([_sum(each, axes) for each in records], "time", coords="minimal")
    return field.astype(np.float64).sum(axes, min_count=1)


def cell_width(modelled: xarray.Dataset, axis: str) -> float:
    centres = modelled[axis].values.astype(np.float64)
    if len(centres) < 2:
        cause = f"has one cell along {axis}, whose width it does not give"
        raise InputError(cause, "Use the values of its cells.")
    width = float(centres[-1] - centres[0]) / (len(centres) - 1)
    if not np.allclose(np.diff(centres), width, rtol=0.25):
        raise InputError(f"has gaps along {axis}", "Cut it with where(), and without drop=True.")
    return width
