"""Picking the figure that suits a result."""

import warnings
from collections.abc import Mapping, Sequence
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import xarray
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from rdforest.errors import InputError
from rdforest.output.files import check_target, write_new
from rdforest.output.reading import Moment, Result, as_moments, opened
from rdforest.plots.animation import write_animation
from rdforest.plots.lines import profile_figure, series_figure
from rdforest.plots.maps import map_figure
from rdforest.plots.page import Page, ShownFigure, Size, Style
from rdforest.plots.view import Choices, Limits, View
from rdforest.progress import waiting
from rdforest.reading.inputs import refuse_input


def plot(
    result: Result,
    *,
    species: str | Sequence[str] = (),
    times: Moment | Sequence[Moment] = (),
    ranges: Mapping[str, Limits] | None = None,
    log: bool = False,
    under: str | None = None,
    size: Size | None = None,
    dpi: float | None = None,
    cmap: str | Colormap | None = None,
    title: str | None = None,
    ax: Any = None,
) -> Figure:
    """Draw a result. In a notebook, the figure appears under the cell.

    A run gets time series and phase portraits; in 1D, profiles and space-time diagrams; in 2D,
    maps.

    Parameters
    ----------
    result : Dataset or path
        The result of a run or of an analysis, or its file.
    species : str or list of str
        Those to draw. By default, all.
    times : number, date, or a list of them
        The nearest records are drawn. A date may be text, such as "2023-06-15".
    ranges : dict, optional
        For a species, "x", "y" or "time", its (low, high). Either end may be None.
    log : bool
        Whether densities are on a log scale.
    under : str, optional
        The species or map that lies in grey under the others, or "none". By default a pest is drawn
        over its trees, a map of the case, or the mask.
    size : (float, float), float or str, optional
        The width and perhaps the height, in inches, or with a unit: "17x10cm" or "85mm".
    dpi : float, optional
        Dots per inch. By default 200.
    cmap : str or Colormap, optional
        The colour map. By default each species has its own.
    title : str, optional
        In place of the case's title. It may be empty.
    ax : Axes, or several, optional
        Your own axes, to draw the first panels on. One axes gets the time series of all species, or
        the pest's profiles, or its last map.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> result = rdforest.run("pest-cycle")
    >>> rdforest.plot(result, species="N", size="85mm", dpi=300, title="").savefig("pest.pdf")
    """
    style = Style(size, dpi, cmap, title)
    with opened(result) as whole:
        figure = result_figure(whole, _choices(species, times, ranges, log, under, style), ax)
    if ax is None and isinstance(figure, ShownFigure):
        figure.show_after_cell()
    return figure


def animate(
    result: Result,
    output: str | PathLike[str],
    *,
    species: str | Sequence[str] = (),
    times: Moment | Sequence[Moment] = (),
    ranges: Mapping[str, Limits] | None = None,
    log: bool = False,
    under: str | None = None,
    size: Size | None = None,
    dpi: float | None = None,
    cmap: str | Colormap | None = None,
    title: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> None:
    """Write the maps of a 2D result as a GIF.

    Parameters
    ----------
    result : Dataset or path
        The result of a run, or its file.
    output : path
        The file, ending in .gif.
    species : str or list of str
        Those to draw. By default, all.
    times : number, date, or a list of them
        The nearest records are drawn. A date may be text, such as "2023-06-15".
    ranges : dict, optional
        For a species, "x", "y" or "time", its (low, high). Either end may be None.
    log : bool
        Whether densities are on a log scale.
    under : str, optional
        The species or map that lies in grey under the others, or "none". By default a pest is drawn
        over its trees, a map of the case, or the mask.
    size : (float, float), float or str, optional
        The width and perhaps the height, in inches, or with a unit: "17x10cm" or "85mm".
    dpi : float, optional
        Dots per inch. By default 110.
    cmap : str or Colormap, optional
        The colour map. By default each species has its own.
    title : str, optional
        In place of the case's title. It may be empty.
    overwrite : bool
        Whether an existing file may be replaced.
    progress : bool
        Whether to show progress in a terminal or a notebook.

    Examples
    --------
    >>> result = rdforest.run("pest-invasion", {"time.end": 1})
    >>> rdforest.animate(result, "invasion.gif", species="N")
    """
    path, style = Path(output).expanduser(), Style(size, dpi, cmap, title)
    if path.suffix.lower() != ".gif":
        raise InputError("is not the name of a GIF", "End it with .gif.", file=str(path))
    check_target(path, overwrite)
    with opened(result) as whole, waiting("Drawing", progress):
        save(whole, _choices(species, times, ranges, log, under, style), path, overwrite)


def save(result: xarray.Dataset, choices: Choices, path: Path, overwrite: bool) -> None:
    """Draw in full before touching the file, so that a failure loses no earlier picture."""
    refuse_input(path, [result.encoding.get("source", "")])
    picture, kind = BytesIO(), path.suffix.lower().removeprefix(".")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout not applied")
        try:
            if kind == "gif":
                write_animation(View(result, choices), choices.style, picture)
            else:
                result_figure(result, choices).savefig(picture, format=kind)
        except UserWarning as warning:
            if "constrained_layout" not in str(warning):
                raise
            remedy = "Give a larger size, or choose fewer species and times."
            raise InputError("the figure is too small for its panels", remedy) from None
    write_new(path, picture.getvalue(), overwrite)


def result_figure(result: xarray.Dataset, choices: Choices, ax: Any = None) -> Figure:
    page = Page(choices.style, ax)
    if "analysis" in result.attrs:
        from rdforest.plots.analyses import analysis_figure

        analysis_figure(result, choices, page)
        return page.finish(result.attrs.get("title", ""))
    view = View(result, choices)
    (series_figure, profile_figure, map_figure)[len(view.axes)](view, page)
    return page.finish(view.title)


def _choices(
    species: str | Sequence[str], times: Any, ranges: Mapping[str, Limits] | None, log: bool,
    under: str | None, style: Style,
) -> Choices:  # fmt: skip
    names = [species] if isinstance(species, str) else list(species)
    return Choices(names, as_moments(times), ranges or {}, log, under, style)
