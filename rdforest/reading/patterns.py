"""Several files under one name, such as weather/tas_*.nc."""

import os
import re
from pathlib import Path

from rdforest.errors import InputError
from rdforest.reading.held import is_held
from rdforest.reading.inputs import is_sidecar, located


def is_pattern(path: Path) -> bool:
    return bool(re.search(r"[*?]|\[.+\]", str(_parts(path)[1]))) and not is_held(path)


def matching(path: Path) -> list[Path]:
    """The file, or those that fit the pattern. Numbers in names are in order of their size."""
    if not is_pattern(located(path)):
        return [path]
    folder, pattern = _parts(path)
    try:
        found = [each for each in folder.glob(str(pattern)) if each.is_file()]
    except (OSError, ValueError) as error:
        raise InputError(f"is not a usable pattern: {error}", "Write it as tas_*.nc.") from None
    found = [each for each in found if not is_sidecar(each) and each.name[0] != "."]
    if not found:
        raise InputError("matches no file", "Check it. It starts from the case file's folder.")
    return sorted(map(located, found), key=_natural)


def _parts(path: Path) -> tuple[Path, Path]:
    """What exists is no pattern, even with a [ in its name."""
    known = next((each for each in (path, *path.parents) if os.path.lexists(each)), Path())
    return known, path.relative_to(known) if known.parts else path


def _natural(path: Path) -> list[str]:
    return [each.zfill(20) if each.isdigit() else each for each in re.split(r"(\d+)", str(path))]
