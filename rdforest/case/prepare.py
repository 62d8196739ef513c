"""What is settled in a case's tables before they are checked: paths, and dates."""

import datetime as dt
import re
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

from rdforest.case.schema import SOURCE_KEYS
from rdforest.errors import InputError
from rdforest.reading.dates import Calendar, Date, calendar, is_date, read_date
from rdforest.reading.held import is_held
from rdforest.reading.toml import Document


def with_whole_paths(value: Any, folder: Path, place: tuple[str, ...] = ()) -> Any:
    """A copy in which the paths of data files start from the root."""

    def whole(text: str) -> str:
        # A case written on Windows should work anywhere.
        return str(folder / Path(text.replace("\\", "/")).expanduser())

    return with_paths(value, whole, place)


def with_paths(value: Any, change: Callable[[str], str], place: tuple[str, ...] = ()) -> Any:
    """A copy with the path of each data file changed. `place` is the value's key in the case."""
    if isinstance(value, list):
        return [with_paths(each, change, place) for each in value]
    if isinstance(value, str):
        key = place[-1].lower() if place else ""
        named = len(place) > 2 and key in SOURCE_KEYS and place[::2][:2] != ("events", "set")
        named |= len(place) > 4 and key in SOURCE_KEYS
        if (named or place == ("grid", "like")) and not is_held(value):
            return change(value)
    if isinstance(value, dict):
        return {key: with_paths(each, change, (*place, str(key))) for key, each in value.items()}
    return value


def without_dates(document: Document) -> tuple[Document, Calendar | None]:
    """A copy with each date as the model's time, and the calendar if the case starts on a date."""
    document, known = deepcopy(document), None
    time = _table(document, "time")
    if start := _date(time.get("start"), "time.start"):
        if not isinstance(start, dt.date):
            raise InputError("is beyond the year 9999", "Start earlier.", "time.start")
        known = calendar(start, str(time.get("units", "")))
        time["units"] = known.units

    def number(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [number(each, key) for each in value]
        if (date := _date(value, key)) is not None and not known:
            raise InputError("is a date, and the case has none", "Give time.start a date too.", key)
        return known.time(date) if date is not None and known else value

    places: list[tuple[str, Document, tuple[str, ...]]]
    places = [("time", time, ("start", "end")), ("output", _table(document, "output"), ("times",))]
    places.append(("fit", _table(document, "fit"), ("times",)))
    keys: tuple[str, ...]
    for name, keys in (("events", ("at", "until")), ("parameters", ("steps", "ramps"))):
        tables = _table(document, name)
        places += [(f"{name}.{each}", _table(tables, each), keys) for each in tables]
    for name, table, keys in places:
        table |= {key: number(table[key], f"{name}.{key}") for key in keys if key in table}
    return document, known


def _table(document: Document, name: str) -> Document:
    found = document.get(name)
    return found if isinstance(found, dict) else {}


def _date(value: Any, key: str) -> Date | None:
    """In quotes, 2020-05-01 must not be taken for a subtraction."""
    if isinstance(value, str) and is_date(value) and re.search(r"\d{4}", value):
        try:
            return read_date(value, order="")
        except InputError as error:
            raise InputError(error.cause, "Write dates as 2020-03-25.", key) from None
    return value if isinstance(value, dt.date) else None
