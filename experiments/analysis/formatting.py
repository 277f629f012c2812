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
    """`a, b and c`."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def with_interval(value: Mapping[str, Any], digits: int = 4) -> str:
    """`1.52 (1.49 to 1.55)`, from an estimate or from a row with its `columns`."""
    low, high = value.get("ci95") or (value.get("low"), value.get("high"))
    mean = number(value["mean"], digits)
    return (
        mean
        if number(low) == "n/a"
        else f"{mean} ({number(low, digits)} to {number(high, digits)})"
    )
