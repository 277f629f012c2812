"""The feedback policy of a declared model: a local rule about its plan."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.declared.controls import Controls
from planner.declared.equations import integrate
from planner.declared.orders import at_depth, for_each_group
from planner.declared.system import System
from planner.policy import Observation, Orders
from planner.strata.groups import FIRST_STAGE, Groups
from planner.trajectory import Floats

TINY = 1e-300
MOST_EXCESS = 3.0
"""A stage counts as at most this much fuller than its part of all cases implies."""
LOOKS = 6


class Gains(NamedTuple):
    """How the lockdowns answer a departure from the plan. Arrays have a row for each day."""

    reading: Floats
    """[feature, stock]: sums of stocks, first the cases and then the others."""
    cases: int
    slopes: NDArray[np.float32]
    """[day, lockdown, feature], on the logarithms of cases and on the others' levels."""
    slack: Floats
    """[day, lockdown]: how far beyond its bound each would go."""


def braking_peak(
    system: System, controls: Controls, stocks: Floats, levels: Floats, days: float
) -> float:
    """The highest load to come, if these levels stand for `days` and the deepest lockdown follows.

    It looks ahead for as long as a case takes to pass through every stage.
    """
    law, layers, peak = system.law, stocks[None], 0.0
    lockdown, deepest = controls.lockdown(levels), controls.reach.sum(axis=2)
    look_days = float((1 / law.exit_per_day).sum()) / 2 / LOOKS
    for _ in range(LOOKS + 1):
        steps = math.ceil(days * system.fastest_per_day)
        layers = integrate(law, layers, lockdown, law.shares, days, steps)[0]
        peak = max(peak, float(np.vdot(law.load, layers[0, :, FIRST_STAGE:])))
        lockdown, days = deepest, look_days
    return peak


@dataclass(frozen=True, eq=False, repr=False)
class Feedback:
    """The plan's doses, and its lockdowns corrected for what is seen. It has no memory."""

    system: System
    controls: Controls
    levels: Floats
    """The plan, [day, control]."""
    stocks: Floats
    """Its path, [half day, group, column]."""
    gains: Gains
    ceilings: Floats | None
    """Under a cap on the load: each day's highest `braking_peak` that is let pass."""

    def __call__(self, seen: Observation) -> Orders:
        day, controls = int(seen.day + 1e-9), self.controls
        if day >= len(self.levels):
            return at_depth(self.system, 0.0)
        planned, levels = self._planned(day, seen.day - day), self.levels[day].copy()
        groups = seen.groups
        if groups is None or groups.stocks.shape != planned.shape:
            groups = Groups(self.system.layout, planned[None]).matching(
                seen.susceptible, seen.infected
            )
        lockdowns = levels[: controls.lockdowns]
        if seen.infected <= 0:
            lockdowns[:] = 0
        elif controls.lockdowns:
            lockdowns += self._correction(day, groups.stocks, planned)
            np.clip(lockdowns, 0.0, 1.0, out=lockdowns)
            if self.ceilings is not None:
                days = max(day + 1 - seen.day, seen.hold_days)
                lockdowns += (1 - lockdowns) * self._braking(day, groups.stocks, levels, days)
        return for_each_group(self.system, controls.lockdown(levels), controls.doses(levels))

    def _planned(self, day: int, part: float) -> Floats:
        start, middle, end = self.stocks[2 * day : 2 * day + 3]
        if part < 1e-9:
            return np.asarray(start)
        bend = 4 * part * (1 - part) * (middle - (start + end) / 2)
        return np.asarray(np.maximum(start + part * (end - start) + bend, 0.0))

    def _correction(self, day: int, stocks: Floats, planned: Floats) -> Floats:
        """Only the total of cases goes through a logarithm, since a stage may be empty."""
        gains, cases = self.gains, self.gains.cases
        found, expected = gains.reading @ stocks.ravel(), gains.reading @ planned.ravel()
        departure = found - expected
        ratio = (found[:cases].sum() + TINY) / (expected[:cases].sum() + TINY)
        excess = (found[:cases] / ratio + TINY) / (expected[:cases] + TINY) - 1
        departure[:cases] = math.log(ratio) + np.minimum(excess, MOST_EXCESS)
        return np.asarray(gains.slack[day] + gains.slopes[day] @ departure)

    def _braking(self, day: int, stocks: Floats, levels: Floats, days: float) -> float:
        """How far towards the deepest lockdown to go, lest it be too late to hold the cap."""
        assert self.ceilings is not None
        system, controls = self.system, self.controls
        peak = braking_peak(system, controls, stocks, levels, days)
        if peak <= self.ceilings[day]:
            return 0.0
        least = braking_peak(system, controls, stocks, np.ones_like(levels), days)
        return min(1.0, (peak - float(self.ceilings[day])) / max(peak - least, TINY))
