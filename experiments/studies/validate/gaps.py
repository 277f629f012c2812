"""The size of the gaps between runs and the mean field, with intervals that hold for few runs.

A run's days move together, so its mean square is nearly as skewed as the square of one normal draw.
Student's interval on such squares holds the truth in only 80 to 90% of small studies.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri, stdtrit

from experiments.analysis.intervals import TAIL, Estimate, no_estimate
from planner.trajectory import Floats

Gaps = NDArray[np.floating]
"""The agents' infected share minus the mean field's: a row for each run, a column for each day."""

UNSEEN_SQUARE = 1 / 16
"""Added to the runs' sum of squares about the bands' coverage, for a run that strays for long."""


class MeanSquare(NamedTuple):
    value: float
    log_variance: float
    """The variance of its logarithm."""


def _covariance_norm(centred: Gaps) -> float:
    """The sum of the squared variances along the principal components, in mean squares."""
    runs, days = centred.shape
    products = centred @ centred.T if runs < days else centred.T @ centred
    return float((products**2).sum()) / ((runs - 1) * days) ** 2


def _variance_along(centred: Gaps, path: Floats) -> float:
    """Of the mean product of a run with `path`."""
    return float((centred @ path / len(path)).var(ddof=1))


def mean_square(gaps: Gaps) -> MeanSquare:
    """A few squares understate their own spread, so it is at least that of Gaussian paths."""
    squares, mean_path = (gaps**2).mean(axis=1), gaps.mean(axis=0)
    if not squares.any():
        return MeanSquare(0.0, 0.0)
    centred = gaps - mean_path
    gaussian = 2 * _covariance_norm(centred) + 4 * _variance_along(centred, mean_path)
    variance = max(float(squares.var(ddof=1)), gaussian) / len(gaps)
    return MeanSquare(float(squares.mean()), variance / float(squares.mean()) ** 2)


def _bounded(mean: float, low: float, high: float, most: float) -> Estimate:
    return {
        "mean": mean,
        "sd": None,
        "ci95": [min(max(low, 0.0), mean), max(min(high, most), mean)],
    }


def _root(square: MeanSquare, freedom: int, most: float) -> Estimate:
    """The interval is on the log scale, where the estimate is low by half its variance."""
    half = float(stdtrit(freedom, 1 - TAIL)) * math.sqrt(square.log_variance)
    low, high = (
        math.sqrt(square.value * math.exp(square.log_variance / 2 + side * half))
        for side in (-1, 1)
    )
    return _bounded(math.sqrt(square.value), low, high, most)


def total_gap(gaps: Gaps, most: float = math.inf) -> Estimate:
    """The root of the mean square over runs and days. No gap can be wider than `most`."""
    return _root(mean_square(gaps), len(gaps) - 1, most)


def chance_gap(gaps: Gaps, most: float = math.inf) -> Estimate:
    """The part of `total_gap` that is scatter about the runs' own mean path."""
    runs = len(gaps)
    square = mean_square(gaps - gaps.mean(axis=0))
    lost = runs / (runs - 1)
    return _root(MeanSquare(lost * square.value, lost * square.log_variance), runs - 1, most)


def systematic_gap(gaps: Gaps, most: float = math.inf, comparisons: int = 1) -> Estimate:
    """The rest: the size of the expected gap, whose square is estimated without bias.

    The mean path errs along the expected gap, which moves its size either way, and across it, which
    only adds to it. Chance may hide that direction, so its variance is at least a typical one.
    """
    runs, mean_path = len(gaps), gaps.mean(axis=0)
    centred, square = gaps - mean_path, float((mean_path**2).mean())
    noise = float((centred**2).mean()) / (runs - 1)
    typical = _covariance_norm(centred) / runs**2 / noise if noise else 0.0
    along = _variance_along(centred, mean_path) / runs / square if square else 0.0
    half = float(stdtrit(runs - 1, 1 - TAIL / comparisons)) * math.sqrt(max(along, typical))
    size = math.sqrt(max(square - noise, 0.0))
    return _bounded(size, size - half, math.sqrt(max(square - noise + typical, 0.0)) + half, most)


def share_inside_pct(inside: Floats, points: Floats) -> Estimate:
    """Of all points, from each run's counts.

    A run's points move together, so they count as the number of independent ones that would give
    the same variance. The interval is Jeffreys's for that number.
    """
    if len(points) == 0:
        return no_estimate()
    share, weights = float(inside.sum() / points.sum()), points / points.sum()
    runs = 1 / float(weights @ weights)
    squares = float(weights**2 @ (inside / points - share) ** 2) * runs**2
    variance = (squares + UNSEEN_SQUARE) / (runs * (runs - 1))
    count = (share * (1 - share) + UNSEEN_SQUARE / runs) / variance
    count *= float(ndtri(TAIL) / stdtrit(runs - 1, TAIL)) ** 2
    low, high = betaincinv(count * share + 0.5, count * (1 - share) + 0.5, [TAIL, 1 - TAIL])
    return _bounded(100 * share, 100 * float(low), 100 * float(high), 100.0)
