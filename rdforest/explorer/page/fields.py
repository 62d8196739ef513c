"""The views of a case on a grid: profiles over a space-time diagram, or maps."""

from itertools import cycle
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.events import Pan, PanEnd, PanStart, Tap
from bokeh.layouts import column, row
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    DataRange1d,
    LinearColorMapper,
    LogColorMapper,
    Range1d,
)

from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.text import COLOURS
from rdforest.explorer.page.view import FILL, Actions, View, set_data, set_range, short_numbers
from rdforest.explorer.work.outline import Outline
from rdforest.explorer.work.session import Frame

_PALETTES = (
    palettes.YlGn9,
    palettes.PuBu9,
    palettes.OrRd9,
    palettes.RdPu9,
    palettes.YlOrBr9,
    palettes.GnBu9,
)
_MOST_ROWS, _MOST_COLUMNS = 200, 400


class Fields(View):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        self._path = ColumnDataSource({"x": [], "y": []})
        self._images: list[ColumnDataSource] = []
        self._mappers: list[Any] = []

    def _image_plot(self, name: str, up: str, **options: Any) -> Any:
        colours = palettes.interp_palette(_PALETTES[len(self._images) % 6][::-1], 256)
        mapper = (LogColorMapper if self.log else LinearColorMapper)(
            colours, low=0.1, high=1, nan_color="#c8c8c8"
        )
        source = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")})
        plot = self.plot(f"map:{name}", **options)
        plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=mapper)
        plot.add_layout(
            ColorBar(color_mapper=mapper, formatter=short_numbers(), height=9, padding=4), "below"
        )
        plot.xaxis.axis_label, plot.yaxis.axis_label = self.axis_label("x"), self.axis_label(up)
        plot.grid.visible = False
        plot.xaxis.ticker.desired_num_ticks = plot.yaxis.ticker.desired_num_ticks = 4
        self._images.append(source)
        self._mappers.append(mapper)
        return plot

    def _paint(
        self, k: int, image: np.ndarray, latest: np.ndarray, up: tuple[float, float]
    ) -> None:
        x, (low, high) = self.outline.axes[0], self.limits(self.names[k], latest)
        self._mappers[k].update(low=float(low), high=float(high))
        image = np.clip(image, low if self.log else -3e38, 3e38).astype(np.float32)
        place = {"x": [x.start], "dw": [x.end - x.start], "y": [up[0]], "dh": [up[1] - up[0]]}
        self._images[k].data = {"image": [image], **place}

    def _brushable(self, plot: Any) -> None:
        plot.on_event(Tap, lambda event: self._stroke([event.x], [event.y]))
        plot.on_event(
            PanStart, lambda event: setattr(self._path, "data", {"x": [event.x], "y": [event.y]})
        )
        plot.on_event(Pan, lambda event: self._path.stream({"x": [event.x], "y": [event.y]}))
        plot.on_event(PanEnd, lambda event: self._stroke(*map(list, self._path.data.values())))
        plot.line("x", "y", source=self._path, color="#222", line_width=3, line_alpha=0.6)

    def _stroke(self, xs: list[float], ys: list[float]) -> None:
        self._path.data = {"x": [], "y": []}
        points = [
            [x, y][: len(self.outline.axes)]
            for x, y in zip(xs, ys, strict=True)
            if None not in (x, y)
        ]
        if points:
            self.actions.brush(points)


class Profiles(Fields):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        columns = ["x", *(f"w{k}" for k in range(len(self.names)))]
        self._source = ColumnDataSource({name: [] for name in columns})
        self._history: np.ndarray = np.empty((0, 0, 0))
        self._times: np.ndarray = np.empty(0)
        self._across, self._up = Range1d(), Range1d()
        self._profiles, stacks = [], []
        for (k, name), colour in zip(enumerate(self.names), cycle(COLOURS), strict=False):
            plot = self.plot(
                f"profile:{name}", log_y=self.log, x_range=self._across, title=self.axis_label(name)
            )
            plot.line("x", f"w{k}", source=self._source, color=colour, line_width=2)
            plot.title.text_color, plot.yaxis.ticker.desired_num_ticks = colour, 4
            self._brushable(plot)
            diagram = self._image_plot(name, "time", x_range=self._across, y_range=self._up)
            plot.min_border_left = diagram.min_border_left = 58
            plot.xaxis.visible = False
            plot.styles, diagram.styles = {"flex": "2 1 0"}, {"flex": "3 1 0"}
            self._profiles.append(plot)
            stacks.append(column(plot, diagram, **FILL))
        self.layout = row(*stacks, **FILL)

    def take_over(self, earlier: View) -> None:
        assert isinstance(earlier, Profiles)
        self._history, self._times = earlier._history, earlier._times

    def draw(self, frame: Frame, playing: bool = False) -> None:
        axis, fields = self.outline.axes[0], np.array(frame.fields)[: len(self.names), 0]
        shares = (np.arange(fields.shape[1]) + 0.5) / fields.shape[1]
        shown = np.maximum(fields, 1e-300) if self.log else fields
        self._source.data = {"x": axis.start + shares * (axis.end - axis.start)} | {
            f"w{k}": w for k, w in enumerate(shown)
        }
        thin, (start, end) = fields[:, :: 1 + fields.shape[1] // _MOST_COLUMNS], self.outline.times
        if not frame.index or not self._history.size:
            self.forget()
            self._history, self._times = np.empty((len(fields), 0, thin.shape[1])), np.empty(0)
        # Records too close to the one before to have a row of their own replace each other.
        kept = self._times < frame.times[-1]
        if kept.sum() > 1 and np.ptp(self._times[kept][-2:]) < (end - start) / _MOST_ROWS:
            kept[kept.sum() - 1] = False
        self._history = np.concatenate([self._history[:, kept], thin[:, None]], axis=1)
        self._times = np.r_[self._times[kept], frame.times[-1]]
        rows = np.linspace(self._times[0], self._times[-1], len(self._times))
        nearest = np.interp(rows, self._times, np.arange(len(rows))).round().astype(int)
        up = (self._times[0], max(self._times[-1], self._times[0] + (end - start) / _MOST_ROWS))
        # While playing, the diagrams need not keep up with the profiles.
        due = not playing or frame.index % 4 == 0
        set_range(self._across, self.span("x"))
        set_range(self._up, self.span("time"))
        for k, (name, plot) in enumerate(zip(self.names, self._profiles, strict=True)):
            if due:
                self._paint(k, self._history[k, nearest], fields[k], up)
            set_range(plot.y_range, self.limits(name, fields[k], 0.05))


class Maps(Fields):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        # The axes follow this invisible box, and show room around it to keep the map's shape.
        self._window, plots = ColumnDataSource({k: list(self.span(k)) for k in "xy"}), []
        width, height = (axis.end - axis.start for axis in outline.axes)
        for name, colour in zip(self.names, cycle(COLOURS), strict=False):
            ranges = {f"{axis}_range": DataRange1d(range_padding=0) for axis in "xy"}
            plot = self._image_plot(name, "y", title=self.axis_label(name), **ranges)
            plot.x_range.renderers = plot.y_range.renderers = [
                plot.line("x", "y", source=self._window, line_alpha=0)
            ]
            plot.update(match_aspect=0.15 < height / width < 6, outline_line_color=None)
            plot.title.text_color = colour
            self._brushable(plot)
            plots.append(plot)
        lines = [plots[first : first + 4] for first in range(0, len(plots), 4)]
        self.layout = column(*(row(*each, **FILL) for each in lines), **FILL)

    def draw(self, frame: Frame, playing: bool = False) -> None:
        if not frame.index:
            self.forget()
        set_data(self._window, x=list(self.span("x")), y=list(self.span("y")))
        y = self.outline.axes[1]
        for k, field in enumerate(frame.fields[: len(self.names)]):
            self._paint(k, field, field, (y.start, y.end))
