"""The part of a result that a figure shows, with its labels and scales."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray
from matplotlib.colors import LogNorm, Normalize

from rdforest.arrays import Array
from rdforest.errors import InputError, suggest
from rdforest.output.reading import as_modelled, calendar_of
from rdforest.reading.dates import DAYS

Limits = tuple[float | None, float | None]

# Each species keeps one hue in every figure. The colours are Okabe and Ito's, for all eyes.
COLOURS = ("#009E73", "#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#56B4E9")
_MAPS = ("YlGn", "PuBu", "OrRd", "RdPu", "YlOrBr", "GnBu")
# No figure has more pixels than this along an axis, so larger grids are read at a stride.
_MOST_CELLS = {0: 1, 1: 4000, 2: 1024}
_MAP_DECADES = 12


@dataclass(frozen=True)
class Choices:
    species: Sequence[str] = ()
    times: Sequence[float] = ()
    ranges: Mapping[str, Limits] = field(default_factory=dict)
    log: bool = False


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


class View:
    def __init__(self, result: xarray.Dataset, choices: Choices) -> None:
        self._choices, self.log, result = choices, choices.log, as_modelled(result)
        self._calendar = calendar_of(result)
        self.mapped = "crs" in result and "spatial_ref" in result["crs"].attrs
        self.axes = [name for name in ("x", "y") if name in result.dims]
        dimensions = ("time", *reversed(self.axes))
        self._all = [
            str(name) for name, each in result.data_vars.items() if each.dims == dimensions
        ]
        if not self._all or not result.sizes["time"] or result["time"].dtype.kind not in "fiu":
            raise InputError("holds no records of a run", "Give a result of `rdforest run`.")
        for name in (name for name in choices.species if name not in self._all):
            if name in result.data_vars:
                raise InputError(
                    f"'{name}' is the same in all cells, so it has no profile or map",
                    f"Read it in Python, as result['{name}'].",
                )
            raise InputError(f"has no species '{name}'", suggest(name, self._all, "species"))
        self.species = (
            list(dict.fromkeys(choices.species))
            or [name for name in self._all if name in result.attrs.get("species", name).split()]
            or self._all
        )
        self._check_ranges([*self._all, *dimensions])
        self._result = result.isel({name: self._window(result, name) for name in dimensions})
        self.times = self.coordinate("time")
        self.events = [each["time"] for each in json.loads(result.attrs.get("events", "[]"))]
        self.title = literal(result.attrs.get("title", ""))
        if result.attrs.get("status") in ("incomplete", "failed"):
            self.title += " (the run did not finish)"

    def coordinate(self, name: str) -> Array:
        return np.asarray(self._result[name].values, dtype=np.float64)

    def extent(self, name: str) -> tuple[float, float]:
        centres = self.coordinate(name)
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
        return centres[0] - half, centres[-1] + half

    def values(self, species: str, records: int | slice | list[int] = slice(None)) -> Array:
        return np.asarray(self._result[species].isel(time=records).values)

    def spread(self, count: int) -> list[int]:
        """Up to `count` records, evenly spread from the first to the last."""
        last = len(self.times) - 1
        return sorted({round(index) for index in np.linspace(0, last, min(count, last + 1))})

    def records(self, count: int) -> list[int]:
        """The records nearest the chosen times; without a choice, `count` of them."""
        first, last = self.times[0], self.times[-1]
        for t in (t for t in self._choices.times if not first <= t <= last):
            raise InputError(f"has no record near t = {t:g}", f"Choose from {first:g} to {last:g}.")
        nearest = {int(np.abs(self.times - t).argmin()) for t in self._choices.times}
        return sorted(nearest) or self.spread(count)

    def label(self, name: str) -> str:
        attributes = self._result[name].attrs
        meaning, units = (
            attributes.get("long_name", name),
            attributes.get("units_label", attributes.get("units")),
        )
        text = name if meaning == name else f"{meaning}, {name}"
        if name == "time" and self._calendar:
            return f"{units} from {self._calendar.text(0)}"
        gap = "\n" if len(text) + len(units or "") > 22 else " "
        return literal(f"{text}{gap}({units})" if units else text)

    def units(self, name: str) -> str:
        return literal(self._result[name].attrs.get("units", ""))

    def time_label(self, record: int) -> str:
        if self._calendar:
            days = np.diff(self.times).min(initial=np.inf) * DAYS[self._calendar.units]
            return self._calendar.text(self.times[record])[: 10 if days > 1 else None]
        return literal(
            f"t = {self.times[record]:g} {self._result['time'].attrs.get('units', '')}".strip()
        )

    def colour(self, species: str) -> str:
        return COLOURS[self._all.index(species) % len(COLOURS)]

    def colour_map(self, species: str) -> str:
        return _MAPS[self._all.index(species) % len(_MAPS)]

    def limits(self, name: str) -> Limits:
        return self._choices.ranges.get(name, (None, None))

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
        for name, (low, high) in self._choices.ranges.items():
            if name not in known:
                raise InputError(f"has no '{name}' to give a range", suggest(name, known, "names"))
            ends = [end for end in (low, high) if end is not None]
            if not np.isfinite(ends).all() or (len(ends) == 2 and ends[0] >= ends[1]):
                raise InputError(
                    f"the range of {name} is empty", "Give two finite ends, the lower first."
                )
            if self.log and name in self._all and min(ends, default=1) <= 0:
                raise InputError(
                    f"the range of {name} reaches zero", "On a log scale, give positive ends."
                )

    def _window(self, result: xarray.Dataset, name: str) -> slice:
        (low, high), values = self.limits(name), result[name].values
        first = 0 if low is None else int(np.searchsorted(values, low))
        stop = len(values) if high is None else int(np.searchsorted(values, high, side="right"))
        if first >= stop:
            remedy = f"Choose from {values[0]:g} to {values[-1]:g}."
            raise InputError(f"has nothing in the range given for {name}", remedy)
        stride = 1 if name == "time" else math.ceil((stop - first) / _MOST_CELLS[len(self.axes)])
        return slice(first, stop, stride)
