"""Signs of life on a terminal. Where standard error is a file or a pipe, they are silent."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def waiting(message: str) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(message):
        yield


@contextmanager
def time_bar(start: float, end: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the model's time."""
    if not sys.stderr.isatty():
        yield lambda t: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    # No refreshing thread: it would take a core from the kernels.
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, auto_refresh=False
    ) as bar:
        task, due = bar.add_task(f"t = {start:g}", total=end - start), 0.0

        def show(t: float) -> None:
            nonlocal due
            if time.monotonic() > due:
                bar.update(task, completed=t - start, description=f"t = {t:<8.4g}", refresh=True)
                due = time.monotonic() + 0.1

        yield show
