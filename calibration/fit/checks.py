"""Reasons to distrust a fit, the worst first."""

import math
from datetime import timedelta
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration.fit.bootstrap import Bootstrap
from calibration.fit.estimator import Estimator
from calibration.fit.observed import Reports
from calibration.fit.periods import is_later_rate
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

STRETCHES = 8
SLIGHT_MISFIT, GROSS_MISFIT = 0.05, 0.35
"""Between these, a misfit is bad if it passes that of 99% of the simulated outbreaks."""
SLIGHT_MISS, GROSS_MISS = 1.6, 4.0
"""Likewise for the ratio of a fortnight's reports to the fit, or its inverse."""
SLIGHT_LATEST_MISS = 1.3
FEW_REPORTS = 20
"""Added to both sides of that ratio, so that small counts raise no alarm."""
HIGH_CORRELATION = 0.9
VAGUE = {"effectiveness": 0.1, "delay_days": 3.0, "death_delay_days": 3.0, "initial_cases": 0.5}
"""Standard errors that leave a parameter vague. For the others it is 0.2: of the R0 that a later
rate gives, or else of the logarithm."""


def warnings_of(
    estimator: Estimator, point: Floats, dispersion: Floats, simulated: Bootstrap
) -> list[str]:
    means = estimator.means(point)
    return [
        *(_bad_fit(estimator, means, simulated) or _misses_latest(estimator, means, simulated)),
        *_at_limits(estimator, point),
        *_poorly_identified(estimator, point, dispersion),
    ]


def misfit(estimator: Estimator, counts: Floats, means: Floats) -> Floats:
    """For the worst series. Noise cancels within a stretch of reports; a wrong shape does not."""
    shares = []
    for part in estimator.outbreak.observed.parts:
        seen, fitted = counts[..., part], means[..., part]
        gaps = np.array_split(seen - fitted, STRETCHES, axis=-1)
        shares.append(sum(abs(gap.sum(axis=-1)) for gap in gaps) / (seen + fitted).sum(axis=-1))
    return np.max(shares, axis=0)


def _fortnights(reports: Reports) -> list[NDArray[np.intp]]:
    """The reports in each. One ends every week, back from the last report."""
    ago = np.array((reports.dates[-1] - reports.dates).days) // WEEK_DAYS
    return [np.flatnonzero((ago == week) | (ago == week + 1)) for week in np.unique(ago)]


def _miss(counts: Floats, means: Floats) -> Floats:
    """The size of a fortnight's log ratio. One day's backlog is no wave, and is left out."""
    excess = counts - means
    total = counts.sum(axis=-1)
    if counts.shape[-1] >= WEEK_DAYS:
        second, largest = np.moveaxis(np.sort(excess)[..., -2:], -1, 0)
        total = total - np.maximum(largest, 0) + np.maximum(second, 0)
    return np.asarray(abs(np.log((total + FEW_REPORTS) / (means.sum(axis=-1) + FEW_REPORTS))))


def _missed(
    estimator: Estimator, means: Floats, simulated: Bootstrap, looked_at: slice, slight: float
) -> str | None:
    """The worst of some fortnights in words, if the fit's own outbreaks seldom miss so far."""
    observed = estimator.outbreak.observed
    for reports, part in zip(observed.series, observed.parts, strict=True):
        fortnights, seen, fitted = _fortnights(reports)[looked_at], reports.counts, means[part]
        own, refitted = simulated.counts[:, part], simulated.means[:, part]
        usual = np.max([_miss(own[:, at], refitted[:, at]) for at in fortnights], axis=0)
        most = np.clip(np.quantile(usual, 0.99), math.log(slight), math.log(GROSS_MISS))
        if missed := [at for at in fortnights if _miss(seen[at], fitted[at]) > most]:
            worst = missed[np.argmax([abs(np.sum(seen[at] - fitted[at])) for at in missed])]
            dates = pd.DatetimeIndex(reports.dates[worst]).date
            first = dates[0] - timedelta(reports.days[worst[0]] - 1)
            total = np.mean if reports.measure == "active" else np.sum
            what = "active cases on average" if reports.measure == "active" else reports.measure
            return (
                f"from {first} to {dates[-1]} it has {total(fitted[worst]):,.0f} {what}, where "
                f"{total(seen[worst]):,.0f} were reported"
            )
    return None


def _bad_fit(estimator: Estimator, means: Floats, simulated: Bootstrap) -> list[str]:
    share = float(misfit(estimator, estimator.counts, means))
    usual = misfit(estimator, simulated.counts, simulated.means)
    if missed := _missed(estimator, means, simulated, slice(None), SLIGHT_MISS):
        fault = f"The model fits badly, and misses a wave or a trough: {missed}. Do"
    elif share >= np.clip(np.quantile(usual, 0.99), SLIGHT_MISFIT, GROSS_MISFIT):
        against = f", against {np.median(usual):.0%} in its own outbreaks"
        fault = (
            f"The model fits badly: it misplaces {share:.0%} of the reports"
            f"{against if share > np.median(usual) else ''}, so do"
        )
    else:
        return []
    return [
        f"{fault} not trust the estimates or their intervals. Give each date on which transmission "
        "changed (--change, --lockdown-start), fit one wave (--last-date, or --first-date with "
        "--immune-share), or free a parameter with --estimate."
    ]


def _misses_latest(estimator: Estimator, means: Floats, simulated: Bootstrap) -> list[str]:
    if not (missed := _missed(estimator, means, simulated, slice(1), SLIGHT_LATEST_MISS)):
        return []
    return [
        f"The fit misses the latest reports: {missed}. Today's state and the forecast are off "
        "likewise; add a recent --change."
    ]


def _at_limits(estimator: Estimator, point: Floats) -> list[str]:
    warnings = []
    for k, name in enumerate(estimator.names):
        # No delay and full reporting are ordinary findings.
        at_low = point[k] - estimator.low[k] < 1e-3 and not name.endswith("delay_days")
        at_high = estimator.high[k] - point[k] < 1e-3 and name != "reporting_share"
        if at_low or at_high:
            advice = "check the values that were held fixed"
            if name == "effectiveness" and at_high:
                advice = "raise --lockdown-level, or lower --infectious-days"
            limit = estimator.natural_scale(point)[k]
            warnings.append(f"{name} stopped at its limit of {limit:,.3f}; {advice}.")
    first_cases = estimator.values(point)["initial_cases"]
    if first_cases < 0.5 and estimator.settings.start_date:
        warnings.append(
            f"The fit has {first_cases:.2g} people infected on day 0, and agents need a whole one, "
            "so theirs comes sooner. If the outbreak began later, move or leave out --start-date."
        )
    if (share := first_cases / estimator.outbreak.people) > 0.5:
        warnings.append(
            f"The fit has {share:.0%} of people infected on day 0; check --infectious-days and "
            "--population, or begin before the peak."
        )
    return warnings


def _poorly_identified(estimator: Estimator, point: Floats, dispersion: Floats) -> list[str]:
    """Close correlation alone is no fault: it matters when it leaves both parameters vague."""
    names, covariance = estimator.names, estimator.covariance(point, dispersion)
    of_r = 0.2 / estimator.values(point)["infectious_days"]
    vague = VAGUE | {name: of_r for name in names if is_later_rate(name)}
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    excess = errors / [vague.get(name, 0.2) for name in names]
    pairs = [
        (j, k)
        for j, k in combinations(np.flatnonzero(excess > 1), 2)
        if abs(correlation[j, k]) > HIGH_CORRELATION
    ]
    alone = [k for k in np.flatnonzero(excess > 2) if not any(k in pair for pair in pairs)]
    return [
        f"The data cannot separate {names[j]} from {names[k]} (correlation "
        f"{correlation[j, k]:+.2f}); fix one of them from other evidence, or fit more dates."
        for j, k in pairs
    ] + [f"The data say little about {names[k]}." for k in alone]
