"""Figures of fronts: as computed by `wave`, and as measured by `front`."""

from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rdforest.analysis.compass import POINTS
from rdforest.plots.common import BLUE, GREEN, ORANGE, RED, recorded_problem, species_labels
from rdforest.plots.view import COLOURS, literal

_KINDS = {"pulled": GREEN, "pushed": ORANGE, "bistable": BLUE}


def wave_figure(result: xarray.Dataset) -> Figure:
    if "varied" in result.attrs:
        return _speeds_figure(result)
    labels, x, profile = (
        species_labels(recorded_problem(result)),
        result["x"].values,
        result["profile"].values,
    )
    figure = Figure((8, 1.8 + 1.8 * len(labels)), layout="constrained")
    column = figure.subplots(len(labels), 1, sharex=True, squeeze=False)[:, 0]
    for index, (axes, label) in enumerate(zip(column, labels.values(), strict=True)):
        for side in ("left", "right"):
            axes.axhline(float(result[side][index]), color="0.75", linestyle=":", linewidth=1)
        axes.plot(x, profile[index], color=COLOURS[index % len(COLOURS)])
        axes.set_ylabel(label.replace(" (", "\n("))
    speed = float(result["speed"])
    column[0].set_title(f"A {result['kind'].item()} front, at speed {speed:.6g}", fontsize="medium")
    column[-1].set_xlabel("distance from the steepest point, moving with the front")
    if len(x):
        # Leave out the flat ends.
        spans = np.maximum(np.ptp(profile, axis=1, keepdims=True), 1e-300)
        away = [np.abs(profile - profile[:, [end]]) / spans > 2e-3 for end in (0, -1)]
        low, high = x[away[0].any(axis=0)].min(), x[away[1].any(axis=0)].max()
        column[-1].set_xlim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        for axes, values, right in zip(column, profile, result["right"].values, strict=True):
            if np.isclose(values[-1], right, rtol=1e-4, atol=1e-4 * np.ptp(values)):
                axes.plot([x[-1], x[-1] + np.ptp(x)], [right] * 2, color=axes.lines[-1].get_color())
    return figure


def _speeds_figure(result: xarray.Dataset) -> Figure:
    figure = Figure((7.5, 4.8), layout="constrained")
    axes, values, name = figure.subplots(), result["value"], literal(result.attrs["varied"])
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
    return figure


def front_figure(result: xarray.Dataset) -> Figure:
    mapped = "arrival" in result
    figure = Figure((10.5, 8.4 if mapped else 4.4), layout="constrained")
    rows = 1 + mapped
    _positions(figure.add_subplot(rows, 2, 1), result)
    _pace(figure.add_subplot(rows, 2, 2), result)
    if mapped:
        _arrival(figure.add_subplot(2, 2, 3), result)
        if result["position"].attrs["long_name"] == "radius":
            _rose(figure.add_subplot(2, 2, 4, projection="polar"), result)
        else:
            axes = figure.add_subplot(2, 2, 4)
            axes.plot(result["time"], result["area"], color=BLUE)
            axes.set(xlabel=_label(result, "time"), ylabel="invaded area")
    return figure


def _label(result: xarray.Dataset, name: str) -> str:
    units = result[name].attrs.get("units")
    return literal(f"{name} ({units})" if units else name)


def _positions(axes: Any, result: xarray.Dataset) -> None:
    times, position, measure = result["time"], result["position"], result["position"].long_name
    axes.plot(times, position, ".", color="0.75", label="left out")
    axes.plot(times, position.where(result["used"]), ".", color=BLUE, label="used")
    if measure != "radius" and result.sizes["direction"] > 1:
        other = result["positions"].where(result["positions"] != position)
        axes.plot(times, other.max("direction"), color="0.6", linewidth=1, label="the other front")
    title = f"{measure} at {result.attrs['field']} = {float(result['level']):.6g}"
    axes.set(xlabel=_label(result, "time"), ylabel=literal(title))
    axes.legend(frameon=False)


def _pace(axes: Any, result: xarray.Dataset) -> None:
    used = result["used"].values
    times, position = result["time"].values[used], result["position"].values[used]
    speed, doubt = float(result["speed"]), float(result["uncertainty"])
    steps = np.diff(position) / np.diff(times)
    axes.plot((times[1:] + times[:-1]) / 2, steps, ".", color=BLUE, label="between records")
    axes.axhspan(speed - doubt, speed + doubt, color=RED, alpha=0.2, linewidth=0)
    axes.axhline(speed, color=RED, label=f"tends to {speed:.5g} ± {doubt:.2g}")
    reach = 2 * max(np.abs(steps[len(steps) // 4 :] - speed).max(), doubt, 1e-3 * abs(speed), 1e-9)
    axes.set(xlabel=_label(result, "time"), ylabel="speed", ylim=(speed - reach, speed + reach))
    axes.ticklabel_format(useOffset=False)
    axes.legend(frameon=False)


def _arrival(axes: Any, result: xarray.Dataset) -> None:
    stride = 1 + max(result["arrival"].shape) // 1024
    arrival = result["arrival"][::stride, ::stride]
    x, y = arrival["x"], arrival["y"]
    mesh = axes.pcolormesh(x, y, arrival, shading="nearest", cmap="viridis", rasterized=True)
    if arrival.max() > arrival.min():
        axes.contour(x, y, arrival, 6, colors="white", linewidths=0.6)
    axes.figure.colorbar(mesh, ax=axes, label=f"arrival {_label(result, 'time')}")
    axes.set(xlabel=_label(result, "x"), ylabel=_label(result, "y"), aspect="equal")


def _rose(axes: Any, result: xarray.Dataset) -> None:
    angles = np.radians([POINTS[name] for name in result["direction"].values])
    speeds = result["speeds"].fillna(0).values
    retreats = bool((speeds < -1e-3 * np.abs(speeds).max()).any())
    axes.bar(angles, np.abs(speeds), 0.6, color=np.where(speeds < 0, RED, BLUE), alpha=0.7)
    axes.set(theta_zero_location="N", theta_direction=-1, rlabel_position=22.5)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.set_xticks(np.radians(list(POINTS.values())), list(POINTS))
    axes.set_title("speed by direction" + " (red: retreating)" * retreats, size=10)
