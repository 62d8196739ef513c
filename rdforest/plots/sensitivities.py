"""The figure of a sensitivity study."""

from typing import Any

import numpy as np
import xarray

from rdforest.plots.colours import BLUE, CYCLE, ORANGE
from rdforest.plots.common import (
    label_of,
    panels,
)
from rdforest.plots.page import Page, literal

_BARS = {
    "local": ({"elasticity": ""}, "elasticity"),
    "sobol": ({"total": "total", "first": "first order"}, "share of the variance"),
    "morris": ({"mu_star": "mean size, μ*", "sigma": "spread, σ"}, "change across the range"),
}
_MOST_INPUTS, _MOST_COURSES = 15, 6


def sensitivity_figure(result: xarray.Dataset, page: Page) -> None:
    bars, meaning = _BARS[result.attrs["method"]]
    outputs = result["output"].values[:12]
    species: list[str] = result["species"].values[:6].tolist() if "course" in result else []
    frames = panels(page, len(outputs) + len(species), height=2.9)
    for axes, name in zip(frames, outputs, strict=False):
        _bars(axes, result.sel(output=name), bars)
        axes.set(title=literal(name), xlabel=meaning)
    if len(bars) > 1:
        frames[0].legend(fontsize="small")
    for axes, name in zip(frames[len(outputs) :], species, strict=True):
        changes = (result["course_derivative"].sel(species=name) * result["at"]).fillna(0) / 100
        for k in np.argsort(-abs(changes).max("time").values)[:_MOST_COURSES]:
            label = literal(result["parameter"].values[k])
            axes.plot(
                result["time"],
                changes[k],
                color=CYCLE[k % len(CYCLE)],
                linestyle=("-", "--", ":")[k // len(CYCLE) % 3],
                label=label,
                linewidth=1.1,
            )
        axes.set(title=literal(f"change of {name} for 1% more"), xlabel=label_of(result["time"]))
        axes.legend(fontsize="x-small", ncols=2)


def _bars(axes: Any, one: xarray.Dataset, bars: dict[str, str]) -> None:
    sizes = abs(one[next(iter(bars))]).fillna(0).values
    one = one.isel(parameter=np.argsort(-sizes, kind="stable")[:_MOST_INPUTS])
    places, height = np.arange(one.sizes["parameter"]), 0.8 / len(bars)
    for k, (name, label) in enumerate(bars.items()):
        errors = one.get(f"{name}_error")
        middles = places + (k + 0.5) * height - 0.4
        axes.barh(middles, one[name], height, xerr=errors, color=(BLUE, ORANGE)[k], label=label)
    axes.set_yticks(places, [literal(each) for each in one["parameter"].values])
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.axvline(0, color="0.3", linewidth=0.8)
