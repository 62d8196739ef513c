"""Picking the rows of a table, or the features of a layer, by their values."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rdforest.errors import InputError, suggest
from rdforest.reading.dates import is_date, moment, read_date
from rdforest.reading.numbers import read_number, read_truths
from rdforest.reading.text import folded

# For each column, a value or a list of values
Where = Mapping[str, Any]
_MOST_NAMED = 30


def picked(where: Where, cells: Callable[[str], Sequence[str]], mark: str = ".") -> np.ndarray:
    """True for the rows that have one of the values in every column. `mark` is the decimal one."""
    chosen: np.ndarray = np.array(True)
    for column, wanted in where.items():
        texts, rows = np.unique([each.strip() for each in cells(column)], return_inverse=True)
        values = wanted if isinstance(wanted, list) else [wanted]
        found = [_equal(each, texts.tolist(), column, mark) for each in values]
        chosen = chosen & np.logical_or.reduce(found)[rows]
    if not chosen.any():
        remedy = "A row must match in every column. For one of several values, give a list."
        raise InputError("has no row with all the values of 'where'", remedy)
    return chosen


def _equal(wanted: Any, texts: list[str], column: str, mark: str) -> list[bool]:
    """Letter case and accents count only if some text matches exactly."""
    if isinstance(wanted, str):
        form = str if wanted.strip() in texts else folded
        found = [form(each) == form(wanted.strip()) for each in texts]
    else:
        value = moment(wanted) if isinstance(wanted, dt.date) else wanted
        found = [_value(each, mark) == value for each in texts]
    if not any(found):
        known = [each for each in texts if each]
        remedy = suggest(str(wanted), known, "values")
        if len(known) > _MOST_NAMED:
            remedy = remedy.partition("The values")[0] + f"It has {', '.join(known[:8])}, and more."
        raise InputError(f"has no row where {column} is {wanted!s}", remedy)
    return found


def _value(text: str, mark: str) -> object:
    with suppress(InputError):
        if is_date(text):
            return read_date(text, order="")
        return (read_truths([text]) or [read_number(text, mark)])[0]
    return None
