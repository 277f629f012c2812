"""Uncertainty that includes the epidemic's own randomness: a parametric bootstrap.

Outbreaks are simulated at the estimate, reported with noise, and fitted as the real one was. If a
refit errs by e, then the estimate less e is a plausible truth. This is the basic bootstrap, which
also removes the fit's bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration.fit.dynamics import INFECTIOUS, LATENT
from calibration.fit.estimator import Estimator
from calibration.fit.noise import DISPERSIONS, rescaled, roughness
from calibration.fit.outbreak import delay_weights
from calibration.fit.outlook import hidden_course
from planner.settings import InputError
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

Arrays = dict[str, NDArray[np.floating]]
Task = Callable[[], Arrays]
Mapper = Callable[[Sequence[Task]], list[Arrays]]
"""Carries out tasks, anywhere and in any order, and lists their results."""

SMALLEST_GOING, SMALLEST_ENDED = 0.1, 0.5
"""An outbreak with a smaller share of the fitted reports is too unlike the real one to count."""
SURELY_GOING = 30
"""So is one that has died out by a day on which the fit has this many people infected."""
MOST_TRIES_PER_DRAW = 1000
PILOT_OUTBREAKS = 10
DRAWS_PER_TASK = 10
DRAW_STREAM, PILOT_STREAM = range(2)
TAILS = (0.05, 0.95)
ROUGHLY = 0.1
"""The tolerance of a refit that only splits an error in two."""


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
    courses: Floats
    """Plausible true values of `hidden_course`, to go with `draws`."""
    noise: Floats
    """Each report's dispersion, without what the outbreak's own randomness adds."""
    died_out: int


class _Refit(NamedTuple):
    point: Floats
    counts: Floats
    means: Floats
    noiseless: Floats
    """The refit to the outbreak's mean reports, which takes up its early randomness."""
    departure: Floats
    """The outbreak's `hidden_course`, less that of the mean field at `noiseless`."""
    died_out: int


@dataclass(frozen=True)
class _Experiment:
    """All that a worker needs. A draw depends on its number, and on no other draw."""

    estimator: Estimator
    truth: Floats
    dispersion: Floats
    noise: Floats
    scatter: Floats
    """From a scattered guess, a refit stays scattered in whatever the reports cannot tell."""
    fitted_total: float
    lasts_until_day: int
    counts_cases: bool
    """Whether a report counts the infections that happened, or is only Poisson about them."""

    def refit(self, stream: int, draw: int) -> _Refit:
        estimator, outbreak = self.estimator, self.estimator.outbreak
        rng = np.random.default_rng([estimator.settings.seed, stream, draw])
        values = estimator.values(self.truth)
        trajectory, died_out = self._outbreak(rng)
        means = outbreak.expected(values, trajectory)
        counts = rng.poisson(means).astype(float)
        if self.counts_cases:
            counts[outbreak.observed.parts[0]] = outbreak.counted(values, trajectory, rng)
        factors = estimator.pattern * rng.gamma(1 / self.noise, self.noise)
        counts = rescaled(counts, means, factors, rng)
        guess = self.truth + self.scatter @ rng.standard_normal(len(self.truth))
        point = estimator.refit(counts, self.dispersion, guess)
        noiseless = estimator.refit(estimator.pattern * means, self.dispersion, self.truth, ROUGHLY)
        departure = hidden_course(outbreak, values, trajectory) - mean_course(estimator, noiseless)
        return _Refit(point, counts, estimator.means(point), noiseless, departure, died_out)

    def _outbreak(self, rng: np.random.Generator) -> tuple[Floats, int]:
        outbreak, values = self.estimator.outbreak, self.estimator.values(self.truth)
        for died_out in range(MOST_TRIES_PER_DRAW):
            trajectory = outbreak.simulate(values, rng)
            going = trajectory[:, LATENT] + trajectory[:, INFECTIOUS] > 0
            share = outbreak.expected(values, trajectory).sum() / self.fitted_total
            least = SMALLEST_GOING if going[outbreak.observed.days - 1] else SMALLEST_ENDED
            if going[self.lasts_until_day] and share >= least:
                return trajectory, died_out
        raise InputError(
            "nearly every outbreak dies out at the fitted values, so the model cannot explain "
            "these reports; check --initial-cases, --start-date and --infectious-days, or fit one "
            "wave with --first-date and --immune-share"
        )


def mean_course(estimator: Estimator, point: Floats) -> Floats:
    outbreak, values = estimator.outbreak, estimator.values(point)
    return hidden_course(outbreak, values, outbreak.mean_field(values))


def _refits(experiment: _Experiment, draws: range) -> Arrays:
    refits = [experiment.refit(DRAW_STREAM, draw) for draw in draws]
    return {name: np.array([getattr(r, name) for r in refits], float) for name in _Refit._fields}


def in_turn(progress: Callable[[], object], tasks: Sequence[Task]) -> list[Arrays]:
    """A `Mapper` for this process, once it is given `progress`, to call for each draw."""
    done = []
    for task in tasks:
        done.append(task())
        for _ in done[-1]["point"]:
            progress()
    return done


def bootstrap(estimator: Estimator, point: Floats, dispersion: Floats, mapper: Mapper) -> Bootstrap:
    covariance = estimator.covariance(point, dispersion)
    experiment = _experiment(estimator, point, dispersion, covariance)
    numbers = range(estimator.settings.draws)
    batches = (numbers[first : first + DRAWS_PER_TASK] for first in numbers[::DRAWS_PER_TASK])
    done = mapper([partial(_refits, experiment, batch) for batch in batches])
    refits = {name: np.concatenate([each[name] for each in done], dtype=float) for name in done[0]}
    draws, intervals = _basic_bootstrap(
        estimator, point, experiment.truth, refits["point"], covariance
    )
    free = point - (refits["point"] - refits["noiseless"])
    points = _reflected(estimator, free, covariance)
    return Bootstrap(
        draws=draws,
        intervals=intervals,
        counts=refits["counts"],
        means=refits["means"],
        courses=np.array([mean_course(estimator, each) for each in points]) + refits["departure"],
        noise=experiment.noise,
        died_out=int(refits["died_out"].sum()),
    )


def interval(estimate: Floats | float, draws: Floats) -> tuple[Floats, Floats]:
    """90% of the draws, which are in rows; and further if need be, to hold the estimate."""
    low, high = np.quantile(draws, TAILS, axis=0, method="weibull")
    return np.minimum(low, estimate), np.maximum(high, estimate)


def _experiment(
    estimator: Estimator, point: Floats, dispersion: Floats, covariance: Floats
) -> _Experiment:
    values, observed = estimator.values(point), estimator.outbreak.observed
    fitted = estimator.outbreak.mean_field(values)[: observed.days]
    going = np.flatnonzero(fitted[:, LATENT] + fitted[:, INFECTIOUS] >= SURELY_GOING)
    whole = {"initial_cases": max(1.0, float(round(values["initial_cases"])))}
    pilot = _Experiment(
        estimator=estimator,
        truth=estimator.point(values | whole),
        dispersion=dispersion,
        noise=dispersion,
        scatter=np.linalg.cholesky(covariance).astype(float),
        fitted_total=estimator.means(point).sum(),
        lasts_until_day=int(going.max(initial=0)),
        counts_cases=_counts_cases(estimator, point),
    )
    # The fitted dispersion holds some of the outbreak's own randomness, and lacks what the fit
    # absorbs. A pilot shows how far refits stray from the noise put in, and that is taken off.
    refits = (pilot.refit(PILOT_STREAM, draw) for draw in range(PILOT_OUTBREAKS))
    found = np.median([estimator.dispersion(r.counts, r.means) for r in refits], axis=0)
    noise = np.maximum(2 * dispersion - found, DISPERSIONS[0])
    for number in estimator.patterned:  # Refits keep the weekdays' factors, which absorb some too.
        part = observed.parts[number]
        noise[part] *= len(noise[part]) / max(len(noise[part]) - (WEEK_DAYS - 1), 1)
    return replace(pilot, noise=noise)


def _counts_cases(estimator: Estimator, point: Floats) -> bool:
    """Infections are Poisson already, so reports that are Poisson about them are rougher."""
    observed, values = estimator.outbreak.observed, estimator.values(point)
    added = values["reporting_share"] * np.sum(delay_weights(values["delay_days"]) ** 2)
    seen = roughness(observed.series[0].counts, estimator.means(point)[observed.parts[0]])
    return observed.series[0].measure == "cases" and bool(seen < 1 + added / 2)


def _reflected(estimator: Estimator, points: Floats, covariance: Floats) -> Floats:
    """Mirrored at the limits, as draws are. Correlated unknowns follow, so the reports still fit.

    A course is far from linear in the unknowns, so it is they that are drawn, and not its errors.
    """
    for k, slopes in enumerate(covariance / np.diag(covariance)[:, None]):
        excess = points[:, k] - np.clip(points[:, k], estimator.low[k], estimator.high[k])
        points = points - 2 * np.outer(excess, slopes)
    return np.clip(points, estimator.low, estimator.high)


def _variance_stabilised(errors: Floats, reporting_variance: float) -> Floats:
    """Errors in the logarithm of the first cases, taken through a variance-stabilising transform.

    The outbreak's own noise is that of a count, whose variance is stable in the square root. That
    of the reports is stable in the logarithm. The power used lies between them, by the outbreak's
    share of the variance.
    """
    power = max(1e-3, 0.5 * (1 - reporting_variance / max(errors.var(), reporting_variance)))
    return -np.log(np.maximum(2 - np.exp(power * errors), 1e-9)) / power


def _basic_bootstrap(
    estimator: Estimator, point: Floats, truth: Floats, refits: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Draws (the estimate less each error) and intervals, within the limits.

    No refit can err beyond a limit, so draws beyond one are mirrored back to stand for the errors
    that are missing. An interval still reaches the limit if enough of them passed it.
    """
    low, high, free = estimator.low.copy(), estimator.high, point - (refits - truth)
    draws = np.where(free < low, 2 * low - free, np.where(free > high, 2 * high - free, free))
    if "initial_cases" in estimator.names:
        k = estimator.names.index("initial_cases")
        low[k] = 0.0  # An outbreak needs one whole case.
        free[:, k] = point[k] - _variance_stabilised(refits[:, k] - truth[k], covariance[k, k])
        # Mirrored in the square root. In the logarithm, a draw of nobody would become everyone.
        errors = abs(np.exp(refits[:, k] / 2) - np.exp(truth[k] / 2))
        mirrored = 2 * np.log(np.exp(point[k] / 2) + errors)
        draws[:, k] = np.where(free[:, k] < low[k], mirrored, free[:, k])
    draws, clipped = np.clip(draws, low, high), np.clip(free, low, high)
    lower, upper = np.swapaxes([interval(point, draws), interval(point, clipped)], 0, 1)
    return draws, np.array([lower.min(axis=0), upper.max(axis=0)])
