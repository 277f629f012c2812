"""Bad outcomes: the tail of the loss, second waves, and time spent over capacity."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from abm import Simulation
from experiments.analysis.intervals import Estimate, estimate, interval_of
from planner.trajectory import Floats

TAIL_SHARE = 0.05
TAIL_REPLICATES = 100
"""With fewer runs, the worst 5% holds too few for more than a rough figure."""
FEWEST_EXCESSES = 8
RESAMPLES = 2000

WAVE_RATIO = 2.0
WAVE_SHARE_OF_HIGHEST = 0.1
WAVE_ROOT_GAP = 3.0
"""The square root of a count has a noise of about a half, whatever the count."""


def expected_shortfall(losses: ArrayLike) -> float:
    """The mean of the worst 5%. The run on the boundary counts in part."""
    worst_first = np.sort(np.asarray(losses, np.float64))[::-1]
    weights = np.clip(TAIL_SHARE * worst_first.size - np.arange(worst_first.size), 0, 1)
    return float(weights @ worst_first / weights.sum())


def shortfall_estimate(losses: ArrayLike) -> Estimate:
    """`expected_shortfall`, with an interval.

    Its variance is (E[x^2] - a E[x]^2) / (a n), for the excesses x over the cut at a share a.
    A bootstrap cannot look beyond the worst run, and is far too sure of itself on a few runs. Here
    a thin tail borrows its excesses from the next runs down.
    """
    worst_first = np.sort(np.asarray(losses, np.float64))[::-1]
    mean, in_tail = expected_shortfall(worst_first), TAIL_SHARE * worst_first.size
    used = min(max(math.ceil(in_tail), FEWEST_EXCESSES), worst_first.size - 1)
    if used == 0:
        return {"mean": mean, "sd": None, "ci95": None}
    excess = worst_first[:used] - worst_first[used]
    variance = (np.mean(excess**2) - TAIL_SHARE * excess.mean() ** 2) / in_tail
    half = float(stdtrit(used, 0.975)) * math.sqrt(variance)
    # The worst runs cannot be better than the average one.
    lowest_mean, _ = interval_of(estimate(worst_first))
    return {
        "mean": mean,
        "sd": None,
        "ci95": [max(mean - half, min(lowest_mean, mean)), mean + half],
    }


def paired_bootstrap(
    statistic: Callable[[Floats, Floats], float], first: ArrayLike, second: ArrayLike
) -> Estimate:
    """A statistic of paired runs, with the interval from resampling the pairs. NaN means none."""
    one, other = np.asarray(first, np.float64), np.asarray(second, np.float64)
    value = statistic(one, other)
    if math.isnan(value) or one.size < 3:
        return {"mean": None if math.isnan(value) else value, "sd": None, "ci95": None}
    rng = np.random.default_rng(0)
    picks = (rng.integers(one.size, size=one.size) for _ in range(RESAMPLES))
    again = [statistic(one[pick], other[pick]) for pick in picks]
    return {"mean": value, "sd": None, "ci95": np.nanquantile(again, [0.025, 0.975]).tolist()}


def variance_saved_pct(one: Floats, other: Floats) -> float:
    """How much less a paired difference varies than a difference of independent runs would."""
    if np.ptp(one) == 0 and np.ptp(other) == 0:
        return math.nan
    return float(100 * (1 - np.var(one - other) / (np.var(one) + np.var(other))))


def has_second_wave(infected: Floats) -> bool:
    """Whether a count of infected people has a trough between two peaks.

    The lower peak must be twice the trough, a tenth of the highest peak, and too far above the
    trough for the wandering of a small count.
    """
    before = np.maximum.accumulate(infected)
    after = np.maximum.accumulate(infected[::-1])[::-1]
    peak = np.minimum(before, after)
    return bool(
        np.any(
            (peak >= WAVE_RATIO * infected)
            & (peak >= WAVE_SHARE_OF_HIGHEST * infected.max())
            & (np.sqrt(peak) - np.sqrt(infected) >= WAVE_ROOT_GAP)
        )
    )


@dataclass(frozen=True)
class Risks:
    """What to keep of a run. `capacity` is an infected share, of which the latent are no part."""

    capacity: float

    def __call__(self, simulation: Simulation) -> dict[str, float]:
        path, world = simulation.path(), simulation.world
        infectious = path["infected"] - path["latent"]
        return {
            "second_wave": has_second_wave(path["infected"] * world.agents),
            "days_over_capacity": world.step_days * int((infectious > self.capacity).sum()),
        }
