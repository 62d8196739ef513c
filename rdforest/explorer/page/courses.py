"""The view of a case with no grid: time series, and a phase portrait."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Range1d, Select

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.text import COLOURS, WIDE, labelled, named
from rdforest.explorer.page.view import FILL, Actions, View, set_data, set_range
from rdforest.explorer.work.outline import Outline
from rdforest.explorer.work.session import Frame

_MOST_POINTS = 6000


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
        for (k, name), colour in zip(enumerate(self.names), cycle(COLOURS), strict=False):
            plot = self.plot(
                f"series:{name}", log_y=self.log, x_range=self._clock, title=self.axis_label(name)
            )
            plot.line("t", f"w{k}", source=self._source, color=colour, line_width=2)
            plot.title.update(text_color=colour, standoff=2)
            plot.update(min_border_left=55, min_border_right=14)
            plot.xaxis.visible = name == self.names[-1]
            plot.xaxis.axis_label = self.axis_label("time")
            plot.yaxis.ticker.desired_num_ticks = 3 + 2 * self.log
            plot.on_event(Tap, partial(self._tapped_series, name))
            self._series.append(plot)
        self._pair = [
            named(Select(options=self.names, value=self.names[k], **WIDE), f"phase:{k}")
            for k in (max(len(self.names) - 2, 0), -1)
        ]
        self._phase = phase = self.plot("phase", self.log, self.log)
        phase.line("across", "up", source=self._source, color="#333", line_width=1.2)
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
            menu.on_change("value", lambda attr, old, new: self._frame and self.draw(self._frame))
        menus = row(
            labelled("across", self._pair[0], 40), labelled("up", self._pair[1], 20), **WIDE
        )
        portrait = [column(phase, menus, **FILL)] * (len(self.names) > 1)
        self.layout = row(column(*self._series, **FILL), *portrait, **FILL)

    def draw(self, frame: Frame, playing: bool = False) -> None:
        self._frame, step = frame, 1 + len(frame.times) // _MOST_POINTS
        self.forget()
        courses = [np.where(w > 0, w, np.nan) if self.log else w for w in frame.fields]
        across, up = (courses[self.names.index(menu.value)] for menu in self._pair)
        data = {"t": frame.times, "across": across, "up": up}
        data |= {f"w{k}": courses[k] for k in range(len(self.names))}
        set_data(self._first, across=across[:1], up=up[:1])
        set_range(self._clock, self.span("time"))
        for name, plot, course in zip(self.names, self._series, courses, strict=False):
            set_range(plot.y_range, self.limits(name, course, 0.05))
        self.mark(self._equilibria)
        # Last, so that the browser does not paint the new courses on the old axes first.
        self._source.data = {name: each[::step].copy() for name, each in data.items()}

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
            near = values[np.abs(values) <= 3 * abs(self.limits(menu.value, values[:0])[1])]
            set_range(extent, self.limits(menu.value, near, 0.06))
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
