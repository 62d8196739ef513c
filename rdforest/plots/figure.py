"""Picking the figure that suits a result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from os import PathLike
from pathlib import Path

import xarray
from matplotlib.figure import Figure

from rdforest.errors import InputError, blame
from rdforest.output.files import check_target, write_new
from rdforest.output.reading import open_result
from rdforest.plots.animation import write_animation
from rdforest.plots.lines import profile_figure, series_figure
from rdforest.plots.maps import map_figure
from rdforest.plots.view import Choices, Limits, View
from rdforest.reading.inputs import refuse_input

Result = xarray.Dataset | str | PathLike[str]


def plot(
    result: Result,
    *,
    species: str | Sequence[str] = (),
    times: Sequence[float] = (),
    ranges: Mapping[str, Limits] | None = None,
    log: bool = False,
) -> Figure:
    """Time series and phase portraits; in 1D, profiles and space-time diagrams; in 2D, maps.

    `result` is a dataset from `run`, or the path of its file. `times` picks the profiles or
    maps. `ranges` maps a species, "x", "y" or "time" to (low, high), and either may be None.
    The result of an analysis, such as `wave`, gets that analysis' own figure.
    """
    with _opened(result) as opened:
        return result_figure(opened, _choices(species, times, ranges, log))


def animate(
    result: Result,
    output: str | PathLike[str],
    *,
    species: str | Sequence[str] = (),
    times: Sequence[float] = (),
    ranges: Mapping[str, Limits] | None = None,
    log: bool = False,
    overwrite: bool = False,
) -> None:
    """Write the maps of a 2D result as a GIF. The other arguments are as for `plot`."""
    path = Path(output)
    if path.suffix.lower() != ".gif":
        raise InputError("is not the name of a GIF", "End it with .gif.", file=str(path))
    check_target(path, overwrite)
    with _opened(result) as opened:
        save(opened, _choices(species, times, ranges, log), path, overwrite)


def save(result: xarray.Dataset, choices: Choices, path: Path, overwrite: bool) -> None:
    """Draw in full before touching the file, so that a failure loses no earlier picture."""
    refuse_input(path, [result.encoding.get("source", "")])
    picture, kind = BytesIO(), path.suffix.lower().removeprefix(".")
    if kind == "gif":
        write_animation(View(result, choices), picture)
    else:
        result_figure(result, choices).savefig(picture, format=kind, dpi=120)
    write_new(path, picture.getvalue(), overwrite)


def result_figure(result: xarray.Dataset, choices: Choices) -> Figure:
    if "analysis" in result.attrs:
        from rdforest.plots.analyses import analysis_figure

        return analysis_figure(result, choices)
    view = View(result, choices)
    figure = (series_figure, profile_figure, map_figure)[len(view.axes)](view)
    figure.suptitle(view.title, wrap=False)
    return figure


def _choices(
    species: str | Sequence[str], times: Sequence[float],
    ranges: Mapping[str, Limits] | None, log: bool,
) -> Choices:  # fmt: skip
    names = [species] if isinstance(species, str) else list(species)
    return Choices(names, list(times), ranges or {}, log)


@contextmanager
def _opened(result: Result) -> Iterator[xarray.Dataset]:
    if isinstance(result, xarray.Dataset):
        yield result
    else:
        with open_result(Path(result)) as opened, blame(file=str(result)):
            yield opened
