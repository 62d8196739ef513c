"""Dates as they are written in tables, and the model's time for each."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rdforest.errors import InputError, suggest
from rdforest.reading.numbers import tidy

# Python's own dates end with the year 9999.
Date = dt.date | np.datetime64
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
    r"(?P<a>\d{1,5}|[a-z]{3,9})[-/., ]+(?P<b>\d{1,2}|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:(?:[T ]|, )\s*(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?)"
    r"\s*(?P<half>[AP]M)?\s*(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)


_MONTH = re.compile(
    r"(?P<year>\d{4})(?:[-/M]| (?=[a-z]))(?P<month>\d\d?|[a-z]{3,9})"
    r"|(?P<first>\d\d?(?=[-/])|[a-z]{3,9})[-/. ]+(?P<last>\d{4})",
    re.IGNORECASE | re.ASCII,
)
# Day 0 of Excel's dates, as they count from March 1900 on.
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)


@dataclass(frozen=True)
class Calendar:
    """The model's time is 0 at `start`, and counts `units`."""

    start: dt.datetime
    units: str

    def time(self, date: Date) -> float:
        instant = np.datetime64(moment(date)) if isinstance(date, dt.date) else date
        gap = int((instant.astype("M8[us]") - np.datetime64(self.start, "us")).astype(np.int64))
        return gap / (dt.timedelta(days=DAYS[self.units]) // dt.timedelta(microseconds=1))

    def text(self, t: float) -> str:
        seconds = np.timedelta64(round(t * DAYS[self.units] * 86400), "s")
        date = np.datetime64(self.start, "us" if self.start.microsecond else "s") + seconds
        return str(date).replace("T", " ").removesuffix(" 00:00:00")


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


def with_day(cell: str) -> str:
    """A month such as 2020-03 or Mar 2020 as its first day. Other cells are left as they are."""
    if not (found := _MONTH.fullmatch(tidy(cell))):
        return cell
    month = (found["month"] or found["first"]).lower()
    known = 0 < int(month) <= 12 if month.isdigit() else any(m.startswith(month) for m in _MONTHS)
    return f"{found['year'] or found['last']}-{month}-01" if known else cell


def are_winters(cells: Iterable[str]) -> bool:
    """Whether all are like 2009-10 and 2010/11, which may span two years."""
    found = [re.fullmatch(r"(\d{4})[-/](\d\d)", tidy(cell)) for cell in cells]
    return all(each and (int(each[1]) + 1) % 100 == int(each[2]) for each in found)


def numbered_date(number: float, form: str) -> dt.datetime:
    """From 202003, 20200325 or 202003251430 in the form "ymd", or from Excel's count of days."""
    with suppress(ValueError, OverflowError):
        if form == "excel":
            return _EXCEL_EPOCH + dt.timedelta(seconds=round(number * 86400))
        if number % 1 == 0 and len(digits := str(int(number))) in (6, 8, 10, 12):
            month, day, hour, minute = (digits[k : k + 2] for k in (4, 6, 8, 10))
            date = (int(digits[:4]), int(month), int(day or 1))
            return dt.datetime(*date, int(hour or 0), int(minute or 0))
    raise InputError(f"{number:.12g} is not a date", "Write dates as 2020-03-25.")


def date_order(cells: Iterable[str]) -> str:
    """ "dmy" or "mdy", if some date such as 25/03/2020 shows it, or dots do. Otherwise ""."""
    shown = set()
    for found in (_DATE.fullmatch(tidy(cell)) for cell in cells):
        if found and found["a"].isdigit() and found["b"].isdigit() and len(found["a"]) < 3:
            dotted = found[0][len(found["a"])] == "." and int(found["b"]) <= 12
            shown |= {"dmy"} if int(found["a"]) > 12 or dotted else set()
            shown |= {"mdy"} if int(found["b"]) > 12 else set()
    return shown.pop() if len(shown) == 1 else ""


def read_date(cell: str, order: str) -> Date:
    found, text = _DATE.fullmatch(tidy(cell)), repr(cell.strip()[:40])
    if not found:
        raise InputError(f"{text} is not a date", "Write dates as 2020-03-25.")
    a, b, c = found["a"].lower(), found["b"].lower(), found["c"]
    if len(a) >= 4 and a.isdigit():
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
        number = named[0] if named else int(month)
        if int(year) > dt.MAXYEAR:
            return np.datetime64(f"{year}-{number:02}-{int(day):02}T{clock.replace(tzinfo=None)}")
        return moment(dt.datetime.combine(dt.date(int(year), number, int(day)), clock))
    except (ValueError, OverflowError):
        raise InputError(f"{text} is not a date", "Write dates as 2020-03-25.") from None
