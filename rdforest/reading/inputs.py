"""Noting which files are read, so that they can be protected or sent; or allowing only some."""

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from rdforest.errors import InputError

_ALLOWED: ContextVar[Collection[str] | None] = ContextVar("allowed", default=None)
_NOTES: ContextVar[tuple[set[str], ...]] = ContextVar("notes", default=())
# What a GIS keeps beside a raster or a shapefile, under its name with or without its ending.
_SIDECARS = """.aux.xml .aux .prj .hdr .msk .clr .stx .wld .tfw .tifw .tiffw .pgw .pngw .jgw .jpgw
.j2w .blw .bilw .tab .grd .gri .rdc .ref .smp .sgrd .ige .rrd .rde .shx .dbf .cpg"""


def located(path: Path) -> Path:
    """The path of a file that a case names, if that may be read."""
    if (allowed := _ALLOWED.get()) is not None and str(path) not in allowed:
        raise InputError(
            "is a file, which an uploaded case may not read",
            "Open the case with `rdforest explore FILE`.",
        )
    return noted(path)


def noted(path: Path) -> Path:
    for read in _NOTES.get():
        read.add(str(path))
    return path


@contextmanager
def noting_reads() -> Iterator[set[str]]:
    """Gives the set of the paths that the block has read."""
    read: set[str] = set()
    token = _NOTES.set((*_NOTES.get(), read))
    try:
        yield read
    finally:
        _NOTES.reset(token)


@contextmanager
def reading_only(paths: Collection[str]) -> Iterator[None]:
    token = _ALLOWED.set(paths)
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def sidecars(path: Path) -> list[Path]:
    """The other files that belong to a raster. An ArcInfo grid is a whole folder."""
    names = {f"{s}{e}".lower() for s in (path.stem, path.name) for e in _SIDECARS.split()}
    with suppress(OSError):
        return sorted(
            each
            for each in path.parent.iterdir()
            if each.name.lower() in names or path.suffix.lower() == ".adf"
            if each != path and each.is_file()
        )
    return []


def is_sidecar(path: Path) -> bool:
    """By its ending alone. A .grd is what names its raster."""
    return path.name.lower().endswith((*_SIDECARS.replace(".grd", "").split(), ".ovr"))


def refuse_input(target: Path, inputs: Iterable[str] = ()) -> None:
    """Raise if that is one of the `inputs` or of the files noted so far, under whatever name."""
    if not os.path.lexists(target):
        return
    for name in {*inputs}.union(*_NOTES.get()):
        if any(same_file(target, each) for each in (Path(name), *sidecars(Path(name)))):
            remedy = "Give the output another name."
            raise InputError("is an input of this command", remedy, file=str(target))


def same_file(first: Path, second: Path) -> bool:
    with suppress(OSError, ValueError):
        return first.samefile(second)
    return False
