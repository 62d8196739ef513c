"""The part of a result that a figure shows, with its labels and scales."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize

from rdforest.arrays import Array
from rdforest.errors import InputError, suggest
from rdforest.output.reading import Moment, as_modelled, calendar_of, nearest_record, time_of
from rdforest.plots.colours import species_colours
from rdforest.plots.page import Style, in_units, literal
from rdforest.reading.dates import DAYS

Limits = tuple[Moment | None, Moment | None]

# No figure has more pixels than this along an axis, so larger grids are read at a stride.
_MOST_CELLS = {0: 1, 1: 4000, 2: 1024}
_MAP_DECADES = 12
# Scales leave out their palest share, to differ from white; and more of it, to show on grey.
_PALEST, _PALEST_ON_GREY = 0.08, 0.25


@dataclass(frozen=True)
class Choices:
    species: Sequence[str] = ()
    times: Sequence[Moment] = ()
    ranges: Mapping[str, Limits] = field(default_factory=dict)
    log: bool = False
    under: str | None = None
    style: Style = field(default_factory=Style)


class View:
    """`fields` are all that could be drawn, `modelled` the species among them, and `species` those
    that are drawn."""

    def __init__(self, result: xarray.Dataset, choices: Choices) -> None:
        self._choices, self.log, result = choices, choices.log, as_modelled(result)
        self.calendar, self.under, self.attributes = (
            calendar_of(result),
            choices.under,
            result.attrs,
        )
        self.mapped = "crs" in result and "spatial_ref" in result["crs"].attrs
        self.axes = [name for name in ("x", "y") if name in result.dims]
        dimensions = ("time", *reversed(self.axes))
        self.fields = [
            str(name) for name, each in result.data_vars.items() if each.dims == dimensions
        ]
        if not self.fields or not result.sizes["time"] or result["time"].dtype.kind not in "fiu":
            raise InputError("holds no records of a run", "Give a result of `rdforest run`.")
        for name in (name for name in choices.species if name not in self.fields):
            if name in result.data_vars:
                raise InputError(
                    f"'{name}' is the same in all cells, so it has no profile or map",
                    f"Read it in Python, as result['{name}'].",
                )
            raise InputError(f"has no species '{name}'", suggest(name, self.fields, "species"))
        if choices.under is not None and len(self.axes) < 2:
            raise InputError("has no maps to draw anything under", "Leave out 'under'.")
        self.modelled = [n for n in self.fields if n in result.attrs.get("species", n).split()]
        self.species = list(dict.fromkeys(choices.species)) or self.modelled or self.fields
        self.colours = species_colours(
            {n: result[n].attrs.get("long_name", n) for n in self.fields}
        )
        self._ranges = {name: self._range(name, ends) for name, ends in choices.ranges.items()}
        self._check_ranges([*self.fields, *dimensions])
        self._result = result.isel({name: self._window(result, name) for name in dimensions})
        self.times = self.coordinate("time")
        self.events = [each["time"] for each in json.loads(result.attrs.get("events", "[]"))]
        self.title = str(result.attrs.get("title", ""))
        if result.attrs.get("status") in ("incomplete", "failed"):
            self.title += " (the run did not finish)"

    def coordinate(self, name: str) -> Array:
        return np.asarray(self._result[name].values, dtype=np.float64)

    def values(self, species: str, records: int | slice | list[int] = slice(None)) -> Array:
        return np.asarray(self._result[species].isel(time=records).values)

    def spread(self, count: int) -> list[int]:
        """Up to `count` records, evenly spread from the first to the last. One is the last."""
        last = len(self.times) - 1
        return sorted({round(index) for index in np.linspace(last, 0, min(count, last + 1))})

    def records(self, count: int) -> list[int]:
        """The records nearest the chosen times; without a choice, `count` of them."""
        nearest = {nearest_record(self.times, t, self.calendar) for t in self._choices.times}
        return sorted(nearest) or self.spread(count)

    def species_for(self, rows: int) -> list[str]:
        """Unless some were chosen, as many as share out so many panels, the pests first."""
        if self._choices.species or not rows % len(self.species):
            return self.species
        pests = [name for name in self.species if not self.colours[name].tree] or self.species
        return pests[-1:] if rows % len(pests) else pests

    def label(self, name: str) -> str:
        attributes = self._result[name].attrs
        meaning, units = (
            attributes.get("long_name", name),
            attributes.get("units_label", attributes.get("units")),
        )
        text = name if meaning == name else f"{meaning}, {name}"
        label = in_units(text, units or "")
        return "\n(".join(label.rsplit(" (", 1)) if units and len(text + units) > 22 else label

    def units(self, name: str) -> str:
        return str(self._result[name].attrs.get("units", ""))

    def time_label(self, record: int) -> str:
        if self.calendar:
            days = np.diff(self.times).min(initial=np.inf) * DAYS[self.calendar.units]
            return self.calendar.text(self.times[record])[: 10 if days >= 1 else None]
        return literal(
            f"t = {self.times[record]:g} {self._result['time'].attrs.get('units', '')}".strip()
        )

    def colour_map(self, species: str, chosen: Any = None, on_grey: bool = False) -> Colormap:
        if chosen is not None:
            return colormaps.get_cmap(chosen)
        whole = colormaps[self.colours[species].scale]
        shares = np.linspace(_PALEST_ON_GREY if on_grey else _PALEST, 1, 256)
        return ListedColormap(whole(shares), whole.name)

    def limits(self, name: str) -> tuple[float | None, float | None]:
        return self._ranges.get(name, (None, None))

    def _range(self, name: str, ends: Limits) -> tuple[float | None, float | None]:
        calendar = self.calendar if name == "time" else None
        try:
            low, high = (None if end is None else time_of(end, calendar) for end in ends)
        except (InputError, TypeError, ValueError):
            remedy = "Give two numbers; or for the time of a dated run, dates such as 2020-03-25."
            raise InputError(f"the range of {name} cannot be {ends!r:.60}", remedy) from None
        return low, high

    def norm(self, species: str, records: list[int]) -> Normalize:
        """One colour scale for all the records, which are read one at a time."""
        least, most = math.inf, -math.inf
        for record in records:
            values = self.values(species, record)
            values = values[values > 0 if self.log else np.isfinite(values)]
            least, most = values.min(initial=least), values.max(initial=most)
        if least > most:
            least = most = 1.0
        low, high = self.limits(species)
        most = most if high is None else high
        if low is not None:
            least = low
        elif self.log:
            least = max(least, most / 10**_MAP_DECADES)
        # Rounding noise on a level field must not be drawn as a pattern.
        if most - least <= 1e-9 * abs(most):
            size = abs(most if high is not None else least) or 1.0
            least, most = (most - size / 2, most) if high is not None else (least, least + size)
        return (LogNorm if self.log else Normalize)(least, most)

    def _check_ranges(self, known: list[str]) -> None:
        for name, (low, high) in self._ranges.items():
            if name not in known:
                raise InputError(f"has no '{name}' to give a range", suggest(name, known, "names"))
            ends = [end for end in (low, high) if end is not None]
            if not np.isfinite(ends).all() or (len(ends) == 2 and ends[0] >= ends[1]):
                raise InputError(
                    f"the range of {name} is empty", "Give two finite ends, the lower first."
                )
            if self.log and name in self.fields and min(ends, default=1) <= 0:
                raise InputError(
                    f"the range of {name} reaches zero", "On a log scale, give positive ends."
                )

    def _window(self, result: xarray.Dataset, name: str) -> slice:
        (low, high), values = self.limits(name), result[name].values
        first = 0 if low is None else int(np.searchsorted(values, low))
        stop = len(values) if high is None else int(np.searchsorted(values, high, side="right"))
        if first >= stop:
            show = self.calendar.text if self.calendar and name == "time" else "{:.10g}".format
            remedy = f"Choose from {show(values[0])} to {show(values[-1])}."
            raise InputError(f"has nothing in the range given for {name}", remedy)
        stride = 1 if name == "time" else math.ceil((stop - first) / _MOST_CELLS[len(self.axes)])
        return slice(first, stop, stride)
