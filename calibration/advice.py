"""Advice in the caller's terms.

A reader advises an option by its flag, as --date-order, and an argument by its name in backticks.
A file that a scenario names has keys in place of both.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from calibration.tables.options import ReadOptions
from planner.settings import InputError

_FLAGS = "|".join(name.replace("_", "-") for name in ReadOptions.model_fields)
_FLAG = re.compile(
    rf"(?<![^\s(])--({_FLAGS})(?![\w-])(?: (point|comma|dmy|mdy|ymd|'[^']*')(?!\w))?"
)


def with_keys(text: str, keys: Mapping[str, str]) -> str:
    """`text` with a key for each option or argument. Advice that has no key is left out."""

    def for_flag(match: re.Match[str]) -> str:
        key = keys.get(match[1].replace("-", "_"))
        return match[0] if key is None else key + (f"={match[2]}" if match[2] else "")

    text = re.sub(r"`(\w+)`", lambda match: keys.get(match[1], match[0]), _FLAG.sub(for_flag, text))
    first, *clauses = re.split(r"(?=; |, or )", text)
    kept = first + "".join(clause for clause in clauses if not _FLAG.search(clause))
    return kept + "." if text.endswith(".") and not kept.endswith(".") else kept


@contextmanager
def advising(keys: Mapping[str, str], notes: list[str]) -> Iterator[None]:
    """Reword the error and the new notes of what is read inside."""
    known = len(notes)
    try:
        yield
    except InputError as error:
        raise InputError(with_keys(str(error), keys)) from None
    notes[known:] = [with_keys(note, keys) for note in notes[known:]]
