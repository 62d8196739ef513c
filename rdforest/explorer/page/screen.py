"""All that a tab shows, put together."""

from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column

from rdforest.analysis.uniform.states import Equilibrium
from rdforest.errors import RdforestError
from rdforest.explorer.page.courses import Courses
from rdforest.explorer.page.fields import Maps, Profiles
from rdforest.explorer.page.panels import Header, Panels, Transport
from rdforest.explorer.page.sidebar import Change, Sidebar
from rdforest.explorer.page.timeline import Timeline
from rdforest.explorer.page.view import FILL, MOST_SPECIES, Actions, View
from rdforest.explorer.work.frames import Frame
from rdforest.explorer.work.outline import Outline


class Screen:
    outline: Outline

    def __init__(
        self, source: str, change: Change, actions: Actions, seek: Callable[[int], None]
    ) -> None:
        self.header, self._panels = Header(source), Panels()
        self.transport = Transport(self._set_panning)
        self.timeline, self._seek = Timeline(self._scrub, self._rescale), seek
        self.sidebar, self._actions = Sidebar(change, self._rescale), actions
        self._view: View | None = None
        self._frame: Frame | None = None
        self._equilibria: Sequence[Equilibrium] = ()
        self._blamed, self._changed = "", False
        self._plots = column(**FILL)
        self._roots = {
            "header": self.header.layout,
            "sidebar": self.sidebar.layout,
            "transport": self.transport.bar,
            "status": self.timeline.status,
            "timeline": self.timeline.layout,
            "editor": self.sidebar.editor,
            "notices": self.transport.notices,
            "plots": self._plots,
            "failure": self._panels.message.div,
            "equations": self._panels.equations,
            "states": self._panels.states,
        }

    def put_in(self, document: Document) -> None:
        """As separate roots, since Bokeh lays a whole root out again when any text in it
        changes."""
        document.title = "rdforest"
        page: Any = Path(__file__).with_name("page.html").read_text("utf-8")
        document.template = page
        for name, root in self._roots.items():
            root.name = name
            document.add_root(root)

    def show(self, outline: Outline, fresh: bool, waiting: Collection[object]) -> None:
        view, self.outline = self._view, outline
        self.header.show(outline)
        self.header.message.show(None)
        self.sidebar.show(outline, fresh, waiting)
        self.transport.show(outline, fresh)
        self._panels.show(outline)
        if (
            fresh
            or not view
            or (view.outline.labels, view.outline.axes) != (outline.labels, outline.axes)
        ):
            self._frame, self._equilibria = None, ()
            self._new_view()
        else:
            view.outline = outline

    def _new_view(self) -> None:
        kind = (Courses, Profiles, Maps)[len(self.outline.axes)]
        self._view = kind(self.outline, self.sidebar.scales, self._actions)
        self._view.mark(self._equilibria)
        self._set_panning()
        self._plots.children = [self._view.layout]

    def _set_panning(self) -> None:
        if self._view:
            self._view.set_panning(self.transport.panning)

    def _rescale(self) -> None:
        if self._view and self._view.log != self.sidebar.scales.log:
            self._new_view()
        if self._view and self._frame:
            self._view.release()
            self._view.draw(self._frame)

    def _scrub(self, index: int) -> None:
        """Without a grid, the page has the whole run already."""
        if not isinstance(self._view, Courses):
            self._seek(index)
        elif self._frame and index < len(self._frame.times):
            self._view.point_at(index)
            self.timeline.say(self.outline, self._frame.times[index], None)

    def accept(self, keys: Iterable[str], outline: Outline, waiting: Collection[object]) -> None:
        for key in keys:
            self.sidebar.complain(key, None)
        self.show(outline, False, waiting)
        self._changed = True

    def refuse(self, key: str, error: RdforestError) -> None:
        if not self.sidebar.complain(key, error, refused=True):
            self._panels.message.show(error)

    def fail(self, error: RdforestError | None) -> None:
        """A run's failure goes beside the control that it names, or else above the equations."""
        self.sidebar.complain(self._blamed, None)
        self._blamed = error.key if error and self.sidebar.complain(error.key, error) else ""
        self._panels.message.show(None if self._blamed else error)
        if error:
            self.set_playing(False)

    def set_playing(self, playing: bool) -> None:
        self.transport.play.label = "Pause" if playing else "Play"

    def draw(self, frame: Frame, playing: bool, count: int, sought: bool) -> None:
        """If the frame was `sought`, the slider is in the user's hand, and is left there."""
        assert self._view
        again = bool(self._changed and self._frame and self._frame.index > frame.index == 0)
        self._frame, outline, self._changed = frame, self.outline, False
        self._view.draw(frame)
        self.set_playing(playing)
        self.fail(frame.error)
        hidden = [f"Only the first {MOST_SPECIES} species are drawn."] * (
            len(outline.labels) > MOST_SPECIES
        )
        self.transport.say(
            [*outline.notes, *hidden, *frame.notes, *["That change started the run again."] * again]
        )
        if not sought or frame.finished:
            self.timeline.place(frame.index, outline.records if outline.axes else len(frame.times))
        self.timeline.say(outline, frame.times[-1], frame.steps)
        self.timeline.status.tags = [count]

    def dim_states(self) -> None:
        self._panels.dim(True)

    def show_states(self, outline: Outline, found: Sequence[Equilibrium], remark: str) -> None:
        if self._view and outline is self.outline:
            self._equilibria = found
            self._view.mark(found)
            self._panels.show_states(list(outline.labels), found, remark)
            self._panels.dim(False)

    def show_front(self, outline: Outline, text: str) -> None:
        if outline is self.outline:
            self._panels.show_front(text)
