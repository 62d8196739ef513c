"""The slider over a run's records, and the words that say where it stands."""

from collections.abc import Callable

from bokeh.layouts import row
from bokeh.models import Button, Slider

from rdforest.explorer.page.text import WIDE, markup, named
from rdforest.explorer.work.outline import Outline


class Timeline:
    """`seek` is called with the number of the record that the user has moved to."""

    def __init__(self, seek: Callable[[int], None], whole_view: Callable[[], None]) -> None:
        self._seek, self._position = seek, 0
        slider = Slider(start=0, end=1, value=0, step=1, show_value=False, margin=(8, 14), **WIDE)
        self._slider = named(slider, "time")
        self._slider.on_change("value", self._slid)
        button = named(Button(label="Whole view", margin=(0, 8), height=28), "Whole view")
        button.on_click(whole_view)
        self.status = named(markup(align="center", styles={"color": "#456"}, **WIDE), "status")
        self.layout = row(self._slider, button, **WIDE)

    def _slid(self, attr: str, old: float, new: float) -> None:
        # Bokeh reports our own changes too, and later.
        if new == self._slider.value != self._position:
            self._position = round(new)
            self._seek(self._position)

    def place(self, index: int, records: int) -> None:
        self._position = index
        self._slider.update(end=max(records - 1, 1), value=index)

    def say(self, outline: Outline, t: float, steps: int | None) -> None:
        now, end = f"t = {t:.6g}", f"{outline.times[1]:.6g}"
        if outline.calendar:
            now, end = f"{outline.date(t)}, {now}", f"{end} {outline.calendar.units}"
        self.status.text = f"{now} of {end}" + ("" if steps is None else f", after {steps:,} steps")
