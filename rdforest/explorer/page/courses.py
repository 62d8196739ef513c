"""The view of a case with no grid: time series, and a phase portrait."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Range1d, Select

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.text import WIDE, labelled, named
from rdforest.explorer.page.view import FAINT, FILL, Actions, View, set_data
from rdforest.explorer.work.frames import Frame
from rdforest.explorer.work.outline import Outline

_MOST_POINTS = 6000
# What is more than so many times as large as a course is left out of its view.
_FAR = 3


class Courses(View):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        columns = ["t", "across", "up", *(f"w{k}" for k in range(len(self.names)))]
        self._source = ColumnDataSource({name: [] for name in columns})
        self._states = ColumnDataSource({"across": [], "up": [], "fill": []})
        self._first = ColumnDataSource({"across": [], "up": []})
        self._frame: Frame | None = None
        self._equilibria: Sequence[Equilibrium] = ()
        self._clock, self._series = Range1d(), []
        self._earlier = ColumnDataSource({name: [] for name in columns})
        self._cursor = ColumnDataSource({name: [] for name in columns})
        self._data: dict[str, np.ndarray] = {}
        for k, name in enumerate(self.names):
            colour = outline.colours[name].line
            plot = self.plot(
                f"series:{name}", log_y=self.log, x_range=self._clock, title=self.axis_label(name)
            )
            line = plot.line("t", f"w{k}", source=self._source, color=colour, line_width=2)
            plot.line("t", f"w{k}", source=self._earlier, color=colour, level="underlay", **FAINT)
            plot.scatter("t", f"w{k}", source=self._cursor, color="#222", size=7)
            self.hover(plot, line, {name: f"@w{k}", "time": "@t"}, "vline")
            plot.title.update(text_color=colour, standoff=2)
            plot.update(min_border_left=55, min_border_right=14)
            plot.xaxis.visible = name == self.names[-1]
            self.time_axis(plot.xaxis[0])
            plot.yaxis.ticker.desired_num_ticks = 3 + 2 * self.log
            plot.on_event(Tap, partial(self._tapped_series, name))
            self._series.append(plot)
        self._pair = [
            named(Select(options=self.names, value=self.names[k], **WIDE), f"phase:{k}")
            for k in (max(len(self.names) - 2, 0), -1)
        ]
        self._phase = phase = self.plot("phase", self.log, self.log)
        line = phase.line("across", "up", source=self._source, color="#333", line_width=1.2)
        phase.line("across", "up", source=self._earlier, color="#777", level="underlay", **FAINT)
        phase.scatter("across", "up", source=self._cursor, color="#222", size=7)
        self.hover(phase, line, {n: f"@w{k}" for k, n in enumerate(self.names)} | {"time": "@t"})
        phase.scatter(
            "across",
            "up",
            source=self._states,
            size=11,
            color="#0072B2",
            fill_color="fill",
            line_width=2,
        )
        phase.scatter(
            "across", "up", source=self._first, size=11, color="#D55E00", marker="diamond"
        )
        phase.on_event(Tap, self._tapped_phase)
        for menu in self._pair:
            menu.on_change("value", self._paired)
        menus = row(
            labelled("across", self._pair[0], 40), labelled("up", self._pair[1], 20), **WIDE
        )
        portrait = [column(phase, menus, **FILL)] * (len(self.names) > 1)
        self.layout = row(column(*self._series, **FILL), *portrait, **FILL)

    def _paired(self, attr: str, old: str, new: str) -> None:
        self.release()
        if self._frame:
            self.draw(self._frame)

    def _columns(self, times: np.ndarray, fields: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        courses = [np.where(w > 0, w, np.nan) if self.log else w for w in fields]
        across, up = (courses[self.names.index(menu.value)] for menu in self._pair)
        data = {"t": self.clock(times), "across": across, "up": up}
        return data | {f"w{k}": courses[k] for k in range(len(self.names))}

    def draw(self, frame: Frame) -> None:
        self._frame, self._data = frame, self._columns(frame.times, frame.fields)
        self.forget()
        times = next(iter(frame.earlier.values()))[0] if frame.earlier else np.empty(0)
        fields = [frame.earlier.get(name, (times, times * np.nan))[1] for name in self.names]
        earlier, data = self._columns(times, fields), self._data
        set_data(self._first, across=data["across"][:1], up=data["up"][:1])
        self.set_range(self._clock, self.clock(self.span("time")))
        for k, (name, plot) in enumerate(zip(self.names, self._series, strict=True)):
            top = self.limits(name, data[f"w{k}"])[1]
            # The previous run is kept in view, unless that would flatten this one.
            near = earlier[f"w{k}"][np.abs(earlier[f"w{k}"]) <= _FAR * abs(top)]
            self.set_range(plot.y_range, self.limits(name, near, 0.05))
        self.mark(self._equilibria)
        self.point_at(None)
        # Last, so that the browser does not paint the new courses on the old axes first.
        for source, columns in ((self._earlier, earlier), (self._source, data)):
            step = 1 + len(columns["t"]) // _MOST_POINTS
            set_data(source, **{name: each[::step].copy() for name, each in columns.items()})

    def point_at(self, index: int | None) -> None:
        """Mark one record on every curve, or none."""
        chosen = slice(0) if index is None else slice(index, index + 1)
        set_data(self._cursor, **{name: each[chosen] for name, each in self._data.items()})

    def mark(self, equilibria: Sequence[Equilibrium]) -> None:
        self._equilibria, phase = equilibria, self._phase
        states = np.reshape([each.state for each in equilibria], (-1, len(self.outline.labels)))
        places = [states[:, self.names.index(menu.value)] for menu in self._pair]
        fills = ["#0072B2" if each.stable else "white" for each in equilibria]
        set_data(self._states, across=places[0], up=places[1], fill=fills)
        sides = zip(
            self._pair,
            places,
            (phase.x_range, phase.y_range),
            (phase.xaxis, phase.yaxis),
            strict=True,
        )
        for menu, values, extent, axis in sides:
            # A state far off would squeeze the path into a corner.
            near = values[np.abs(values) <= _FAR * abs(self.limits(menu.value, values[:0])[1])]
            self.set_range(extent, self.limits(menu.value, near, 0.06))
            axis.axis_label = self.axis_label(menu.value)

    def _tapped_phase(self, event: Any) -> None:
        self._start_at({self._pair[0].value: event.x, self._pair[1].value: event.y})

    def _tapped_series(self, name: str, event: Any) -> None:
        self._start_at({name: event.y})

    def _start_at(self, values: dict[str, float | None]) -> None:
        least = {name: -np.inf if name in self.outline.signed else 0.0 for name in values}
        known = {n: float(f"{max(v, least[n]):.4g}") for n, v in values.items() if v is not None}
        if known:
            self.actions.start_at(known)
