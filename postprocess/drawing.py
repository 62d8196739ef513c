"""What the scripts in this folder share. Each script writes a PNG to the current folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

Runs = Mapping[str, xarray.Dataset]


def label(values: xarray.DataArray) -> str:
    units = values.attrs.get("units")
    return values.attrs.get("long_name", values.name) + (f" ({units})" if units else "")


def save(figure: Figure, script: str) -> None:
    name = Path(script).with_suffix(".png").name
    figure.savefig(name, dpi=110)
    print(f"Drew {name}")


def overlay(
    runs: Runs, names: Sequence[str] = (), *, along: str = "time", space: bool = False
) -> Figure:
    """Several runs on shared axes, a row for each variable. `space` adds their paths in 3D."""
    first = next(iter(runs.values()))
    names = names or first.attrs["species"].split()
    figure = Figure((11.5 if space else 9, 1 + 2 * len(names)), layout="constrained")
    figure.suptitle(first.attrs["title"])
    columns = figure.add_gridspec(1, 1 + space)
    panels = columns[0].subgridspec(len(names), 1).subplots(sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        for legend, run in runs.items():
            axes.plot(run[along], run[name], label=legend)
        axes.set_ylabel(label(first[name]).replace(" (", "\n("))
        axes.margins(x=0)
    panels[-1].set_xlabel(label(first[along]))
    if len(runs) > 1:
        figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=4, frameon=False)
    if space:
        axes = figure.add_subplot(columns[1], projection="3d")
        axes.set_box_aspect(None, zoom=0.85)
        axes.locator_params(nbins=4)
        for run in runs.values():
            (line,) = axes.plot(*(run[name] for name in names), linewidth=1)
            axes.plot(*(run[name][-1:] for name in names), "o", color=line.get_color())
        axes.set(**{f"{axis}label": label(first[n]) for axis, n in zip("xyz", names, strict=True)})
    return figure


def tiled(figures: Sequence[Figure], columns: int) -> Figure:
    """Whole figures side by side, as pictures."""
    width, height = figures[0].get_size_inches() * min(1, 14 / columns / figures[0].get_figwidth())
    rows = -(-len(figures) // columns)
    sheet = Figure((width * columns, height * rows))
    for index, figure in enumerate(figures):
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        row, column = divmod(index, columns)
        axes = sheet.add_axes((column / columns, 1 - (row + 1) / rows, 1 / columns, 1 / rows))
        axes.imshow(canvas.buffer_rgba())
        axes.set_axis_off()
    return sheet
