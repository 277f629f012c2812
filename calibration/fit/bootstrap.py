"""Uncertainty that includes the epidemic's own randomness: a parametric bootstrap on the agents.

Outbreaks are simulated at the estimate, reported with noise, and fitted as the real one was. If a
refit errs by e, then the estimate less e is a plausible truth. This is the basic bootstrap, which
also removes the fit's bias.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from calibration.fit.estimator import Estimator
from planner.settings import InputError
from planner.trajectory import Floats

SMALLEST_OUTBREAK = 0.1
"""An outbreak with a smaller share of the fitted reports died out, and would not be studied."""
MOST_TRIES_PER_DRAW = 50
TAILS = (0.05, 0.95)


@dataclass(frozen=True)
class Bootstrap:
    """Each array has a row for each simulated outbreak."""

    draws: Floats
    """Plausible true points."""
    intervals: Floats
    """Two rows: the ends of each unknown's 90% interval."""
    counts: Floats
    means: Floats
    """The refitted means of `counts`."""
    died_out: int


def bootstrap(
    estimator: Estimator, point: Floats, dispersion: Floats, progress: Callable[[], object]
) -> Bootstrap:
    settings, outbreak = estimator.settings, estimator.outbreak
    values = estimator.values(point)
    values["initial_cases"] = max(1.0, float(round(values["initial_cases"])))
    truth, smallest = estimator.point(values), SMALLEST_OUTBREAK * estimator.means(point).sum()
    # A fit lies closer to the reports than the truth does, and so understates their noise.
    noise = dispersion * len(dispersion) / (len(dispersion) - len(point))
    covariance = estimator.covariance(point, dispersion)
    # From a scattered guess, a refit stays scattered in whatever the reports cannot tell.
    scatter = np.linalg.cholesky(covariance)
    refits: list[Floats] = []
    reports = []
    for replicate in count():
        if len(refits) == settings.draws:
            break
        if replicate >= MOST_TRIES_PER_DRAW * (len(refits) + 10):
            raise InputError(
                "nearly every outbreak dies out at the fitted values, so the model cannot explain "
                "these reports; check --initial-cases, --start-date and --infectious-days"
            )
        rng = np.random.default_rng([replicate, settings.seed, len(point), len(noise)])
        means = outbreak.expected(values, outbreak.simulate(values, replicate, rng))
        if means.sum() >= smallest:
            overdispersion = rng.gamma(1 / noise, noise)
            counts = rng.poisson(means * overdispersion).astype(float)
            guess_error = scatter @ rng.standard_normal(len(point))
            reports.append(counts)
            refits.append(estimator.refit(counts, dispersion, truth + guess_error))
            progress()
    errors = np.array(refits) - truth
    if "initial_cases" in estimator.names:
        k = estimator.names.index("initial_cases")
        errors[:, k] = _variance_stabilised(errors[:, k], covariance[k, k])
    draws, intervals = _basic_bootstrap(estimator, point, errors)
    refitted = np.array([estimator.means(refit) for refit in refits])
    return Bootstrap(draws, intervals, np.array(reports), refitted, replicate - len(refits))


def _variance_stabilised(errors: Floats, reporting_variance: float) -> Floats:
    """Errors in the logarithm of the first cases, taken through a variance-stabilising transform.

    The outbreak's own noise is that of a count, whose variance is stable in the square root. That
    of the reports is stable in the logarithm. The power used lies between them, by the outbreak's
    share of the variance.
    """
    power = max(1e-3, 0.5 * (1 - reporting_variance / max(errors.var(), reporting_variance)))
    return -np.log(np.maximum(2 - np.exp(power * errors), 1e-9)) / power


def _basic_bootstrap(estimator: Estimator, point: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Draws (the estimate less each error) and intervals, within the limits.

    No refit can err beyond a limit, so draws beyond one are mirrored back to stand for the errors
    that are missing. An interval still reaches the limit if enough of them passed it.
    """
    low, high, free = estimator.low.copy(), estimator.high, point - errors
    draws = np.where(free < low, 2 * low - free, np.where(free > high, 2 * high - free, free))
    if "initial_cases" in estimator.names:
        low[estimator.names.index("initial_cases")] = 0.0  # An outbreak needs one whole case.
    draws, clipped = np.clip(draws, low, high), np.clip(free, low, high)
    lower, upper = np.quantile([draws, clipped], TAILS, axis=1, method="weibull")
    return draws, np.array([lower.min(axis=0), upper.max(axis=0)])
