"""Checking a document against the schema, and wording what is wrong with it."""

from collections.abc import Sequence
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rdforest.case.schema import Refusal
from rdforest.errors import InputError, suggest
from rdforest.reading.toml import Document

Schema = TypeVar("Schema", bound=BaseModel)


def with_known_keys(schema: type[BaseModel], value: Any, location: tuple[str, ...] = ()) -> Any:
    """A copy in which keys of ours, but not the user's names, have their own letter case."""
    if not isinstance(value, dict):
        return value
    known, copy = keys_at(schema, location), {}
    for key, entry in value.items():
        name = key.lower() if str(key).lower() in known and key.lower() not in value else key
        copy[name] = (
            with_known_keys(schema, entry, (*location, name))
            if name in known or not known
            else entry
        )
    return copy


def validate(schema: type[Schema], document: Document, within: str = "") -> Schema:
    try:
        return schema.model_validate(with_known_keys(schema, document))
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the more useful news.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        cause, remedy = _explain(schema, first)
        if within:
            # Beyond a source's own key, pydantic names the members of a union.
            first["loc"] = first["loc"][:1]
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in first["loc"])
        raise InputError(cause, remedy, (within + key).removeprefix(".")) from None


def _explain(schema: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    *table, last = error["loc"]
    refusal = error.get("ctx", {}).get("error")
    if isinstance(refusal, Refusal):
        return refusal.args[0], refusal.args[1]
    if error["type"] == "extra_forbidden":
        return "unknown key", suggest(str(last), keys_at(schema, table), "keys here")
    if error["type"] == "missing":
        inner = keys_at(schema, error["loc"])
        return "is missing", f"Add it, with keys from: {', '.join(inner)}." if inner else "Add it."
    cause = f"cannot be {error['input']!r:.60}"
    if error["type"] in ("model_type", "dict_type"):
        inner = keys_at(schema, error["loc"])
        return cause, f"It should be a table, with keys from: {', '.join(inner) or 'your names'}."
    return cause, error["msg"].replace("Input should", "It should") + "."


def keys_at(schema: Any, location: Sequence[str | int]) -> list[str]:
    """The keys that the table at a location may have."""
    if isinstance(schema, type) and issubclass(schema, BaseModel):
        if not location:
            return list(schema.model_fields)
        return keys_at(schema.model_fields[str(location[0])].annotation, location[1:])
    if get_origin(schema) in (dict, list):
        return keys_at(get_args(schema)[-1], location[1:]) if location else []
    return [key for member in get_args(schema) for key in keys_at(member, location)]
