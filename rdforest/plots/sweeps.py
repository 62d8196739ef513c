"""The figure of a sweep: a panel for each summary, of a kind that suits the design."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray

from rdforest.errors import InputError
from rdforest.output.reading import as_modelled, calendar_of
from rdforest.plots.colours import BLUE, CYCLE, ORDERED, SCALE
from rdforest.plots.common import (
    as_map,
    label_of,
    panels,
    plain_ticks,
)
from rdforest.plots.page import Page, literal
from rdforest.plots.ticks import time_axis
from rdforest.reading.dates import Calendar

_MOST_PANELS, _MOST_POINTS, _MOST_LINES, _MOST_MAPS = 15, 20_000, 30, 6
Painter = Callable[[Any], None]


def sweep_figure(result: xarray.Dataset, page: Page) -> None:
    result = as_modelled(result)
    varied = [name for name in result.attrs["varied"].split() if name != "replicate"]
    names = [
        *(str(n) for n in result if "_probability_" in str(n)),
        *result.attrs["summaries"].split(),
    ]
    painters = [each for name in names for each in _painters(result, name, varied, page.style.cmap)]
    if not painters:
        raise InputError("has no results to draw", "Resume the sweep, or mend its members.")
    frames = panels(page, min(len(painters), _MOST_PANELS), height=3.1)
    for paint, axes in zip(painters, frames, strict=False):
        paint(axes)
        plain_ticks(axes)
    if len(painters) > _MOST_PANELS:
        page.figure.supxlabel(
            f"{len(painters) - _MOST_PANELS} more panels are not shown.", size="small"
        )


def _painters(result: xarray.Dataset, name: str, varied: list[str], cmap: Any) -> Iterator[Painter]:
    values, replicated = result[name], "replicate" in result[name].dims
    if replicated and f"{name}_mean" not in result:
        return
    spread = result[f"{name}_quantiles"] if replicated else None
    members, values = values, result[f"{name}_mean"] if replicated else values
    if "x" in values.dims and "time" in values.dims:
        values, spread = values.isel(time=-1), None
    along = [str(each) for each in values.dims if each in ("time", "y", "x")]
    design = [str(each) for each in values.dims if each not in along]
    worded = [each for each in design if each in varied and _is_worded(values[each])]
    numeric, calendar = [each for each in varied if each not in worded], calendar_of(result)
    if len(along) == 2:
        maps = [values.isel(place) for place in _some(values, design, _MOST_MAPS)]
        ends = [float(extreme) for each in maps for extreme in (each.min(), each.max())]
        limits = {"vmin": np.fmin.reduce(ends), "vmax": np.fmax.reduce(ends)}
        for each in maps:
            yield partial(_image, each, _where(each, varied), limits, cmap)
    elif along:
        yield partial(_curves, values, spread, design, varied, calendar)
    elif not np.isfinite(members.values).any() or ("extinction_p" in name and not values.any()):
        return
    elif not design:
        if replicated:
            yield partial(_histogram, members)
    elif design == varied and len(numeric) <= 1:
        # A curve for each choice, or a dot for each if nothing else is varied.
        last = (numeric or worded)[-1]
        others = [each for each in design if each != last]
        band = None if spread is None else spread.sortby(numeric).transpose(..., last)
        yield partial(
            _curves, values.sortby(numeric).transpose(..., last), band, others, others, None
        )
    else:
        limits = {"vmin": float(values.min()), "vmax": float(values.max())}
        for each in (values.isel(place) for place in _some(values, worded, _MOST_MAPS)):
            if design == varied and len(numeric) == 2:
                yield partial(_image, each.sortby(numeric).T, _where(each, worded), limits, cmap)
            else:
                yield partial(_scatter, each, numeric, _where(each, worded), cmap)


def _is_worded(values: xarray.DataArray) -> bool:
    return values.dtype.kind in "OUST"


def _some(values: xarray.DataArray, design: list[str], most: int) -> list[dict[str, int]]:
    shape = [values.sizes[each] for each in design]
    count = int(np.prod(shape))
    flat = np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))
    return [dict(zip(design, map(int, np.unravel_index(k, shape)), strict=True)) for k in flat]


def _where(member: xarray.DataArray, varied: list[str]) -> str:
    texts = (
        str(member[name].item()).replace(" from Python,", "\n")
        if _is_worded(member[name])
        else f"{name} = {float(member[name]):.4g}"
        for name in varied
    )
    return literal(", ".join(texts))


def _curves(
    values: xarray.DataArray, spread: xarray.DataArray | None, design: list[str],
    varied: list[str], calendar: Calendar | None, axes: Any,
) -> None:  # fmt: skip
    from matplotlib import colormaps

    axis, places = values[values.dims[-1]], _some(values, design, _MOST_LINES)
    worded = _is_worded(axis)
    x = np.arange(axis.size) if worded else axis.values
    for k, place in enumerate(places):
        few = len(places) <= len(CYCLE)
        colour = CYCLE[k] if few else colormaps[ORDERED](0.9 * k / (len(places) - 1))
        label = _where(values.isel(place), varied) if few or k in (0, len(places) - 1) else ""
        form = "o" if worded else ".-"[axis.size > 40 :]
        axes.plot(x, values.isel(place), form, color=colour, label=label)
        for low, high in ((0, -1), (1, -2)) if spread is not None and few else ():
            assert spread is not None
            band = (spread.isel({**place, "quantile": each}) for each in (low, high))
            draw = axes.vlines if worded else axes.fill_between
            draw(x, *band, color=colour, alpha=0.18, linewidth=8 * worded)
    axes.set(xlabel=label_of(axis), xscale=axis.attrs.get("scale", "linear"))
    if worded:
        names = [_where(each, [str(axis.name)]) for each in axis]
        axes.set_xticks(x, names, rotation=20, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, axis.size - 0.5)
    elif axis.name == "time":
        axes.set_xlabel(time_axis(axes.xaxis, calendar, axis.attrs.get("units", "")))
    axes.set_title(label_of(values), fontsize="medium")
    if varied:
        axes.legend(fontsize="x-small")


def _image(
    values: xarray.DataArray, title: str, limits: dict[str, Any], cmap: Any, axes: Any
) -> None:
    values = values[tuple(slice(None, None, 1 + size // 1024) for size in values.shape)]
    y, x = (values[each] for each in values.dims)
    chance = "probability" in str(values.name) or str(values.name).startswith("outbreak")
    colours = {"cmap": cmap or ("OrRd" if chance else SCALE)}
    colours |= {"vmin": 0, "vmax": 1} if chance else limits
    mesh = axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set(xlabel=label_of(x), ylabel=label_of(y), facecolor="0.82")
    for axis, set_scale, set_limits in (
        (x, axes.set_xscale, axes.set_xlim),
        (y, axes.set_yscale, axes.set_ylim),
    ):
        if axis.attrs.get("scale"):
            set_limits(float(axis[0]), float(axis[-1]))
            set_scale("log")
    if values.dims == ("y", "x"):
        as_map(axes, x, y, "crs" in values.coords)
        axes.set_facecolor("white")
    axes.set_title("\n".join(filter(None, (label_of(values), title))), fontsize="medium")


def _histogram(values: xarray.DataArray, axes: Any) -> None:
    known = values.values[np.isfinite(values.values)]
    alike = np.ptp(known) <= 1e-9 * np.abs(known).max()
    axes.hist(known[:1].repeat(len(known)) if alike else known, 1 if alike else "sqrt", color=BLUE)
    axes.set(xlabel=label_of(values), ylabel="replicates")


def _scatter(values: xarray.DataArray, varied: list[str], title: str, cmap: Any, axes: Any) -> None:
    """Against the input that it follows most closely, and coloured by the next."""
    step = 1 + values.size // _MOST_POINTS
    heights = values.values.ravel()[::step]
    known = np.isfinite(heights)
    inputs = {
        name: values[name].broadcast_like(values).values.ravel()[::step][known] for name in varied
    }

    def influence(name: str) -> float:
        parts = np.array_split(heights[known][np.argsort(inputs[name])], min(8, known.sum()))
        return float(np.std([each.mean() for each in parts]))

    first, *others = sorted(varied, key=influence, reverse=True) if known.any() else varied
    colours = {"c": inputs[others[0]], "cmap": cmap or ORDERED} if others else {"c": BLUE}
    dots = axes.scatter(inputs[first], heights[known], s=7, rasterized=True, **colours)
    if others:
        axes.figure.colorbar(dots, ax=axes, label=literal(others[0]))
    axes.set(xlabel=label_of(values[first]), xscale=values[first].attrs.get("scale", "linear"))
    axes.set_title("\n".join(filter(None, (label_of(values), title))), fontsize="medium")
