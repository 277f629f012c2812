"""Uncertainty that includes the epidemic's own luck: a parametric bootstrap on the agents.

Outbreaks are simulated at the estimate, reported with noise, and fitted as the real one was. If a
refit errs by e, then the estimate less e is a plausible truth, which also removes the fit's bias.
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
        means = outbreak.expected(values, outbreak.random(values, replicate, rng))
        if means.sum() >= smallest:
            reports.append(rng.poisson(means * rng.gamma(1 / noise, noise)).astype(float))
            guess = truth + scatter @ rng.standard_normal(len(point))
            refits.append(estimator.refit(reports[-1], dispersion, guess))
            progress()
    errors = np.array(refits) - truth
    if "initial_cases" in estimator.names:
        k = estimator.names.index("initial_cases")
        errors[:, k] = _steadied(errors[:, k], covariance[k, k])
    draws, intervals = _turn_round(estimator, point, errors)
    refitted = np.array([estimator.means(refit) for refit in refits])
    return Bootstrap(draws, intervals, np.array(reports), refitted, replicate - len(refits))


def _steadied(errors: Floats, reporting_variance: float) -> Floats:
    """Errors in the logarithm of the first cases, for turning round on a fitter scale.

    Luck is a count's noise, whose size is steady in the square root; the reports' noise is steady
    in the logarithm. The power used lies between them, by luck's share of the variance.
    """
    power = max(1e-3, 0.5 * (1 - reporting_variance / max(errors.var(), reporting_variance)))
    return -np.log(np.maximum(2 - np.exp(power * errors), 1e-9)) / power


def _turn_round(estimator: Estimator, point: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Draws and intervals, within the limits.

    No refit can err beyond a limit, so draws beyond one are mirrored back to stand for the errors
    that are missing. An interval still reaches the limit if enough of them passed it.
    """
    low, high, free = estimator.low.copy(), estimator.high, point - errors
    draws = np.where(free < low, 2 * low - free, np.where(free > high, 2 * high - free, free))
    if "initial_cases" in estimator.names:
        low[estimator.names.index("initial_cases")] = 0.0  # An outbreak needs one whole case.
    draws, clipped = np.clip(draws, low, high), np.clip(free, low, high)
    ends = np.quantile([draws, clipped], TAILS, axis=1, method="weibull")
    return draws, np.array([ends[0].min(axis=0), ends[1].max(axis=0)])
