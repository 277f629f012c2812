"""How an epidemic comes to be reported."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from planner.durations import MOST_DAYS, Duration, Given, distribution
from planner.needs import Need
from planner.settings import NonNegative, Settings, Share
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

QUANTILES = 4000

READER = Need(
    "a policy that reads the reports",
    "no policy reads the reports; 'estimated' does, as do a threshold rule with "
    'trigger = "cases" and a rule that uses seen.reports',
    lambda here: here.use.reads_cases or here.use.reads_deaths,
)
READER_OF_DEATHS = Need(
    "a policy that reads deaths",
    "no policy reads the reported deaths; 'estimated' does, as can a rule of your own",
    lambda here: here.use.reads_deaths,
)
NO_CASE_SHARE = Need(
    "no `case_share`",
    "surveillance.case_share is set; leave that out to report diagnoses",
    lambda here: here.world.conditions.surveillance.case_share is None,
)
CASES = Need(
    "cases to report",
    "nobody is diagnosed, so no case is reported; set surveillance.case_share",
    lambda here: here.world.conditions.surveillance.case_share is not None or here.diagnoses,
)


class Surveillance(Settings):
    """The daily reports that a policy gets. By default they are exact, and a day old."""

    case_share: Share | None = None
    """Share of infections that are reported as cases. If unset, the cases are the diagnoses that
    the simulation makes."""
    diagnosis_share: Annotated[Share, NO_CASE_SHARE, CASES] = 1.0
    """If `case_share` is unset: the share of diagnoses that are reported."""
    case_delay_days: Annotated[Duration, CASES] = 0.0
    """From an infection to its report, or from the diagnosis if `case_share` is unset."""
    death_share: Annotated[Share, READER_OF_DEATHS] = 1.0
    """Share of deaths that are reported."""
    death_delay_days: Annotated[Duration, READER_OF_DEATHS] = 0.0
    """From a death to its report."""
    dispersion: Annotated[float, Field(ge=0.01)] | None = None
    """The k of the negative binomial noise in a day's cases and deaths. Smaller is noisier."""
    weekday_pattern: tuple[NonNegative, ...] = ()
    """Seven relative weights on a day's cases and deaths. The first is that of day 0."""

    @model_validator(mode="after")
    def _check_pattern(self) -> Self:
        pattern = self.weekday_pattern
        if pattern and (len(pattern) != WEEK_DAYS or not 0 < sum(pattern) < np.inf):
            raise ValueError(
                "weekday_pattern needs seven weights, of which at least one is above 0"
            )
        return self

    @property
    def counted_share(self) -> float:
        """Of infections, or else of diagnoses."""
        return self.diagnosis_share if self.case_share is None else self.case_share

    def weekday_factors(self) -> Floats:
        """Their mean is 1, so a week's total stays as it is."""
        pattern = np.array(self.weekday_pattern or (1.0,) * WEEK_DAYS)
        return np.asarray(pattern / pattern.mean())


def daily_weights(days: Floats, chances: Floats) -> Floats:
    """The chance of each lag in whole days, after an event at any time of day. The mean is kept."""
    whole, part = np.divmod(np.minimum(days, MOST_DAYS), 1)
    lags = np.concatenate([whole, whole + 1]).astype(int)
    weights = np.bincount(lags, np.concatenate([chances * (1 - part), chances * part]))
    return np.asarray(np.trim_zeros(weights, "b") / weights.sum())


@lru_cache(maxsize=64)
def lag_weights(delay: Given, span_days: int) -> Floats:
    """The chance of a report on each day from the start of a span, for an event anywhere in it."""
    if isinstance(delay, tuple):
        weights = np.array(delay) / sum(delay)
    else:
        days = distribution(delay).quantile((np.arange(QUANTILES) + 0.5) / QUANTILES)
        weights = daily_weights(days, np.ones(QUANTILES))
    return np.convolve(weights, np.full(span_days, 1 / span_days))
