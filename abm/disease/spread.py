"""Making cases differ just enough for their offspring to have a published dispersion k.

Offspring are negative binomial if what a case transmits in all is gamma of shape k. Durations
already give it some shape a, which is 1 if they are exponential. Below a, a beta(k, a - k)
multiplier gives exactly k, and leaves the generation time alone. Above a, long infections must
transmit less each day: a share a / k of the total follows the duration, and the rest is gamma of
shape k - a. The generation time then shortens.

Where the total is not gamma to begin with, as with asymptomatic cases, its variance is matched.
"""

import math
from dataclasses import replace

import numpy as np

from abm.disease.histories import histories
from abm.disease.stages import StageTable
from abm.kernels.data import Spread

SAME = 2e-3
"""Relative variances this close count as equal, since those of the histories are sampled."""
TRIES = 11


def _relative_square(table: StageTable, multiplied_only: bool = False) -> float:
    """The mean square of exposure over its squared mean, with every multiplier at 1."""
    mean = square = 0.0
    for route in histories(table):
        exposure = route.exposure()
        part = exposure - route.exposure(multipliers=0.0) if multiplied_only else exposure
        mean += route.chance * float(exposure.mean())
        square += route.chance * float(np.mean(part**2))
    return square / mean**2 if mean else 1.0


def least_variance(table: StageTable) -> float:
    """The least 1 / k that is possible: what asymptomatic cases and the model's isolation make."""
    return _relative_square(replace(table, spread=Spread(by_duration=0.0))) - 1


def variance_from_durations(table: StageTable) -> float:
    """What uneven durations would add to that."""
    return _relative_square(replace(table, spread=Spread())) - 1 - least_variance(table)


def with_offspring_dispersion(table: StageTable, k: float) -> StageTable:
    """If `k` is out of reach, the cases are as even as they can be."""
    own = _relative_square(table) - 1
    if table.profile is None and own < 1 / k + SAME:
        if own > 1 / k - SAME:
            return table
        return replace(table, spread=Spread(k, 1 / own - k if own > 1e-9 else math.inf))
    for by_duration in np.linspace(0 if table.profile else 1 / (own * k), 0, TRIES).tolist():
        tried = replace(table, spread=Spread(by_duration=by_duration))
        if (room := 1 + 1 / k - _relative_square(tried)) > 0:
            shape = _relative_square(tried, multiplied_only=True) / room
            return replace(table, spread=Spread(shape, by_duration=by_duration))
    return tried
