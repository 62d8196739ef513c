"""Figures of runs in 2D."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from rdforest.plots.view import View


def panel_height(view: View) -> tuple[float, bool]:
    """A map's height over its width, and whether that is to scale: a thin strip is stretched."""
    width, height = (np.ptp(view.extent(name)) for name in "xy")
    shown = min(max(height / width, 0.3), 2.0)
    return shown, 0.15 <= height / width <= 4


def draw_map(axes: Axes, view: View, species: str, record: int, norm: Normalize) -> AxesImage:
    axes.set(xlabel=view.label("x"), ylabel=view.label("y"))
    axes.locator_params(nbins=4)
    return axes.imshow(
        view.values(species, record),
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
