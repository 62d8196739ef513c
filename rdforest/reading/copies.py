"""Noting which files are read, so that another machine can read copies of them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_ACTIVE: ContextVar[tuple[Mapping[str, Path], set[str]]] = ContextVar("copies")


def located(path: Path) -> Path:
    """The file to open for that path."""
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
