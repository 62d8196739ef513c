"""Numbers as they are written in tables, with either mark for decimals."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError
from rdforest.reading.text import MINUS_SIGNS, folded

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "none", "-", "--", "—", ".", "?"}
_USUAL_CODES = (-999, -999.9, -9999, -9999.9, -99999, -32767, -32768)
_NINES = re.compile(r"-?9{2,}(\.9+)?|32767|65535|1e\+(20|30|35|36)")
# Such a number is a code if it lies so many ranges of the others below them, or above them.
_FAR_BELOW, _FAR_ABOVE = 0.25, 1.5
_MOST_NAMED = 5
_TRUTHS = dict.fromkeys(["true", "yes", "y", "detected", "present", "found", "wahr", "vrai"], 1.0)
_TRUTHS |= dict.fromkeys(["false", "no", "n", "not detected", "undetected", "absent"], 0.0)
_TRUTHS |= dict.fromkeys(["not present", "not found", "falsch", "faux"], 0.0)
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


def read_truths(cells: Sequence[str]) -> list[float] | None:
    """1 and 0 for a column of words such as yes and no. Among measurements they mean nothing."""
    # A T alone is a trace of rain.
    known = _TRUTHS | {"1": 1.0, "0": 0.0} | ({"t": 1.0, "f": 0.0} if "F" in cells else {})
    values = []
    for cell in map(tidy, cells):
        word = folded(cell) if cell[:1].isalpha() else cell
        if cell.lower() not in MISSING and word not in known:
            return None
        values.append(known.get(word, math.nan))
    return values


def _value(text: str, mark: str) -> float:
    return float(re.sub(rf"{_GROUP}|\{',' if mark == '.' else '.'}", "", text).replace(mark, "."))


def without_codes(values: Array, codes: list[float] | None) -> Array:
    """NaN for the codes of missing values. Likely ones that are not declared are refused."""
    if codes == []:
        return values
    if codes:
        values = np.where(_among(values, codes), np.nan, values)
    # Beside declared codes, only those are refused that could hardly be data.
    likely = [each for each in _likely_codes(values) if not codes or each < 0]
    if found := [f"{each:.7g}" for each in likely]:
        named = [*(f"{each:.7g}" for each in codes or []), *found]
        listed = named[0] if len(named) == 1 else f"[{', '.join(named)}]"
        raise InputError(
            f"holds {' and '.join(found)}, which looks like a code for missing values",
            f"If it is one, add missing = {listed}. If not, add missing = [].",
        )
    return values


def _among(values: Array, codes: Iterable[float]) -> np.ndarray:
    # A code may have been stored in single precision, or have been printed with seven digits.
    slack = {code: (1e-6 if abs(code) > 1e9 else 1e-7) * abs(code) for code in codes}
    return np.asarray(np.any([abs(values - code) <= slack[code] for code in slack], axis=0))


def _likely_codes(values: Array) -> list[float]:
    """The usual ones, and rows of nines that lie far from all the other values."""
    rest = values[np.isfinite(values)]
    sure, maybe = list[float](), list[float]()
    while rest.size and len(sure) < _MOST_NAMED:
        ends = [float(rest.min()), float(rest.max())]
        usual = [v for v in ends if abs(v) > 9e36 or _among(np.array(v), _USUAL_CODES)]
        nines = [v for v in ends if _NINES.fullmatch(f"{v:.7g}") and v != 99]
        if not (usual or nines):
            break
        (sure if usual else maybe).append((usual or nines)[0])
        rest = rest[rest != (usual or nines)[0]]
    if rest.size:
        least, spread = rest.min(), np.ptp(rest)
        low = 0 if least >= 0 else least - _FAR_BELOW * spread
        high = rest.max() + _FAR_ABOVE * spread
        # Beside one other value, a percentage is more likely than a code.
        sure += [v for v in maybe if v < low or (v > high and (spread or v >= 999))]
    else:
        sure += [v for v in maybe if v < 0]
    usual = rest[_among(rest, _USUAL_CODES)][:1].tolist() if (rest < -998).any() else []
    return sorted({*sure, *usual})
