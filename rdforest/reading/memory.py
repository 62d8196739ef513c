"""Keeping what was made from files, for a case that is loaded many times over."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Made = TypeVar("Made")
Memory = dict[object, tuple[object, Any]]
_ACTIVE: ContextVar[Memory] = ContextVar("memory")


def remembered(purpose: object, inputs: object, make: Callable[[], Made]) -> Made:
    """What was last made for that purpose, if it had equal inputs. It must not be changed."""
    memory = _ACTIVE.get({})
    if purpose not in memory or memory[purpose][0] != inputs:
        memory[purpose] = inputs, make()
    made: Made = memory[purpose][1]
    return made


@contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Outside such a block nothing is kept, since files may change."""
    token = _ACTIVE.set(memory)
    try:
        yield
    finally:
        _ACTIVE.reset(token)
