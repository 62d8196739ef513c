"""Figures of runs in 2D."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rdforest.arrays import Array
from rdforest.plots.view import View


def panel_height(view: View) -> tuple[float, bool]:
    """A map's height over its width, and whether that is to scale: a thin strip is stretched."""
    width, height = (np.ptp(view.extent(name)) for name in "xy")
    shown = min(max(height / width, 0.3), 2.0)
    return shown, 0.15 <= height / width <= 4


def shown(view: View, species: str, record: int, norm: Any) -> Array:
    """On a log scale, zeros would otherwise look like cells outside the habitat."""
    values = view.values(species, record)
    return np.maximum(values, norm.vmin or 0) if view.log else values


def _scale_bar(axes: Axes, view: View) -> AnchoredSizeBar:
    room, units = np.ptp(view.extent("x")) / 3, view.units("x")
    decade = 10 ** np.floor(np.log10(room))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= room)
    text = f"{length / 1000:g} km" if units == "m" and length >= 1000 else f"{length:g} {units}"
    bar = AnchoredSizeBar(
        axes.transData, length, text, "lower left", frameon=False, fontproperties={"size": 7}
    )
    for artist in (*bar.size_bar.get_children(), *bar.txt_label.get_children()):
        artist.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    return bar


def draw_map(axes: Axes, view: View, species: str, record: int, norm: Normalize) -> AxesImage:
    axes.set(xlabel=view.label("x"), ylabel=view.label("y"))
    axes.locator_params(nbins=3 if view.mapped else 4)
    # What lies outside the habitat shows through.
    axes.set_facecolor("0.78")
    if view.mapped:
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.tick_params(labelsize="x-small")
        axes.add_artist(_scale_bar(axes, view))
    return axes.imshow(
        shown(view, species, record, norm),
        origin="lower",
        extent=(*view.extent("x"), *view.extent("y")),
        norm=norm,
        interpolation_stage="data",
        cmap=view.colour_map(species),
        aspect="equal" if panel_height(view)[1] else "auto",
    )


def map_figure(view: View) -> Figure:
    """A row of maps for each species, at a few times, on one colour scale."""
    records, rows = view.records(4), len(view.species)
    width = 2.5 if len(records) > 2 else 3.6
    size = (1.7 + width * len(records), 1.1 + rows * max(width * panel_height(view)[0], 1.3))
    figure = Figure(size, layout="compressed")
    panels = figure.subplots(rows, len(records), sharex=True, sharey=True, squeeze=False)
    for row, species in zip(panels, view.species, strict=True):
        norm = view.norm(species, records)
        for axes, record in zip(row, records, strict=True):
            image = draw_map(axes, view, species, record, norm)
            axes.label_outer()
        figure.colorbar(image, ax=row, label=view.label(species), pad=0.015)
    for axes, record in zip(panels[0], records, strict=True):
        axes.set_title(view.time_label(record))
    return figure
