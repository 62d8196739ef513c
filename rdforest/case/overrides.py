"""Changing keys of a case from outside its file, as `--set` does."""

import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from rdforest.case.python import plain
from rdforest.errors import InputError
from rdforest.reading.toml import Document, with_whole_numbers

# Setting a key drops the ones that it excludes.
_RIVALS = {
    ("time", "step"): ("tolerance", "max_step"),
    ("time", "tolerance"): ("step",),
    ("events", "at"): ("when",),
    ("events", "every"): ("when",),
    ("events", "when"): ("at", "every", "until"),
    ("grid", "like"): ("x", "y"),
    ("output", "every"): ("times",),
    ("output", "times"): ("every",),
}


def parse_settings(settings: Iterable[str], flag: str = "--set") -> dict[str, Any]:
    """`key=value` texts. A value is read as TOML if it can be, so text needs no quotes."""
    changes: dict[str, Any] = {}
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise InputError(
                f"{flag} {setting!r} is not of the form key=value",
                f"Write, for example, {flag} h=3"
                + " or --set time.end=20" * (flag == "--set")
                + ".",
            )
        changes.pop(key, None)
        try:
            (changes[key],) = tomllib.loads(f"value = {with_whole_numbers(text)}").values()
        except (ValueError, RecursionError):
            changes[key] = text
    return changes


def key_path(key: str) -> list[str]:
    """The parts of a dotted key. A bare name means a parameter."""
    parts = unicodedata.normalize("NFC", key).split(".")
    return parts if len(parts) > 1 else ["parameters", *parts]


def plain_changes(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: plain(value, tuple(key_path(key))) for key, value in changes.items()}


def apply_changes(document: Document, changes: Mapping[str, Any]) -> Document:
    document = deepcopy(document)
    for key, value in changes.items():
        *tables, last = path = key_path(key)
        table = document
        for name in tables:
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        for rival in (
            _RIVALS.get((path[0], last), ()) if len(path) == 2 + (path[0] == "events") else ()
        ):
            table.pop(rival, None)
        table[last] = plain(value, tuple(path))
    return document
