"""Labels that stand for nobody, or for the same person twice."""

import re
import unicodedata
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from calibration.tables.numbers import MISSING, to_number

_UNKNOWN = {*MISSING, "unknown", "missing", "?"}
_NEGATIVE = re.compile(r"[-\u2212]\d+([.,]0+)?|\(\d+\)|\d+-")
_WHOLE = re.compile(r"\d+([.,]0+)?")
_CODE = re.compile(r"0|9{2,}|8{2,}|-\d+")
_MOST_MARKERS = 5


def markers(
    labels: Collection[str], given: Collection[str] | None, name: str, notes: list[str]
) -> set[str]:
    """Those `given`, or else the few negative numbers and missing values among whole numbers."""
    if given is not None:
        found = set(given) & set(labels)
        if absent := sorted(set(given) - found):
            notes.append(f"{name} does not have {_quoted(absent)}, of `not_people`.")
    else:
        found = {x for x in labels if _NEGATIVE.fullmatch(x) or x.casefold() in _UNKNOWN}
        numbered = all(_WHOLE.fullmatch(label) for label in labels if label not in found)
        few = len(found) <= _MOST_MARKERS and len(found) < len(labels)
        found = found if numbered and few else set()
    if found:
        notes.append(
            f"{name}: {_quoted(sorted(found))} stand{'s' * (len(found) == 1)} for nobody, and so "
            "for no contact; `not_people` lists such labels, and may be empty."
        )
    return found


def without_points(labels: pd.Series) -> pd.Series:
    """pandas writes person 7 as 7.0 throughout a column that has a gap."""
    numbers = (label for label in labels if label.casefold() not in _UNKNOWN)
    if all(re.fullmatch(r"-?\d+\.0", label) for label in numbers):
        return labels.str.removesuffix(".0")
    return labels


def _quoted(labels: list[str]) -> str:
    return " and ".join(map(repr, labels))


def note_odd_labels(labels: Iterable[str], name: str, notes: list[str]) -> None:
    """Spreadsheets turn 007 into 7, or Ann into ANN, in one column but not in another."""
    seen: dict[str | float, str] = {}
    alike = None
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold()
        if plain in _UNKNOWN:
            notes.append(
                f"{name}: {label!r} is taken as a person, not as a missing value; `not_people` "
                "says otherwise."
            )
        number = to_number(plain, "point") if len(plain) < 16 else None
        if (
            other := seen.setdefault(plain.rstrip(".") if number is None else number, label)
        ) != label:
            alike = alike or f"{name}: {other!r} and {label!r} are taken as different people."
    notes.extend(filter(None, [alike]))


def note_coded_hubs(labels: pd.Index, degrees: np.ndarray, name: str, notes: list[str]) -> None:
    """A code for nobody, such as 0 or 999, meets far more people than anyone does."""
    coded = np.array([bool(_CODE.fullmatch(label)) for label in labels])
    for hub in np.flatnonzero(coded & (degrees > 2 * degrees[~coded].max(initial=1)))[:3]:
        notes.append(
            f"{name}: {labels[hub]!r} meets {degrees[hub]:,} people, far more than anyone else; "
            "if it stands for nobody, list it in `not_people`."
        )
