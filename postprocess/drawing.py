"""What the scripts in this folder share. Each script writes a PNG to the current folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray
from matplotlib import style
from matplotlib.figure import Figure

style.use("tableau-colorblind10")
Runs = Mapping[str, xarray.Dataset]


def label(values: xarray.DataArray) -> str:
    units = values.attrs.get("units")
    return values.attrs.get("long_name", values.name) + (f" ({units})" if units else "")


def save(figure: Figure, script: str) -> None:
    name = Path(script).with_suffix(".png").name
    figure.savefig(name, dpi=200)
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


def sheet(rows: int, columns: int, **options: object) -> tuple[Figure, list]:
    """A figure and its panels, for `rdforest.plot(..., ax=panel)`."""
    figure = Figure((5 * columns, 4.6 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, subplot_kw=options).flat)


def share_legend(figure: Figure, panels: Sequence) -> None:
    """One legend under the figure, in place of the panels' own."""
    entries = {}
    for legend in (axes.get_legend() for axes in panels):
        entries |= zip((t.get_text() for t in legend.texts), legend.legend_handles, strict=True)
        legend.remove()
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
