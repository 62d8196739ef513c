"""Numbers as they are written in tables, with either mark for decimals."""

import math
import re
from collections.abc import Iterable

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError
from rdforest.reading.text import MINUS_SIGNS

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "-", "--", "—", ".", "?"}
_USUAL_CODES = (-999, -999.9, -9999, -9999.9, -99999, -32767, -32768)
_SIGNS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_GROUP = r"[ \xa0\u202f\u2009'’]"
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:(?:{_GROUP}|\{other})\d{{3}})+|\d+)(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", "."))
}


def tidy(cell: str) -> str:
    return cell.translate(_SIGNS).strip()


def marks_fitting(cell: str) -> list[str]:
    """The decimal marks with which the cell is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that the cells show, or "" if they leave it open or show both."""
    shown = set()
    for cell in cells:
        if ("." in cell or "," in cell) and len(marks := marks_fitting(tidy(cell))) == 1:
            shown.add(marks[0])
    return shown.pop() if len(shown) == 1 else "" if shown or delimiter == ";" else "?"


def read_number(cell: str, mark: str) -> float:
    """NaN for an empty cell. With the mark "?", a point is taken for decimals but a comma is in
    doubt."""
    text = tidy(cell)
    if text.lower() in MISSING:
        return math.nan
    fitting = marks_fitting(text)
    readings = {each: _value(text, each) for each in fitting}
    if mark in readings or len(set(readings.values())) == 1:
        if mark in (".", ",") and mark not in readings:
            raise InputError(
                f"{cell!r} does not have the decimal mark '{mark}'", "Correct the cell."
            )
        value = readings.get(mark, readings[fitting[0]])
    elif not readings:
        raise InputError(
            f"{cell.strip()[:40]!r} is not a number",
            "Give a plain number, or leave the cell empty.",
        )
    elif mark == "?" and "," not in text:
        value = readings["."]
    else:
        raise InputError(
            f"{text!r} could be {readings['.']:g} or {readings[',']:g}",
            'Say which mark the file uses for decimals: decimal = "." or decimal = ",".',
        )
    if math.isinf(value):
        raise InputError(f"{text[:40]!r} is too large", "Give a number below 1e308.")
    return value


def _value(text: str, mark: str) -> float:
    return float(re.sub(rf"{_GROUP}|\{',' if mark == '.' else '.'}", "", text).replace(mark, "."))


def without_codes(values: Array, codes: list[float] | None) -> Array:
    """NaN for the codes of missing values. If none are declared, the usual ones are refused."""

    def among(known: Iterable[float]) -> np.ndarray:
        # A code may have been stored in single precision.
        return np.asarray(np.any([abs(values - c) <= 1e-7 * abs(c) for c in known], axis=0))

    if codes is not None:
        return np.where(among(codes), np.nan, values)
    if (values < -998).any() or (values > 9e36).any():
        for value in values[among(_USUAL_CODES) | (np.abs(values) > 9e36)][:1]:
            raise InputError(
                f"holds {value:.8g}, which looks like a code for missing values",
                f"If it is one, add missing = {value:.8g}. If not, add missing = [].",
            )
    return values
