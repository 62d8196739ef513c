"""Choosing the name of a new file, without harm to an old one."""

import os
from itertools import count
from pathlib import Path

from rdforest.errors import InputError


def free_name(stem: Path, *suffixes: str) -> Path:
    """The first of stem, stem-2, stem-3, … that is free under all the suffixes, with the first."""
    for number in count(1):
        name = f"{stem}-{number}" if number > 1 else str(stem)
        if not any(_taken(Path(name + suffix)) for suffix in suffixes):
            return Path(name + suffixes[0])
    raise AssertionError


def _taken(path: Path) -> bool:
    return os.path.lexists(path)


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot or may not be written, before any work is spent on it."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("is a folder or a device", "Give the name of a file.", file=str(path))
        if _taken(path) and not overwrite:
            raise _exists(path)
        if not path.parent.is_dir():
            raise InputError(
                f"there is no folder {path.parent}", "Create it first.", file=str(path)
            )
    except OSError as error:
        raise _unwritable(path, error) from None


def claim(path: Path, overwrite: bool) -> None:
    """Create the file, empty, in one step that fails if another process got there first."""
    check_target(path, overwrite)
    try:
        if overwrite:
            # A viewer that has the old file open keeps it whole.
            path.unlink(missing_ok=True)
        path.touch(exist_ok=False)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise _unwritable(path, error) from None


def write_new(path: Path, content: bytes, overwrite: bool) -> None:
    claim(path, overwrite)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise _unwritable(path, error) from None


def _exists(path: Path) -> InputError:
    remedy = "Choose another name, or replace it with --overwrite (overwrite=True in Python)."
    return InputError("already exists", remedy, file=str(path))


def _unwritable(path: Path, error: OSError) -> InputError:
    remedy = "Choose a folder and a name that you can write to."
    return InputError(f"cannot be written: {error.strerror}", remedy, file=str(path))
