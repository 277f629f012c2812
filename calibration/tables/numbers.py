"""Numbers as people write them: decimal commas, thousands separators and percent signs."""

import math
import re
import unicodedata
from collections.abc import Iterable

from calibration.tables.options import DecimalMark

MISSING = {"", "-", "\u2013", "\u2014", ".", "..", "na", "n/a", "#n/a", "nan", "null", "none"}


class CellError(ValueError):
    """A cell that cannot be read. The table that holds it adds the file, line and column."""

    def __init__(self, text: str, reason: str) -> None:
        self.text, self.reason = text, reason


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian style, 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{2,3}})*[{thousands} '\u2019]\d{{3}}"
    return re.compile(
        rf"([+-]?)(?=[{decimal}]?\d)(\d*|{grouped})(?:[{decimal}](\d*))?([eE][+-]?\d+)? ?(%?)",
        re.ASCII,
    )


_GRAMMARS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _grammar(".", ","),
    "comma": _grammar(",", "."),
}


def to_number(text: str, decimal: DecimalMark) -> float | None:
    """The finite number that `text` spells with this decimal mark, if it spells one."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not (match := _GRAMMARS[decimal].fullmatch(text)):
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    value = float(f"{sign}{digits}.{fraction}0{exponent}") / (100 if percent else 1)
    # The bound keeps sums and squares finite; no count or weight comes near it.
    return value if abs(value) < 1e30 else None


def is_number(text: str) -> bool:
    return any(to_number(text, decimal) is not None for decimal in _GRAMMARS)


def evident_decimal(texts: Iterable[str]) -> DecimalMark | None:
    """The decimal mark that most of the telling cells use, such as 0,5 or 1,234,567."""
    lead = sum(
        (to_number(text, "point") is not None) - (to_number(text, "comma") is not None)
        for text in texts
        if "." in text or "," in text
    )
    return "point" if lead > 0 else "comma" if lead < 0 else None


def parse_numbers(texts: Iterable[str], decimal: DecimalMark | None) -> list[float]:
    """Each cell's value, NaN where it is missing. With no decimal mark, both must agree."""
    values = []
    for text in texts:
        value = math.nan if text.casefold() in MISSING else to_number(text, decimal or "point")
        if value is None:
            raise CellError(
                text,
                f"is not a number with a decimal {decimal}; use one style, or give --decimal"
                if is_number(text)
                else "is not a number; write digits, such as 12 or 0.5",
            )
        if decimal is None and is_ambiguous(text):
            raise CellError(
                text,
                f"could be {to_number(text, 'point'):g} or {to_number(text, 'comma'):g}; give "
                "--decimal point or --decimal comma, or write it without a thousands separator",
            )
        values.append(value)
    return values


def is_ambiguous(text: str) -> bool:
    """Whether the cell is like 1,234: a number with either mark, but not the same one."""
    if "." not in text and "," not in text:
        return False
    return all(to_number(text, decimal) is not None for decimal in _GRAMMARS)
