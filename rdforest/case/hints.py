"""The full key that a bare name was probably meant for, as time.end for `--set end=30`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rdforest.case.recipe import Recipe, gather
from rdforest.case.schema import CaseFile
from rdforest.case.validation import keys_at, validate
from rdforest.errors import InputError
from rdforest.model.tokens import NAME
from rdforest.reading.toml import Document


def names_mentioned(value: Any) -> set[str]:
    """The words in all the texts of a document, or of a part of one."""
    if isinstance(value, dict | list):
        entries = value.values() if isinstance(value, dict) else value
        return set().union(*map(names_mentioned, entries))
    return set(NAME.findall(value)) if isinstance(value, str) else set()


def name_full_key(error: InputError, document: Document, folder: Path) -> None:
    """Reword the error, if it is about a parameter that is none."""
    table, _, name = error.key.partition(".")
    if table != "parameters" or not NAME.fullmatch(name):
        return
    with suppress(InputError):
        parts = {key: document[key] for key in ("model", "equations", "kernels") if key in document}
        recipe = gather(validate(CaseFile, parts | {"time": {"end": 1}}), folder, "")
        if name in recipe.parts.equations:
            error.cause = f"'{name}' is already a species"
            error.remedy = f"For its start, write initial.{name}. A parameter needs another name."
            return
        formulas = [v for k, v in document.items() if k not in ("title", "model", "time", "scheme")]
        if name not in {*recipe.declared, *recipe.parts.definitions, *names_mentioned(formulas)}:
            keys = [k for k in _keys(document, recipe) if k.split(".")[-1].lower() == name.lower()]
            if keys:
                error.cause = f"'{name}' is not a parameter"
                error.remedy = f"Write the full key: {' or '.join(keys[:4])}."


def _keys(document: Document, recipe: Recipe) -> Iterator[str]:
    def under(path: Sequence[str]) -> Iterator[str]:
        return (".".join([*path, key]) for key in keys_at(CaseFile, path))

    grid = document.get("grid")
    yield from (f"model.{option}" for option in recipe.options)
    for table in ("time", "output", "scheme", "random", "grid", "fit"):
        yield from under([table])
    for axis in "xy" if isinstance(grid, dict) else ():
        yield from under(["grid", axis]) if axis in document["grid"] else ()
    for species in reversed(recipe.parts.equations):
        yield from under(["equations", species])
        yield from under(["boundary", species])
    for kernel in recipe.parts.kernels:
        yield from under(["kernels", kernel])
    for event in document["events"] if isinstance(document.get("events"), dict) else ():
        yield from under(["events", event])
