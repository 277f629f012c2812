"""Dates as people write them. The time of day is dropped, and the date is taken as written."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, timedelta

from calibration.tables.numbers import CellError
from calibration.tables.options import DateOrder

_TIME = re.compile(
    r"(?:,? +|T|:(?=\d\d:\d\d:))\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?"
    r"(?:z|utc|gmt)? ?(?:[+-]\d\d:?(?:\d\d)?)?$",
    re.I,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
# R puts an X before a column name that begins with a digit: X1.22.20.
_THREE_NUMBERS = re.compile(r"x?(\d{1,4}) ?[-/._年년] ?(\d{1,2}) ?[-/._月월] ?(\d{1,4})[.日일]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d{1,2})")
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?")
_SERIAL_EPOCH = date(1899, 12, 30)
# English, German, French, Italian, Spanish and Portuguese, without accents.
_MONTHS = (
    "jan|gen|ene",
    "feb|fev",
    "mar|mrz",
    "apr|avr|abr",
    "may|mai|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)


def is_date(text: str) -> bool:
    """Whether the cell is a date in some order. Bare serial numbers are not counted."""
    if not 6 <= len(text) <= 50 or _SERIAL.fullmatch(text):
        return False
    return bool(_to_date(text, "dmy") or _to_date(text, "mdy"))


def is_serial(text: str) -> bool:
    """Whether the cell could be a spreadsheet's day number, from 1954 to 2091."""
    return bool(_SERIAL.fullmatch(text))


def parse_dates(
    texts: Sequence[str], order: DateOrder | None, usual: DateOrder | None = None
) -> tuple[list[date], str | None]:
    """The dates, and a remark on how they were read if there was a choice.

    `order` is the user's word. `usual` is the layout's habit, and only breaks a tie.
    """
    orders: list[DateOrder] = [order] if order else ["dmy", "mdy"]
    readings = {each: [_to_date(text, each) for text in texts] for each in orders}
    best = min(orders, key=lambda each: (readings[each].count(None), each != usual))
    dates = [day for day in readings[best] if day]
    if len(dates) < len(texts):
        text = texts[readings[best].index(None)]
        raise CellError(
            text,
            f"is not a date in the order {best}; use one order throughout, or give --date-order"
            if is_date(text)
            else "is not a date; write it like 2020-03-31",
        )
    if order:
        return dates, None
    _refuse_possible_year_first(texts)
    for text, day, other in zip(texts, readings["dmy"], readings["mdy"], strict=True):
        if day == other:
            continue
        # Nobody writes the month first with points, so 01.02.2020 is not in doubt.
        dotted = all(re.match(r"\d+\. ?\d+\.", each) for each in texts)
        if not (usual or dotted or None in readings["dmy"] + readings["mdy"]):
            raise CellError(
                text,
                f"could be {day} or {other}; give --date-order dmy or --date-order mdy, "
                "or write dates like 2020-03-31",
            )
        first = "day" if best == "dmy" else "month"
        return dates, f"dates are read {first} first; --date-order says otherwise"
    if texts and is_serial(texts[0]):
        return dates, f"dates are read as spreadsheet day numbers: {texts[0]} is {dates[0]}"
    if texts and _WEEK.fullmatch(_bare(texts[0])):
        return dates, "each week is dated by its Sunday"
    return dates, None


def _refuse_possible_year_first(texts: Sequence[str]) -> None:
    """20/03/01, 20/03/02, ... are valid day-first dates, but they would lie a year apart."""
    short = [re.fullmatch(r"(\d\d)\D\d\d?\D(\d\d?)", _bare(text)) for text in texts]
    found = [match for match in short if match]
    if len({match[2] for match in found}) > max(2, len({match[1] for match in found})):
        raise CellError(
            texts[short.index(found[0])],
            "may begin with its year; give --date-order ymd, dmy or mdy",
        )


def _bare(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().casefold()
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _to_date(text: str, order: DateOrder) -> date | None:
    text = _bare(text)
    try:
        if match := _WEEK.fullmatch(text):
            return date.fromisocalendar(int(match[1]), int(match[2]), 7)
        if match := _SERIAL.fullmatch(text):
            return _SERIAL_EPOCH + timedelta(int(match[1]))
        if match := _THREE_NUMBERS.fullmatch(text) or _COMPACT.fullmatch(text):
            parts = dict(zip("ymd" if len(match[1]) == 4 else order, match.groups(), strict=True))
            return date(full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
        return _with_month_name(text)
    except ValueError:
        return None


def _with_month_name(text: str) -> date | None:
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    month = month_called(words[0])
    return date(full_year(year), month, int(day)) if month and len(day) <= 2 else None


def month_called(word: str) -> int | None:
    """The month that a lower-case word without accents names."""
    return next((k for k, names in enumerate(_MONTHS, 1) if re.match(names, word)), None)


def full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 2:
        return year + (2000 if year < 69 else 1900)
    if not 1700 <= year <= 2200:
        raise ValueError("not a plausible year")
    return year
