"""Growth against wavenumber, and against the size of a habitat."""

import numpy as np
import xarray

from rdforest.plots.colours import BLUE, RED
from rdforest.plots.common import (
    panels,
    state_text,
)
from rdforest.plots.page import Page, literal

_MOST_PANELS = 12


def dispersion_figure(result: xarray.Dataset, page: Page) -> None:
    all_axes = panels(page, min(result.sizes["equilibrium"], _MOST_PANELS))
    k = result["wavenumber"].values
    for number, axes in enumerate(all_axes, 1):
        each = result.sel(equilibrium=number)
        growth, fastest = each["growth"].values, float(each["fastest_wavenumber"])
        axes.axhline(0, color="0.6", linewidth=1)
        axes.plot(k, growth, color=BLUE)
        for low, high in zip(each["band_low"].values, each["band_high"].values, strict=True):
            if low < k.max():
                axes.axvspan(low, min(high, k.max()), color=RED, alpha=0.12, linewidth=0)
        if 0 < fastest < np.inf:
            label = f"fastest wavelength {2 * np.pi / fastest:.4g}"
            axes.plot(fastest, each["fastest_growth"], "o", color=RED, label=label)
        elif fastest == np.inf and np.isfinite(limit := float(each["fastest_growth"])):
            axes.axhline(limit, color=RED, linestyle=":", label="the limit: no fastest wavelength")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, loc="lower right")
        if (top := np.nanmax(growth, initial=0)) > 0 and np.nanmin(growth) < -4 * top:
            axes.set_ylim(-4 * top, 1.5 * top)
        axes.set(xlabel="wavenumber k", ylabel="growth rate", xlim=(k.min(), k.max()))
        axes.set_title(f"{number}: {state_text(each['state'])}", fontsize="medium")


def size_figure(result: xarray.Dataset, page: Page) -> None:
    all_axes = panels(page, min(result.sizes["threshold"], _MOST_PANELS))
    for index, axes in enumerate(all_axes):
        each = result.isel(threshold=index)
        invasion, width, names = each["kind"] == "invasion", float(each["width"]), each["of"].item()
        axes.axhline(0, color="0.6", linewidth=1)
        axes.plot(each["curve_width"], each["curve_value"], color=BLUE)
        if 0 < width < np.inf:
            axes.axvspan(0, width, color=RED, alpha=0.12, linewidth=0, label=f"under {width:.5g}")
            axes.set_xlim(0, 4 * width)
            axes.legend(frameon=False, loc="lower right")
        else:
            text = (
                "any width will do"
                if width == 0
                else "no width will do"
                if width > 0
                else "not found"
            )
            axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        axes.set_xlabel("width of the strip")
        axes.set_ylabel(literal(f"growth rate of {names}" if invasion else "peak / uniform state"))
        axes.set_title(f"{each['kind'].item()} of\n{state_text(each['state'])}", fontsize="medium")
