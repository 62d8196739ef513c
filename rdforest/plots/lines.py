"""Figures of runs with no grid, and of runs in 1D."""

from itertools import combinations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from rdforest.plots.view import View


def density_axis(axes: Axes, view: View, species: str, along: str = "y") -> None:
    axes.set(**{f"{along}label": view.label(species)})
    if view.log and (view.values(species, view.spread(50)) > 0).any():
        axes.set(**{f"{along}scale": "log"})
        if along == "x":
            axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(0.7, 0.2)))
    else:
        axes.ticklabel_format(axis="x" if along == "x" else "y", useOffset=False, scilimits=(-3, 4))
    axes.set(**{f"{along}lim": view.limits(species)})


def series_figure(view: View) -> Figure:
    """A time series for each species, and phase portraits of their pairs."""
    rows = len(view.species)
    pairs = list(combinations(view.species, 2))[:rows]
    figure = Figure((10.5 if pairs else 8, max(3.8, 0.6 + 2.2 * rows)), layout="constrained")
    halves = (
        figure.add_gridspec(1, 2, width_ratios=(2, 1.1)) if pairs else figure.add_gridspec(1, 1)
    )
    panels = halves[0].subgridspec(rows, 1).subplots(sharex=True, squeeze=False)
    for axes, species in zip(np.ravel(panels), view.species, strict=True):
        axes.plot(
            view.times,
            view.values(species),
            color=view.colour(species),
            marker="o" * (len(view.times) < 3),
        )
        axes.margins(x=0)
        # Too many marks would hide the curve.
        for t in view.events if len(view.events) <= 30 else ():
            if view.times[0] <= t <= view.times[-1]:
                axes.axvline(t, color="0.6", linestyle=":", linewidth=1)
        density_axis(axes, view, species)
    axes.set_xlabel(view.label("time"))
    if not pairs:
        return figure
    portraits = halves[1].subgridspec(len(pairs), 1).subplots(squeeze=False)[:, 0]
    for index, (axes, (first, second)) in enumerate(zip(portraits, pairs, strict=True)):
        path = view.values(first), view.values(second)
        axes.plot(*path, color="0.25", linewidth=1)
        axes.plot(path[0][0], path[1][0], "o", color="0.25", markerfacecolor="white", label="start")
        axes.plot(path[0][-1], path[1][-1], "o", color="0.25", label="end")
        density_axis(axes, view, first, "x")
        density_axis(axes, view, second)
        if not index:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return figure


def draw_profiles(panels: list[Axes], view: View, records: list[int]) -> None:
    shades = colormaps["viridis"](np.linspace(0.9, 0, len(records) + 1)[1:])
    for axes, species in zip(panels, view.species, strict=True):
        for record, shade in zip(records, shades, strict=True):
            axes.plot(
                view.coordinate("x"),
                view.values(species, record),
                color=shade,
                label=view.time_label(record),
            )
        axes.set_xlim(view.extent("x"))
        density_axis(axes, view, species)
    panels[-1].set_xlabel(view.label("x"))


def profile_figure(view: View) -> Figure:
    """For each species, profiles at a few times beside a space-time diagram."""
    rows = len(view.species)
    figure = Figure((11, max(4, 0.9 + 2.3 * rows)), layout="constrained")
    panels = figure.subplots(rows, 2, sharex=True, squeeze=False)
    draw_profiles(list(panels[:, 0]), view, view.records(5))
    figure.legend(handles=panels[0, 0].lines, loc="outside lower left", ncols=6, frameon=False)
    records = view.spread(600)
    for axes, species in zip(panels[:, 1], view.species, strict=True):
        mesh = axes.pcolormesh(
            view.coordinate("x"),
            view.times[records],
            view.values(species, records),
            norm=view.norm(species, records),
            cmap=view.colour_map(species),
            shading="nearest",
            rasterized=True,
        )
        axes.set_ylabel(view.label("time"))
        if len(records) > 1:
            axes.set_ylim(view.times[0], view.times[-1])
        figure.colorbar(mesh, ax=axes, label=view.label(species))
    panels[-1, 1].set_xlabel(view.label("x"))
    return figure
