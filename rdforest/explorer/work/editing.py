"""Equations as they are typed on the page. What is typed only ever becomes an expression."""

import re
from typing import Any

from rdforest.case.case import Case
from rdforest.errors import InputError
from rdforest.explorer.work.draft import Draft
from rdforest.model.tokens import NAME

ADD = "add"
_NEW = re.compile(
    rf"\s*(?:d(?P<species>{NAME.pattern})\s*/\s*dt|(?P<parameter>{NAME.pattern}))\s*=(?P<value>.+)"
)


def typed_form(entry: Any) -> Any:
    """An entry of an equation, for a box. None if it comes from a file."""
    entries = entry if isinstance(entry, list) else [entry]
    if any(isinstance(each, dict) for each in entries):
        return None
    return (
        f"[{', '.join(map(str, entries))}]"
        if isinstance(entry, list)
        else ""
        if entry is None
        else entry
    )


def with_equation(draft: Draft, key: str, value: Any) -> Draft:
    """An empty box takes the entry away, or gives the model's own back."""
    if value == "":
        return draft.without(key)
    if isinstance(value, str) and value[0] + value[-1] == "[]" and not key.endswith("reaction"):
        value = _entries(value[1:-1])
    return draft.setting(key, value)


def _entries(text: str) -> list[str]:
    """Parted at the commas that are not in brackets."""
    entries, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            entries.append("")
        else:
            entries[-1] += letter
    return [each.strip() for each in entries]


def with_addition(draft: Draft, case: Case, text: Any) -> Draft:
    """A new parameter, or a new species, which starts at 0."""
    if text == "":
        return draft
    if not (found := _NEW.fullmatch(str(text))):
        remedy = "Write k = 0.5 for a parameter, or dM/dt = 1 - M for a species."
        raise InputError("is neither a parameter nor an equation", remedy)
    value: Any = found["value"].strip()
    if name := found["species"]:
        draft = draft if name in case.species else draft.setting(f"initial.{name}", 0)
        return draft.setting(f"equations.{name}.reaction", value)
    number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value)
    return draft.setting(f"parameters.{found['parameter']}", float(value) if number else value)
