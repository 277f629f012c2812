"""The compiled steps of a bank of extended Kalman filters whose observations are counts.

A state is a few coordinates of the epidemic, and then rings that hold the logarithms of recent
flows. A report is a weighted sum over a ring, so no delay needs a model of its own.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.compiled import equation, kernel
from planner.trajectory import Floats

NEWTON_STEPS = 50
MOST_DEVIATIONS = 3.0
"""One report moves the state no further than this, as the linearisation would not hold."""


class Bank(NamedTuple):
    """The first axis is the filter."""

    weights: Floats
    means: Floats
    covariances: Floats


class Ring(NamedTuple):
    """The mean of a report is `scale` times a share, times recent flows weighted by their lags."""

    share_row: int
    first_row: int
    weights: Floats
    scale: float
    dispersions: Floats
    """One for each filter."""


@kernel
def interact(bank: Bank, switch: float) -> None:
    """Mix into each filter the chance `switch` that the truth has moved to it from any other."""
    weights, means, covariances = bank
    filters, size = means.shape
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for k in range(filters):
        for a in range(size):
            mean[a] += weights[k] * means[k, a]
    for k in range(filters):
        for a in range(size):
            for b in range(size):
                apart = (means[k, a] - mean[a]) * (means[k, b] - mean[b])
                covariance[a, b] += weights[k] * (covariances[k, a, b] + apart)
    for k in range(filters):
        weights[k] = (1 - switch) * weights[k] + switch / filters
        new = switch / filters / weights[k]
        for a in range(size):
            for b in range(size):
                apart = (means[k, a] - mean[a]) * (means[k, b] - mean[b])
                own = covariances[k, a, b] + new * apart
                covariances[k, a, b] = (1 - new) * own + new * covariance[a, b]
        for a in range(size):
            means[k, a] += new * (mean[a] - means[k, a])


@kernel
def predict(
    bank: Bank,
    point: Floats,
    rows: NDArray[np.int64],
    values: Floats,
    slopes: Floats,
    noise: Floats,
) -> None:
    """Replace `rows` by a linear function of the first rows, which has `values` at `point`."""
    size, (outputs, inputs) = bank.means.shape[1], slopes.shape
    for k in range(bank.weights.size):
        mean, covariance = bank.means[k], bank.covariances[k]
        following, crossed = values.copy(), np.zeros((outputs, size))
        for a in range(outputs):
            for b in range(inputs):
                following[a] += slopes[a, b] * (mean[b] - point[b])
                for c in range(size):
                    crossed[a, c] += slopes[a, b] * covariance[b, c]
        for a in range(outputs):
            mean[rows[a]] = following[a]
            for c in range(size):
                covariance[rows[a], c] = covariance[c, rows[a]] = crossed[a, c]
        for a in range(outputs):
            for b in range(a + 1):
                total = noise[a, b]
                for c in range(inputs):
                    total += crossed[a, c] * slopes[b, c]
                covariance[rows[a], rows[b]] = covariance[rows[b], rows[a]] = total


@equation
def _posterior_mode(prior: float, variance: float, count: float, k: float) -> tuple[float, float]:
    """Of the logarithm of a negative binomial's mean; and the likelihood's curvature there."""
    mode, curvature = prior, 0.0
    for _ in range(NEWTON_STEPS):
        odds = 1 / (1 + k * math.exp(-mode))
        slope = count - (count + k) * odds - (mode - prior) / variance
        curvature = (count + k) * odds * (1 - odds)
        change = slope / (curvature + 1 / variance)
        mode += min(max(change, -1.0), 1.0)
        if abs(change) < 1e-9:
            break
    return mode, curvature


@equation
def _update_one(bank: Bank, one: int, ring: Ring, latest: int, count: float) -> float:
    """Returns the log likelihood of `count`, up to a constant, by Laplace's approximation."""
    mean, covariance, k = bank.means[one], bank.covariances[one], ring.dispersions[one]
    size, lags = mean.size, ring.weights.size
    gradient, total = np.zeros(size), 0.0
    for lag in range(min(lags, latest + 1)):
        row = ring.first_row + (latest - lag) % lags
        gradient[row] = ring.weights[lag] * math.exp(min(max(mean[row], -500.0), 0.0))
        total += gradient[row]
    for a in range(size):
        gradient[a] /= total
    gradient[ring.share_row] = 1.0
    gain, variance = np.zeros(size), 0.0
    for a in range(size):
        for b in range(size):
            gain[a] += covariance[a, b] * gradient[b]
        variance += gain[a] * gradient[a]
    if not variance > 0:  # Nothing can have been reported yet.
        return 0.0
    prior = math.log(total * ring.scale) + mean[ring.share_row]
    mode, curvature = _posterior_mode(prior, variance, count, k)
    shrinkage = curvature / (1 + curvature * variance)
    farthest = MOST_DEVIATIONS * math.sqrt(variance)
    for a in range(size):
        mean[a] += gain[a] * min(max(mode - prior, -farthest), farthest) / variance
        for b in range(size):
            covariance[a, b] -= shrinkage * (gain[a] * gain[b])
    fit = count * mode - (count + k) * math.log(k + math.exp(mode))
    fit += math.lgamma(count + k) - math.lgamma(k) + k * math.log(k)
    return fit - (mode - prior) ** 2 / (2 * variance) - math.log1p(curvature * variance) / 2


@kernel
def update(bank: Bank, ring: Ring, latest: int, count: float) -> None:
    """Take in the report of span `latest`. Each filter is weighted by how well it foresaw it."""
    weights = bank.weights
    best, fits, total = -math.inf, np.empty(weights.size), 0.0
    for k in range(weights.size):
        fits[k] = _update_one(bank, k, ring, latest, count)
        best = max(best, fits[k])
    for k in range(weights.size):
        weights[k] *= math.exp(max(fits[k] - best, -50.0))
        total += weights[k]
    for k in range(weights.size):
        weights[k] /= total


@kernel
def quantile(bank: Bank, row: int, chance: float) -> float:
    """Of one row under the mixture, by bisection."""
    low, high = -100.0, 100.0
    for _ in range(30):
        middle, below = (low + high) / 2, 0.0
        for k in range(bank.weights.size):
            spread = math.sqrt(2 * max(bank.covariances[k, row, row], 1e-12))
            below += bank.weights[k] * math.erfc((bank.means[k, row] - middle) / spread) / 2
        low, high = (middle, high) if below < chance else (low, middle)
    return (low + high) / 2
