"""Values that come from files: each becomes a layer of the grid, or a function of time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.changing import TIME_KEYS, ChangingMap, Files, files_in_time
from rdforest.case.maps import Use, array_raster, box_of, fits_degrees, on_grid, with_likely_system
from rdforest.case.memory import require_memory
from rdforest.case.points import read_points, released
from rdforest.case.schedule import Schedule
from rdforest.case.series import read_series
from rdforest.case.shapes import shapes_on_grid
from rdforest.case.source_tables import PointsTable, RasterTable, SeriesTable, ShapesTable
from rdforest.case.validation import validate
from rdforest.errors import InputError, RdforestError
from rdforest.grid.grid import MASK, Grid
from rdforest.model.evaluate import evaluate
from rdforest.model.forcing import Forcing
from rdforest.model.formula import Formula
from rdforest.model.tree import Expr, symbol
from rdforest.reading.held import held_data, held_kind
from rdforest.reading.inputs import located
from rdforest.reading.memory import remembered
from rdforest.reading.rasters.opening import open_raster
from rdforest.reading.rasters.raster import Raster
from rdforest.reading.vectors import is_vector


@dataclass
class Sources:
    """`notes` say how files were read. `ranges` has the least and greatest value of each series."""

    grid: Grid
    schedule: Schedule
    notes: list[str]
    warnings: list[str]
    ranges: dict[str, list[float]] = field(default_factory=dict)
    _entries: dict[str, dict[str, Any]] = field(default_factory=dict)
    _maps: dict[str, tuple[str, Array]] = field(default_factory=dict)
    _points: dict[str, tuple[PointsTable, Array, Array]] = field(default_factory=dict)
    _changing: dict[str, tuple[ChangingMap, Expr]] = field(default_factory=dict)

    @property
    def layer_names(self) -> set[str]:
        changing = (name for each, _ in self._changing.values() for name in each.names)
        return {*self._maps, *self._points, *changing}

    def tree(self, entry: dict[str, Any], key: str, forcing: Forcing) -> Expr:
        name = f"#{key}"
        # The two entries of a velocity share a key.
        while self._entries.setdefault(name, entry) != entry:
            name += "′"
        with _about(entry, key):
            if "series" in entry:
                table = validate(SeriesTable, entry, key)
                times, values, warnings = read_series(table, self.schedule)
                self.warnings += [f"{Path(table.series).name}: {each}" for each in warnings]
                self.ranges[key] = [values.min(), values.max()]
                return (forcing.steps if table.between == "steps" else forcing.ramps)(times, values)
            require_memory(40 * self.grid.size, "a map on this grid", "Use fewer cells.", "grid")
            if "points" in entry:
                points = validate(PointsTable, entry, key)
                self._points[name] = (points, *read_points(points, self.grid))
            elif name not in self._maps:
                self._file(name, entry, key, forcing)
        return self._changing[name][1] if name in self._changing else symbol(name)

    def _file(self, name: str, entry: dict[str, Any], key: str, forcing: Forcing) -> None:
        path, said = Path(str(entry["file"])), list[str]()
        table: RasterTable | ShapesTable
        if is_vector(path, asked=not entry.keys().isdisjoint(("where", "column", "layer"))):
            table = shapes = validate(ShapesTable, entry, key)
            values, said = remembered(
                key, (table, self.grid), lambda: (shapes_on_grid(shapes, self.grid, said), said)
            )
        elif not (files := _files(table := validate(RasterTable, entry, key), key)):
            if held_kind(path) == "array":
                raster = array_raster(held_data(located(path)), self.grid)
            else:
                raster = open_raster(path, table.band, table.variable, table.time)
            values = self._map(raster, table, key)[0]
        else:
            changing = ChangingMap(name[1:], table, files, self.schedule, self.grid, said)
            values, method = self._map(changing.first, table, key, changes=True)
            fixed = table.model_copy(
                update={
                    "resampling": method if len(self.grid.axes) > 1 and method else table.resampling
                }
            )
            changing.convert = partial(_later_map, fixed, self.grid, key)
            self._changing[name] = changing, changing.tree(forcing)
        self.warnings += [f"{path.name}: {each}" for each in said]
        self._maps[name] = path.name, _filled(values, table.nodata, key)

    def _map(
        self, raster: Raster, table: RasterTable, key: str, changes: bool = False
    ) -> tuple[Array, str]:
        """The values, and how they were resampled."""
        path, region = Path(table.file), key.endswith(".region")
        raster = _placed(raster, table, self.grid, self.warnings)
        use: Use = "parameter" if key.startswith(("parameters.", "definitions.")) else "quantity"
        use = "test" if region or key == "grid.mask" else use
        # Codes of classes cannot be joined by ramps.
        use = "quantity" if changes and table.between == "ramps" else use
        values, method = remembered(
            key, (table, self.grid), lambda: on_grid(raster, table, self.grid, use)
        )
        if changes and use == "parameter" and len(np.unique(values[~np.isnan(values)])) == 1:
            # Nor is a first day with no rain a map of classes.
            values, method = on_grid(raster, table, self.grid, use := "quantity")
        if np.isnan(values).all():
            remedy = "Check that it covers the same place, and has the right coordinate system."
            raise InputError("has no data on the grid", remedy)
        if method:
            self.notes.append(f"{path.name} is resampled to the grid for {key}, by '{method}'.")
        if method == "mode" and use != "test" and not table.resampling:
            self.warnings.append(
                f"{path.name} looks like classes, so each cell takes the commonest value. Give "
                f'{key} resampling = "average" if they are quantities, or "mode" if not.'
            )
        if self.grid.georeference and not (raster.crs or table.crs):
            self.notes.append(f"{path.name} names no coordinate system, so the grid's is assumed.")
        return values, method

    def finished(self, mask: Formula | None, used: set[str]) -> Grid:
        """The grid with its mask, and with the layers that the formulas use."""
        changing = {n: each for n, (each, _) in self._changing.items() if each.names[0] in used}
        maps = {n: each for n, each in self._maps.items() if n in used or n in changing}
        habitat = self._habitat(mask, maps)
        layers = {n: np.where(habitat, v, 0.0) for n, (_, v) in maps.items() if n not in changing}
        for each in changing.values():
            each.habitat = habitat
        grid = replace(
            self.grid, layers={} if habitat.all() and not mask else {MASK: 1.0 * habitat}
        )
        for name in self._points.keys() & used:
            table, places, sizes = self._points[name]
            with _about({"points": table.points}, name[1:]):
                layers[name], warnings = released(table, places, sizes, grid)
            self.warnings += [f"{name[1:]}: {each}" for each in warnings]
        if not habitat.all():
            self.notes.append(f"The habitat is {habitat.sum():,} of the {habitat.size:,} cells.")
        names = tuple(name for each in changing.values() for name in each.names)
        return replace(grid, layers={**grid.layers, **layers}, changing=names)

    def _habitat(self, mask: Formula | None, maps: dict[str, tuple[str, Array]]) -> np.ndarray:
        if not (mask or maps or self.grid.layers):
            return np.ones((1, 1), dtype=bool)
        habitat = (
            np.ones(self.grid.shape, dtype=bool)
            if self.grid.mask is None
            else self.grid.mask.copy()
        )
        if mask:
            values = {**self.grid.coordinates(), **{n: each for n, (_, each) in self._maps.items()}}
            if not mask.variables <= values.keys():
                raise mask.error(
                    "changes in time, or depends on species or points", "Use x, y and maps."
                )
            habitat &= np.nan_to_num(evaluate(mask.tree, values)) != 0
            for name in mask.variables & self._maps.keys():
                habitat &= ~np.isnan(values[name])
        for name, (file, layer) in maps.items():
            if lost := np.count_nonzero(habitat & np.isnan(layer)):
                habitat &= ~np.isnan(layer)
                self.warnings.append(
                    f"{file} has no data in {lost:,} cells, which are left out of the habitat. "
                    f"To keep them, give {name[1:]} a value for them, as in nodata = 0."
                )
        if not habitat.any():
            raise InputError(
                "no cell is in the habitat", "Check the mask's units and classes.", "grid.mask"
            )
        return habitat


def _files(table: RasterTable, key: str) -> Files:
    """Those of a map that changes in time, where it may."""
    if not key.startswith(("initial.", "grid.")):
        return files_in_time(table)
    if TIME_KEYS & table.model_fields_set:
        raise InputError("cannot change in time here", "Choose one map, with 'time' or 'band'.")
    return []


def _placed(raster: Raster, table: RasterTable, grid: Grid, warnings: list[str]) -> Raster:
    if grid.georeference and not table.crs and not fits_degrees(box_of(grid)):
        return with_likely_system(raster, grid.georeference.wkt, Path(table.file).name, warnings)
    return raster


def _later_map(table: RasterTable, grid: Grid, key: str, raster: Raster) -> Array:
    values, _ = on_grid(_placed(raster, table, grid, []), table, grid, "quantity")
    return _filled(values, table.nodata, key)


def _filled(values: Array, nodata: float | None, key: str) -> Array:
    fill = 0.0 if key.endswith(".region") and nodata is None else nodata
    return values if fill is None else np.nan_to_num(values, nan=fill)


@contextmanager
def _about(entry: dict[str, Any], key: str) -> Iterator[None]:
    """Errors name the case's key, and then the file."""
    try:
        yield
    except RdforestError as error:
        path = next(
            (entry[k] for k in ("file", "points", "series") if isinstance(entry.get(k), str)), ""
        )
        if path and not error.key:
            error.cause = f"{path}: {error.cause}"
        error.key, error.file = error.key or key, ""
        raise
