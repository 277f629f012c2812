"""Bad outcomes: the tail of the loss, second waves, and time spent over capacity."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from abm import Simulation
from experiments.analysis.intervals import TAIL, Estimate, as_sample, no_estimate, of_pairs
from experiments.execution.sample import Sample
from planner.trajectory import Floats

TAIL_SHARE = 0.05
TAIL_REPLICATES = 100
"""With fewer runs, the worst 5% holds too few for any figure."""
EXCESSES = 7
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


def shortfall_estimate(losses: Sample | ArrayLike) -> Estimate:
    """`expected_shortfall` with an interval, or nothing from under `TAIL_REPLICATES` runs.

    The Bayesian bootstrap gives it. That cannot see beyond the worst run, so the upper end has one
    more: about a mean excess further out, as in an exponential tail, and less far the more runs the
    tail holds. Where runs share a unit of sampling, the first of each is used.
    """
    sample = as_sample(losses)
    values = sample.values if sample.units is None else sample.values.groupby(sample.units).first()
    if len(values) < TAIL_REPLICATES:
        return no_estimate()
    worst_first = np.sort(values.to_numpy())[::-1]
    mean = expected_shortfall(worst_first)
    excess = (worst_first[:EXCESSES] - worst_first[EXCESSES]).mean()
    beyond = worst_first[0] + excess * EXCESSES / (TAIL_SHARE * worst_first.size)
    unseen = (sample.mean() + each.shift for each in sample.rare.values())
    worst = max([beyond, worst_first[0] + sample.largest_addition(), *unseen])
    low, _ = _resampled_shortfall(worst_first)
    _, high = _resampled_shortfall(np.append(worst, worst_first))
    _, most = sample.within
    return {"mean": mean, "sd": None, "ci95": [min(low, mean), max(min(high, most), mean)]}


def _resampled_shortfall(worst_first: Floats) -> list[float]:
    """The 95% range over random weights on the runs. Those far from the tail act as one."""
    near = min(math.ceil(2 * TAIL_SHARE * worst_first.size) + 30, worst_first.size - 1)
    shapes = np.append(np.ones(near), worst_first.size - near)
    shares = np.random.default_rng(0).dirichlet(shapes, RESAMPLES)
    in_tail = np.diff(np.minimum(shares.cumsum(axis=1), TAIL_SHARE), prepend=0.0)
    shortfalls = in_tail @ worst_first[: near + 1] / TAIL_SHARE
    return list(np.quantile(shortfalls, [TAIL, 1 - TAIL]).tolist())


def shortfall_gain(first: Sample, second: Sample) -> Estimate:
    """How far the expected shortfall of the second lies below that of the first."""
    return of_pairs(
        lambda one, other: expected_shortfall(one) - expected_shortfall(other), first, second
    )


def variance_saved_pct(one: Floats, other: Floats) -> float:
    """How much less a paired difference varies than a difference of independent runs would."""
    if np.ptp(one) == 0 and np.ptp(other) == 0:
        return math.nan
    return float(100 * (1 - np.var(one - other) / (np.var(one) + np.var(other))))


def variance_saved(first: Sample, second: Sample) -> Estimate:
    return of_pairs(variance_saved_pct, first, second, (-100, 100))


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
    """What to keep of a run."""

    capacity: float
    of_load: bool = False
    """Whether that is a hospital load. Otherwise it is an infected share, without the latent."""

    def __call__(self, simulation: Simulation) -> dict[str, float]:
        path, world = simulation.path(), simulation.world
        load = path["hospital_load"] if self.of_load else path["infected"] - path["latent"]
        return {
            "second_wave": has_second_wave(path["infected"] * world.agents),
            "days_over_capacity": world.step_days * int((load > self.capacity).sum()),
        }
