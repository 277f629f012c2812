"""How numbers and their intervals are written."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def number(value: Any, digits: int = 4) -> str:
    """A few significant digits, without exponents for everyday sizes."""
    if value is None or math.isnan(value):
        return "n/a"
    if abs(value) < 1e-10:
        return "0"
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def listed(items: Sequence[str]) -> str:
    """`a, b and c`, with semicolons if an item has commas of its own."""
    *others, last = items
    if others and any(", " in item for item in items):
        return f"{'; '.join(others)}; and {last}"
    return f"{', '.join(others)} and {last}" if others else last


def rounded(value: Mapping[str, Any]) -> str:
    """An estimate to three digits, however large: `301,000 (249,000 to 367,000)`."""
    mean, *ends = (x and float(f"{x:.3g}") for x in (value["mean"], *(value["ci95"] or ())))
    return with_interval({"mean": mean, "ci95": ends}, 3)


def with_interval(value: Mapping[str, Any], digits: int = 4) -> str:
    """`1.52 (1.49 to 1.55)`, from an estimate or from a row with its `columns`."""
    low, high = value.get("ci95") or (value.get("low"), value.get("high"))
    mean = number(value["mean"], digits)
    return (
        mean
        if number(low) == "n/a"
        else f"{mean} ({number(low, digits)} to {number(high, digits)})"
    )
