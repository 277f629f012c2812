"""The two compiled steps of an extended Kalman filter whose observations are counts.

The state is a few coordinates of the epidemic, and then rings that hold the logarithms of recent
flows. A report is a weighted sum over a ring, so no delay needs a model of its own.
"""

import math

import numpy as np
from numpy.typing import NDArray

from planner.compiled import kernel
from planner.trajectory import Floats

NEWTON_STEPS = 50


@kernel
def predict(covariance: Floats, rows: NDArray[np.int64], jacobian: Floats, noise: Floats) -> None:
    """Replace `rows` of the state by functions of its first coordinates, plus noise."""
    size, (outputs, inputs) = len(covariance), jacobian.shape
    crossed = np.zeros((outputs, size))
    for a in range(outputs):
        for b in range(inputs):
            for c in range(size):
                crossed[a, c] += jacobian[a, b] * covariance[b, c]
    for a in range(outputs):
        for c in range(size):
            covariance[rows[a], c] = covariance[c, rows[a]] = crossed[a, c]
    for a in range(outputs):
        for b in range(a + 1):
            total = noise[a, b]
            for c in range(inputs):
                total += crossed[a, c] * jacobian[b, c]
            covariance[rows[a], rows[b]] = covariance[rows[b], rows[a]] = total


@kernel
def update(
    mean: Floats,
    covariance: Floats,
    share_row: int,
    ring_row: int,
    weights: Floats,
    latest: int,
    scale: float,
    count: float,
    dispersion: float,
) -> float:
    """Take in a negative binomial `count`, and return its log likelihood, up to a constant.

    Its mean is `scale` times the share times the ring's flows, each weighted by its lag behind the
    `latest`. The logarithm of that mean is moved to its posterior mode, and the state follows it.
    """
    size, lags = mean.size, weights.size
    gradient, total = np.zeros(size), 0.0
    for lag in range(min(lags, latest + 1)):
        row = ring_row + (latest - lag) % lags
        gradient[row] = weights[lag] * math.exp(mean[row])
        total += gradient[row]
    if not total * scale > 0:
        return 0.0
    gradient /= total
    gradient[share_row] = 1.0
    gain, variance = np.zeros(size), 0.0
    for a in range(size):
        for b in range(size):
            gain[a] += covariance[a, b] * gradient[b]
        variance += gain[a] * gradient[a]
    if not variance > 0:
        return 0.0

    prior = mode = math.log(total * scale) + mean[share_row]
    curvature = 0.0
    for _ in range(NEWTON_STEPS):
        odds = 1 / (1 + dispersion * math.exp(-mode))
        slope = count - (count + dispersion) * odds - (mode - prior) / variance
        curvature = (count + dispersion) * odds * (1 - odds)
        change = slope / (curvature + 1 / variance)
        mode += min(max(change, -1.0), 1.0)
        if abs(change) < 1e-9:
            break

    shrinkage = curvature / (1 + curvature * variance)
    for a in range(size):
        mean[a] += gain[a] * (mode - prior) / variance
        for b in range(size):
            covariance[a, b] -= shrinkage * (gain[a] * gain[b])
    fit = count * mode - (count + dispersion) * math.log(dispersion + math.exp(mode))
    return fit - (mode - prior) ** 2 / (2 * variance) - math.log1p(curvature * variance) / 2
