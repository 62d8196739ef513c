"""Where a figure is drawn: on a new figure of its own, or on the caller's axes."""

import math
import re
import textwrap
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.text import Text

from rdforest.errors import InputError, suggest
from rdforest.plots.colours import CYCLE
from rdforest.progress import notebook

# A figure of the usual width then has 300 dots an inch across a printed page.
DPI = 200
_INCHES = {"": 1.0, "in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4}
_LEAST_INCHES, _MOST_PIXELS = 1.0, 200_000_000
# Letters shrink with a figure, down to 7 points from 10.
_LEAST_LETTERS = 0.7
_SCREEN_DPI = 90
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
Size = tuple[float, float] | float | str


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def in_units(label: object, units: str) -> str:
    """As "N (km⁻²)" for the units km-2."""
    raised = re.sub(
        r"(?<=[A-Za-z])(\^-?\d|-\d|[23])\b(?!\.)", lambda m: m[0].translate(_RAISED), units
    )
    return literal(f"{label} ({raised})" if units else label)


@dataclass(frozen=True)
class Style:
    size: Size | None = None
    dpi: float | None = None
    cmap: str | Colormap | None = None
    title: str | None = None


class ShownFigure(Figure):
    """One that a notebook shows once, whether or not it is the last value of its cell."""

    _shown = False

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        self._shown, picture = True, BytesIO()
        self.savefig(picture, format="png", dpi=2 * _SCREEN_DPI)
        width = round(self.get_figwidth() * _SCREEN_DPI)
        return {"image/png": b64encode(picture.getvalue()).decode()}, {
            "image/png": {"width": width}
        }

    def show_after_cell(self) -> None:
        def show() -> None:
            shell.events.unregister("post_execute", show)
            if not self._shown:
                import_module("IPython.display").display(self)

        if shell := notebook():
            shell.events.register("post_execute", show)


class Page:
    """Figures ask it for their panels, the main one first.

    The caller's axes, which are `given`, stand for the first of them. The rest are thrown away.
    """

    figure: Figure

    def __init__(self, style: Style, ax: Any = None) -> None:
        self.style, self._used, self._letters = style, 0, 1.0
        self.given: list[Any] = [] if ax is None else list(np.ravel(np.array(ax, dtype=object)))
        if ax is not None and not (self.given and all(isinstance(a, Axes) for a in self.given)):
            raise InputError(f"cannot be {ax!r:.60}", "Give matplotlib Axes, one or several.", "ax")
        if self.given and (style.size is not None or style.dpi is not None):
            raise InputError("has its size and dpi already", "Give those to its figure.", "ax")
        self.size = () if style.size is None else _inches(style.size)
        if style.dpi is not None and not (isinstance(style.dpi, int | float) and style.dpi >= 10):
            raise InputError(f"cannot be {style.dpi!r}", "Give dots per inch, such as 300.", "dpi")
        if isinstance(style.cmap, str) and style.cmap not in colormaps:
            remedy = suggest(style.cmap, colormaps).partition("The choices")[0]
            remedy += "Give one of matplotlib's, such as magma, cividis or OrRd."
            raise InputError(f"there is no colour map {style.cmap!r}", remedy, "cmap")

    def start(self, width: float, height: float, layout: Any = "constrained") -> Figure:
        """With the size that suits it, in inches."""
        size = (*self.size, height * self.size[0] / width)[:2] if self.size else (width, height)
        self.fit_letters(min(size[0] / width, size[1] / height))
        dpi = self.style.dpi or DPI
        if not math.prod(size) * dpi**2 <= _MOST_PIXELS:
            pixels = " × ".join(f"{each * dpi:,.0f}" for each in size)
            raise InputError(f"the figure would have {pixels} pixels", "Give less size or dpi.")
        self.figure = ShownFigure((size[0], size[1]), dpi, layout=layout)
        return self.figure

    def fit_letters(self, share: float) -> None:
        """For panels that have that share of their usual size."""
        self._letters = min(max(share, _LEAST_LETTERS), self._letters)

    def add(self, *place: Any, projection: str | None = None, **shared: Any) -> Any:
        """`place` is as for `Figure.add_subplot`."""
        self._used += 1
        if self._used > len(self.given):
            axes = self.figure.add_subplot(
                *place, projection=projection, **({} if self.given else shared)
            )
            axes.set_prop_cycle(color=CYCLE)
            return axes
        axes = self.given[self._used - 1]
        if projection and axes.name != projection:
            axes.set_axis_off()
            return axes.inset_axes((0, 0, 1, 1), projection=projection)
        return axes

    def column(self, count: int, place: Any = None) -> list[Any]:
        """Panels over one x axis, which `label_x` labels."""
        cells = place.subgridspec(count, 1) if place else self.figure.add_gridspec(count, 1)
        first = self.add(cells[0])
        panels = [first, *(self.add(cells[k], sharex=first) for k in range(1, count))]
        for axes in () if self.given else panels[:-1]:
            axes.tick_params(labelbottom=False)
        return panels

    def label_x(self, column: Sequence[Any], label: str, limits: Any = None) -> None:
        for axes in column if self.given else column[-1:]:
            axes.set_xlabel(label)
            if limits is not None:
                axes.set_xlim(limits)

    def legend(self, handles: Sequence[Any], place: Any = "lower center", columns: int = 4) -> None:
        named = {each.get_label(): each for each in handles if not each.get_label().startswith("_")}
        if named and self.given:
            self.given[0].legend(handles=list(named.values()), fontsize="small")
        elif named:
            # About as many as fit.
            room = self.figure.get_figwidth() * 13 / self._letters / (max(map(len, named)) + 6)
            self.figure.legend(
                handles=list(named.values()), loc=f"outside {place}", frameon=False,
                ncols=max(min(columns, int(room)), 1),
            )  # type: ignore[call-overload]  # fmt: skip

    def finish(self, title: str) -> Figure:
        chosen = self.style.title
        if self._used < len(self.given):
            cause = f"has {len(self.given)} axes, and the figure has {self._used} panels"
            raise InputError(cause, "Give fewer axes.", "ax")
        if self.given:
            if chosen is not None:
                self.given[0].set_title(literal(chosen))
            whole: Figure = self.given[0].get_figure(root=True)
            return whole
        if title := title if chosen is None else chosen:
            letters = int(self.figure.get_figwidth() * 10.5 / self._letters)
            lines = (textwrap.fill(line, letters) for line in title.splitlines())
            self.figure.suptitle(literal("\n".join(lines)))
        if self._letters < 1:
            self._shrink_letters()
        return self.figure

    def _shrink_letters(self) -> None:
        for text in set(self.figure.findobj(Text)):
            text.set_fontsize(max(float(text.get_fontsize()) * self._letters, 6))
        for axes in self.figure.axes:
            axes.tick_params(labelsize=axes.xaxis.get_major_ticks(1)[0].label1.get_fontsize())


def _inches(size: Size) -> tuple[float, ...]:
    """The width, and the height if it is given."""
    try:
        if isinstance(size, str):
            found = re.fullmatch(r"(.*?)(in|cm|mm|)", size.strip().lower())
            assert found
            parts = re.split(r"[x×,]", found[1].replace(found[2], ""))
            # Matplotlib cuts a size of 499.99999 pixels to 499.
            sizes = tuple(round(_INCHES[found[2]] * float(each), 9) for each in parts)
        else:
            sizes = tuple(map(float, np.ravel(size)))
    except (TypeError, ValueError):
        sizes = ()
    if len(sizes) not in (1, 2) or not all(_LEAST_INCHES <= each < math.inf for each in sizes):
        remedy = "Give a width, or a width and a height, of an inch or more: 7x4, or 17x10cm."
        raise InputError(f"cannot be {size!r:.60}", remedy, "size")
    return sizes
