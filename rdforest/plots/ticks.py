"""Axes of dates, and the axes of a map with its scale bar."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.patheffects import withStroke
from matplotlib.ticker import Formatter, Locator, MaxNLocator
from matplotlib.units import ConversionInterface
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rdforest.output.reading import time_of
from rdforest.plots.page import in_units, literal
from rdforest.reading.dates import DAYS, Calendar

# The width of a digit, in heights of a letter
_DIGIT = 0.64
_METRES_FOR_KM = 2000
_YEARS = [dates.date2num(dt.datetime(year, 1, 1)) for year in (200, 9800)]


def _room(axis: Any) -> float:
    """The length of an axis, in heights of its labels' letters."""
    box, figure = axis.axes.bbox, axis.axes.get_figure(root=True)
    points = (box.width if axis.axis_name == "x" else box.height) * 72 / figure.dpi
    return float(points / axis.get_major_ticks(1)[0].label1.get_fontsize())


class _Dates(Locator, ConversionInterface):
    """Ticks on round dates, along an axis whose numbers stay the model's time."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar, self._first = calendar, dates.date2num(calendar.start)

    def days(self, t: Any) -> Any:
        return self._first + np.asarray(t) * DAYS[self._calendar.units]

    def __call__(self) -> Any:
        axis: Any = self.axis
        most = int(np.clip(_room(axis) / (4 if axis.axis_name == "x" else 2), 4, 9))
        ends = dates.num2date(np.clip(self.days(sorted(axis.get_view_interval())), *_YEARS))
        locator = dates.AutoDateLocator(minticks=2, maxticks=most)
        return (locator.tick_values(*ends) - self._first) / DAYS[self._calendar.units]

    def convert(self, value: Any, unit: Any, axis: Any) -> Any:  # type: ignore[override]
        """So that the caller can add observations by their dates."""
        times = [time_of(each, self._calendar) for each in np.ravel(np.asarray(value))]
        return np.reshape(times, np.shape(value))


class _DateLabels(Formatter):
    def __init__(self, locator: _Dates) -> None:
        self._days, self._concise = (
            locator.days,
            dates.ConciseDateFormatter(dates.AutoDateLocator()),
        )

    def __call__(self, x: float, pos: int | None = None) -> str:
        return str(self._concise.format_data_short(self._days(x)))

    def format_ticks(self, values: list[float]) -> list[str]:
        # Rounding must not put New Year in the old one.
        return list(self._concise.format_ticks(np.round(self._days(values) * 86400) / 86400))

    def get_offset(self) -> str:
        return str(self._concise.get_offset())


def time_axis(axis: Any, calendar: Calendar | None, units: str = "") -> str:
    """Gives it dates if there is a calendar, and returns its label."""
    if not calendar:
        return in_units("time", units)
    locator = _Dates(calendar)
    first, last = locator.days(sorted(axis.get_data_interval()))
    if first < _YEARS[0] or last > _YEARS[1]:
        return f"{calendar.units} from {calendar.text(0)}"
    axis.set_major_locator(locator)
    axis.set_major_formatter(_DateLabels(locator))
    if axis.get_converter() is None:
        axis.set_converter(locator)
    return "date"


class _Places(Locator):
    """As many round ticks as have room for their labels, which on a map are long."""

    def __init__(self, unit: float) -> None:
        self._unit = unit

    def label(self, value: float, _: object = None) -> str:
        return f"{value / self._unit + 0.0:.10g}".replace("-", "−")

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        letter = (high - low) / _room(axis)
        for count in range(6, 0, -1):
            ticks = np.asarray(
                MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1).tick_values(low, high)
            )
            digits = max(len(self.label(each)) for each in ticks) if axis.axis_name == "x" else 2
            width = _DIGIT * digits * letter
            if ticks[1] - ticks[0] > width + 1.2 * letter:
                break
        # A long label at the end of an axis would reach into the next panel.
        margin = max(width / 2 - letter, 0) - 1e-9 * (high - low)
        inside = ticks[(ticks >= low + margin) & (ticks <= high - margin)]
        return inside if len(inside) else ticks[(ticks >= low) & (ticks <= high)]


def map_axes(axes: Any, extent: Sequence[float], units: str, mapped: bool, to_scale: bool) -> Any:
    """Ticks, labels and a scale bar, which is returned. `mapped` is with a coordinate system."""
    width = extent[1] - extent[0]
    unit, units = (1000, "km") if units == "m" and width >= _METRES_FOR_KM else (1, literal(units))
    names = ("easting", "northing") if mapped else "xy"
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=True):
        axis.set_major_locator(locator := _Places(unit))
        axis.set_major_formatter(locator.label)
        axis.set_label_text(f"{name} ({units})" if units else name)
    axes.set_aspect("equal" if to_scale else "auto")
    if not (units and to_scale):
        return None
    decade = 10 ** np.floor(np.log10(width / 3))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width / 3)
    bar = AnchoredSizeBar(
        axes.transData, length, f"{length / unit:g} {units}", "lower left", pad=0.4, label_top=True,
        size_vertical=width / 120, frameon=False, fontproperties={"size": 8},
    )  # fmt: skip
    for artist in (*bar.size_bar.get_children(), *bar.txt_label.get_children()):
        artist.set_path_effects([withStroke(linewidth=2, foreground="white")])
    return axes.add_artist(bar)


def is_to_scale(extent: Sequence[float]) -> bool:
    """A thin strip is stretched."""
    return bool(0.15 <= (extent[3] - extent[2]) / (extent[1] - extent[0]) <= 4)


def extent_of(x: Any, y: Any) -> tuple[float, float, float, float]:
    """The outer edges, from the centres of the cells."""

    def ends(centres: Any) -> tuple[float, float]:
        half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
        return float(centres[0] - half), float(centres[-1] + half)

    return (*ends(np.asarray(x)), *ends(np.asarray(y)))
