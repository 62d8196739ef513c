"""The controls of a case, made from its outline."""

import math
from collections.abc import Callable, Collection
from itertools import count, groupby
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Select, Slider, TextInput, Toggle

from rdforest.errors import RdforestError
from rdforest.explorer.page.forms import Scales, range_form, shape_form
from rdforest.explorer.page.text import (
    WIDE,
    Message,
    entered,
    labelled,
    named,
    plain,
    shown,
)
from rdforest.explorer.work.editing import ADD
from rdforest.explorer.work.outline import EQUATIONS, Control, Outline

# A key, its value, and a number that is the same throughout one drag of a slider
Change = Callable[[str, Any, int | None], None]
_GROUPS = (
    "Model",
    "Parameters",
    "Start",
    "More parameters",
    "Shapes",
    "Domain",
    "Boundaries",
    "Numerics",
    "Ranges",
)
_ELSEWHERE = "a table or file; type to replace"
_IN_VIEW = _GROUPS[:3]
_HINTS = {
    ADD: "a parameter, as k = 0.5, or a species, as dM/dt = 1 - M",
    "diffusivity": "none",
    "velocity": "none, or [x, y]",
}
_DRAGS = count()


class Entry:
    """One control's widgets."""

    def __init__(self, control: Control, change: Change) -> None:
        self.control, self.message = control, Message(control.key)
        # Bokeh reports our own changes too, and later. They are known by the value.
        self._text: Any = None
        self._position, self._drag = 0.0, next(_DRAGS)
        self._change, self._slider = change, None
        if control.choices:
            self._field: Any = Select(options=list(control.choices), margin=(2, 5), **WIDE)
        else:
            hint = _HINTS.get(control.label, "") if control.group == EQUATIONS else ""
            hint = _ELSEWHERE if control.value is None else hint
            self._field = TextInput(placeholder=hint, margin=(2, 5), **WIDE)
        named(self._field, control.key).on_change("value", self._typed)
        if control.span:
            self._slider = named(
                Slider(start=0, end=1, value=0, show_value=False, margin=(0, 10), **WIDE),
                f"slider:{control.key}",
            )
            self._slider.stylesheets = [".bk-slider-title { white-space: normal; }"]
            self._slider.title = plain(control.label)
            self._field.update(sizing_mode="fixed", width=78, align="center")
            self._slider.on_change("value", self._slid)
            self._slider.on_change("value_throttled", self._let_go)
            line = row(self._slider, self._field, **WIDE)
        elif control.group == EQUATIONS:
            line = labelled(control.label, self._field, max(58, 7 * len(control.label) - 14))
            if control.key.endswith(("diffusivity", "velocity")):
                line.update(sizing_mode="fixed", width=245)
        elif len(control.label) > 22:
            self._field.title, line = plain(control.label), self._field
        else:
            short = control.key.startswith("initial.")
            line = labelled(
                control.label, self._field, 14 + 8 * len(control.label) if short else 120
            )
        self.parts = [line, self.message.div]
        self.show(control.value, control.span)

    @property
    def text(self) -> str:
        return str(self._field.value)

    def show(self, value: Any, span: tuple[float, float] | None = None) -> None:
        self._text = value if self.control.choices else shown(value)
        self._field.value = self._text
        if self._slider and isinstance(value, int | float):
            low, high = span or (self._slider.start, self._slider.end)
            low, high = min(low, value), max(high, value, low + 1e-300)
            step = 10.0 ** math.floor(math.log10((high - low) / 100))
            self._position = value
            self._slider.update(start=low, end=high, step=step, value=value)

    def _typed(self, attr: str, old: str, new: str) -> None:
        if new == self._field.value != self._text:
            self._text = new
            self._change(self.control.key, new if self.control.choices else entered(new), None)

    def _slid(self, attr: str, old: float, new: float) -> None:
        if self._slider and new == self._slider.value != self._position:
            self._position, self._text = new, f"{new:.10g}"
            self._field.value = self._text
            self._change(self.control.key, float(f"{new:.10g}"), self._drag)

    def _let_go(self, attr: str, old: float, new: float) -> None:
        self._drag = next(_DRAGS)


class Sidebar:
    """`on_ranges` is called when `scales` has changed. The `editor` needs width, and lies apart."""

    def __init__(self, change: Change, on_ranges: Callable[[], None]) -> None:
        self._change, self._on_ranges, self._entries = change, on_ranges, dict[str, Entry]()
        self._boxes = {n: column(visible=n in _IN_VIEW, **WIDE) for n in (*_GROUPS, EQUATIONS)}
        self._heads = {name: self._head(name) for name in self._boxes}
        self.editor = column(self._heads[EQUATIONS], self._boxes[EQUATIONS], **WIDE)
        self._lines: list[Entry] = []
        self.scales = Scales()
        self._view: object = None
        parts = [each for name in _GROUPS for each in (self._heads[name], self._boxes[name])]
        look = {"overflow-y": "auto", "overflow-x": "hidden", "background": "#f6f7f5"}
        self.layout = column(*parts, width=350, sizing_mode="stretch_height", styles=look)
        self.layout.stylesheets = [":host > * { flex: none !important; }"]

    def _head(self, name: str) -> Any:
        head = named(Toggle(active=name in _IN_VIEW, margin=(6, 5, 2, 5), height=24, **WIDE), name)
        head.stylesheets = [
            ".bk-btn, .bk-btn.bk-active { text-align: left; font-weight: 600; border: none; "
            "box-shadow: none; background: #e3e8e1 !important; padding: 0 8px; }"
        ]

        def fold(attr: str, old: bool, new: bool) -> None:
            head.label, self._boxes[name].visible = f"{'▸▾'[new]} {name}", new

        head.on_change("active", fold)
        fold("", False, head.active)
        return head

    def show(self, outline: Outline, fresh: bool, waiting: Collection[object]) -> None:
        """Controls that are `waiting` for their own change, or show an error, keep their text."""
        old, self._entries = {} if fresh else self._entries, {}
        for control in outline.controls:
            entry = old.get(control.key)
            if not entry or (entry.control.label, entry.control.choices) != (
                control.label,
                control.choices,
            ):
                entry = Entry(control, self._change)
            elif control.key not in waiting and not entry.message.div.visible:
                entry.show(control.value)
            entry.control, self._entries[control.key] = control, entry
        groups: dict[str, list[Any]] = {name: [] for name in _GROUPS}
        for entry in (each for each in self._entries.values() if each.control.group in groups):
            groups[entry.control.group] += entry.parts
        self._show_editor([e for e in self._entries.values() if e.control.group == EQUATIONS])
        view = (tuple(outline.labels), outline.axes)
        if fresh or view != self._view:
            self._view, self.scales = view, Scales()
            self._extras = {
                "Shapes": shape_form(outline, self._use_shape),
                "Ranges": range_form(outline, self.scales, self._on_ranges),
            }
        for name, parts in (groups | self._extras).items():
            if self._boxes[name].children != parts:
                self._boxes[name].children = parts
            self._heads[name].visible = bool(parts)

    def _show_editor(self, entries: list[Entry]) -> None:
        """A line for each species, with any errors under it."""
        if entries != self._lines:
            self._lines, parts = entries, []
            for _, own in groupby(entries, lambda each: each.control.key.rpartition(".")[0]):
                fields, messages = zip(*(each.parts for each in own), strict=True)
                parts += [row(*fields, **WIDE), *messages]
            self._boxes[EQUATIONS].children = parts

    def complain(self, key: str, error: RdforestError | None, refused: bool = False) -> bool:
        """Show the error beside that control, or clear it. False if there is no such control."""
        if entry := self._entries.get(key):
            kept = f"Still using {shown(entry.control.value) or 'the earlier value'}."
            kept *= refused and key != ADD
            if error and "is not declared" in error.cause:
                error.remedy = error.remedy.replace("under [parameters]", "in the box 'add'")
            entry.message.show(error, key, kept)
            self._heads[entry.control.group].active |= bool(error)
        return bool(entry)

    def _use_shape(self, species: str, text: str, add: bool) -> None:
        entry = self._entries[f"initial.{species}"]
        entry.show(f"{entry.text} + {text}" if add and entry.text else text)
        self._change(entry.control.key, entry.text, None)
