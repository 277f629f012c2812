"""Means and shares over replicates with their 95% intervals."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit


class Estimate(TypedDict):
    """One replicate gives a mean, but no spread and no interval."""

    mean: float | None
    sd: float | None
    ci95: list[float] | None


def estimate(values: ArrayLike) -> Estimate:
    """The mean, with Student's interval. NaN marks a replicate in which there was no value."""
    sample = np.asarray(values, np.float64)
    sample = sample[~np.isnan(sample)]
    if sample.size < 2:
        return {"mean": float(sample[0]) if sample.size else None, "sd": None, "ci95": None}
    mean, sd = float(sample.mean()), float(sample.std(ddof=1))
    half = float(stdtrit(sample.size - 1, 0.975)) * sd / math.sqrt(sample.size)
    return {"mean": mean, "sd": sd, "ci95": [mean - half, mean + half]}


def chance_pct(happened: ArrayLike) -> Estimate:
    """A percentage with Clopper and Pearson's interval, which holds even at 0 and 100."""
    sample = np.asarray(happened, np.float64)
    hits, misses = sample.sum(), sample.size - sample.sum()
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1.0
    return estimate(100 * sample) | {"ci95": [100 * float(low), 100 * float(high)]}


def no_estimate() -> Estimate:
    return {"mean": None, "sd": None, "ci95": None}


def ratio_of_means(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Of paired values, with Fieller's interval: each r for which x - r y could have a mean of 0.

    That has no bounds, and is left out, unless the denominator can be told from zero.
    """
    x, y = np.asarray(numerators, np.float64), np.asarray(denominators, np.float64)
    if y.mean() == 0:
        return no_estimate()
    value = float(x.mean() / y.mean())
    if not excludes(estimate(y)):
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
) -> Estimate:
    """A statistic of counts summed over replicates, such as a ratio, with a jackknife interval.

    The first axis of `counts` is the replicate. `statistic` gives a value for each such row.
    """
    total, size = counts.sum(axis=0, keepdims=True), len(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, without_each = float(statistic(total)[0]), statistic(total - counts)
    if not math.isfinite(value):
        return no_estimate()
    if size < 2 or not np.isfinite(without_each).all():
        return {"mean": value, "sd": None, "ci95": None}
    half = float(stdtrit(size - 1, 0.975) * math.sqrt(size - 1) * without_each.std())
    least, most = within
    ends = [max(value - half, least), min(value + half, most)]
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
