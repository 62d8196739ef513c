"""Text on the page. Whatever comes from a case stays text."""

import math
import re
from html import escape
from typing import Any

from bokeh.layouts import row
from bokeh.models import Div

from rdforest.errors import InputError, RdforestError

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
_TROUBLE = {"color": "#8a1c00", "background": "#fdeee6", "padding": "4px 8px"}


def plain(text: str) -> str:
    """For labels, in which Bokeh would take $$…$$ and \\[…\\] for TeX."""
    return re.sub(r"([$\\])", "\\1\u200b", text)


def markup(**options: Any) -> Div:
    """For HTML of our own, in which all else has been escaped."""
    return Div(disable_math=True, **options)


def named(widget: Any, name: str) -> Any:
    """So that a test, or a reader of the page's source, can find it."""
    widget.html_attributes = {"data-key": name}
    return widget


def labelled(label: str, widget: Any, width: int = 120) -> Any:
    words = markup(text=escape(label), width=width, align="center", margin=(0, 0, 0, 5))
    return row(words, widget, **WIDE)


class Message:
    """A place for an error, hidden while there is none."""

    def __init__(self, name: str) -> None:
        self.div = markup(visible=False, sizing_mode="stretch_width", styles=_TROUBLE, margin=2)
        self.div.html_attributes = {"data-message": name, "role": "alert"}

    def show(self, error: RdforestError | None, own_key: str = "", more: str = "") -> None:
        if error:
            where = f"{error.key}: " * (error.key not in ("", own_key))
            self.div.text = escape(f"{where}{error.cause}. {error.remedy} {more}")
        self.div.visible = bool(error)


def entered(text: str) -> int | float | str:
    """A number if it is one, or else the text, which is then an expression."""
    text = text.strip()
    for kind in (int, float):
        try:
            number = kind(text.replace("−", "-"))
        except ValueError:
            continue
        return number if abs(number) < 1e308 else text
    return text


def number(text: str, what: str) -> float:
    if isinstance(value := entered(text), str) or not math.isfinite(value):
        raise InputError(f"{what} is not a number", "Write one, with a point for decimals.")
    return value


def shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else "" if value is None else str(value)
