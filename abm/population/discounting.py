"""A case's offspring when each counts exp(-r t), where t is the time until it is infected.

An epidemic grows at r a day if the next-generation matrix of these counts has a leading eigenvalue
of 1. This is the Euler-Lotka equation for several types. A whole outbreak within a group counts as
the offspring of the case who brought it in.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.disease.course import generation_times
from abm.disease.histories import CASES, histories, multipliers
from abm.disease.stages import StageTable
from planner.trajectory import Floats

SAMPLED_CASES, BANDS, STEPS = 2048, 10, 192
GENERATIONS = 16
"""An outbreak in a group is followed for so many mean generation times, and so many generations."""
NEGLIGIBLE = 9.0
"""The exponent at which discounting leaves nothing."""
GROUP_SIZES, HAZARDS = 10, 24
"""So many are worked out, and the rest interpolated."""


class _Cases(NamedTuple):
    """A sample, in bands from the least infectious to the most."""

    chances: Floats
    exposures: Floats
    """[case, day]: up to that day. A last column holds the whole exposure."""
    band_starts: NDArray[np.int64]

    @property
    def band_chances(self) -> Floats:
        return np.add.reduceat(self.chances, self.band_starts)

    def escapes(self, hazard: float) -> Floats:
        """[band, day]: the chance that one edge has not yet transmitted."""
        weighted = self.chances[:, None] * np.exp(-hazard * self.exposures)
        return np.asarray(np.add.reduceat(weighted, self.band_starts) / self.band_chances[:, None])


class Discounted:
    """For one disease and one rate of growth, where a random share of people is `susceptible`."""

    def __init__(self, table: StageTable, growth_per_day: float, susceptible: float) -> None:
        self._table, self._susceptible = table, susceptible
        days, weights = generation_times(table)
        discount = float(np.average(np.exp(-growth_per_day * days), weights=weights))
        self.among_strangers = susceptible * discount
        """What an infectious contact counts for, where nobody is met twice."""
        last_day = GENERATIONS * float(np.average(days, weights=weights))
        last_day /= max(1.0, growth_per_day * last_day / NEGLIGIBLE)
        self._days = np.linspace(0, last_day, STEPS + 1)
        self._discounts = np.exp(-growth_per_day * _midpoints(self._days))

    @cached_property
    def _cases(self) -> dict[bool, _Cases]:
        return {home: _sample_cases(self._table, self._days, home) for home in (False, True)}

    def on_edges(self, home: bool) -> tuple[Floats, Floats]:
        """Rising chances that an edge ever transmits, and what it then counts for."""
        cases = self._cases[home]
        hazards = np.geomspace(1e-3, 1e3, HAZARDS) / max(cases.exposures[:, -1].mean(), 1e-9)
        escapes = np.array([cases.band_chances @ cases.escapes(hazard) for hazard in hazards])
        counted = -self._susceptible * np.diff(escapes[:, :-1]) @ self._discounts
        return 1 - escapes[:, -1], counted / np.maximum(1 - escapes[:, -1], 1e-300)

    def in_groups(self, others: NDArray[np.int32], hazard: float, home: bool) -> Floats:
        """The outbreak that one case starts, for each number of `others`, which must rise.

        Someone has escaped so far if they have escaped the first case, and every other member who
        was reached without their help. Those members are taken as independent.
        """
        from scipy.stats import binom

        sizes = np.unique(np.geomspace(1, max(others[-1], 1), GROUP_SIZES).round())
        sizes = np.arange(1.0, sizes[-1] + 1) if sizes[-1] <= GROUP_SIZES else sizes
        escapes, shares = self._cases[home].escapes(hazard)[:, :-1], self._cases[home].band_chances
        passing = np.fft.rfft(-np.diff(shares @ escapes), 2 * STEPS)
        reached = np.tile(1 - escapes, (sizes.size, 1, 1))
        for left_out in range(min(GENERATIONS, int(sizes[-1]) - 1), 0, -1):
            passed = np.fft.irfft(np.fft.rfft(_midpoints(reached), 2 * STEPS) * passing)
            spared = np.clip(1 - passed[..., :STEPS], 0, 1)
            rivals = np.maximum(sizes - left_out, 0)[:, None, None]
            reached[..., 1:] = 1 - escapes[:, 1:] * spared**rivals
        each = np.diff(shares @ reached) @ self._discounts
        at_risk = np.arange(others[-1] + 1)
        chances = binom.pmf(at_risk, others[:, None], self._susceptible)
        return np.asarray(chances @ (at_risk * np.interp(at_risk, sizes, each)))


def _midpoints(values: Floats) -> Floats:
    return np.asarray(values[..., 1:] + values[..., :-1]) / 2


def _sample_cases(table: StageTable, days: Floats, home: bool) -> _Cases:
    weights, exposures, own = [], [], multipliers(table)
    for route in histories(table):
        count = math.ceil(route.chance * SAMPLED_CASES)
        whole = route.exposure(home, own)
        # Spaced by rank, so that a few superspreaders weigh what they should.
        cases = np.argsort(whole)[((np.arange(count) + 0.5) * CASES / count).astype(np.int64)]
        so_far = np.zeros((days.size + 1, count))
        for spell in route.spells:
            shares = spell.of(cases).share_before(np.append(days, math.inf)[:, None])
            so_far += spell.total_with(own)[cases] * np.minimum(shares, spell.counted(home)[cases])
        exposures.append(so_far.T * whole.mean() / max(so_far[-1].mean(), 1e-300))
        weights.append(np.full(count, route.chance / count))
    exposure, weight = np.concatenate(exposures), np.concatenate(weights)
    order = np.argsort(exposure[:, -1])
    exposure, weight = exposure[order], weight[order] / weight.sum()
    # Bands are narrower among the cases who infect the most.
    size = np.cumsum(weight * (1 + exposure[:, -1] / max(weight @ exposure[:, -1], 1e-300)))
    band = np.minimum(BANDS * size // size[-1], BANDS - 1)
    return _Cases(weight, exposure, np.unique(band, return_index=True)[1])
