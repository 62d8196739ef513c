"""A range of a parameter, as `--vary h=1:4:100` gives it."""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rdforest.errors import InputError

MOST_VALUES = 100_000


class Range(NamedTuple):
    """From `first` to `last`, with `number` values if that is given."""

    name: str
    first: float
    last: float
    number: int | None = None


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
