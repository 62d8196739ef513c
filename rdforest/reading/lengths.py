"""Units of length, as cases and files name them."""

import re

METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "mi": 1609.344}
SURVEY_FOOT = "US_survey_foot"
_OTHERS = {SURVEY_FOOT: 1200 / 3937, "mm": 0.001, "yd": 0.9144}
_WORDS = {
    "metre": "m", "meter": "m", "kilometre": "km", "kilometer": "km", "centimetre": "cm",
    "centimeter": "cm", "millimetre": "mm", "millimeter": "mm", "foot": "ft", "feet": "ft",
    "international foot": "ft", "international feet": "ft", "yard": "yd", "mile": "mi",
    **dict.fromkeys(["us survey foot", "us survey feet", "foot us", "us ft", "ftus"], SURVEY_FOOT),
}  # fmt: skip


def short_unit(units: str) -> str:
    """The usual symbol, such as km for Kilometres. Other text is left as it is."""
    word = re.sub(r"[\s_-]+", " ", units.strip().lower())
    word = re.sub(r" (east|north)$", "", word)
    return word if word in METRES | _OTHERS else _WORDS.get(word.removesuffix("s"), units)


def metres_in(units: str) -> float | None:
    """Also for a multiple, such as "100 km". None if it is no known length."""
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)?\s*(.*)", units, re.DOTALL)
    size = (METRES | _OTHERS).get(short_unit(found[2])) if found else None
    return size * float(found[1] or 1) or None if found and size else None


def unit_of(metres: float) -> str:
    known = METRES | {SURVEY_FOOT: _OTHERS[SURVEY_FOOT]}
    names = [name for name, size in known.items() if abs(size / metres - 1) < 1e-9]
    return names[0] if names else f"{metres!r} m"
