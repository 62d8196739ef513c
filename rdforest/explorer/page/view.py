"""What the three kinds of view share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import (
    CustomJSHover,
    CustomJSTickFormatter,
    DatetimeTicker,
    DatetimeTickFormatter,
    HoverTool,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.plotting import figure

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.text import named, plain
from rdforest.explorer.work.frames import Frame
from rdforest.explorer.work.outline import Outline
from rdforest.reading.dates import DAYS

FILL: dict[str, Any] = {"sizing_mode": "stretch_both"}
MOST_SPECIES = 8
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_SHORT = """
const value = Number(tick.toPrecision(10)), size = Math.abs(value)
const plain = size == 0 || (size >= 1e-3 && size < 1e5) || value.toExponential().length > 8
return plain ? String(value) : value.toExponential().replace("+", "")
"""
_DECADES = 1e-12
_HOVERED = """
if (isNaN(value)) return "none"
if (format == "day" || format == "minute") {
    const text = new Date(Math.round(value/6e4)*6e4).toISOString()
    return format == "day" ? text.split("T")[0] : text.slice(0, -8).replace("T", " ")
}
const short = Math.abs(value) < 1e-290 ? 0 : Number(value.toPrecision(format == "place" ? 7 : 4))
return short != 0 && Math.abs(short) < 1e-3 ? short.toExponential() : String(short)
"""
_DAY = 86_400_000
# The previous run
FAINT: dict[str, Any] = {"line_alpha": 0.28, "line_width": 2, "name": "previous"}


class Actions(NamedTuple):
    """What a click can ask for: new initial values, or the brush along a path."""

    start_at: Callable[[dict[str, float]], None]
    brush: Callable[[list[list[float]]], None]


class View:
    layout: Any

    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        self.outline, self.scales, self.actions, self.log = outline, scales, actions, scales.log
        self.names = list(outline.labels)[:MOST_SPECIES]
        self._seen: dict[str, tuple[float, float]] = {}
        self._ranges: dict[str, tuple[float, float]] = {}

    def draw(self, frame: Frame) -> None:
        raise NotImplementedError

    def mark(self, equilibria: Sequence[Equilibrium]) -> None:
        """Only a phase portrait has a place for them."""

    def set_panning(self, panning: bool) -> None:
        """Whether a drag moves the view, where it could also be a stroke of the brush."""

    def release(self) -> None:
        """Undo the user's zooming and panning, at the next draw."""
        self._ranges = {}

    def set_range(self, target: Any, limits: tuple[float, float]) -> None:
        """Unless the user has moved it."""
        now, wanted = (target.start, target.end), (float(limits[0]), float(limits[1]))
        if self._ranges.get(target.id, now) == now:
            self._ranges[target.id] = wanted
            if now != wanted:
                target.update(start=wanted[0], end=wanted[1])

    def clock(self, t: Any) -> Any:
        """Places on an axis of time. Bokeh counts dates in milliseconds from 1970."""
        if not (calendar := self.outline.calendar):
            return t
        first = np.datetime64(calendar.start, "ms").astype(np.int64)
        return first + np.asarray(t) * (_DAY * DAYS[calendar.units])

    def time_axis(self, axis: Any) -> None:
        axis.axis_label = "date" if self.outline.calendar else self.axis_label("time")
        if self.outline.calendar:
            axis.ticker = DatetimeTicker(desired_num_ticks=5, num_minor_ticks=0)
            axis.formatter = DatetimeTickFormatter(
                months="%b %Y", days="%d %b %Y", hours="%d %b %H:%M", hourmin="%d %b %H:%M"
            )

    def hover(self, plot: Any, glyph: Any, fields: dict[str, str], mode: Any = "mouse") -> None:
        """`fields` are Bokeh's, such as "@image" or "$x", under the names to show."""
        kinds, dated = dict.fromkeys(("time", "x", "y"), "place"), bool(self.outline.calendar)
        if dated:
            kinds["time"] = "day" if self.outline.daily else "minute"
        rows = [
            ("date" if dated and name == "time" else name, f"{field}{{{kinds.get(name, 'value')}}}")
            for name, field in fields.items()
        ]
        formatters = dict.fromkeys(fields.values(), CustomJSHover(code=_HOVERED))
        plot.add_tools(
            HoverTool(renderers=[glyph], tooltips=rows, formatters=formatters, mode=mode, limit=1)
        )

    def forget(self) -> None:
        self._seen = {}

    def limits(self, name: str, values: np.ndarray, margin: float = 0.0) -> tuple[float, float]:
        """They take in all values since the start, so that colours and heights can be compared."""
        values = values[np.isfinite(values) & (values > 0 if self.log else True)]
        low, high = self._seen.get(name, (np.inf if self.log else 0.0, 0.0))
        low, high = self._seen[name] = values.min(initial=low), values.max(initial=high)
        low, high = (low if self.log else -_rounded_up(-low)), _rounded_up(high)
        if self.log:
            high = high or 1.0
            low, high = self.scales.limits(
                name, min(max(low, _DECADES * high), high / 10), high * (1 + 8 * margin)
            )
            return (low, high) if low > 0 else (_DECADES * abs(high), abs(high))
        room = margin * (high - low)
        return self.scales.limits(name, float(low - room), float(high + room))

    def axis_label(self, name: str) -> str:
        units = self.outline.units.get(name)
        return plain(self.outline.labels.get(name) or name + f" ({units})" * bool(units))

    def span(self, name: str) -> tuple[float, float]:
        ends = {axis.name: (axis.start, axis.end) for axis in self.outline.axes}
        return self.scales.limits(name, *ends.get(name, self.outline.times))

    def plot(self, key: str, log_x: bool = False, log_y: bool = False, **options: Any) -> Any:
        options = {"x_range": Range1d(0.1, 1), "y_range": Range1d(0.1, 1), **FILL} | options
        made = figure(
            tools="", toolbar_location=None, x_axis_type="log" if log_x else "linear",
            y_axis_type="log" if log_y else "linear", min_height=60, min_width=120, **options,
        )  # fmt: skip
        zoom, pan = WheelZoomTool(zoom_on_axis=False, speed=1 / 400), PanTool()
        made.add_tools(zoom, pan)
        made.toolbar.update(active_scroll=zoom, active_drag=pan)
        made.axis.axis_label_text_font_style, made.axis.minor_tick_line_color = "normal", None
        made.axis.formatter = short_numbers()
        made.grid.grid_line_alpha = 0.5
        return named(made, key)


def short_numbers() -> Any:
    """Bokeh's own write 0.001 as 1.000e-3, and on a short log axis 5 as 10¹."""
    return CustomJSTickFormatter(code=_SHORT)


def _rounded_up(value: float) -> float:
    """So that axes and colours hold still for a while."""
    if not 1e-300 < value < 1e300:
        return value
    decade = 10.0 ** math.floor(math.log10(value))
    return next(each * decade for each in _ROUND if each * decade >= value * (1 - 1e-9))


def set_data(source: Any, **columns: Any) -> None:
    """Only if they differ, since each change is a message and a repaint."""
    if not all(np.array_equal(source.data[name], each) for name, each in columns.items()):
        source.data = columns
