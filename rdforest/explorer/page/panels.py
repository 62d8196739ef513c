"""The bars above the plots, and the panels of equations and equilibria below them."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Button, CustomJS, FileInput, Select, TextInput

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.case.library import shipped_cases
from rdforest.errors import InputError
from rdforest.explorer.page.text import WIDE, Message, markup, named, number, plain, shown
from rdforest.explorer.work.outline import Outline

# Entries of the menu that no shipped case is called.
OWN, UPLOADED = "(own)", "(uploaded)"
DOWNLOADS = {"Case": ".toml", "Result": ".nc", "Picture": ".png"}
_PANNING = "move the view"
_FETCH = """
const link = document.createElement("a")
link.href = cb_obj.tags[0]
link.download = ""
link.click()
"""
_PANEL = """
:host { overflow: auto; font-size: 13px; }
.bk-clearfix { display: block !important; }
math { font-size: 16px; padding: 4px 0; }
h4 { margin: 4px 0; color: #456; } p { margin: 4px 0; }
td, th { padding: 0 14px 0 0; text-align: left; } .stable { font-weight: 700; color: #0072B2; }
"""


def _button(label: str, **options: Any) -> Any:
    return named(Button(label=label, margin=(5, 2), **options), label)


class Header:
    """The case, and the ways in and out."""

    def __init__(self, source: str) -> None:
        own = [] if source in shipped_cases() else [(OWN, plain(source))]
        self._options = [*own, *((name, name) for name in shipped_cases())]
        menu = Select(options=self._options, value=OWN if own else source, width=200)
        self.cases = named(menu, "case")
        self.upload = named(FileInput(accept=".toml", width=200, align="center"), "upload")
        self.revert = _button("Revert")
        self.downloads = {ending: _button(f"↓ {label}") for label, ending in DOWNLOADS.items()}
        look = {
            "font-size": "16px",
            "font-weight": "600",
            "overflow": "hidden",
            "max-height": "22px",
        }
        self._title = named(markup(align="center", styles=look, **WIDE), "title")
        self.message = Message("case")
        self._title.js_on_change("tags", CustomJS(code=_FETCH))
        bar = row(
            self.cases, self.revert, self.upload, self._title, *self.downloads.values(), **WIDE
        )
        self.layout = column(bar, self.message.div, styles={"background": "#e3e8e1"}, **WIDE)

    def show(self, outline: Outline) -> None:
        self._title.text = escape(outline.title)

    def name_case(self, value: str, uploaded: str) -> None:
        more = [(UPLOADED, plain(uploaded))] * bool(uploaded)
        self.cases.update(options=[*more, *self._options], value=value)

    def fetch(self, address: str) -> None:
        self._title.tags = [address]


class Transport:
    """Play, pause, step and reset; the brush; and notices. `on_action` follows the brush's menu."""

    def __init__(self, on_action: Callable[[], None]) -> None:
        self.play = _button("Play", button_type="success", width=64)
        self.step, self.reset = _button("Step"), _button("Reset")
        self._action = named(Select(width=130), "brush")
        self._action.on_change("value", lambda attr, old, new: on_action())
        self._amount, self._radius = (named(TextInput(width=60), k) for k in ("amount", "radius"))
        self.message, self._brushes = Message("brush"), dict[str, list[str]]()
        self._view: object = None
        words = [
            markup(text=each, align="center", margin=(0, 0, 0, 6))
            for each in ("Click or drag to", "amount", "radius")
        ]
        brush = (words[0], self._action, words[1], self._amount, words[2], self._radius)
        self._bar = row(self.play, self.step, self.reset, *brush)
        self._hint = markup(
            text="Click on a plot to start from there. Drag to move it, and scroll to zoom.",
            align="center",
            margin=8,
        )
        self.notice = named(
            markup(
                visible=False,
                margin=2,
                styles={"background": "#fff6d6", "padding": "4px 8px"},
                **WIDE,
            ),
            "notice",
        )
        self.bar = row(self._bar, self._hint)
        self.notices = column(self.message.div, self.notice, **WIDE)

    def show(self, outline: Outline, fresh: bool) -> None:
        self._bar.visible, self._hint.visible = bool(outline.axes), not outline.axes
        names, ends = list(outline.labels), [(axis.start, axis.end) for axis in outline.axes]
        if outline.axes and (fresh or self._view != ends):
            self._brushes = {f"release {name}": [name] for name in reversed(names)}
            self._brushes |= {f"clear {', '.join(names[:-1])}": names[:-1]} if names[2:] else {}
            self._brushes |= {f"clear {name}": [name] for name in names}
            self._action.update(options=[*self._brushes, _PANNING], value=next(iter(self._brushes)))
            self._amount.value = shown(float(f"{outline.sizes[names[-1]] or 0.5:.1g}"))
            self._radius.value = shown(
                float(f"{(outline.axes[0].end - outline.axes[0].start) / 30:.1g}")
            )
        self._view = ends
        self.message.show(None)

    @property
    def panning(self) -> bool:
        return bool(self._action.value == _PANNING)

    def brush(self) -> tuple[float, dict[str, Any]]:
        """Its radius, and the new values of species under it."""
        radius, amount = (
            number(self._radius.value, "the radius"),
            number(self._amount.value, "the amount"),
        )
        if radius <= 0 or amount < 0:
            raise InputError("the radius or the amount is too small", "Give numbers above 0.")
        adding = self._action.value.startswith("release")
        return radius, {
            n: f"{n} + {amount!r}" if adding else 0
            for n in self._brushes.get(self._action.value, [])
        }

    def say(self, notes: Sequence[str]) -> None:
        self.notice.update(text=escape(" ".join(notes)), visible=bool(notes))


class Panels:
    def __init__(self) -> None:
        options = {"sizing_mode": "stretch_both", "stylesheets": [_PANEL], "margin": 0}
        self.equations = named(markup(**options), "equations")
        self.states = named(markup(**options), "equilibria")
        self.message, self._table = Message("equations"), ""

    def show(self, outline: Outline) -> None:
        self.equations.text = outline.equations

    def show_states(self, names: Sequence[str], found: Sequence[Equilibrium], remark: str) -> None:
        rows = ["".join(f"<th>{escape(each)}</th>" for each in names)] * bool(found)
        for each in found:
            words = "unstable " * ("saddle" in each.type) + each.type
            kind = f"<td class='{'stable' * bool(each.stable)}'>{words}</td>"
            rows.append("".join(f"<td>{value:.4g}</td>" for value in each.state) + kind)
        lines = "".join(f"<tr>{each}</tr>" for each in rows)
        self._table = f"<h4>Equilibria</h4><table>{lines}</table><p>{escape(remark)}</p>"
        self.states.text = self._table

    def show_front(self, text: str) -> None:
        self.states.text = f"<p>{escape(text)}</p>{self._table}"

    def dim(self, stale: bool) -> None:
        self.states.styles = {"opacity": "0.45" if stale else "1"}
