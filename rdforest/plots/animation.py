"""An animation of the maps of a run in 2D."""

import math
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from rdforest.errors import InputError
from rdforest.plots.maps import draw_map, panel_height, shown
from rdforest.plots.view import View

MOST_FRAMES = 120


def write_animation(view: View, stream: BinaryIO) -> None:
    if len(view.axes) < 2:
        raise InputError("is not a 2D run, so it has no animation", "Ask for a .png instead.")
    records = view.records(MOST_FRAMES)
    frames = _frames(view, records)
    # The colour bars hold every colour that can appear, so the first frame's palette serves all.
    first = next(frames).quantize(dither=Image.Dither.NONE, method=Image.Quantize.MAXCOVERAGE)
    rest = (frame.quantize(palette=first, dither=Image.Dither.NONE) for frame in frames)
    pause = min(max(5000 // len(records), 60), 400)
    first.save(
        stream, "GIF", save_all=True, append_images=rest, duration=pause, loop=0, optimize=False
    )


def _frames(view: View, records: list[int]) -> Iterator[Image.Image]:
    height = panel_height(view)[0]
    columns = min(len(view.species), 1 if height < 0.5 else 3)
    rows, width = math.ceil(len(view.species) / columns), 6 if height < 0.5 else 2.9
    size = (max(columns * (width + 1.2), 5.5), 0.5 + rows * (width * height + 0.8))
    figure = Figure(size, dpi=90, layout="compressed")
    canvas, images = FigureCanvasAgg(figure), {}
    for index, species in enumerate(view.species):
        axes = figure.add_subplot(rows, columns, index + 1)
        images[species] = draw_map(axes, view, species, records[0], view.norm(species, records))
        axes.set_title(view.label(species))
        figure.colorbar(images[species], ax=axes)
    heading = figure.suptitle(view.title)
    for record in records:
        heading.set_text(f"{view.title}: {view.time_label(record)}")
        for species, image in images.items():
            image.set_data(shown(view, species, record, image.norm))
        canvas.draw()
        # Laying out is most of the cost of a frame, and doing it again makes the frames jitter.
        figure.set_layout_engine("none")
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
