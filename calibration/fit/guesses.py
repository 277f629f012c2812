"""Where the search for a fit's parameters begins."""

from collections.abc import Collection, Iterator
from itertools import product

import numpy as np

from calibration.fit.dynamics import spread_for
from calibration.fit.outbreak import Outbreak, delay_name
from calibration.fit.periods import EFFECTIVENESS, FIRST_RATE, Values, effectiveness_of

GROWTHS_PER_DAY = (0.01, 0.04, 0.1, 0.2, 0.4, 1.0, 2.0)


def slow_and_fast(outbreak: Outbreak, given: Values, names: Collection[str]) -> Iterator[Values]:
    """Outbreaks of every speed, which level off at a change."""
    later = [0.0] * (len(outbreak.observed.periods) - 1)
    depths = (0.3, 0.8) if EFFECTIVENESS in names else (given[EFFECTIVENESS],)
    for values, growth, depth in product(_others(given, names), GROWTHS_PER_DAY, depths):
        yield _growing(outbreak, values, [growth, *later]) | {EFFECTIVENESS: depth}


def from_slopes(outbreak: Outbreak, given: Values, names: Collection[str]) -> Iterator[Values]:
    """Outbreaks that grow in each period as its reports do."""
    reports = outbreak.observed.series[0]
    middles = np.array((reports.dates - reports.dates[0]).days) - (reports.days - 1) / 2
    middles += (reports.dates[0].date() - outbreak.observed.start_date).days
    logs = np.log((reports.counts + 0.5) / reports.days)
    for values in _others(given, names):
        lag = values[delay_name(reports.measure)]
        period = outbreak.period_of_day[np.maximum(middles - lag, 0).astype(int)]
        parts = (period == index for index in range(len(outbreak.observed.periods)))
        slopes = [np.polyfit(middles[at], logs[at], 1)[0] if at.sum() > 2 else 0.0 for at in parts]
        yield _growing(outbreak, values, slopes)


def _others(given: Values, names: Collection[str]) -> Iterator[Values]:
    tried = {
        "infectious_days": (given["infectious_days"], 3.0),
        "reporting_share": (given["reporting_share"], 0.1),
        "delay_days": (given["delay_days"] or 1.0, 10.0),
        "death_delay_days": (given["death_delay_days"] or 1.0, 15.0),
    }
    tried = {name: pair for name, pair in tried.items() if name in names}
    for chosen in product(*tried.values()):
        yield dict(given) | dict(zip(tried, chosen, strict=True))


def _growing(outbreak: Outbreak, values: Values, growths: list[float]) -> dict[str, float]:
    """With the rates that give each period its growth, while few have been infected."""
    disease, susceptible = outbreak.disease(values), outbreak.at_risk / outbreak.people
    least = 0.1 / disease.infectious_days
    rates = [max(spread_for(disease, growth), least) / susceptible for growth in growths]
    found = dict(values) | {FIRST_RATE: rates[0]}
    for index, period in enumerate(outbreak.observed.periods):
        if period.parameter == EFFECTIVENESS:
            left = rates[index] / rates[index - 1]
            found[EFFECTIVENESS] = effectiveness_of(left, outbreak.settings.lockdown_level)
        elif period.parameter:
            found[period.parameter] = rates[index]
    return found
