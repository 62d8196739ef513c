"""Phase portraits: the uniform states among the paths of the reactions."""

import json
from typing import Any

import numpy as np
import xarray
from matplotlib.lines import Line2D

from rdforest.analysis.uniform.flow import follow
from rdforest.analysis.uniform.kinetics import Kinetics
from rdforest.analysis.uniform.orbits import long_times, separatrices
from rdforest.arrays import Array
from rdforest.plots.colours import BLUE, ORANGE
from rdforest.plots.common import (
    recorded_problem,
    species_styles,
)
from rdforest.plots.page import Page, literal

_FACES = {"stable": "black", "unstable": "white", "marginal": "0.65"}
_SEPARATRICES = {True: (ORANGE, "leaving a saddle"), False: ("#332288", "into a saddle")}


class _Window:
    """The part of the states' space that is drawn. A species that spans decades is squeezed."""

    def __init__(self, kinetics: Kinetics, states: Array, paths: list[Array]) -> None:
        marks = np.concatenate([states, *paths], axis=1)
        top = np.abs(marks).max(axis=1, initial=0)
        self.scale = np.where(top > 0, top, kinetics.typical)
        least = np.where(states != 0, np.abs(states), self.scale[:, None]).min(
            axis=1, initial=np.inf
        )
        self._knee = np.where(self.scale > 100 * least, least / 3, np.inf)
        high, low = (self.place(each) for each in (self.scale, marks.min(axis=1, initial=0)))
        self.high, below = 1.2 * high, kinetics.signed.all() | (kinetics.signed & (low < 0))
        self.low = np.where(below, np.minimum(1.2 * low, -0.4 * high), 0)

    def place(self, w: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(self._knee), w.T, np.arcsinh(w.T / self._knee)).T

    def state(self, place: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.isinf(self._knee), place.T, np.sinh(place.T) * self._knee).T

    def inside(self, path: Array) -> Array:
        places = self.place(path).T
        margin = 0.01 * (self.high - self.low)
        seen = ((places >= self.low - margin) & (places <= self.high + margin)).all(axis=1)
        return np.where(seen, places.T, np.nan)

    def frame(self, axes: Any, labels: list[str]) -> None:
        for i, (name, label) in enumerate(zip("xyz", labels, strict=False)):
            margin = 0.02 * (self.high[i] - self.low[i])
            axes.set(**{f"{name}label": label, f"{name}lim": (self.low[i] - margin, self.high[i])})
            axes.locator_params(name, nbins=5)
            if np.isfinite(self._knee[i]):
                powers = np.arange(
                    np.ceil(np.log10(3 * self._knee[i])), np.log10(self.scale[i]) + 0.3
                )
                ticks = np.r_[0, 10 ** powers[:: 1 + len(powers) // 6]]
                getattr(axes, f"set_{name}ticks")(
                    np.arcsinh(ticks / self._knee[i]),
                    [f"{tick:.0e}" if tick else "0" for tick in ticks],
                )


def equilibria_figure(result: xarray.Dataset, page: Page) -> None:
    problem = recorded_problem(result)
    kinetics, states = Kinetics(problem, json.loads(result.attrs["held"])), result["state"].values.T
    count, styles = len(states), species_styles(result)
    page.start(8.5, 7 if count > 1 else 4.5)
    if count > 3:
        _eigenvalues(axes := page.add(), result)
        return page.legend(axes.lines)
    first = np.array([problem.initial_means[name] for name in kinetics.names])
    times = long_times(kinetics, np.c_[states, first])
    own = follow(kinetics, first, times, kinetics.typical)
    # A path that runs away must not set the scale.
    bounded = (
        own.shape[1] == len(times) and np.abs(own[:, -1]).max() < 2 * np.abs(own[:, :-500]).max()
    )
    window = _Window(kinetics, states, [own] * bool(bounded))
    axes = page.add(projection="3d" if count == 3 else None)
    if count == 3 and not page.given:
        # By hand, since ticks in 3D have no place until they are drawn, and upset the layout.
        axes.set_position((0, 0.07, 1, 0.9))
    window.frame(axes, [styles[name][0] for name in kinetics.names])
    if kinetics.held:
        axes.set_title(
            literal(", ".join(f"{n} held at {v:g}" for n, v in kinetics.held.items())),
            fontsize="medium",
        )
    places = window.place(states)
    if count == 1:
        _rate_curve(axes, kinetics, window)
        places = np.r_[places, 0 * places]
    else:
        if count == 2:
            _plane(axes, kinetics, window, [styles[name][1] for name in kinetics.names])
        else:
            _space(axes, kinetics, window, times)
        axes.plot(*window.inside(own), color="0.15", linewidth=1, label="from the case's start")
        for leaving, path in separatrices(kinetics, states, window.scale):
            colour, label = _SEPARATRICES[leaving]
            axes.plot(*window.inside(path), color=colour, linewidth=1.8, label=label)
    for number, (place, verdict) in enumerate(
        zip(places.T, result["stability"].values, strict=True), 1
    ):
        axes.plot(*place[:, None], "o", color="black", mfc=_FACES[verdict], markersize=8,
                  label=verdict, zorder=10, clip_on=False)  # fmt: skip
        axes.text(*place, f"  {number}", fontweight="bold", va="bottom", zorder=11)
    for artist in (*axes.lines, *axes.texts) if count == 3 else ():
        # They have no place on the page until they are drawn.
        artist.set_in_layout(False)
    return page.legend(axes.lines)


def _rate_curve(axes: Any, kinetics: Kinetics, window: _Window) -> None:
    places = np.linspace(window.low, window.high, 800).T
    rates = kinetics.rates(window.state(places))[0]
    axes.axhline(0, color="0.7", linewidth=1)
    axes.plot(places[0], rates, color=BLUE)
    within = np.abs(rates[np.isfinite(rates) & (np.abs(places[0]) <= window.high[0] / 1.2)])
    reach = 1.3 * within.max(initial=0) or 1.0
    axes.set(ylabel=literal(f"d{kinetics.names[0]}/dt"), ylim=(-reach, reach))


def _plane(axes: Any, kinetics: Kinetics, window: _Window, colours: list[str]) -> None:
    lines = np.linspace(window.low + 1e-6 * window.high, window.high, 300).T
    places = np.array(np.meshgrid(*lines))
    w = window.state(places)
    rates = np.ma.masked_invalid(kinetics.rates(w) / (window.state(places + 1e-6) - w))
    axes.streamplot(*lines, *rates, color="0.8", linewidth=0.7, density=1.1, arrowsize=0.9)
    for name, growth, colour in zip(kinetics.names, kinetics.growth(w), colours, strict=True):
        if (growth > 0).any() and (growth < 0).any():
            axes.contour(*lines, np.ma.masked_invalid(growth), [0], colors=colour, linestyles="--")
            axes.add_line(Line2D([], [], color=colour, ls="--", label=literal(f"d{name}/dt = 0")))


def _space(axes: Any, kinetics: Kinetics, window: _Window, times: Array) -> None:
    # The layout engine does not leave room for the labels of axes in 3D.
    axes.set_box_aspect(None, zoom=0.88)
    axes.view_init(22, -55)
    for share in np.random.default_rng(1).uniform(0.05, 0.85, (10, 3)):
        start = window.state(window.low + share * (window.high - window.low))
        path = follow(kinetics, start, times[:1500], window.scale)
        axes.plot(*window.inside(path), color="0.78", linewidth=0.6)


def _eigenvalues(axes: Any, result: xarray.Dataset) -> None:
    """No portrait can show more than three species."""
    axes.axvline(0, color="0.7", linewidth=1)
    for number in result["equilibrium"].values[:20]:
        each = result.sel(equilibrium=number)
        label = f"{number}: {each['type'].item()}"
        axes.plot(
            each["eigenvalue_real"], each["eigenvalue_imag"], "osD^v"[number % 5], label=label
        )
    axes.set(xlabel="growth rate (real part of the eigenvalue)", ylabel="imaginary part")
