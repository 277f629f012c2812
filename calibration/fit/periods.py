"""The periods between the dates on which transmission changes, and the rate in each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import zip_longest

from calibration.fit.settings import FitSettings
from planner.settings import InputError

Values = Mapping[str, float]
"""A fit's parameters, by name."""

FIRST_RATE, EFFECTIVENESS = "transmission_per_day", "effectiveness"
MOST_RATE = 20.0
"""The lockdown model's limit."""


@dataclass(frozen=True)
class Period:
    """It lasts until the next begins. The first also stands for the time before day 0."""

    first_day: int
    locked: bool
    parameter: str | None
    """What gives its rate. With none, it has the rate without the lockdown that has ended."""
    begins_lockdown: bool = False


def rate_name(index: int) -> str:
    return f"{FIRST_RATE}_{index + 1}" if index else FIRST_RATE


def is_later_rate(name: str | None) -> bool:
    return name is not None and name.startswith(f"{FIRST_RATE}_")


def lockdowns(settings: FitSettings) -> list[tuple[date, date | None]]:
    """Each start, with its end. A lockdown that is not lifted lasts until the next begins."""
    starts, ends = (
        sorted({given} if isinstance(given, date) else set(given or ()))
        for given in (settings.lockdown_start, settings.lockdown_end)
    )
    if ends and not starts:
        raise InputError("--lockdown-end needs --lockdown-start")
    if ends and ends[0] <= starts[0]:
        raise InputError(
            f"--lockdown-end is {ends[0]}; it must come after --lockdown-start, {starts[0]}"
        )
    spans = []
    for start, following in zip_longest(starts, starts[1:]):
        own = [end for end in ends if start < end <= (following or date.max)]
        if len(own) > 1:
            raise InputError(
                f"the lockdown from {start} ends on both {own[0]} and {own[1]}; give each "
                "--lockdown-end a --lockdown-start, and a partial lifting as --change"
            )
        spans.append((start, own[0] if own else following))
    return spans


def periods_of(settings: FitSettings, start: date, last: date) -> list[Period]:
    """`last` is the date of the last report. Only the end of a lockdown may come after it."""
    spans, fitted = lockdowns(settings), f"the days fitted, {start} to {last}"
    for begins, ends in spans:
        if begins > last or (ends or date.max) <= start:
            raise InputError(
                f"the lockdown from {begins} lies outside {fitted}; change --lockdown-start"
            )
    for day in settings.change:
        if not start < day <= last:
            raise InputError(f"--change is {day}; it must come after the first of {fitted}")
    dates = {*settings.change, *(day for span in spans for day in span if day)}
    alone = len(spans) == 1 and not settings.change
    periods = [Period(0, False, FIRST_RATE)]
    for day in sorted(dates):
        parameter: str | None = rate_name(len(periods))
        if spans and day == spans[0][0]:
            parameter = EFFECTIVENESS
        elif alone or day > last:
            parameter = None
        locked = any(begins <= day < (ends or date.max) for begins, ends in spans)
        begins_lockdown = any(day == begins for begins, _ in spans)
        periods.append(Period(max(0, (day - start).days), locked, parameter, begins_lockdown))
    return periods


def left_by_lockdown(effectiveness: float, level: float) -> float:
    """The share of transmission. Lockdown thins both sides of a meeting."""
    return (1 - effectiveness * level) ** 2


def effectiveness_of(left: float, level: float) -> float:
    """The nearest that there is, for a lockdown that leaves this share of transmission."""
    return min(max((1 - math.sqrt(left)) / level, 0.0), 1.0)


def rates_of(periods: Sequence[Period], values: Values, level: float) -> list[float]:
    """Each period's transmission a day, with any lockdown's effect in it."""
    return [rate for rate, _ in with_and_without_lockdown(periods, values, level)]


def with_and_without_lockdown(
    periods: Sequence[Period], values: Values, level: float
) -> list[tuple[float, float]]:
    """Each period's transmission a day, and what it would be if any lockdown were lifted.

    A lockdown explains any fall on its first day. A change during it scales both rates.
    """
    rates: list[tuple[float, float]] = []
    rate = unlocked = values[FIRST_RATE]
    for period in periods:
        before = rate
        if period.parameter == EFFECTIVENESS:
            rate = unlocked * left_by_lockdown(values[EFFECTIVENESS], level)
        else:
            rate = values[period.parameter] if period.parameter else unlocked
        if period.locked and not period.begins_lockdown and before:
            unlocked = min(unlocked * rate / before, MOST_RATE)
        unlocked = max(unlocked, rate) if period.locked else rate
        rates.append((rate, unlocked))
    return rates
