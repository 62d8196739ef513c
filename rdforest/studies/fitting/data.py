"""Reading observations: a table of series or of points, or maps."""

from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.case.case import Problem
from rdforest.case.maps import in_system
from rdforest.case.points import placed
from rdforest.case.schema import FitTable
from rdforest.case.series import times_in
from rdforest.errors import InputError, blame
from rdforest.reading.netcdf import has_dates, open_netcdf, own_dates, real_date
from rdforest.reading.numbers import without_codes
from rdforest.reading.rasters.opening import is_map, kind_of, open_raster
from rdforest.reading.table import MissingColumn, Table

MOST_OBSERVATIONS = 2_000_000


@dataclass(frozen=True)
class Data:
    """`columns` index the observed names. `places` are NaN for what has no place."""

    columns: Integers
    times: Array
    places: Array
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: np.ndarray) -> "Data":
        return Data(*(getattr(self, each.name)[chosen] for each in fields(self)))


def split_name(name: str, problem: Problem) -> tuple[str, str]:
    """ "total", "mean" or "", and the species or parameter."""
    over, _, field = name.partition("_")
    known = name in problem.model.names or name in problem.model.parameters
    return (
        (over, field)
        if over in ("total", "mean") and problem.grid.axes and not known
        else ("", name)
    )


def named_columns(path: Path, table: FitTable, problem: Problem) -> dict[str, str]:
    """As the case gives them, or else the species that the file has under their own names."""
    found = dict(table.columns)
    for name in () if found else problem.model.names:
        mapped = is_map(path, name)
        with suppress(InputError):
            if mapped:
                open_raster(path, 1, name if len(problem.model.names) > 1 else None, any_map=True)
            elif len(problem.model.names) > 1:
                Table(path, [name], table.sheet)
            found[name] = name
    if not found:
        raise InputError(
            f"{path} has nothing under the name of a species",
            f'Say what it holds, as in columns = {{ {problem.model.names[-1]} = "Count" }}.',
            "fit.columns",
        )
    return found


def read_data(path: Path, table: FitTable, columns: dict[str, str], problem: Problem) -> Data:
    with blame(file=str(path)):
        mapped = any(is_map(path, each) for each in columns.values())
        parts = (_maps if mapped else _rows)(path, table, columns, problem)
    return Data(*(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(Data)))


def _rows(path: Path, table: FitTable, columns: dict[str, str], problem: Problem) -> list[Data]:
    grid, parts = problem.grid, []
    local = [bool(grid.axes) and not split_name(name, problem)[0] for name in columns]
    axes = [table.x, table.y][: len(grid.axes) * any(local)]
    names = [table.time, *columns.values()]
    options = (table.sheet, table.decimal, table.dates)
    try:
        rows = Table(path, [*names, *axes], *options, timed=names, where=table.where)
    except MissingColumn as error:
        name = next(iter(columns))
        if any(repr(each) in error.cause for each in axes):
            whole = f"total_{name} or mean_{name}"
            error.remedy += f" For values of the whole habitat, observe {whole}."
        elif not table.columns:
            error.remedy += f' Say what it holds, as in columns = {{ {name} = "Count" }}.'
        raise
    places = np.full((len(rows.lines), len(grid.axes)), np.nan)
    if axes:
        places = np.array([rows.numbers(name) for name in axes]).T
    times = times_in(rows, table.time, problem.schedule)
    for index, column in enumerate(columns.values()):
        values = without_codes(rows.numbers(column), table.missing)
        known = np.flatnonzero(~np.isnan(values))
        needed = np.c_[times, places if local[index] else places[:, :0]][known]
        for row, which in np.argwhere(np.isnan(needed))[:1]:
            empty = [table.time, *axes][which]
            raise rows.error(known[row], f"'{empty}' is empty", "Fill it in, or remove the row.")
        where = placed(places[known].T, table.crs, grid) if local[index] else places[known] * np.nan
        parts.append(Data(np.full(len(known), index), times[known], where, values[known]))
    return parts


def _maps(path: Path, table: FitTable, columns: dict[str, str], problem: Problem) -> list[Data]:
    """Each pixel is an observation at its centre."""
    grid, parts, count = problem.grid, [], 0
    netcdf = kind_of(path) == "netCDF"
    if table.where:
        raise InputError("holds maps, which have no rows to pick", "Remove fit.where.")
    if not netcdf and (len(columns) > 1 or table.times is None):
        remedy = "Give one entry in fit.columns, and in fit.times the time of each band."
        raise InputError("is a raster, which has neither names nor times", remedy)
    for index, (name, column) in enumerate(columns.items()):
        variable = column if netcdf else None
        times = table.times or _times_of_maps(path, column, table.time, problem)
        with suppress(InputError):
            open_raster(path, len(times) + 1, variable)
            times = []
        if not times:
            raise InputError("has more maps than fit.times has times", "Give a time for each.")
        for band, t in enumerate(times, 1):
            raster = in_system(open_raster(path, band, variable), table.crs)
            if 2 - raster.line != len(grid.axes) or split_name(name, problem)[0]:
                remedy = "Give the case a grid to match, and observe a species by its own name."
                raise InputError(f"has maps with {2 - raster.line} axes", remedy)
            if (count := count + int(np.prod(raster.shape))) > MOST_OBSERVATIONS:
                raise InputError(f"has over {MOST_OBSERVATIONS:,} pixels", "Crop or coarsen it.")
            values = without_codes(raster.read(slice(None), slice(None)), table.missing)
            rows, across = np.nonzero(np.isfinite(values))
            centres = np.reshape(raster.transform, (2, 3)) @ [
                across + 0.5,
                rows + 0.5,
                rows * 0 + 1,
            ]
            crs = table.crs or (raster.crs if grid.georeference else None) or None
            where, size = placed(centres[: len(grid.axes)], crs, grid), len(rows)
            parts.append(Data(np.full(size, index), np.full(size, t), where, values[rows, across]))
    return parts


def _times_of_maps(path: Path, variable: str, name: str, problem: Problem) -> list[float]:
    open_raster(path, 1, variable)
    with open_netcdf(path) as file:
        if name not in file.variables:
            raise InputError(f"has no '{name}'", "Name its times with fit.time, or give fit.times.")
        if file[name].dtype.kind in "fiu" and not has_dates(file[name]):
            return list(map(float, np.atleast_1d(file[name].values)))
        dates = own_dates(file[name]) if has_dates(file[name]) else [None]
    if not (all(dates) and (calendar := problem.schedule.calendar)):
        remedy = "Give the case a date to start from, or give fit.times."
        raise InputError("has dates that the case cannot place", remedy)
    return [calendar.time(real_date(each)) for each in dates]
