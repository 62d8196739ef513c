"""The two ways a run can fail, and the one way it can warn."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from typing import Any


class RdforestError(Exception):
    """A failure with a cause and a remedy, and where known the file and key that it concerns."""

    def __init__(self, cause: str, remedy: str, key: str = "", file: str = "") -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy, self.key, self.file = cause, remedy, key, file

    def __str__(self) -> str:
        head = ": ".join(part for part in (self.file, self.key, self.cause) if part)
        return f"{head}\n  {self.remedy}"


class InputError(RdforestError):
    """A case, option or file cannot be used. The command exits with status 2."""


class SimulationError(RdforestError):
    """A computation could not go on. The command exits with status 1."""


class RdforestWarning(UserWarning):
    """The run goes on, but something in it deserves a look."""


def warn(messages: Iterable[str]) -> None:
    """At the line that called the public function."""
    for message in messages:
        warnings.warn(message, RdforestWarning, stacklevel=3)


@contextmanager
def blame(*, key: str = "", file: str = "") -> Iterator[None]:
    """Give errors raised in the block a key and a file, unless they know their own."""
    try:
        yield
    except RdforestError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


def suggest(wrong: str, known: Iterable[str], noun: str = "choices") -> str:
    """A remedy for a name that is not among the known ones."""
    names = list(known)
    close = [name for name in names if name.lower() == wrong.lower()]
    close = close or get_close_matches(wrong, names, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}The {noun} are: {', '.join(names)}." if names else f"There are no {noun}."


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        remedy = f'In the clone of rdforest, install it with: pip install ".[{extra}]"'
        raise InputError(f"this needs the extra '{extra}'", remedy) from None
