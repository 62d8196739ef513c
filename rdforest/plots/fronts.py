"""Figures of fronts: as computed by `wave`, and as measured by `front`."""

from typing import Any

import numpy as np
import xarray
from matplotlib.ticker import MaxNLocator

from rdforest.analysis.compass import POINTS
from rdforest.output.reading import calendar_of
from rdforest.plots.colours import BLUE, ORANGE, RED, SCALE, SKY
from rdforest.plots.common import (
    as_map,
    species_styles,
)
from rdforest.plots.page import Page, literal
from rdforest.plots.ticks import time_axis

_KINDS = {"pulled": SKY, "pushed": ORANGE, "bistable": BLUE}


def wave_figure(result: xarray.Dataset, page: Page) -> None:
    if "varied" in result.attrs:
        return _speeds_figure(result, page)
    labels, x, profile = (
        species_styles(result),
        result["x"].values,
        result["profile"].values,
    )
    page.start(8, 1.8 + 1.8 * len(labels))
    column = page.column(len(labels))
    for index, (axes, (label, colour)) in enumerate(zip(column, labels.values(), strict=True)):
        for side in ("left", "right"):
            axes.axhline(float(result[side][index]), color="0.75", linestyle=":", linewidth=1)
        axes.plot(x, profile[index], color=colour)
        axes.set_ylabel(label.replace(" (", "\n("))
    speed = float(result["speed"])
    column[0].set_title(f"A {result['kind'].item()} front, at speed {speed:.6g}", fontsize="medium")
    along = "distance from the steepest point"
    page.label_x(column, along)
    if len(x):
        # Leave out the flat ends.
        spans = np.maximum(np.ptp(profile, axis=1, keepdims=True), 1e-300)
        away = [np.abs(profile - profile[:, [end]]) / spans > 2e-3 for end in (0, -1)]
        low, high = x[away[0].any(axis=0)].min(), x[away[1].any(axis=0)].max()
        page.label_x(column, along, (low - 0.1 * (high - low), high + 0.1 * (high - low)))
        for axes, values, right in zip(column, profile, result["right"].values, strict=True):
            if np.isclose(values[-1], right, rtol=1e-4, atol=1e-4 * np.ptp(values)):
                axes.plot([x[-1], x[-1] + np.ptp(x)], [right] * 2, color=axes.lines[-1].get_color())


def _speeds_figure(result: xarray.Dataset, page: Page) -> None:
    page.start(7.5, 4.8)
    result = result.sortby("value")
    axes, values, name = page.add(), result["value"], literal(result.attrs["varied"])
    axes.axhline(0, color="0.7", linewidth=1)
    axes.plot(values, result["speed"], color="0.4", linewidth=1)
    for kind, colour in _KINDS.items():
        if (chosen := result["kind"] == kind).any():
            axes.plot(values[chosen], result["speed"][chosen], "o", color=colour, label=kind)
    if result["linear_speed"].notnull().any():
        axes.plot(values, result["linear_speed"], "--", color="0.4", label="linear speed")
    for value in result["standing"].values:
        axes.plot(value, 0, "D", color=RED, label=f"stands still at {name} = {value:.7g}")
    axes.set(xlabel=name, ylabel="speed")
    axes.legend(frameon=False)


def front_figure(result: xarray.Dataset, page: Page) -> None:
    mapped = "arrival" in result
    page.start(10.5, 8.4 if mapped else 4.4)
    rows = 1 + mapped
    _positions(page.add(rows, 2, 1), result)
    _pace(page.add(rows, 2, 2), result)
    if mapped:
        _arrival(page.add(2, 2, 3), result, page.style.cmap or SCALE)
        if result["position"].attrs["long_name"] == "radius" and result["speed"].notnull():
            _rose(page.add(2, 2, 4, projection="polar"), result)
        else:
            axes = page.add(2, 2, 4)
            axes.plot(result["time"], result["area"], color=BLUE)
            axes.set(xlabel=_clock(axes.xaxis, result), ylabel="invaded area")


def _clock(axis: Any, result: xarray.Dataset) -> str:
    return time_axis(axis, calendar_of(result), result["time"].attrs.get("units", ""))


def _positions(axes: Any, result: xarray.Dataset) -> None:
    times, position, measure = result["time"], result["position"], result["position"].long_name
    axes.plot(times, position, ".", color="0.75", label="left out")
    axes.plot(times, position.where(result["used"]), ".", color=BLUE, label="used")
    if measure != "radius" and result.sizes["direction"] > 1:
        other = result["positions"].where(result["positions"] != position)
        axes.plot(times, other.max("direction"), color="0.6", linewidth=1, label="the other front")
    title = f"{measure} at {result.attrs['field']} = {float(result['level']):.6g}"
    axes.set(xlabel=_clock(axes.xaxis, result), ylabel=literal(title))
    axes.legend(frameon=False)


def _pace(axes: Any, result: xarray.Dataset) -> None:
    used = result["used"].values
    times, position = result["time"].values[used], result["position"].values[used]
    speed, doubt = float(result["speed"]), float(result["uncertainty"])
    steps = np.diff(position) / np.diff(times)
    axes.plot((times[1:] + times[:-1]) / 2, steps, ".", color=BLUE, label="between records")
    if np.isnan(speed):
        axes.set(xlabel=_clock(axes.xaxis, result), ylabel="speed between records")
        return
    axes.axhspan(speed - doubt, speed + doubt, color=RED, alpha=0.2, linewidth=0)
    axes.axhline(speed, color=RED, label=f"tends to {speed:.5g} ± {doubt:.2g}")
    reach = 2 * max(np.abs(steps[len(steps) // 4 :] - speed).max(), doubt, 1e-3 * abs(speed), 1e-9)
    axes.set(xlabel=_clock(axes.xaxis, result), ylabel="speed", ylim=(speed - reach, speed + reach))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(frameon=False)


def _arrival(axes: Any, result: xarray.Dataset, cmap: Any) -> None:
    stride = 1 + max(result["arrival"].shape) // 1024
    arrival = result["arrival"][::stride, ::stride]
    x, y = arrival["x"], arrival["y"]
    mesh = axes.pcolormesh(x, y, arrival, shading="nearest", cmap=cmap, rasterized=True)
    if arrival.max() > arrival.min():
        axes.contour(x, y, arrival, 6, colors="white", linewidths=0.6)
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.set_label(f"arrival {_clock(bar.ax.yaxis, result)}")
    as_map(axes, x, y, False)


def _rose(axes: Any, result: xarray.Dataset) -> None:
    angles = np.radians([POINTS[name] for name in result["direction"].values])
    speeds = result["speeds"].fillna(0).values
    retreats = bool((speeds < -1e-3 * np.abs(speeds).max()).any())
    axes.bar(angles, np.abs(speeds), 0.6, color=np.where(speeds < 0, RED, BLUE), alpha=0.7)
    axes.set(theta_zero_location="N", theta_direction=-1, rlabel_position=22.5)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.set_xticks(np.radians(list(POINTS.values())), list(POINTS))
    axes.set_title("speed by direction" + " (red: retreating)" * retreats, size=10)
