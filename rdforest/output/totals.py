"""`total`: a result's fields integrated over the habitat."""

import math
from os import PathLike

import numpy as np
import xarray

from rdforest.arrays import Array, Integers
from rdforest.errors import InputError, warn
from rdforest.output.reading import Result, as_modelled, opened
from rdforest.output.zones import zone_cells


def total(
    result: Result,
    *,
    zones: str | PathLike[str] | None = None,
    by: str | None = None,
    layer: str | None = None,
) -> xarray.Dataset:
    """Each field integrated over the habitat: the sum of its cells times the size of a cell.

    Unlike a plain sum, this does not depend on the number of cells. Lengths are in the case's own
    unit, so a density per km² gives a count.

    Parameters
    ----------
    result : Dataset or path
        The result of a run on a grid, or its file. Cut it first, with `sel` or `where`, for the
        total of a region.
    zones : path, optional
        Polygons in a GeoPackage, shapefile or GeoJSON file, for a total in each. A cell counts for
        the zones that hold its centre.
    by : str, optional
        The column that names the zones. Polygons with the same name make one zone.
    layer : str, optional
        The layer of the zones, if their file has several.

    Returns
    -------
    Dataset
        A variable for each species, by `time`. With zones, also by `zone`, and the coordinate
        `zone_area` has the area of habitat in each.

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
        widths = {axis: cell_width(modelled, axis) for axis in axes}
        size, cells, warnings = math.prod(widths.values()), None, list[str]()
        if zones is not None:
            cells = zone_cells(modelled, widths, zones, by, layer, warnings)
            whole = whole.sortby(axes)
        elif by or layer:
            raise InputError("'by' and 'layer' are for zones", "Give their file too.")
        warn(warnings)
        totals = {
            name: size * _sum(field, axes, cells)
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
        found = xarray.Dataset(totals).drop_vars("crs", errors="ignore")
        if cells is None or not totals:
            return found
        first = whole[next(iter(totals))]
        habitat = first.isel(dict.fromkeys({*first.dims} - {*axes}, 0), drop=True).notnull()
        area = size * _sum(habitat, axes, cells).values
        return found.assign_coords(zone=list(cells), zone_area=("zone", area))


def _sum(
    field: xarray.DataArray, axes: list[str], zones: dict[str, Integers] | None
) -> xarray.DataArray:
    """A file is read one record at a time."""
    if field.encoding.get("source") and field.sizes.get("time", 0) > 1:
        records = (field.isel(time=[k]) for k in range(field.sizes["time"]))
        return xarray.concat(
            [_sum(each, axes, zones) for each in records], "time", coords="minimal"
        )
    if zones is None:
        return field.astype(np.float64).sum(axes, min_count=1)

    def sums(values: Array) -> Array:
        flat = np.nan_to_num(values.astype(np.float64)).reshape(*values.shape[:-2], -1)
        return np.stack([flat[..., each].sum(axis=-1) for each in zones.values()], axis=-1)

    found: xarray.DataArray = xarray.apply_ufunc(
        sums, field.compute(), input_core_dims=[["y", "x"]], output_core_dims=[["zone"]]
    )
    return found


def cell_width(modelled: xarray.Dataset, axis: str) -> float:
    centres = modelled[axis].values.astype(np.float64)
    if len(centres) < 2:
        cause = f"has one cell along {axis}, whose width it does not give"
        raise InputError(cause, "Use the values of its cells.")
    width = float(centres[-1] - centres[0]) / (len(centres) - 1)
    if not np.allclose(np.diff(centres), width, rtol=0.25):
        raise InputError(f"has gaps along {axis}", "Cut it with where(), and without drop=True.")
    return width
