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
    """
    with _viewing(result, species, times, ranges, log) as view:
        return _figure(view)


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
    with _viewing(result, species, times, ranges, log) as view:
        save(view, path, overwrite)


def save(view: View, path: Path, overwrite: bool) -> None:
    """Draw in full before touching the file, so that a failure loses no earlier picture."""
    picture, kind = BytesIO(), path.suffix.lower().removeprefix(".")
    if kind == "gif":
        write_animation(view, picture)
    else:
        _figure(view).savefig(picture, format=kind, dpi=120)
    write_new(path, picture.getvalue(), overwrite)


def _figure(view: View) -> Figure:
    figure = (series_figure, profile_figure, map_figure)[len(view.axes)](view)
    figure.suptitle(view.title, wrap=False)
    return figure


@contextmanager
def _viewing(
    result: Result, species: str | Sequence[str], times: Sequence[float],
    ranges: Mapping[str, Limits] | None, log: bool,
) -> Iterator[View]:  # fmt: skip
    names = [species] if isinstance(species, str) else list(species)
    choices = Choices(names, list(times), ranges or {}, log)
    if isinstance(result, xarray.Dataset):
        yield View(result, choices)
    else:
        with open_result(Path(result)) as opened, blame(file=str(result)):
            yield View(opened, choices)
