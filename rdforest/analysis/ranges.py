"""A range of a parameter, as `--vary h=1:4:100` gives it."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rdforest.errors import InputError

MOST_VALUES = 100_000


class Range(NamedTuple):
    """From `first` to `last`, with `number` values if that is given; or the listed `values`."""

    name: str
    first: float
    last: float
    number: int | None = None
    values: tuple[float, ...] = ()


def is_array(entry: Any) -> bool:
    return hasattr(entry, "__array__")


def range_from(name: str, entry: Any) -> Range:
    """A tuple is (first, last), perhaps with a count, and an array holds values.

    A list is read as a tuple if it could be one, since released programs rely on that.
    """
    if not is_array(entry):
        try:
            return make_range(name, entry)
        except TypeError:
            pass
        except InputError:
            if isinstance(entry, tuple):
                raise
    return listed_range(name, np.ravel(entry).tolist())


def listed_range(name: str, entries: Sequence[Any]) -> Range:
    try:
        values = tuple(float(each) for each in entries)
    except (TypeError, ValueError):
        values = ()
    if not values or not all(map(math.isfinite, values)):
        remedy = "Give a range such as h=1:4:100, or values such as h=1,2.5,4, and dates as times."
        raise InputError(f"the values of {name!r} are not numbers", remedy)
    if len(set(values)) < len(values):
        raise InputError(
            f"{name!r} has a value twice", "List each once, with a point for decimals."
        )
    name = unicodedata.normalize("NFC", name.strip()).removeprefix("parameters.")
    return Range(name, min(values), max(values), values=values)


def parse_values(text: str) -> Range:
    """As `parse_range`, or NAME=A,B,C."""
    name, _, span = text.replace("−", "-").partition("=")
    return (
        parse_range(text)
        if ":" in span or not span.strip()
        else listed_range(name, span.split(","))
    )


def parse_range(text: str) -> Range:
    name, _, span = text.replace("−", "-").partition("=")
    try:
        numbers = [float(part) for part in span.split(":")]
    except ValueError:
        numbers = []
    return make_range(name.strip(), numbers, written=text)


def make_range(name: str, numbers: Sequence[float], written: str = "") -> Range:
    shown = written or f"{name}={':'.join(map(str, numbers))}"
    if not name or len(numbers) not in (2, 3) or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"{shown!r} is not of the form NAME=FIRST:LAST or NAME=FIRST:LAST:COUNT",
            "Write, for example, --vary h=1.5:5, with a point for decimals.",
        )
    first, last, *count = numbers
    if abs(last - first) <= 1e-12 * abs(first):
        raise InputError(f"the range {shown!r} is empty", "Give two different ends.")
    if count and not (count[0] % 1 == 0 and 2 <= count[0] <= MOST_VALUES):
        remedy = f"End it with a whole number of values, from 2 to {MOST_VALUES:,}, or with none."
        raise InputError(f"{shown!r} asks for {count[0]:g} values", remedy)
    name = unicodedata.normalize("NFC", name).removeprefix("parameters.")
    return Range(name, float(first), float(last), int(count[0]) if count else None)
