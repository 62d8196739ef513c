"""An object in a process of its own, so that compiling and stepping hold up no page."""

import asyncio
import multiprocessing
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from rdforest.errors import RdforestError, SimulationError


class Remote:
    def __init__(self, kind: type) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(kind, theirs), daemon=True)
        self._process.start()
        theirs.close()
        self._thread = ThreadPoolExecutor(1)

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    async def call(self, method: str, *arguments: Any) -> Any:
        loop = asyncio.get_running_loop()
        answer = await loop.run_in_executor(self._thread, self._ask, method, arguments)
        if isinstance(answer, RdforestError):
            raise answer
        return answer

    def _ask(self, method: str, arguments: tuple[Any, ...]) -> Any:
        try:
            self._pipe.send((method, arguments))
            return self._pipe.recv()
        except (EOFError, OSError):
            self._process.join(1)
            return SimulationError("the computing process has ended", "Press Revert to go on.")

    def close(self) -> None:
        self._process.kill()
        self._process.join(1)
        self._thread.shutdown(wait=False)


def _serve(kind: type, pipe: Connection) -> None:
    # Ctrl-C is the server's to handle. This process ends when its pipe does.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    owner = kind()
    with suppress(EOFError, OSError):
        while True:
            method, arguments = pipe.recv()
            try:
                answer = getattr(owner, method)(*arguments)
            except RdforestError as error:
                answer = error
            except Exception as error:
                answer = SimulationError(f"{type(error).__name__}: {error}", "Try other values.")
            pipe.send(answer)
