"""Maps in a netCDF file, by the CF conventions and the habits of GDAL, CDO and R."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError, import_extra, suggest
from rdforest.reading.dates import moment
from rdforest.reading.lengths import metres_in, short_unit, unit_of
from rdforest.reading.netcdf import has_dates, open_netcdf, own_dates, valid_values
from rdforest.reading.rasters.raster import IN_TURN, LONGITUDE_LATITUDE, Raster, Read, pick_band

# What marks an axis, as its name, its `axis`, its `standard_name` or its `units`.
_LONGITUDE = r"lon|long|longitude|degrees?_?e(ast)?"
_MARKS = (
    rf"x|easting|projection_x_coordinate|grid_longitude|{_LONGITUDE}",
    r"y|northing|projection_y_coordinate|grid_latitude|lat|latitude|degrees?_?n(orth)?",
)
# Attributes that may hold a whole coordinate system, where CF's own do not.
_SYSTEMS = r"proj4?(_?(string|text|params))?|epsg(_code)?|esri_pe_string|wkt|crs"
# Units that say nothing about projected axes
_NO_LENGTH = r"|1|-|none|unknown|unitless|degree.*"
# Steps between centres may differ by this share, and by rounding up to the second.
_UNEVEN, _MOST_ROUNDING = 0.02, 0.5
# Feet and survey feet are seldom told apart in a file's units.
_SAME_UNIT = 1e-5
_MOST_DEGREES = 720
# A false origin of more metres than this was not meant in the axes' unit.
_MOST_FALSE_ORIGIN = 2e7


def open_map(
    path: Path, band: int | None, variable: str | None, time: float | dt.date | None, any_map: bool
) -> Raster:
    with open_netcdf(path) as file:
        name, dimensions, with_values = layout(file, variable, any_map)
        chosen = _record(file, file[name], dimensions, band, time)

    def read(rows: slice, columns: slice) -> Array:
        with open_netcdf(path) as file:
            window = chosen | dict(zip(dimensions, (columns, rows), strict=False))
            return np.atleast_2d(valid_values(file[name].isel(window).transpose(*dimensions[::-1])))

    return with_values(read)


def layout(
    file: Any, variable: str | None, any_map: bool
) -> tuple[str, list[str], Callable[[Read], Raster]]:
    """The variable, its dimensions along x and y, and what makes a raster from a way to read it."""
    name = _chosen(list(maps := maps_in(file)), variable, any_map)
    axes = [file[each] for each in maps[name]]
    crs = _system(file, name, maps[name][0])
    (left, dx), (edge, dy) = [*(_spacing(file, each) for each in axes), (0.0, 1.0)][:2]
    shape, line = (axes[1].size if len(axes) > 1 else 1, axes[0].size), len(axes) == 1
    units, system = short_unit(str(axes[0].attrs.get("units", ""))), None
    if crs and units and crs != LONGITUDE_LATITUDE:
        pyproj = import_extra("pyproj", "geo")
        with suppress(pyproj.exceptions.CRSError):
            system = pyproj.CRS(crs)

    def with_values(read: Read) -> Raster:
        raster = Raster(shape, (dx, 0, left, 0, dy, edge), read, crs, units, line=line)
        if crs == LONGITUDE_LATITUDE and raster.box[0] >= 180:
            return raster.facing(0)
        return in_units_of(raster, system) if system else raster

    return name, [str(each.dims[0]) for each in axes], with_values


def in_units_of(raster: Raster, crs: Any) -> Raster:
    """With its coordinates in the unit of that system, if it names another."""
    if not crs.is_projected or re.fullmatch(_NO_LENGTH, raster.units, re.IGNORECASE):
        return raster
    ours, theirs = metres_in(raster.units), crs.axis_info[0].unit_conversion_factor
    if not ours:
        cause = f"has axes in {raster.units!r}, which is not a known unit of length"
        raise InputError(cause, "Give its x and y the units m, km or ft.")
    factor = ours / theirs
    return raster.scaled(factor if abs(factor - 1) > _SAME_UNIT else 1, unit_of(theirs))


def axes_in(data: Any, placed: bool = False) -> list[dict[str, str]]:
    """For x and for y, the dimensions that lie along it, each with the name of its coordinate.

    With `placed`, only those that have coordinates.
    """
    along: list[dict[str, str]] = [{}, {}]
    # A dimension's own coordinate comes last, and so counts.
    for name in sorted(
        [*(() if placed else data.dims), *data.coords], key=lambda n: n in data.dims
    ):
        for found, marks in zip(along, _MARKS, strict=True):
            if data[name].ndim == 1 and _is_marked(data[name], marks):
                found[data[name].dims[0]] = name
    return along


def maps_in(file: Any) -> dict[str, list[str]]:
    """The variables that lie along x, with the names of their x and perhaps y coordinates."""
    along = axes_in(file)
    maps = {}
    for name, each in file.data_vars.items():
        axes = [found[d] for found in along for d in each.dims if d in found]
        # Places along one dimension are a list of stations.
        scattered = len({file[axis].dims for axis in axes}) < len(axes)
        if axes and not scattered and not name.endswith(("bnds", "bounds")):
            maps[name] = axes
    return maps


def _is_marked(axis: Any, marks: str) -> bool:
    labels = [axis.name, *(axis.attrs.get(key) for key in ("axis", "standard_name", "units"))]
    return any(re.fullmatch(marks, str(each), re.IGNORECASE) for each in labels)


def _is_longitude(axis: Any) -> bool:
    """Some projected files keep that name."""
    units = str(axis.attrs.get("units", ""))
    named = _is_marked(axis, _LONGITUDE) or units.lower().startswith("degree")
    return named and not metres_in(units) and np.abs(axis.values).max() < _MOST_DEGREES


def _chosen(maps: list[str], wanted: str | None, any_map: bool) -> str:
    if not maps:
        raise InputError("holds no map", "Call its axes x and y, or lon and lat.")
    name = maps[0] if wanted is None and maps and (any_map or len(maps) == 1) else wanted
    if name is None or name not in maps:
        cause = f"has no map called {name!r}" if name else f"holds {len(maps)} maps"
        remedy = f'Name one with variable = "NAME". {suggest(name or "", maps, "maps")}'
        raise InputError(cause, remedy)
    return name


def other_dimensions(values: Any, axes: list[str]) -> tuple[list[str], str]:
    """Those that are not along x and y, and the one of them that counts the maps, if any."""
    others = [each for each in values.dims if each not in axes]
    long = [each for each in others if values.sizes[each] != 1] or others[:1]
    if len(long) > 1 or len(axes) > 2 or not values.size:
        remedy = "Save one map, or one for each time."
        raise InputError(f"has the shape {dict(values.sizes)}", remedy)
    return others, long[0] if long else ""


def _record(file: Any, values: Any, axes: list[str], band: int | None, time: Any) -> dict[str, Any]:
    others, along = other_dimensions(values, axes)
    chosen = dict.fromkeys(others, 0)
    if not along or (time is None and band is None and "rdforest_format" in file.attrs):
        return dict.fromkeys(others, -1)
    if time is None and band is None and values.sizes[along] > 1:
        cause = f"has {values.sizes[along]} maps along '{along}'"
        raise InputError(cause, f"Choose one with time = T, or with band = N from 1. {IN_TURN}")
    if time is None:
        return chosen | {along: pick_band(values.sizes[along], band)}
    dated = isinstance(time, dt.date)
    times = file["t" if "t" in file and not dated else along]
    if dated and not has_dates(times):
        raise InputError(f"has no dates, so no record of {time}", "Give a number, or a 'band'.")
    labels = own_dates(times) if dated else times.values
    gaps = np.abs(
        [_seconds(each) - _seconds(moment(time)) for each in labels] if dated else labels - time
    )
    if not np.nanmin(gaps) <= (1 if dated else 1e-9 * max(abs(time), 1)):
        nearest = np.nanargmin(gaps)
        remedy = f"The nearest is {labels[nearest]}, which is band = {nearest + 1}."
        raise InputError(f"has no record at the time {time}", remedy)
    return chosen | {along: int(np.nanargmin(gaps))}


def _seconds(date: Any) -> float:
    """With months of 31 days, so that dates of any calendar compare by their labels."""
    if date is None:
        return np.nan
    days = (date.year * 12 + date.month) * 31 + date.day
    return float(((days * 24 + date.hour) * 60 + date.minute) * 60 + date.second)


def _spacing(file: Any, axis: Any) -> tuple[float, float]:
    """The outer edge of the first cell, and the step."""
    if axis.name not in file.coords:
        raise InputError(f"gives no coordinates for {axis.name}", "Save it with them.")
    centres = axis.values.astype(np.float64)
    single = np.array_equal(centres, centres.astype(np.float32))
    rounding = single * float(np.spacing(np.float32(np.abs(centres).max())))
    if _is_longitude(axis):
        centres = np.unwrap(centres, period=360)
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 1.0
    allowed = _UNEVEN * abs(step) + min(rounding, _MOST_ROUNDING * abs(step))
    if not np.abs(np.diff(centres) - step).max(initial=0) < allowed:
        raise InputError(f"has unevenly spaced {axis.name}", "Resample it to a regular grid first.")
    return float(centres[0] - step / 2), float(step)


def _system(file: Any, name: str, x: str) -> str:
    """If a grid mapping cannot be read, words that say so. A case may then give its own `crs`."""
    text = str(file[name].attrs.get("grid_mapping", ""))
    # As in "crs: x y", or "utm: x y wgs84: lat lon"
    listed = re.findall(r"(\S+?)\s*:((?:\s*[^\s:]++(?!\s*:))*)", text)
    mapping = next((each for each, axes in listed if x in axes.split()), text.strip())
    places = [file[each].attrs for each in (mapping or "crs",) if each in file.variables]
    degrees = _is_longitude(file[x])
    texts = [
        value
        for attributes in (*places, *(() if degrees else (file[name].attrs, file.attrs)))
        for key, value in attributes.items()
        if re.fullmatch(_SYSTEMS, key, re.IGNORECASE)
    ]
    if any(places) or texts:
        pyproj = import_extra("pyproj", "geo")
        with suppress(pyproj.exceptions.CRSError, KeyError, ValueError, TypeError, IndexError):
            return str(pyproj.CRS.from_cf(_in_metres(places[0], file[x])).to_wkt())
        for value in texts:
            with suppress(pyproj.exceptions.CRSError):
                code = re.fullmatch(r"(\d+)(\.0)?", str(value))
                return str(pyproj.CRS(f"EPSG:{code[1]}" if code else str(value)).to_wkt())
    if file[x].attrs.get("standard_name") == "grid_longitude":
        return "a rotated pole, whose place is not given"
    if degrees:
        return LONGITUDE_LATITUDE
    return f"the grid mapping {mapping}" if mapping and any(places) else ""


def _in_metres(mapping: dict[str, Any], axis: Any) -> dict[str, Any]:
    """CF gives the false origin in the axes' unit, and pyproj takes it in metres."""
    size = metres_in(str(axis.attrs.get("units", ""))) or 1.0
    origin = {k: size * mapping[k] for k in ("false_easting", "false_northing") if k in mapping}
    return (
        mapping | origin if all(abs(v) <= _MOST_FALSE_ORIGIN for v in origin.values()) else mapping
    )
