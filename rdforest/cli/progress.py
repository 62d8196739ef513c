"""Signs of life on a terminal. Where standard error is a file or a pipe, they are silent."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def waiting(message: str) -> Iterator[Callable[[str], None]]:
    """Gives a function that changes the message."""
    if not sys.stderr.isatty():
        yield lambda message: None
        return
    from rich.console import Console

    with Console(stderr=True).status(message) as status:
        yield status.update


def time_bar(start: float, end: float) -> AbstractContextManager[Callable[[float], None]]:
    """Gives a function to call with the model's time."""
    return _bar(start, end, lambda t: f"t = {t:<8.4g}")


def share_bar(message: str) -> AbstractContextManager[Callable[[float], None]]:
    """Gives a function to call with the share of the work that is done."""
    return _bar(0, 1, lambda share: message)


@contextmanager
def _bar(
    start: float, end: float, describe: Callable[[float], str]
) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda t: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    # No refreshing thread: it would take a core from the kernels.
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task, due = bar.add_task(describe(start), total=end - start), 0.0

        def show(t: float) -> None:
            nonlocal due
            if time.monotonic() > due:
                bar.update(task, completed=t - start, description=describe(t), refresh=True)
                due = time.monotonic() + 0.1

        yield show
