"""Durations and delays: a number, a named distribution, or a list of daily weights."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter

from planner.settings import suggest
from planner.trajectory import Floats

MOST_DAYS = 365
KNOTS, OUTERMOST_Z = 513, 4.75
"""A table's chances are evenly spaced as normal scores, which resolves a tail to 1 in a million."""
PROFILE_SHARE = 0.9999
"""Transmission stops at this quantile of its profile, so that an infection can end."""
CALL = re.compile(r"\s*([\w -]+?)\s*\(([^()]*)\)\s*")

Given = float | str | tuple[float, ...]


class Family(NamedTuple):
    arguments: tuple[str, ...]
    positive: tuple[str, ...]
    frozen: Callable[..., Any]
    """From `scipy.stats` and the arguments, the distribution."""


FAMILIES = {
    "gamma": Family(
        ("SHAPE", "SCALE"), ("SHAPE", "SCALE"), lambda stats, k, s: stats.gamma(k, scale=s)
    ),
    "weibull": Family(
        ("SHAPE", "SCALE"), ("SHAPE", "SCALE"), lambda stats, k, s: stats.weibull_min(k, scale=s)
    ),
    "lognormal": Family(
        ("MEDIAN", "LOG_SD"), ("MEDIAN", "LOG_SD"), lambda stats, m, s: stats.lognorm(s, scale=m)
    ),
    "skewnormal": Family(
        ("LOCATION", "SCALE", "SHAPE"), ("SCALE",), lambda stats, m, s, a: stats.skewnorm(a, m, s)
    ),
}


@dataclass(frozen=True)
class Distribution:
    """A gamma distribution, which is fixed if its shape is infinite; or a table of quantiles."""

    mean: float
    shape: float = math.inf
    chances: tuple[float, ...] = ()
    days: tuple[float, ...] = ()

    @property
    def longest(self) -> float:
        if self.days:
            return self.days[-1]
        return self.mean if self.shape == math.inf else math.inf

    def quantile(self, chances: Floats) -> Floats:
        if self.chances:
            return np.asarray(np.interp(chances, self.chances, self.days))
        if self.shape == math.inf:
            return np.full(np.shape(chances), self.mean)
        from scipy.special import gammaincinv

        return np.asarray(self.mean / self.shape * gammaincinv(self.shape, chances))

    def chance_below(self, days: Floats | float) -> Floats:
        """For a table. A point mass at `days` itself is left out."""
        return np.asarray(np.interp(days - 1e-9, self.days, self.chances))


def _table(chances: Floats, days: Floats) -> Distribution:
    mean = float(np.trapezoid(days, chances))
    return Distribution(mean, math.nan, tuple(chances.tolist()), tuple(days.tolist()))


def _from_weights(weights: tuple[float, ...]) -> Distribution:
    if not 0 < len(weights) <= MOST_DAYS + 1 or min(weights) < 0 or not 0 < sum(weights) < math.inf:
        raise ValueError(
            f"daily weights are up to {MOST_DAYS + 1} numbers from day 0, none negative and one "
            "positive"
        )
    days = np.flatnonzero(weights)
    totals = np.cumsum(np.take(weights, days))
    steps = np.column_stack([np.append(0, totals[:-1]), totals]).ravel() / totals[-1]
    return _table(steps, np.repeat(days, 2).astype(float))


def _named(text: str) -> Any:
    if not (call := CALL.fullmatch(text)):
        raise ValueError(
            'write a number of days, a list of daily weights, or a distribution such as "gamma(4, '
            '1.5)"'
        )
    name = re.sub(r"[ _-]", "", call[1].casefold())
    if name not in FAMILIES:
        raise ValueError(f"there is no distribution {call[1]!r}; {suggest(name, FAMILIES)}")
    family, given = FAMILIES[name], {}
    with suppress(ValueError):
        given = dict(zip(family.arguments, map(float, call[2].split(",")), strict=True))
    if not (
        given
        and all(map(math.isfinite, given.values()))
        and all(given[argument] > 0 for argument in family.positive)
    ):
        raise ValueError(
            f"write {name}({', '.join(family.arguments)}), with {' and '.join(family.positive)} "
            "above 0"
        )
    from scipy import stats

    return family.frozen(stats, *given.values())


def _from_text(text: str, signed: bool) -> Distribution:
    from scipy.special import ndtr

    frozen = _named(text)
    with np.errstate(all="ignore"):
        lowest = 0.0 if signed else float(frozen.cdf(0))
        if lowest > 0.5:
            raise ValueError("most of it lies below 0, and only transmission_time_days may")
        scores = ndtr(np.linspace(-OUTERMOST_Z, OUTERMOST_Z, KNOTS))
        highest = PROFILE_SHARE if signed else 1.0
        days = np.maximum.accumulate(frozen.ppf(lowest + (highest - lowest) * scores))
        return _table(np.concatenate([[0], scores[1:-1], [1]]), days)


@lru_cache(maxsize=256)
def distribution(given: Given, shape: float = math.inf, *, signed: bool = False) -> Distribution:
    """A number is the mean of a gamma of `shape`. Unless `signed`, negative days are left out."""
    if isinstance(given, int | float):
        if signed:
            return _table(np.array([0.0, 1.0]), np.full(2, float(given)))
        return Distribution(float(given), shape)
    table = _from_text(given, signed) if isinstance(given, str) else _from_weights(given)
    if not abs(table.mean) <= MOST_DAYS:
        raise ValueError(f"its mean must be within {MOST_DAYS} days")
    return table


def _check(number: TypeAdapter[float], signed: bool, value: Any) -> Given:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    if isinstance(value, list | tuple | np.ndarray):
        try:
            value = tuple(map(float, value))
        except (TypeError, ValueError):
            raise ValueError("daily weights must be numbers") from None
    elif isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    if not isinstance(value, str | tuple):
        return number.validate_python(value)
    distribution(value, signed=signed)
    return value


def _validator(signed: bool = False, **limits: Any) -> PlainValidator:
    number: TypeAdapter[float] = TypeAdapter(Annotated[float, Field(allow_inf_nan=False, **limits)])
    return PlainValidator(partial(_check, number, signed))


AS_GIVEN = PlainSerializer(lambda given: given)
Duration = Annotated[Given, _validator(ge=0, le=MOST_DAYS), AS_GIVEN]
LongDuration = Annotated[Given, _validator(ge=0), AS_GIVEN]
Offset = Annotated[Given, _validator(signed=True, ge=-MOST_DAYS, le=MOST_DAYS), AS_GIVEN]
