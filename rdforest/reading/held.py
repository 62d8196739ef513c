"""Data that a Python caller gives in place of a file.

A copy is held in memory under a name made from its contents. A case has that name where it would
have a path, so it stays plain TOML, and the readers look here before they look on the disk.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self
from weakref import WeakValueDictionary

from rdforest.errors import InputError

_NAME = re.compile(r"<(array|DataArray|Dataset|table)\b[^<>]*>")
_ALIVE: WeakValueDictionary[str, "Held"] = WeakValueDictionary()


class Held(str):
    """The name, which keeps its `data` alive and takes them along to other processes."""

    data: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return hold, (str(self), self.data)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Keeping(str):
    """Text that keeps alive the data that it names, so that a result's case can run again."""

    held: list[Held]


def hold(name: str, data: Any) -> Held:
    fresh = Held(name)
    fresh.data = data
    return _ALIVE.setdefault(name, fresh)


def is_held(name: str | Path) -> bool:
    return bool(_NAME.fullmatch(str(name)))


def revived(name: str) -> str:
    """The same text, with its data if they are still in memory."""
    return _ALIVE.get(name, name)


def keeping(text: str) -> str:
    names: Iterable[str] = (found[0] for found in _NAME.finditer(text))
    if not (held := [_ALIVE[name] for name in names if name in _ALIVE]):
        return text
    kept = Keeping(text)
    kept.held = held
    return kept


def held_kind(path: Path) -> str:
    """ "array", "table", "netCDF" for xarray's data, or "" for a file."""
    found = _NAME.fullmatch(str(path))
    return "" if not found else "netCDF" if found[1].startswith("Data") else found[1]


def held_data(path: Path) -> Any:
    """A NumPy array, a list of rows, or a Dataset as `open_netcdf` would give it."""
    if (held := _ALIVE.get(str(path))) is None:
        raise InputError(
            "was given in Python, and is no longer in memory",
            "Give it again under this key, or save it as a file and name that.",
        )
    return held.data
