"""Dates as they are written in tables, and the model's time for each."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass

from rdforest.errors import InputError, suggest
from rdforest.reading.numbers import tidy

DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "years": 365.25,
}
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/., ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:(?:[T ]|, )\s*(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?)"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class Calendar:
    """The model's time is 0 at `start`, and counts `units`."""

    start: dt.datetime
    units: str

    def time(self, date: dt.date) -> float:
        return (moment(date) - self.start) / dt.timedelta(days=DAYS[self.units])

    def text(self, t: float) -> str:
        date = self.start + dt.timedelta(seconds=round(t * DAYS[self.units] * 86400))
        return date.isoformat(" ").removesuffix(" 00:00:00")


def calendar(start: dt.date, units: str) -> Calendar:
    word = (units or "days").strip().lower().removesuffix("s") + "s"
    if word not in DAYS:
        remedy = suggest(units, DAYS, "units of a dated case")
        raise InputError(f"{units!r} is not a fixed length of time", remedy, "time.units")
    return Calendar(moment(start), word)


def moment(date: dt.date) -> dt.datetime:
    """Without a time zone: in UTC if it had one."""
    if not isinstance(date, dt.datetime):
        return dt.datetime(date.year, date.month, date.day)
    return date.astimezone(dt.UTC).replace(tzinfo=None) if date.tzinfo else date


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(tidy(cell)))


def date_order(cells: Iterable[str]) -> str:
    """ "dmy" or "mdy", if some date such as 25/03/2020 shows it, or dots do. Otherwise ""."""
    shown = set()
    for found in (_DATE.fullmatch(tidy(cell)) for cell in cells):
        if found and found["a"].isdigit() and found["b"].isdigit() and len(found["a"]) < 3:
            dotted = found[0][len(found["a"])] == "." and int(found["b"]) <= 12
            shown |= {"dmy"} if int(found["a"]) > 12 or dotted else set()
            shown |= {"mdy"} if int(found["b"]) > 12 else set()
    return shown.pop() if len(shown) == 1 else ""


def read_date(cell: str, order: str) -> dt.datetime:
    found, text = _DATE.fullmatch(tidy(cell)), repr(cell.strip()[:40])
    if not found:
        raise InputError(f"{text} is not a date", "Write dates as 2020-03-25.")
    a, b, c = found["a"].lower(), found["b"].lower(), found["c"]
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif len(c) != 4:
        raise InputError(f"{text} does not give its year in full", "Write dates as 2020-03-25.")
    elif a.isdigit() and b.isdigit() and int(a) != int(b) and not order:
        remedy = 'Say which comes first, the day or the month: dates = "dmy" or dates = "mdy".'
        raise InputError(f"{text} could be either of two dates", remedy)
    else:
        month_first = a.isalpha() or (b.isdigit() and order == "mdy")
        year, (month, day) = c, ((a, b) if month_first else (b, a))
    try:
        named = [i for i, name in enumerate(_MONTHS, 1) if name.startswith(month)]
        hour, *rest = (found["clock"] or "0:00").split(":")
        hours = (
            int(hour) % 12 + 12 * (found["half"].upper() == "PM") if found["half"] else int(hour)
        )
        zone = (found["zone"] or "").upper().replace("UTC", "Z")
        clock = dt.time.fromisoformat(f"{hours:02}:{':'.join(rest)}{zone}")
        return moment(
            dt.datetime.combine(
                dt.date(int(year), named[0] if named else int(month), int(day)), clock
            )
        )
    except (ValueError, OverflowError):
        raise InputError(f"{text} is not a date", "Write dates as 2020-03-25.") from None
