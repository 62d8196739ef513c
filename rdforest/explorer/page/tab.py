"""One browser tab: widgets ask for things, and one task takes them to the tab's process in turn."""

import asyncio
import base64
import secrets
import shutil
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import CustomJS

from rdforest.case.library import shipped_cases
from rdforest.errors import InputError, RdforestError
from rdforest.explorer.page.panels import OWN, UPLOADED
from rdforest.explorer.page.remote import Remote
from rdforest.explorer.page.screen import Screen
from rdforest.explorer.page.view import Actions
from rdforest.explorer.work.frames import Frame
from rdforest.explorer.work.insight import Insight
from rdforest.explorer.work.session import Session

_FRAMES_A_SECOND = 20
_BUSY = "Working. The first run of a model compiles it, which can take 20 seconds."
_DRAWN = "requestAnimationFrame(() => { reply.tags = [cb_obj.tags[0]] })"
Task = Callable[[], Awaitable[None]]


class Tab:
    """Of the requests under one key, only the latest is carried out."""

    def __init__(
        self, document: Document, source: str, changes: Mapping[str, Any], folder: Path
    ) -> None:
        self._document, self._first, self._folder = (
            document,
            ("open", source, changes),
            folder / secrets.token_hex(16),
        )
        self._requests: dict[object, Task] = {}
        self._asked, self._changed, self._drawn = (asyncio.Event() for _ in range(3))
        self._tasks: list[asyncio.Task[None]] = []
        self._refused: dict[str, Any] = {}
        self._remotes: list[Remote] = []
        self._playing, self._finished, self._count = False, False, 0
        self._opener: tuple[Any, ...] = ("open", source, changes)
        self._screen = screen = Screen(
            source, self._change, Actions(self._start_at, self._brush), self._seek
        )
        header, transport = screen.header, screen.transport
        header.cases.on_change("value", self._chosen)
        header.upload.on_change("filename", self._uploaded)
        header.revert.on_click(self._start)
        for ending, button in header.downloads.items():
            button.on_click(partial(self._ask, ending, partial(self._download, ending)))
        transport.play.on_click(self._toggle)
        transport.step.on_click(self._step)
        transport.reset.on_click(partial(self._ask, "reset", self._reset))
        # The next frame waits for the browser to draw this one, so that none pile up.
        screen.timeline.status.js_on_change(
            "tags", CustomJS(args={"reply": transport.step}, code=_DRAWN)
        )
        transport.step.on_change("tags", lambda attr, old, new: self._drawn.set())
        screen.put_in(document)
        document.on_event(DocumentReady, lambda event: self._start())

    def _start(self) -> None:
        """With new processes, so that this also ends a computation that takes too long."""
        self.close()
        self._session, self._insight = self._remotes = [Remote(Session), Remote(Insight)]
        self._requests, self._playing = {}, False
        self._ask("open", partial(self._open, self._opener))
        self._tasks = [asyncio.create_task(each) for each in (self._serve(), self._analyse())]

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for remote in self._remotes:
            remote.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _ask(self, key: object, task: Task) -> None:
        self._requests.pop(key, None)
        self._requests[key] = task
        self._asked.set()

    def _chosen(self, attr: str, old: str, new: str) -> None:
        if new not in (UPLOADED, _entry(self._opener)):
            self._ask("open", partial(self._open, self._first if new == OWN else ("open", new, {})))

    def _uploaded(self, attr: str, old: str, new: str) -> None:
        async def upload() -> None:
            widget = self._screen.header.upload
            opener = ("upload", widget.filename, base64.b64decode(widget.value))
            # Otherwise the browser would not send the same file a second time.
            await self._show(widget.clear)
            await self._open(opener)

        if new:
            self._ask("open", upload)

    def _change(self, key: str, value: Any, gesture: int | None = None) -> None:
        self._ask(key, partial(self._apply, {key: value}, gesture))

    def _seek(self, index: int) -> None:
        async def seek() -> None:
            await self._draw(await self._call("seek", index), sought=True)

        self._playing = False
        self._ask("seek", seek)

    def _start_at(self, values: dict[str, float]) -> None:
        self._ask("start", partial(self._apply, {f"initial.{n}": v for n, v in values.items()}))

    def _brush(self, points: list[list[float]]) -> None:
        async def touch() -> None:
            message = self._screen.transport.message
            try:
                await self._call("touch", points, *self._screen.transport.brush())
            except RdforestError as error:
                return await self._show(message.show, error)
            await self._show(message.show, None)
            return await self._frame(advance=False)

        self._ask(object(), touch)

    def _toggle(self) -> None:
        self._playing = not self._playing
        self._screen.set_playing(self._playing)
        if not self._playing:
            # A picture that stands still has more detail.
            self._ask("pause", partial(self._frame, advance=False))
        elif self._finished:
            self._ask("reset", partial(self._reset, play=True))
        self._asked.set()

    def _step(self) -> None:
        self._playing = False
        self._ask(object(), partial(self._frame, advance=True))

    async def _serve(self) -> None:
        while True:
            began = time.monotonic()
            try:
                if self._requests:
                    await self._requests.pop(next(iter(self._requests)))()
                elif self._playing:
                    await self._frame(advance=True)
                    await asyncio.sleep(began + 1 / _FRAMES_A_SECOND - time.monotonic())
                else:
                    self._asked.clear()
                    await self._asked.wait()
            except RdforestError as error:
                self._playing = False
                await self._show(self._screen.fail, error)

    async def _open(self, opener: tuple[Any, ...]) -> None:
        try:
            outline = await self._call(*opener)
        except RdforestError as error:
            return await self._show(self._screen.header.message.show, error)
        self._opener, self._playing, self._refused = opener, False, {}
        uploaded = opener[1] * (opener[0] == "upload")
        await self._show(self._screen.header.name_case, _entry(opener), uploaded)
        await self._show(self._screen.show, outline, True, set())
        await self._frame(advance=False)
        return await self._to_analyse()

    async def _apply(self, values: dict[str, Any], gesture: int | None = None) -> None:
        try:
            outline = await self._call("change", values, gesture)
        except InputError as error:
            self._refused |= values if len(values) == 1 else {}
            return await self._show(self._screen.refuse, next(iter(values)), error)
        # A value that was refused may suit the case now.
        refused, self._refused = self._refused, {}
        for key in refused.keys() - values.keys() - self._requests.keys():
            self._change(key, refused[key])
        frame = asyncio.create_task(self._call("frame", False))
        await self._show(self._screen.accept, values, outline, self._requests.keys())
        await self._draw(await frame)
        return await self._to_analyse()

    async def _reset(self, play: bool = False) -> None:
        self._playing = play
        await self._call("reset")
        await self._frame(advance=False)

    async def _frame(self, advance: bool) -> None:
        await self._draw(await self._call("frame", advance, self._playing))

    async def _draw(self, frame: Frame, sought: bool = False) -> None:
        self._finished, self._count = frame.finished, self._count + 1
        self._playing &= not frame.finished
        # The browser draws one frame while the next is computed.
        with suppress(TimeoutError):
            await asyncio.wait_for(self._drawn.wait(), 1 if self._count > 1 else 0)
        self._drawn.clear()
        await self._show(self._screen.draw, frame, self._playing, self._count, sought)

    async def _download(self, ending: str) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        path = self._folder / secrets.token_hex(8) / f"{self._screen.outline.name}{ending}"
        path.parent.mkdir(parents=True)
        scales, header = self._screen.sidebar.scales, self._screen.header
        try:
            await self._call("save", path, scales.ranges, scales.log)
        except RdforestError as error:
            return await self._show(header.message.show, error)
        await self._show(header.message.show, None)
        return await self._show(header.fetch, quote("/".join(["/download", *path.parts[-3:]])))

    async def _to_analyse(self) -> None:
        self._subject = (await self._session.call("draft"), self._screen.outline)
        self._changed.set()
        if not self._requests:
            await self._show(self._screen.dim_states)

    async def _analyse(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            await asyncio.sleep(0.15)
            with suppress(RdforestError):
                if not self._changed.is_set():
                    draft, outline = self._subject
                    found = await self._insight.call("equilibria", draft)
                    await self._show(self._screen.show_states, outline, *found)
                    if outline.axes and not self._changed.is_set():
                        front = await self._insight.call("front", draft)
                        await self._show(self._screen.show_front, outline, front)

    async def _call(self, method: str, *arguments: Any) -> Any:
        """With a notice, if it takes a while."""
        answer = asyncio.ensure_future(self._session.call(method, *arguments))
        if (await asyncio.wait([answer], timeout=0.7))[1]:
            await self._show(
                self._screen.transport.say, [_BUSY if method == "frame" else "Working."]
            )
            await asyncio.wait([answer])
            await self._show(self._screen.transport.say, [])
        return answer.result()

    async def _show(self, change: Callable[..., object], *arguments: Any) -> None:
        """The page may only be changed under its lock, and goes out as one message."""
        done = asyncio.Event()

        def locked() -> None:
            self._document.hold("combine")
            try:
                change(*arguments)
            finally:
                self._document.unhold()
                done.set()

        self._document.add_next_tick_callback(locked)
        await done.wait()


def _entry(opener: tuple[Any, ...]) -> str:
    """The one in the menu of cases."""
    method, source, _ = opener
    return UPLOADED if method == "upload" else source if source in shipped_cases() else OWN
