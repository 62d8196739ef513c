"""The views of a case on a grid: profiles over a space-time diagram, or maps."""

from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.events import Pan, PanEnd, PanStart, Tap
from bokeh.layouts import column, row
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    CustomJS,
    DataRange1d,
    LinearColorMapper,
    LogColorMapper,
    PanTool,
    Range1d,
    Spacer,
    Span,
)

from rdforest.explorer.page.forms import Scales
from rdforest.explorer.page.view import FAINT, FILL, Actions, View, set_data, short_numbers
from rdforest.explorer.work.frames import Frame
from rdforest.explorer.work.outline import Outline

_MAPS_ACROSS = 4


class Fields(View):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        self._path = ColumnDataSource({"x": [], "y": []})
        self._images: list[ColumnDataSource] = []
        self._mappers: list[Any] = []
        self._earlier = [ColumnDataSource({"x": [], "y": []}) for _ in self.names]
        self._brushed: list[Any] = []
        self._panning = False

    def set_panning(self, panning: bool) -> None:
        self._panning = panning
        for plot in self._brushed:
            pan = next(each for each in plot.tools if isinstance(each, PanTool))
            plot.toolbar.active_drag = pan if panning else None

    def _show_earlier(self, frame: Frame) -> None:
        for name, source in zip(self.names, self._earlier, strict=True):
            x, y = frame.earlier.get(name, ([], []))
            set_data(source, x=x, y=y)

    def _image_plot(self, name: str, up: str, **options: Any) -> Any:
        colours = palettes.interp_palette(
            palettes.brewer[self.outline.colours[name].scale][9][::-1], 256
        )
        mapper = (LogColorMapper if self.log else LinearColorMapper)(
            colours, low=0.1, high=1, nan_color="#c8c8c8"
        )
        source = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")})
        plot = self.plot(f"map:{name}", **options)
        image = plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=mapper)
        self.hover(plot, image, {name: "@image", "x": "$x", up: "$y"})
        plot.add_layout(
            ColorBar(color_mapper=mapper, formatter=short_numbers(), height=9, padding=4), "below"
        )
        plot.xaxis.axis_label, plot.yaxis.axis_label = self.axis_label("x"), self.axis_label(up)
        plot.grid.visible = False
        plot.xaxis.ticker.desired_num_ticks = plot.yaxis.ticker.desired_num_ticks = 4
        if up == "time":
            self.time_axis(plot.yaxis[0])
        self._images.append(source)
        self._mappers.append(mapper)
        return plot

    def _paint(
        self, k: int, image: np.ndarray, latest: np.ndarray, up: tuple[float, float]
    ) -> None:
        x, (low, high) = self.outline.axes[0], self.limits(self.names[k], latest)
        self._mappers[k].update(low=float(low), high=float(high))
        image = np.clip(image, -3e38, 3e38).astype(np.float32)
        place = {"x": [x.start], "dw": [x.end - x.start], "y": [up[0]], "dh": [up[1] - up[0]]}
        self._images[k].data = {"image": [image], **place}

    def _brushable(self, plot: Any) -> None:
        plot.on_event(Tap, lambda event: self._stroke([event.x], [event.y]))
        plot.on_event(PanStart, self._trace)
        plot.on_event(Pan, self._trace)
        plot.on_event(PanEnd, lambda event: self._stroke(*map(list, self._path.data.values())))
        self._brushed.append(plot)
        plot.line("x", "y", source=self._path, color="#222", line_width=3, line_alpha=0.6)

    def _trace(self, event: Any) -> None:
        if not self._panning:
            self._path.stream({"x": [event.x], "y": [event.y]})

    def _stroke(self, xs: list[float], ys: list[float]) -> None:
        self._path.data = {"x": [], "y": []}
        points = [
            [x, y][: len(self.outline.axes)]
            for x, y in zip(xs, ys, strict=True)
            if None not in (x, y)
        ]
        if points and not self._panning:
            self.actions.brush(points)


class Profiles(Fields):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        columns = ["x", *(f"w{k}" for k in range(len(self.names)))]
        self._source = ColumnDataSource({name: [] for name in columns})
        self._now = Span(dimension="width", location=0, line_color="#222", line_dash="dotted")
        self._across, self._up = Range1d(), Range1d()
        self._profiles, stacks = [], []
        for k, name in enumerate(self.names):
            colour = outline.colours[name].line
            plot = self.plot(
                f"profile:{name}", log_y=self.log, x_range=self._across, title=self.axis_label(name)
            )
            line = plot.line("x", f"w{k}", source=self._source, color=colour, line_width=2)
            plot.line("x", "y", source=self._earlier[k], color=colour, level="underlay", **FAINT)
            self.hover(plot, line, {name: f"@w{k}", "x": "@x"}, "vline")
            plot.title.text_color, plot.yaxis.ticker.desired_num_ticks = colour, 4
            self._brushable(plot)
            diagram = self._image_plot(name, "time", x_range=self._across, y_range=self._up)
            diagram.add_layout(self._now)
            plot.min_border_left = diagram.min_border_left = 100 if outline.calendar else 58
            plot.xaxis.visible = False
            plot.styles, diagram.styles = {"flex": "2 1 0"}, {"flex": "3 1 0"}
            self._profiles.append(plot)
            stacks.append(column(plot, diagram, **FILL))
        self.layout = row(*stacks, **FILL)

    def draw(self, frame: Frame) -> None:
        axis, fields = self.outline.axes[0], np.array(frame.fields)[: len(self.names), 0]
        shares = (np.arange(fields.shape[1]) + 0.5) / fields.shape[1]
        shown = np.maximum(fields, 1e-300) if self.log else fields
        self._source.data = {"x": axis.start + shares * (axis.end - axis.start)} | {
            f"w{k}": w for k, w in enumerate(shown)
        }
        if not frame.index:
            self.forget()
        self._show_earlier(frame)
        self._now.location = float(self.clock(frame.times[-1]))
        self.set_range(self._across, self.span("x"))
        self.set_range(self._up, self.clock(self.span("time")))
        for k, (name, plot) in enumerate(zip(self.names, self._profiles, strict=True)):
            if frame.diagram:
                times, history = frame.diagram
                self._paint(k, history[k], history[k], self.clock(times))
            self.set_range(plot.y_range, self.limits(name, fields[k], 0.05))


class Maps(Fields):
    def __init__(self, outline: Outline, scales: Scales, actions: Actions) -> None:
        super().__init__(outline, scales, actions)
        # The axes follow this invisible box, and show room around it to keep the map's shape.
        self._window, plots = ColumnDataSource({k: list(self.span(k)) for k in "xy"}), []
        width, height = (axis.end - axis.start for axis in outline.axes)
        # They are shared, so that all maps zoom together.
        x_range, y_range = (DataRange1d(range_padding=0) for _ in "xy")
        for k, name in enumerate(self.names):
            ranges = {"x_range": x_range, "y_range": y_range}
            plot = self._image_plot(name, "y", title=self.axis_label(name), **ranges)
            box = plot.line("x", "y", source=self._window, line_alpha=0)
            x_range.renderers = y_range.renderers = [*x_range.renderers, box]
            for colour, dash in (("white", "solid"), ("black", "dashed")):
                style = FAINT | {"color": colour, "line_dash": dash, "line_alpha": 0.5}
                plot.line("x", "y", source=self._earlier[k], **style)
            plot.update(match_aspect=0.15 < height / width < 6, outline_line_color=None)
            plot.title.text_color = outline.colours[name].line
            self._brushable(plot)
            plots.append(plot)
        self._window.js_on_change("tags", CustomJS(args={"map": plots[0]}, code="map.reset.emit()"))
        across = min(len(plots), _MAPS_ACROSS)
        plots += [Spacer(**FILL) for _ in range(-len(plots) % across)]
        lines = [plots[first : first + across] for first in range(0, len(plots), across)]
        self.layout = column(*(row(*each, **FILL) for each in lines), **FILL)

    def release(self) -> None:
        self._window.tags = [sum(self._window.tags) + 1]

    def draw(self, frame: Frame) -> None:
        if not frame.index:
            self.forget()
        set_data(self._window, x=list(self.span("x")), y=list(self.span("y")))
        self._show_earlier(frame)
        y = self.outline.axes[1]
        for k, field in enumerate(frame.fields[: len(self.names)]):
            self._paint(k, field, field, (y.start, y.end))
