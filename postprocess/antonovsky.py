"""What the scripts of Antonovsky's parametric portraits share: his names for lines and regions."""

import numpy as np
import xarray
from matplotlib.axes import Axes

import rdforest


def region_number(name: str, threshold: bool, coexists: bool) -> str:
    """As far as the paper's text fixes them. Its one example of region 6 lies on the line D2."""
    if name == "coexistence":
        return "4" if threshold else "3"
    if name == "collapse after invasion":
        return "7" if coexists else "8"
    return {"no forest": "0", "threshold": "1", "cycles": "5 or 6"}.get(name, "2")


def number_regions(axes: Axes, portrait: xarray.Dataset, states_at) -> None:
    for text in list(axes.texts):
        text.remove()
    for index in range(portrait.sizes["region"]):
        region = portrait.isel(region=index)
        place = region.region_parameters.values
        coexists = bool((states_at(*place).state > 0).all("species").any())
        number = region_number(region.region_name.item(), region.region_threshold.item(), coexists)
        axes.text(*place, number, ha="center", va="center", fontweight="bold")


def name_lines(axes: Axes, portrait: xarray.Dataset, s: float = 1) -> None:
    for kind, places in zip(
        portrait.curve_kind.values, portrait.curve_parameters.values, strict=True
    ):
        rho, h = places[np.isfinite(places[:, 0])].T
        name = {"fold": "D₁", "hopf": "R", "connection": "P"}.get(kind)
        name = name or ("D₂" if np.allclose(rho, (s + 1) * h) else "S")
        share = 0.72 if name == "D₂" else 0.9
        where = np.abs(rho - rho.min() - share * np.ptp(rho)).argmin()
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        axes.text(rho[where], h[where], name, ha="center", va="center", bbox=box, style="italic")
    for kind, place in zip(
        portrait.point_kind.values, portrait.point_parameters.values, strict=True
    ):
        if kind == "double-zero":
            axes.annotate("M", place, (-14, 6), textcoords="offset points", style="italic")


def drawn(changes: dict, vary: dict, title: str, case: str = "pest-cycle", ax=None):
    """The portrait of (rho, h), and its figure."""
    changes = changes | {"initial.v": 1}
    portrait = rdforest.bifurcate(case, changes, vary=vary)
    figure = rdforest.plot(portrait, ax=ax, title=title)
    axes = ax or figure.axes[0]

    def states_at(rho: float, h: float) -> xarray.Dataset:
        return rdforest.equilibria(case, changes | {"rho": rho, "h": h})

    number_regions(axes, portrait, states_at)
    name_lines(axes, portrait)
    return portrait, figure
