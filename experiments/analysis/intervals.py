"""Means and shares over replicates with their 95% intervals."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from experiments.execution.sample import Rare, Sample, Strike, strikes
from planner.trajectory import Floats

TAIL = 0.025
"""The chance that the truth lies beyond each end."""
EXTREME_WEIGHT = 0.5
"""A next run like the most extreme so far counts as half a run, as in Jeffreys's interval."""
CHANCE_MARGIN = 2.0
"""A rare outcome may be this many times as likely as its rough estimate."""
MOST_BLOCKS = 200
FEW_EVENTS, UNSEEN_EVENTS = 10, -math.log(TAIL)
"""The latter is the highest Poisson mean that a count of 0 does not rule out."""


class Estimate(TypedDict):
    """One replicate gives a mean, but no spread and no interval."""

    mean: float | None
    sd: float | None
    ci95: list[float] | None


def as_sample(values: Sample | ArrayLike) -> Sample:
    return values if isinstance(values, Sample) else Sample(pd.Series(np.asarray(values, float)))


def estimate(values: Sample | ArrayLike, comparisons: int = 1) -> Estimate:
    """The mean, with Student's interval, widened for skew and for outcomes that runs may miss.

    NaN marks a replicate in which there was no value. With `comparisons`, the interval is wide
    enough for that many to hold together, by Bonferroni's correction.
    """
    sample = as_sample(values)
    units = sample.independent()
    units = units[~np.isnan(units)]
    if units.size < 2:
        return {"mean": float(units[0]) if units.size else None, "sd": None, "ci95": None}
    mean, tail = float(units.mean()), TAIL / max(comparisons, 1)
    low, high = (
        mean + side * _reach(sample * side, side * (units - mean), tail) for side in (-1, 1)
    )
    least, most = sample.within
    ends = [float(min(max(low, least), mean)), float(max(min(high, most), mean))]
    return {"mean": mean, "sd": float(np.nanstd(sample.values, ddof=1)), "ci95": ends}


def _reach(sample: Sample, deviations: Floats, tail: float) -> float:
    """How far the upper end lies above the mean."""
    count = deviations.size
    student = float(stdtrit(count - 1, 1 - tail) * deviations.std(ddof=1)) / math.sqrt(count)
    usual = max(student, _with_another_run(deviations, deviations.max(), EXTREME_WEIGHT, tail))
    reaches = [usual]
    for shift, chance, _ in sample.rare.values():
        if shift > 0:
            by_chance = usual + min(CHANCE_MARGIN * chance, 1) * max(shift - usual, 0)
            by_count = _with_another_run(deviations, shift, 1.0, tail)
            reaches.append(by_count if CHANCE_MARGIN * chance >= 1 else min(by_chance, by_count))
    return max(reaches)


def _with_another_run(values: Floats, another: float, weight: float, tail: float) -> float:
    """The upper quantile of the Bayesian bootstrap's mean, with one more run that gave `another`.

    A beta distribution with the same range and two moments stands in for the resampling. For values
    of 0 and 1, and another 1, that is exactly Clopper and Pearson's limit.
    """
    points, weights = np.append(values, another), np.append(np.ones(values.size), weight)
    lowest, span = float(points.min()), float(np.ptp(points))
    if span == 0:
        return lowest
    shares = (points - lowest) / span
    mean = np.average(shares, weights=weights)
    variance = np.average((shares - mean) ** 2, weights=weights) / (weights.sum() + 1)
    size = mean * (1 - mean) / variance - 1
    return lowest + span * float(betaincinv(size * mean, size * (1 - mean), 1 - tail))


def chance_pct(happened: Sample | ArrayLike) -> Estimate:
    """A percentage with Clopper and Pearson's interval, which holds even at 0 and 100."""
    percent = 100 * as_sample(happened)
    units = percent.independent()
    low, high = -_with_another_run(-units, 0, 1, TAIL), _with_another_run(units, 100, 1, TAIL)
    return estimate(percent) | {"ci95": [low + 0.0, high]}


def no_estimate() -> Estimate:
    return {"mean": None, "sd": None, "ci95": None}


def ratio_of_means(numerators: Sample | ArrayLike, denominators: Sample | ArrayLike) -> Estimate:
    """Of paired values, with Fieller's interval: each r for which x - r y could have a mean of 0.

    That has no bounds, and is left out, unless the denominator can be told from zero.
    """
    x, y = as_sample(numerators).independent(), as_sample(denominators).independent()
    if y.mean() == 0:
        return no_estimate()
    value = float(x.mean() / y.mean())
    if not excludes(estimate(denominators)):
        return {"mean": value, "sd": None, "ci95": None}
    # Solving for the distance from `value` keeps the quadratic's terms from cancelling.
    scale = stdtrit(y.size - 1, 0.975) ** 2 / y.size
    (of_residual, shared), (_, of_y) = scale * np.cov(x - value * y, y)
    leading = y.mean() ** 2 - of_y
    root = math.sqrt(shared**2 + leading * of_residual)
    ends = [float(value + (side * root - shared) / leading) for side in (-1, 1)]
    return {"mean": value, "sd": None, "ci95": ends}


def ratio(totals: np.ndarray) -> np.ndarray:
    """For `jackknife`, on counts whose two columns are a numerator and its denominator."""
    numerator, denominator = totals.T
    return np.asarray(numerator / denominator)


def jackknife(
    statistic: Callable[[np.ndarray], np.ndarray],
    counts: np.ndarray,
    within: tuple[float, float] = (-math.inf, math.inf),
    *,
    of_events: bool = False,
) -> Estimate:
    """A statistic of counts summed over replicates, such as a ratio, with a jackknife interval.

    The first axis of `counts` is the replicate. `statistic` gives a value for each such row. The
    scatter says little about whole events that seldom happen, so `of_events` allows for more.
    """
    total, size = counts.sum(axis=0, keepdims=True), len(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, without_each = float(statistic(total)[0]), statistic(total - counts)
    if not math.isfinite(value):
        return no_estimate()
    if size < 2 or not np.isfinite(without_each).all():
        return {"mean": value, "sd": None, "ci95": None}
    pseudo_values = value + (size - 1) * (without_each.mean() - without_each)
    reached = list(interval_of(estimate(pseudo_values)))
    if of_events:
        scarce = np.eye(total.size)[total.ravel() < FEW_EVENTS].reshape(-1, *total.shape[1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            with_more = statistic(total + UNSEEN_EVENTS * scarce)
        reached += with_more[np.isfinite(with_more)].tolist()
    least, most = within
    ends = [float(max(min(reached), least)), float(min(max(reached), most))]
    return {"mean": value, "sd": None, "ci95": ends}


def of_pairs(
    statistic: Callable[[Floats, Floats], float],
    first: Sample,
    second: Sample,
    within: tuple[float, float] = (-math.inf, math.inf),
) -> Estimate:
    """Any statistic of paired runs, with the interval of its jackknife pseudo-values.

    A rare outcome counts by what one such pair would do to the statistic. NaN means no value.
    """
    one, other = first.independent(), second.independent()
    value = statistic(one, other)
    blocks = np.arange(one.size) % MOST_BLOCKS
    kept = [blocks != block for block in np.unique(blocks)] if one.size > 2 else []
    left = [statistic(one[each], other[each]) for each in kept]
    if not left or np.isnan(left).any():
        return {"mean": None if math.isnan(value) else value, "sd": None, "ci95": None}
    pseudo_values = value + (len(left) - 1) * (np.mean(left) - np.array(left))
    rare = {}
    together = Strike(first.largest_addition(), second.largest_addition(), 1.0)
    for event, strike in {**strikes(first, second), "together": together}.items():
        again = statistic(
            np.append(one, one.mean() + strike.first),
            np.append(other, other.mean() + strike.second),
        )
        rare[event] = Rare((len(left) + 1) * (again - value), strike.chance)
    ends = estimate(Sample(pd.Series(pseudo_values), within, rare))["ci95"]
    return {"mean": value, "sd": None, "ci95": ends}


def columns(value: Estimate) -> dict[str, float | None]:
    """An estimate as the columns of a tidy table."""
    low, high = value["ci95"] or (None, None)
    return {"mean": value["mean"], "sd": value["sd"], "low": low, "high": high}


def excludes(value: Estimate, number: float = 0.0) -> bool:
    """Whether the interval rules `number` out, by more than rounding error."""
    if value["ci95"] is None:
        return False
    low, high = value["ci95"]
    return not low - 1e-9 <= number <= high + 1e-9


def clear_sign(value: Estimate) -> int:
    """1 or -1 if the interval lies above or below zero, and otherwise 0."""
    return int(math.copysign(1, mean_of(value))) if excludes(value) else 0


def mean_of(value: Estimate) -> float:
    """The mean of an estimate that cannot lack one, as every run has a value."""
    assert value["mean"] is not None
    return value["mean"]


def interval_of(value: Estimate) -> tuple[float, float]:
    """The interval of an estimate that cannot lack one, as there were several runs."""
    assert value["ci95"] is not None
    low, high = value["ci95"]
    return low, high
