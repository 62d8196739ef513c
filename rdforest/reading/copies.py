"""Noting which files are read, so that another machine can read copies; or allowing only some."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from rdforest.errors import InputError

_ALLOWED: ContextVar[Collection[str] | None] = ContextVar("allowed", default=None)
_ACTIVE: ContextVar[tuple[Mapping[str, Path], set[str]]] = ContextVar("copies")


def located(path: Path) -> Path:
    """The file to open for that path."""
    if (allowed := _ALLOWED.get()) is not None and str(path) not in allowed:
        raise InputError(
            "is a file, which an uploaded case may not read",
            "Open the case with `rdforest explore FILE`.",
        )
    copies, read = _ACTIVE.get(({}, set()))
    read.add(str(path))
    return copies.get(str(path), path)


@contextmanager
def reading_from(copies: Mapping[str, Path]) -> Iterator[set[str]]:
    """Gives the set of the paths that the block has asked for."""
    read: set[str] = set()
    token = _ACTIVE.set((copies, read))
    try:
        yield read
    finally:
        _ACTIVE.reset(token)


@contextmanager
def reading_only(paths: Collection[str]) -> Iterator[None]:
    token = _ALLOWED.set(paths)
    try:
        yield
    finally:
        _ALLOWED.reset(token)
