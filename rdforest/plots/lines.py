"""Figures of runs with no grid, and of runs in 1D."""

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter

from rdforest.errors import InputError
from rdforest.plots.page import Page
from rdforest.plots.ticks import extent_of, time_axis
from rdforest.plots.view import View

# More marks than this would hide the curve.
_MOST_EVENTS = 30


def density_axis(axes: Axes, view: View, species: str, along: str = "y") -> None:
    axes.set(**{f"{along}label": view.label(species)})
    if view.log and (view.values(species, view.spread(50)) > 0).any():
        axes.set(**{f"{along}scale": "log"})
        if along == "x":
            axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0.7, 0.2)))
    else:
        axes.ticklabel_format(axis="x" if along == "x" else "y", useOffset=False, scilimits=(-3, 4))
    axes.set(**{f"{along}lim": view.limits(species)})


def series_figure(view: View, page: Page) -> None:
    """A time series for each species, and phase portraits of their pairs.

    On one axes of the caller's, the series are drawn together.
    """
    rows, together = len(view.species), len(page.given) == 1 < len(view.species)
    pairs = list(combinations(view.species, 2))[:rows]
    figure = page.start(10.5 if pairs else 8, max(3.8, 0.6 + 2.2 * rows))
    halves = figure.add_gridspec(1, 1 + bool(pairs), width_ratios=(2, 1.1)[: 1 + bool(pairs)])
    panels = [page.add()] * rows if together else page.column(rows, halves[0])
    _require_rows(view, page, together)
    for axes, species in zip(panels, view.species, strict=True):
        axes.plot(
            view.times, view.values(species), color=view.colours[species].line,
            marker="o" * (len(view.times) < 3), label=view.label(species).replace("\n", " "),
        )  # fmt: skip
        axes.margins(x=0)
        for t in view.events if len(view.events) <= _MOST_EVENTS else ():
            if view.times[0] <= t <= view.times[-1]:
                axes.axvline(t, color="0.6", linestyle=":", linewidth=1)
        if not together:
            density_axis(axes, view, species)
        clock = time_axis(axes.xaxis, view.calendar, view.units("time"))
    page.label_x(panels, clock)
    if together:
        limits = next(filter(any, map(view.limits, view.species)), (None, None))
        axes.set(ylabel="density", yscale="log" if view.log else "linear")
        axes.set_ylim(limits)
        page.legend(axes.lines)
        return
    cells = halves[-1].subgridspec(len(pairs) or 1, 1)
    for index, (first, second) in enumerate(pairs):
        axes, path = page.add(cells[index]), (view.values(first), view.values(second))
        axes.plot(*path, color="0.25", linewidth=1)
        axes.plot(path[0][0], path[1][0], "o", color="0.25", markerfacecolor="white", label="start")
        axes.plot(path[0][-1], path[1][-1], "o", color="0.25", label="end")
        density_axis(axes, view, first, "x")
        density_axis(axes, view, second)
        if not index:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _require_rows(view: View, page: Page, together: bool = False) -> None:
    if 0 < len(page.given) < len(view.species) and not together:
        cause = f"has {len(page.given)} axes, for {len(view.species)} species"
        raise InputError(cause, "Give one for each, or choose with species.", "ax")


def profile_figure(view: View, page: Page) -> None:
    """For each species, profiles at a few times beside a space-time diagram."""
    if 0 < len(page.given) < len(view.species):
        view.species = view.species_for(len(page.given))
    _require_rows(view, page)
    rows, x, records = len(view.species), view.coordinate("x"), view.records(5)
    halves = page.start(11, max(4, 0.9 + 2.3 * rows)).add_gridspec(1, 2)
    left, right = (page.column(rows, halves[k]) for k in (0, 1))
    shares = np.linspace(1, 0.2, len(records) + 1)[-2::-1]
    for axes, species in zip(left, view.species, strict=True):
        shades = view.colour_map(species)(shares)
        for record, shade in zip(records, shades, strict=True):
            axes.plot(x, view.values(species, record), color=shade, label=view.time_label(record))
        density_axis(axes, view, species)
    # Later is darker in every hue, so one key in grey serves them all.
    greys = [
        Line2D([], [], color=f"{1 - share:.2f}", label=view.time_label(record))
        for record, share in zip(records, shares, strict=True)
    ]
    page.legend(greys if rows > 1 else left[0].lines, "lower left", 6)
    records = view.spread(600)
    for axes, species in zip(right, view.species, strict=True):
        mesh = axes.pcolormesh(
            x, view.times[records], view.values(species, records), norm=view.norm(species, records),
            cmap=view.colour_map(species, page.style.cmap), shading="nearest", rasterized=True,
        )  # fmt: skip
        axes.set_ylabel(time_axis(axes.yaxis, view.calendar, view.units("time")))
        if len(records) > 1:
            axes.set_ylim(view.times[0], view.times[-1])
        axes.figure.colorbar(mesh, ax=axes, label=view.label(species))
    for column in (left, right):
        page.label_x(column, view.label("x"), extent_of(x, x)[:2])
