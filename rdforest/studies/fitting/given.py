"""Observations as Python callers give them, made ready for the readers of files."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.case.case import Problem
from rdforest.case.schema import FitTable
from rdforest.errors import InputError
from rdforest.output.metadata import fixed_variables
from rdforest.reading.rasters.cf import axes_in
from rdforest.reading.snapshots import is_a, is_labelled, is_table, snapshot
from rdforest.studies.fitting.data import split_name


def observations(data: Any, table: FitTable, problem: Problem) -> str:
    """The path of a file, or the name of held data."""
    if isinstance(data, str | PathLike):
        return str(Path(data).expanduser())
    wanted = table.columns or {name: name for name in problem.model.names}
    if is_a(data, "xarray", "DataArray") or is_a(data, "pandas", "Series"):
        if len(wanted) == 1 and data.name not in {*problem.model.names} - wanted.keys():
            data = data.rename(*wanted.values())
        if is_labelled(data) and not (data.indexes or any(axes_in(data, True))):
            across = axes_in(data)
            data = data.transpose(..., *across[1], *across[0]).values
    elif isinstance(data, Mapping) and not is_labelled(data):
        import pandas

        try:
            data = pandas.DataFrame(dict(data))
        except ValueError as error:
            raise InputError(f"is no table: {error}", "Give columns of one length.") from None
    if not (is_table(data) or is_labelled(data)):
        data = _as_records(data, wanted, table, problem)
    return snapshot(data)


def _as_records(data: Any, wanted: dict[str, str], table: FitTable, problem: Problem) -> Any:
    """An array is laid out as a field of the result is, with a record for each of `fit.times`."""
    import xarray

    if not hasattr(data, "__array__"):
        remedy = "Give a path, a DataFrame, a Dataset, a DataArray or a NumPy array."
        raise InputError(f"cannot be {data!r:.60}", remedy)
    if len(wanted) > 1:
        remedy = "Name the one thing that it holds in fit.columns, or give a DataFrame or Dataset."
        raise InputError("is an array, which does not say what was observed", remedy)
    ((name, column),) = wanted.items()
    values = np.ma.filled(np.asanyarray(data).astype(np.float64), np.nan)
    times = table.times or list(problem.schedule.times)
    axes = {} if split_name(name, problem)[0] else fixed_variables(problem)
    coordinates: dict[str, Any] = {table.time: times}
    coordinates |= {axis: centres for axis, (each, centres) in axes.items() if each.dimensions}
    shape = tuple(map(len, coordinates.values()))
    if len(shape) == 1 and values.shape[1:] == (2,):
        return xarray.DataArray(values[:, 1], {table.time: values[:, 0]}, name=column)
    if values.shape not in (shape, shape[1:] if len(times) == 1 else shape):
        raise InputError(
            f"has the shape {values.shape}, and {shape} is needed, for ({', '.join(coordinates)})",
            "Give the time of each record in fit.times. For scattered places, give a DataFrame.",
        )
    return xarray.DataArray(values.reshape(shape), coordinates, list(coordinates), column)
