"""A fit's estimates as tables, each with 90% intervals.

Where an argument lists values or outlooks, the estimate comes first and the draws follow.
"""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from scipy.stats import nbinom

from calibration.fit.bootstrap import TAILS, Bootstrap, interval
from calibration.fit.estimator import Estimator
from calibration.fit.noise import deviance_residuals
from calibration.fit.observed import Reports
from calibration.fit.outbreak import FORECAST_DAYS, Outbreak
from calibration.fit.outlook import Outlook
from calibration.fit.periods import (
    EFFECTIVENESS,
    Values,
    is_later_rate,
    left_by_lockdown,
    rate_name,
)
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

FORECAST_STREAM = 2


def _summarised(rows: Floats, prefix: str = "") -> dict[str, Floats]:
    low, high = interval(rows[0], rows[1:])
    return {f"{prefix}estimate": rows[0], f"{prefix}low": low, f"{prefix}high": high}


def _named(heading: str, columns: dict[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame({heading: list(columns)} | _summarised(np.array(list(columns.values())).T))


def _column(values: Sequence[Values], name: str) -> Floats:
    return np.array([each[name] for each in values])


def estimates(estimator: Estimator, values: Sequence[Values], simulated: Bootstrap) -> pd.DataFrame:
    names, periods = estimator.names, estimator.outbreak.observed.periods
    low, high = estimator.natural_scale(simulated.intervals)
    best = [values[0][name] for name in names]
    fitted = pd.DataFrame({"parameter": names, "estimate": best, "low": low, "high": high})
    rates = np.array([estimator.outbreak.rates(each) for each in values]).T
    days = _column(values, "infectious_days")
    derived = {"r0": rates[0] * days}
    if "infectious_days" in names:
        derived["recovery_per_day"] = 1 / days
    if EFFECTIVENESS in names:
        index = [period.parameter for period in periods].index(EFFECTIVENESS)
        level = estimator.settings.lockdown_level
        left = np.array([left_by_lockdown(each[EFFECTIVENESS], level) for each in values])
        derived |= {"transmission_cut": 1 - left, "r0_in_lockdown": rates[index] * days}
        if any(map(is_later_rate, names)):
            derived[rate_name(index)] = rates[index]
    return pd.concat([fitted, _named("parameter", derived)], ignore_index=True)


def periods(outbreak: Outbreak, values: Sequence[Values]) -> pd.DataFrame:
    every, start = outbreak.observed.periods, outbreak.observed.start_date
    rates = np.array([outbreak.rates(each) for each in values])
    when = {
        "period": range(1, len(every) + 1),
        "first_date": pd.to_datetime([start + timedelta(period.first_day) for period in every]),
        "lockdown": [period.locked for period in every],
    }
    r0 = rates * _column(values, "infectious_days")[:, None]
    return pd.DataFrame(when | _summarised(rates) | _summarised(r0, "r0_"))


def reports(estimator: Estimator, means: Floats, dispersion: Floats) -> pd.DataFrame:
    series = estimator.outbreak.observed.series
    low, high = (nbinom.ppf(tail, 1 / dispersion, 1 / (1 + dispersion * means)) for tail in TAILS)
    dates = (pd.DataFrame({"measure": part.measure, "date": part.dates}) for part in series)
    return pd.concat(dates, ignore_index=True).assign(
        observed=estimator.counts,
        fitted=means,
        low=low,
        high=high,
        residual=deviance_residuals(estimator.counts, means, dispersion),
        days=np.concatenate([part.days for part in series]),
        weekday_factor=estimator.pattern,
    )


def reproduction(outbreak: Outbreak, values: Sequence[Values], outlook: Outlook) -> pd.DataFrame:
    """Each morning's effective R: how many a case would infect, if things stayed as they were."""
    observed = outbreak.observed
    rates = np.array([outbreak.daily_rates(each)[: observed.days] for each in values])
    r0 = rates * _column(values, "infectious_days")[:, None]
    dates = pd.date_range(observed.start_date, periods=observed.days)
    return pd.DataFrame({"date": dates} | _summarised(r0 * outlook.susceptible / outbreak.people))


def today(outbreak: Outbreak, outlook: Outlook) -> pd.DataFrame:
    susceptible, infected = outlook.susceptible[:, -1], outlook.latent + outlook.infectious
    states = {
        "susceptible": susceptible,
        "latent": outlook.latent,
        "infectious": outlook.infectious,
        "immune": np.maximum(outbreak.people - susceptible - infected - outlook.dead, 0),
        "dead": outlook.dead,
        "infected": infected,
    }
    return _named("state", states)


def _possible(daily: Floats, series: Reports, people: float) -> Floats:
    """Nobody is reported twice, whatever the noise."""
    if series.measure == "active":
        return np.minimum(daily, people)
    return np.diff(np.minimum(daily.cumsum(axis=1), people - series.counts.sum()), prepend=0)


def forecast(outbreak: Outbreak, outlook: Outlook, noise: Floats) -> pd.DataFrame:
    """The reports of each week to come, and their running total. Active cases are at its end."""
    observed, tables = outbreak.observed, []
    rng = np.random.default_rng([outbreak.settings.seed, FORECAST_STREAM])
    ends = pd.Timestamp(observed.last_date) + pd.to_timedelta(
        np.arange(WEEK_DAYS, FORECAST_DAYS + 1, WEEK_DAYS), "D"
    )
    for number, (series, part) in enumerate(zip(observed.series, observed.parts, strict=True)):
        daily, dispersion = outlook.ahead[:, number].copy(), noise[part][0]
        # The days that one report covers share its noise.
        report = np.arange(FORECAST_DAYS) // round(np.median(series.days))
        factors = rng.gamma(1 / dispersion, dispersion, daily[1:].shape)[:, report]
        daily[1:] = rng.poisson(daily[1:] * factors)
        daily = _possible(daily, series, outbreak.people)
        weeks = daily.reshape(len(daily), -1, WEEK_DAYS)
        when = {
            "measure": series.measure,
            "week": range(1, len(ends) + 1),
            "first_date": ends - pd.Timedelta(days=WEEK_DAYS - 1),
            "last_date": ends,
        }
        if series.measure == "active":
            columns = _summarised(weeks[..., -1])
        else:
            sums = weeks.sum(axis=-1)
            columns = _summarised(sums) | _summarised(sums.cumsum(axis=1), "total_")
        tables.append(pd.DataFrame(when | columns))
    return pd.concat(tables, ignore_index=True)
