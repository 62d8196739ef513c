"""What the three kinds of view share."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import CustomJSTickFormatter, Range1d
from bokeh.plotting import figure

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.text import named, plain
from rdforest.explorer.work.outline import Outline
from rdforest.explorer.work.session import Frame

FILL: dict[str, Any] = {"sizing_mode": "stretch_both"}
MOST_SPECIES = 8
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_SHORT = """
const value = Number(tick.toPrecision(10)), size = Math.abs(value)
const plain = size == 0 || (size >= 1e-3 && size < 1e5) || value.toExponential().length > 8
return plain ? String(value) : value.toExponential().replace("+", "")
"""
_DECADES = 1e-12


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

    def draw(self, frame: Frame, playing: bool = False) -> None:
        raise NotImplementedError

    def mark(self, equilibria: Sequence[Equilibrium]) -> None:
        """Only a phase portrait has a place for them."""

    def take_over(self, earlier: "View") -> None:
        """Keep what a view on another scale has gathered."""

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


def set_range(target: Any, limits: tuple[float, float]) -> None:
    if (target.start, target.end) != limits:
        target.update(start=float(limits[0]), end=float(limits[1]))


def set_data(source: Any, **columns: Any) -> None:
    """Only if they differ, since each change is a message and a repaint."""
    if not all(np.array_equal(source.data[name], each) for name, each in columns.items()):
        source.data = columns
