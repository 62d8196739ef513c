"""Signs of life in a terminal or a notebook. They appear after a moment, and leave no trace.

They are silent where standard error is a file or a pipe, and if RDFOREST_PROGRESS is 0.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from html import escape
from importlib import import_module
from typing import Any

_SECONDS_UNSEEN, _SECONDS_BETWEEN = 0.5, 0.2


def notebook() -> Any:
    """IPython's shell, if this is a Jupyter kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


@contextmanager
def waiting(message: str, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Gives a function that changes the message."""
    with _display(message, None, shown) as show:
        yield lambda message: show(lambda: (message, None))


def time_bar(
    start: float, end: float, shown: bool = True
) -> AbstractContextManager[Callable[[float], None]]:
    """Gives a function to call with the model's time."""
    return _bar(start, end, lambda t: f"t = {t:<8.4g}", shown)


def share_bar(message: str, shown: bool = True) -> AbstractContextManager[Callable[[float], None]]:
    """Gives a function to call with the share of the work that is done."""
    return _bar(0, 1, lambda share: message, shown)


@contextmanager
def _bar(
    start: float, end: float, describe: Callable[[float], str], shown: bool
) -> Iterator[Callable[[float], None]]:
    with _display(describe(start), 0.0, shown) as show:
        yield lambda t: show(lambda: (describe(t), (t - start) / (end - start)))


# A message, and the share that is done if that is known. It is worked out only when it is drawn.
State = Callable[[], tuple[str, float | None]]


@contextmanager
def _display(message: str, share: float | None, shown: bool) -> Iterator[Callable[[State], None]]:
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not shown or os.environ.get("RDFOREST_PROGRESS") == "0" or not (terminal or notebook()):
        yield lambda state: None
        return
    screen, lock = _Notebook() if notebook() else _Terminal(), threading.Lock()
    latest: State = lambda: (message, share)  # noqa: E731
    due = time.monotonic() + _SECONDS_UNSEEN

    def draw() -> None:
        with lock:
            screen.draw(*latest())

    def show(state: State) -> None:
        nonlocal latest, due
        latest = state
        if time.monotonic() > due:
            draw()
            due = time.monotonic() + _SECONDS_BETWEEN

    # For work that makes no reports. A thread that kept drawing would slow the kernels.
    (timer := threading.Timer(_SECONDS_UNSEEN, draw)).start()
    try:
        yield show
    finally:
        timer.cancel()
        timer.join()
        screen.clear()


class _Terminal:
    def __init__(self) -> None:
        self._bar: Any = None

    def draw(self, message: str, share: float | None) -> None:
        from rich import progress
        from rich.console import Console

        if self._bar is None:
            columns: list[Any] = [progress.TextColumn("{task.description}", markup=False)]
            if share is None:
                columns.insert(0, progress.SpinnerColumn())
            else:
                columns += progress.Progress.get_default_columns()[1:]
            self._bar = progress.Progress(
                *columns, console=Console(stderr=True), transient=True,
                auto_refresh=share is None, redirect_stdout=False,
            )  # fmt: skip
            self._task = self._bar.add_task(message, total=1)
            self._bar.start()
        self._bar.update(self._task, completed=share or 0, description=message, refresh=True)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class _Notebook:
    """Plain HTML, which needs no widgets."""

    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, message: str, share: float | None) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        self._put(
            {"text/html": f"<progress{value}></progress> {escape(message)}", "text/plain": message}
        )

    def clear(self) -> None:
        if self._handle is not None:
            self._put({"text/html": "", "text/plain": ""})

    def _put(self, content: dict[str, str]) -> None:
        if self._handle is None:
            display = import_module("IPython.display").display
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
