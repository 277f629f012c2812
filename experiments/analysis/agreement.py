"""Whether a computed number agrees with a printed one.

A printed number is text, since its last digit says how it was rounded: `0.30`, or `91e3` for
91,000 to the nearest thousand. It may also be `about 4`, `over 60`, `under 0`, `5 to 6` or `inf`.
"""

import math
import re
from decimal import Decimal

CLOSE_SHARE = 0.05
MATCH, CLOSE, DIFFERS = VERDICTS = ("match", "close", "differs")
NUMBER = re.compile(r"[\d.]+(?:e\d+)?|inf")


def verdict(printed: str, computed: float | None) -> str:
    """A match rounds to the printed number, or into the printed range, or passes its bound."""
    if computed is None:
        return DIFFERS
    numbers = [float(text) for text in NUMBER.findall(printed)]
    nearest = min(max(computed, numbers[0]), numbers[-1])
    if printed.startswith("over"):
        matched = computed > nearest
    elif printed.startswith("under"):
        matched = computed < nearest
    elif math.isinf(nearest):
        return MATCH if computed == nearest else DIFFERS
    else:
        matched = abs(computed - nearest) <= 0.5 * 10.0 ** -_decimals(printed)
    if matched:
        return MATCH
    return CLOSE if abs(computed - nearest) < CLOSE_SHARE * nearest else DIFFERS


def _decimals(printed: str) -> int:
    exponent = Decimal(NUMBER.findall(printed)[0]).as_tuple().exponent
    return -exponent if isinstance(exponent, int) else 0


def as_printed(printed: str) -> str:
    return NUMBER.sub(lambda found: f"{Decimal(found[0]):,f}", printed).replace("Infinity", "∞")


def as_computed(printed: str, computed: float) -> str:
    """With one more decimal than was printed. NaN is a figure that does not exist."""
    if not math.isfinite(computed):
        return "n/a" if math.isnan(computed) else "∞"
    return f"{computed:z,.{max(_decimals(printed) + 1, 0)}f}"
