"""An animation of the maps of a run in 2D."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from rdforest.errors import InputError
from rdforest.plots.habitat import find_habitat
from rdforest.plots.maps import Painter, panel_height
from rdforest.plots.page import Page, Style
from rdforest.plots.view import View

MOST_FRAMES = 120
# It is for a screen, and every frame costs its pixels.
_DPI = 110
_NEARLY_WHITE = 248


def write_animation(view: View, style: Style, stream: BinaryIO) -> None:
    if len(view.axes) < 2:
        raise InputError("is not a 2D run, so it has no animation", "Ask for a .png instead.")
    records = view.records(MOST_FRAMES)
    frame = _camera(view, Page(replace(style, dpi=style.dpi or _DPI)), records)
    samples = np.vstack([np.asarray(frame(records[k])) for k in (0, len(records) // 2, -1)])
    palette = Image.fromarray(samples).quantize(method=Image.Quantize.MAXCOVERAGE)
    # The page itself would come out a little tinted.
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[colours.min(axis=1) >= _NEARLY_WHITE] = 255
    palette.putpalette(colours.ravel().tolist())
    frames = (frame(k).quantize(palette=palette, dither=Image.Dither.NONE) for k in records)
    pause = min(max(5000 // len(records), 60), 400)
    next(frames).save(
        stream, "GIF", save_all=True, append_images=frames, duration=pause, loop=0, optimize=False
    )


def _camera(view: View, page: Page, records: list[int]) -> Callable[[int], Image.Image]:
    """Gives the picture of a record. What never changes is drawn only once."""
    height, habitat = panel_height(view), find_habitat(view)
    columns = min(len(view.species), 1 if height < 0.5 else 3)
    rows, width = math.ceil(len(view.species) / columns), 6 if height < 0.5 else 2.9
    size = (max(columns * (width + 1.2), 5.5), 0.8 + rows * (width * height + 0.9))
    figure = page.start(*size, "compressed")
    painters = [Painter(view, name, records, habitat, page.style.cmap) for name in view.species]
    for index, painter in enumerate(painters):
        axes = page.add(rows, columns, index + 1)
        figure.colorbar(painter.draw(axes, records[0]), ax=axes)
        axes.set_title(painter.label(with_habitat=True), fontsize="medium")
    clock = figure.supxlabel(view.time_label(records[0]))
    canvas = FigureCanvasAgg(page.finish(view.title))
    moving = [*(artist for each in painters for artist in each.artists), clock]
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def frame(record: int) -> Image.Image:
        canvas.restore_region(background)
        clock.set_text(view.time_label(record))
        for painter in painters:
            painter.redraw(record)
        for artist in moving:
            artist.set_visible(True)
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    return frame
