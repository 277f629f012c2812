"""Cases that stand for all of a table's: when each is infectious, and how much.

They come from a Kronecker sequence, which fills the cube evenly and involves no seed.
Infectiousness is in days' worth of a typical infectious stage. Times are in days since infection.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.disease.stages import Stage, StageTable
from abm.kernels import draws
from planner.durations import Distribution
from planner.trajectory import Floats

CASES, QUANTILES = 32_768, 256
PRIMES = [n for n in range(2, 160) if all(n % k for k in range(2, n))]
FIRST_PART_AXIS = 12
ONSET_AXIS, MULTIPLIER_AXIS, MOMENT_AXIS = 2, 4, 3
"""A stage's duration takes the axis with the number of its draw, or one from `FIRST_PART_AXIS`."""


@dataclass(frozen=True)
class Spell:
    """One infectious stage, with an entry for each case."""

    total: Floats
    """With a multiplier of 1."""
    multiplied: Floats
    """The part of `total` on which the case's own multiplier acts."""
    start: Floats
    days: Floats
    onset: Floats
    profile: Distribution | None
    withdrawal: Floats
    """When the model's own isolation begins."""

    def of(self, cases: NDArray[np.int64]) -> "Spell":
        """For these cases alone."""
        own: dict[str, Any] = {k: v[cases] for k, v in vars(self).items() if k != "profile"}
        return replace(self, **own)

    def total_with(self, multipliers: Floats | float) -> Floats:
        return self.total + (multipliers - 1) * self.multiplied

    def day_at(self, progress: Floats) -> Floats:
        """When that share of `total` has been transmitted. The last axis is the case."""
        if self.profile is None:
            return self.start + progress * self.days
        lowest = self.profile.chance_below(self.start - self.onset)
        offsets = self.profile.quantile(lowest + (1 - lowest) * progress)
        return np.maximum(self.start, self.onset + offsets)

    def share_before(self, day: Floats) -> Floats:
        if self.profile is None:
            return np.clip((day - self.start) / np.maximum(self.days, 1e-12), 0, 1)
        lowest, below = (self.profile.chance_below(d - self.onset) for d in (self.start, day))
        share = np.divide(below - lowest, 1 - lowest, out=np.ones(below.shape), where=lowest < 1)
        return np.where(day > self.start, share, 0.0)

    def counted(self, until_recovery: bool) -> Floats:
        """The share that reaches people: all of it at home, and elsewhere until withdrawal."""
        return np.ones(CASES) if until_recovery else self.share_before(self.withdrawal)


@dataclass(frozen=True)
class Route:
    """The cases that take one way through the table."""

    chance: float
    spells: tuple[Spell, ...]
    symptomatic: bool
    onset: Floats
    ends: Floats

    def exposure(self, until_recovery: bool = False, multipliers: Floats | float = 1.0) -> Floats:
        """Each case's infectiousness, summed over time."""
        parts = (s.total_with(multipliers) * s.counted(until_recovery) for s in self.spells)
        return sum(parts, np.zeros(CASES))


def evenly(axis: int) -> Floats:
    return (np.arange(CASES) + 0.5) * math.sqrt(PRIMES[axis]) % 1


@lru_cache(maxsize=64)
def values_of(distribution: Distribution, axis: int) -> Floats:
    """Scaled to the exact mean."""
    values = distribution.quantile(evenly(axis))
    return values * (distribution.mean / values.mean()) if values.any() else values


def _route(table: StageTable, chance: float, stages: tuple[Stage, ...]) -> Route:
    day, symptomatic, spells = np.zeros(CASES), False, []
    onset = withdrawal = np.full(CASES, math.inf)
    for stage in stages:
        own_draw = stage.draw >= draws.STAGE_LENGTH
        days = values_of(stage.duration, FIRST_PART_AXIS + stage.part if own_draw else stage.draw)
        if stage.time_to_onset:
            onset, symptomatic = day + values_of(stage.time_to_onset, ONSET_AXIS), stage.symptomatic
            if symptomatic and table.withdraws_at_onset:
                withdrawal = np.minimum(withdrawal, onset)
        if stage.withdrawn:
            withdrawal = np.minimum(withdrawal, day)
        if stage.infectiousness > 0:
            by_duration = table.spread.by_duration
            own = stage.infectiousness * by_duration * days
            rest = np.full(CASES, stage.infectiousness * (1 - by_duration) * stage.duration.mean)
            multiplied = own if by_duration == 1 else rest
            spells.append(
                Spell(own + rest, multiplied, day, days, onset, table.profile, withdrawal)
            )
            if table.profile:
                days = np.maximum(days, onset + max(table.profile.longest, 1e-9) - day)
        day = day + days
    return Route(chance, tuple(spells), symptomatic, onset, day)


@lru_cache(maxsize=8)
def histories(table: StageTable) -> tuple[Route, ...]:
    return tuple(_route(table, chance, stages) for chance, stages in table.routes())


@lru_cache(maxsize=8)
def multipliers(table: StageTable) -> Floats:
    """Each case's own, on its infectiousness."""
    spread = table.spread
    if spread.other_shape == math.inf:
        return values_of(Distribution(1.0, spread.shape), MULTIPLIER_AXIS)
    from scipy.special import betaincinv

    values = betaincinv(spread.shape, spread.other_shape, evenly(MULTIPLIER_AXIS))
    return np.asarray(values / values.mean())


def mean_exposure(table: StageTable) -> float:
    """Mean infectiousness until withdrawal, in closed form where there is one."""
    if table.withdraws_at_onset and table.has_symptoms:
        return sum(route.chance * float(route.exposure().mean()) for route in histories(table))
    total = 0.0
    for chance, stages in table.routes():
        for stage in stages:
            if stage.withdrawn:
                break
            total += chance * stage.infectiousness * stage.duration.mean
    return total


def mean_infectious_days(table: StageTable) -> float:
    """From the end of any latent period to the end of the infection."""
    if table.profile:
        routes = histories(table)
        whole = sum(route.chance * float(route.ends.mean()) for route in routes)
        return whole - _mean_days(table, latent=True)
    return _mean_days(table, latent=False)


def _mean_days(table: StageTable, latent: bool) -> float:
    return sum(
        chance * stage.duration.mean
        for chance, stages in table.routes()
        for stage in stages
        if stage.latent == latent
    )


@lru_cache(maxsize=16)
def exposure_quantiles(table: StageTable, until_recovery: bool) -> Floats:
    """The mean exposure within each of some equally likely bands of cases."""
    routes = histories(table)
    values = np.concatenate(
        [route.exposure(until_recovery, multipliers(table)) for route in routes]
    )
    order = np.argsort(values)
    weights = np.repeat([route.chance / CASES for route in routes], CASES)[order]
    shares, totals = (np.append(0, np.cumsum(x)) for x in (weights, weights * values[order]))
    return np.diff(np.interp(np.linspace(0, 1, QUANTILES + 1), shares, totals)) * QUANTILES
