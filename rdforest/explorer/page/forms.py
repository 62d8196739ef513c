"""The two forms that are not keys of the case: initial shapes, and the ranges of the plots."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bokeh.layouts import row
from bokeh.models import Button, Select, TextInput

from rdforest.errors import InputError
from rdforest.explorer.page.text import WIDE, Message, labelled, named, number, shown
from rdforest.explorer.work.outline import Outline
from rdforest.explorer.work.shapes import SHAPES, shape
from rdforest.reading.dates import is_date, read_date


@dataclass
class Scales:
    ranges: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    log: bool = False

    def limits(self, name: str, low: float, high: float) -> tuple[float, float]:
        """Those that were asked for, or else these."""
        first, last = self.ranges.get(name, (None, None))
        low, high = low if first is None else first, high if last is None else last
        return (low, high) if low < high else (low, low + (abs(low) or 1))


def shape_form(outline: Outline, use_shape: Callable[[str, str, bool], None]) -> list[Any]:
    if not outline.axes:
        return []
    names, message = list(outline.labels), Message("shape")
    species = named(Select(options=names, value=names[-1], margin=(2, 5), **WIDE), "shape:species")
    kind = named(Select(options=list(SHAPES), value="bump", margin=(2, 5), **WIDE), "shape:kind")
    first = outline.axes[0]
    numbers = {"least": 0, "greatest": 1, "width": (first.end - first.start) / 20}
    numbers |= {f"centre {axis.name}": (axis.start + axis.end) / 2 for axis in outline.axes}
    fields = {
        label: named(TextInput(value=shown(value), margin=(2, 5), **WIDE), f"shape:{label}")
        for label, value in numbers.items()
    }

    def use(add: bool) -> None:
        try:
            low, high, width, *centre = (number(f.value, label) for label, f in fields.items())
            if width <= 0:
                raise InputError("the width is not positive", "Give a width above 0.")
        except InputError as error:
            return message.show(error)
        message.show(None)
        return use_shape(species.value, shape(kind.value, low, high, centre, width), add)

    buttons = [Button(label=label, **WIDE) for label in ("Set as the start", "Add to the start")]
    buttons[0].on_click(lambda: use(False))
    buttons[1].on_click(lambda: use(True))
    lines = {"species": species, "shape": kind, **fields}
    return [*(labelled(*each) for each in lines.items()), row(*buttons, **WIDE), message.div]


def _end(text: str, name: str, outline: Outline) -> float | None:
    if name == "time" and outline.calendar and is_date(text):
        return outline.calendar.time(read_date(text, order=""))
    return number(text, name) if text.strip() else None


def range_form(outline: Outline, scales: Scales, changed: Callable[[], None]) -> list[Any]:
    message = Message("range")

    def line(name: str) -> Any:
        pair = [
            named(TextInput(placeholder=end, margin=(2, 5), **WIDE), f"range:{name}:{end}")
            for end in ("from", "to")
        ]

        def read(attr: str, old: str, new: str) -> None:
            try:
                low, high = (_end(f.value, name, outline) for f in pair)
                if low is not None and high is not None and low >= high:
                    raise InputError(f"the range of {name} is empty", "Give the lower end first.")
            except InputError as error:
                return message.show(error)
            message.show(None)
            scales.ranges[name] = (low, high)
            return changed()

        for each in pair:
            each.on_change("value", read)
        return labelled(name, row(*pair, **WIDE), 80)

    def rescale(attr: str, old: str, new: str) -> None:
        scales.log = new == "log"
        changed()

    scale = named(Select(options=["linear", "log"], value="linear", margin=(2, 5), **WIDE), "scale")
    scale.on_change("value", rescale)
    names = [*outline.labels, *(a.name for a in outline.axes), *["time"] * (len(outline.axes) < 2)]
    return [message.div, labelled("densities", scale, 80), *map(line, names)]
