"""From what happened to what is reported, on the agents and on the mean field alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.durations import MOST_DAYS
from planner.policy import Reports
from planner.surveillance.settings import Surveillance, lag_weights
from planner.units import WEEK_DAYS

StreamKey = tuple[int, ...]


class Events(NamedTuple):
    """The totals of one step, in people."""

    infections: float
    diagnoses: float
    deaths: float
    tests: float
    positives: float


class Reporter:
    """The reports of one run. They are made only when a policy asks, and are the same whenever.

    With a `key`, people are counted and chance acts. Without one, each report is its mean.
    """

    def __init__(
        self, surveillance: Surveillance, population: int, step_days: float, key: StreamKey | None
    ) -> None:
        self._surveillance, self._population, self._key = surveillance, population, key
        # A span is a day, or a step that is longer.
        self._span_days = max(1, round(step_days))
        self._span_steps = max(1, round(1 / step_days))
        self._spans_done = 0
        self._weekdays = np.tile(surveillance.weekday_factors(), (2, 1 + self._span_days))
        self._counts = np.zeros((4, 0))
        """Cases, deaths, tests and positives by day, with those that are still on their way."""

    def reports(self, steps: int, events_of: Callable[[int], Events]) -> Reports:
        """Those of each whole day in the first `steps`."""
        spans = steps // self._span_steps
        for span in range(self._spans_done, spans):
            first = span * self._span_steps
            events = map(events_of, range(first, first + self._span_steps))
            self._add(span, Events(*map(sum, zip(*events, strict=True))))
            self._spans_done = span + 1
        return Reports(*self._counts[:, : spans * self._span_days], population=self._population)

    def _add(self, span: int, events: Events) -> None:
        given, first = self._surveillance, span * self._span_days
        if self._counts.shape[1] <= first + MOST_DAYS + 2 * self._span_days:
            self._counts = np.pad(self._counts, ((0, 0), (0, first + 2 * MOST_DAYS)))
        cases = events.diagnoses if given.case_share is None else events.infections
        sources = (
            (cases, given.counted_share, given.case_delay_days),
            (events.deaths, given.death_share, given.death_delay_days),
            (events.tests, 1.0, 0.0),
            (events.positives, 1.0, 0.0),
        )
        rng = None if self._key is None else np.random.default_rng([*self._key, span])
        # Drawn first, so that policies share this noise however their epidemics differ.
        factors = self._factors(first, rng)
        for counts, (count, share, delay) in zip(self._counts, sources, strict=True):
            weights = lag_weights(delay, self._span_days)
            if rng is None:
                counts[first : first + weights.size] += count * share * weights
            elif count:
                reported = rng.binomial(round(count), share)
                counts[first : first + weights.size] += rng.multinomial(reported, weights)
        final = self._counts[:, first : first + self._span_days]
        final[:2] *= factors
        if rng is not None:
            final[:2] = np.floor(final[:2] + rng.random(factors.shape))
        if rng is not None and events.positives and self._span_days > 1:
            # A weekly step tells nothing of the day, but no day has more positives than tests.
            tests = final[2].astype(np.int64)
            final[3] = rng.multivariate_hypergeometric(tests, round(events.positives))

    def _factors(self, first: int, rng: np.random.Generator | None) -> np.ndarray:
        """On each day's cases and deaths. A gamma factor makes a count negative binomial."""
        weekday, k = first % WEEK_DAYS, self._surveillance.dispersion
        factors = self._weekdays[:, weekday : weekday + self._span_days]
        return factors if rng is None or k is None else factors * rng.gamma(k, 1 / k, factors.shape)
