"""Serving the page, to this machine and to its own origin only."""

import asyncio
import logging
import signal
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT, FIXED_SIZING_MODE
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.settings import settings
from tornado import web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from rdforest.errors import InputError
from rdforest.explorer.page.tab import Tab

LOOPBACK, USUAL_PORT = "127.0.0.1", 5006
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


class _Guarded(BokehTornado):
    """Another site's page can make a browser call loopback, even under that site's own name."""

    hosts: list[str]

    def find_handler(self, request: Any, **options: Any) -> Any:
        headers = request.headers
        own = headers.get("Origin", f"http://{request.host}") == f"http://{request.host}"
        foreign = headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if (
            request.host not in self.hosts
            or not own
            or (foreign and headers.get("Sec-Fetch-Dest") != "document")
        ):
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **options)


class _WithHeaders(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers.update(_HEADERS)
        return status_code, headers, chunk


def _bound(port: int | None) -> list[Any]:
    try:
        return bind_sockets(USUAL_PORT if port is None else port, LOOPBACK)
    except OSError as error:
        if port is None:
            return bind_sockets(0, LOOPBACK)
        raise InputError(
            f"port {port} cannot be used: {error.strerror}", "Give another, or none."
        ) from None


async def serve(
    source: str, changes: Mapping[str, Any], port: int | None, ready: Callable[[str], None]
) -> None:
    """Until it is cancelled or terminated. `ready` is called with the address."""
    sockets, tabs, ended = _bound(port), set[Tab](), asyncio.Event()
    hosts = [f"{name}:{sockets[0].getsockname()[1]}" for name in (LOOPBACK, "localhost")]
    # Scripts come from the installed package, whatever the environment says.
    settings.resources.set_value("server")
    for check in (EMPTY_LAYOUT, FIXED_SIZING_MODE):
        silence(check)
    for name in ("tornado.access", "bokeh.server.views.ws"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory(prefix="rdforest-") as folder:

        def opened(document: Document) -> None:
            tabs.add(tab := Tab(document, source, changes, Path(folder)))
            document.on_session_destroyed(lambda context: closed(tab))

        def closed(tab: Tab) -> None:
            tabs.discard(tab)
            tab.close()

        application = _Guarded(
            Application(FunctionHandler(opened)), extra_websocket_origins=hosts, ico_path="none",
            extra_patterns=[("/download/(.*)", web.StaticFileHandler, {"path": folder})],
            check_unused_sessions_milliseconds=2000,
        )  # fmt: skip
        application.hosts = hosts
        application.add_transform(_WithHeaders)
        http = HTTPServer(application)
        http.add_sockets(sockets)
        BaseServer(IOLoop.current(), application, http).start()
        with suppress(NotImplementedError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, ended.set)
        try:
            ready(f"http://{hosts[0]}/")
            await ended.wait()
        finally:
            http.stop()
            for tab in list(tabs):
                closed(tab)
