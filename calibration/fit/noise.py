"""How reports scatter about the outbreak.

A report with mean m is negative binomial, with variance m + a m^2 and one dispersion a for each
series. Its mean may have a factor for its day of the week.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gammaln, xlogy

from calibration.fit.observed import Reports
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

DISPERSIONS = (1e-6, 10.0)
FEWEST_WEEKS = 3
WEEKDAY_TEST_SIZE = 0.01


def deviance_residuals(counts: Floats, means: Floats, dispersion: Floats) -> Floats:
    """Close to standard normal, if the counts are negative binomial with these means."""
    size = 1 / dispersion
    half = xlogy(counts, counts / means) - (counts + size) * np.log1p(
        (counts - means) / (means + size)
    )
    return np.sign(counts - means) * np.sqrt(2 * np.maximum(half, 0))


def _log_likelihood(counts: Floats, means: Floats, dispersion: float) -> float:
    """Up to a term in the counts alone."""
    size = 1 / dispersion
    logs = gammaln(counts + size) - gammaln(size) + counts * np.log(means / size)
    return float(np.sum(logs - (counts + size) * np.log1p(means / size)))


def dispersion_by_likelihood(counts: Floats, means: Floats) -> float:
    def cost(log_dispersion: float) -> float:
        return -_log_likelihood(counts, means, np.exp(log_dispersion))

    return float(np.exp(minimize_scalar(cost, bounds=np.log(DISPERSIONS), method="bounded").x))


def dispersion_by_moments(counts: Floats, means: Floats) -> float:
    excess = np.sum((counts - means) ** 2 - means) / np.sum(means**2)
    return float(np.clip(excess, *DISPERSIONS))


def roughness(counts: Floats, means: Floats) -> float:
    """The variance from one report to the next, as a multiple of a Poisson count's."""
    residuals = ((counts - means) / np.sqrt(means))[means >= 1]
    return float(np.mean(np.diff(residuals) ** 2) / 2) if len(residuals) > 1 else 1.0


def rescaled(counts: Floats, means: Floats, factors: Floats, rng: np.random.Generator) -> Floats:
    """Counts with `factors` times their means: some are lost, or others are added."""
    kept = rng.binomial(counts.astype(int), np.minimum(factors, 1))
    return np.asarray(kept + rng.poisson(means * np.maximum(factors - 1, 0)), float)


def can_tell_weekdays(reports: Reports) -> bool:
    seen = np.bincount(reports.dates.day_of_week)
    seen = seen[seen > 0]
    is_daily = np.median(reports.days) < WEEK_DAYS
    return bool(is_daily and len(seen) > 1 and seen.min() >= FEWEST_WEEKS)


def weekday_factors(reports: Reports, means: Floats, dispersion: float) -> Floats:
    """The likeliest factor for each report's weekday. They move reports, and keep a week's sum."""
    _, weekday = np.unique(reports.dates.day_of_week, return_inverse=True)
    factors = np.ones(weekday.max() + 1)
    for _ in range(5):
        weights = 1 / (1 + dispersion * means * factors[weekday])
        seen, expected = (np.bincount(weekday, weights * x) for x in (reports.counts, means))
        factors = np.maximum(seen / expected, 1e-6)
    days = np.bincount(weekday, reports.days) / np.bincount(weekday)
    return np.asarray(factors[weekday] / np.average(factors, weights=days))


def shows_weekdays(reports: Reports, means: Floats) -> bool:
    """By a likelihood ratio test, against `means` that have no such pattern."""
    counts = reports.counts
    dispersion = dispersion_by_likelihood(counts, means)
    patterned = means * weekday_factors(reports, means, dispersion)
    gain = _log_likelihood(counts, patterned, dispersion_by_likelihood(counts, patterned))
    gain -= _log_likelihood(counts, means, dispersion)
    return bool(
        chdtrc(reports.dates.day_of_week.nunique() - 1, max(2 * gain, 0)) < WEEKDAY_TEST_SIZE
    )
