"""Figures of runs in 2D."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.image import AxesImage

from rdforest.arrays import Array
from rdforest.errors import InputError
from rdforest.plots.habitat import Habitat, find_habitat
from rdforest.plots.page import Page
from rdforest.plots.ticks import extent_of, is_to_scale, map_axes
from rdforest.plots.view import View

# Light enough for any pest to stand out, and darker than the white outside the habitat.
_GREYS = ListedColormap(colormaps["gray"](np.linspace(0.93, 0.66, 64)), "habitat")
# Over its habitat, a pest fades out in this lowest share of its range.
_FADING = 0.06
# More cells than this along a side may share a pixel, and must then be blended.
_MOST_SHARP = 500
_PANEL_INCHES, _LEAST_PANEL_INCHES = 2.5, 1.2


class Painter:
    """Draws one species' maps, all on one colour scale, and over its habitat if it is a pest."""

    def __init__(
        self, view: View, species: str, records: list[int], habitat: Habitat | None, cmap: Any
    ) -> None:
        self._view, self._species, self.norm = view, species, view.norm(species, records)
        self._extent = extent_of(view.coordinate("x"), view.coordinate("y"))
        low, high = self.norm.vmin or 0, self.norm.vmax or 0
        scarce = view.log or -_FADING * high <= low <= _FADING * high
        shows = view.under is not None or (scarce and not view.colours[species].tree)
        self.habitat = habitat if shows and view.under != species else None
        self._greys = Normalize(0, 4)
        if self.habitat and self.habitat.label:
            ends = [
                f(self.habitat.values(k), None)
                for k in records
                for f in (np.fmin.reduce, np.fmax.reduce)
            ]
            low, high = np.nanmin(ends), np.nanmax(ends)
            self._greys = Normalize(*((low, high) if low < high else (low - 1, high + 3)))
        self._cmap = view.colour_map(species, cmap, bool(self.habitat))
        if self.habitat:
            shares = np.linspace(0, 1, 256)
            colours = self._cmap(shares)
            colours[:, 3] *= np.minimum(shares / _FADING, 1)
            self._cmap = ListedColormap(colours, self._cmap.name)
        self.artists: list[Any] = []

    def draw(self, axes: Any, record: int) -> AxesImage:
        view, values = self._view, self._values(record)
        common = {
            "origin": "lower",
            "extent": self._extent,
            "interpolation": "nearest" if max(values.shape) <= _MOST_SHARP else "auto",
            "interpolation_stage": "data",
        }
        image: AxesImage = axes.imshow(values, self._cmap, self.norm, **common)
        self.artists = [image]
        if self.habitat:
            below = axes.imshow(
                self.habitat.values(record), _GREYS, self._greys, zorder=-1, **common
            )
            self.artists.insert(0, below)
        bar = map_axes(axes, self._extent, view.units("x"), view.mapped, is_to_scale(self._extent))
        self.artists += [*axes.spines.values(), *filter(None, [bar])]
        return image

    def redraw(self, record: int) -> None:
        """The map that was drawn last, for another record."""
        if self.habitat:
            self.artists[0].set_data(self.habitat.values(record))
        self.artists[bool(self.habitat)].set_data(self._values(record))

    def label(self, with_habitat: bool) -> str:
        below = self.habitat.label.replace("\n", " ") if self.habitat and with_habitat else ""
        return self._view.label(self._species) + f"\ngrey: {below}" * bool(below)

    def _values(self, record: int) -> Array:
        """On a log scale, zeros would otherwise look like cells outside the habitat."""
        values = self._view.values(self._species, record)
        return np.maximum(values, self.norm.vmin or 0) if self._view.log else values


def panel_height(view: View) -> float:
    """A map's height over its width."""
    west, east, south, north = extent_of(view.coordinate("x"), view.coordinate("y"))
    return min(max((north - south) / (east - west), 0.3), 2.0)


def map_figure(view: View, page: Page) -> None:
    """A row of maps for each species, at a few times, on one colour scale."""
    species, records = _panels(view, page)
    rows, columns, habitat = len(species), len(records), find_habitat(view)
    painters = [Painter(view, name, records, habitat, page.style.cmap) for name in species]
    keyed = [each for each in painters if each.habitat and each.habitat.label and not page.given]
    width = _PANEL_INCHES if columns > 2 else 3.6
    width = min(width, max(page.size[0] - 1.3, 1) / columns) if page.size else width
    height = 1.1 + 0.6 * bool(keyed) + rows * max(width * panel_height(view), min(width / 2, 1.3))
    figure = page.start(page.size[0] if page.size else 1.7 + width * columns, height)
    figure.set_layout_engine("compressed", w_pad=0.07)
    page.fit_letters(width / _PANEL_INCHES)
    panels: list[Any] = []
    for painter in painters:
        for record in records:
            shared = {"sharex": panels[0], "sharey": panels[0]} if panels else {}
            panels.append(axes := page.add(rows, columns, len(panels) + 1, **shared))
            image = painter.draw(axes, record)
            if page.given or painter is painters[0]:
                axes.set_title(view.time_label(record))
            if not page.given:
                axes.label_outer()
        label = painter.label(with_habitat=bool(page.given))
        axes.figure.colorbar(image, ax=panels[-columns:], label=label, pad=0.03 / columns**0.5)
    for painter in keyed[-1:]:
        assert painter.habitat
        figure.colorbar(
            painter.artists[0], ax=panels[-columns:], location="bottom", aspect=25, pad=0.03,
            shrink=min(1.2 / columns, 0.8), label=painter.habitat.label.replace("\n", " "),
        )  # fmt: skip


def _panels(view: View, page: Page) -> tuple[list[str], list[int]]:
    """The species and records, which must fill the caller's axes if there are any."""
    if not (count := len(page.given)):
        room = int((page.size[0] - 1) / _LEAST_PANEL_INCHES) if page.size else 4
        return view.species, view.records(min(max(room, 1), 4))
    chosen = len(view.records(0))
    species = view.species_for(count // chosen if chosen else count)
    records = view.records(count // len(species))
    if len(species) * len(records) != count:
        raise InputError(
            f"has {count} axes, for {len(species)} species at {len(records)} times",
            "Give one for each map, or choose with species and times.",
            "ax",
        )
    return species, records
