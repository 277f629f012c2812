"""The planner's choices as one vector, each entry from 0 to 1, and as a timetable of them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from planner.declared.system import System
from planner.trajectory import Floats

Days = NDArray[np.int64]


class Plan(NamedTuple):
    days: Days
    """From 0 to the horizon."""
    levels: Floats
    """[interval, control], between those days."""

    @property
    def daily(self) -> Floats:
        return np.repeat(self.levels, np.diff(self.days), axis=0)

    def on(self, days: Days) -> "Plan":
        """The mean over each of these intervals."""
        return Plan(days, np.add.reduceat(self.daily, days[:-1]) / np.diff(days)[:, None])


@dataclass(frozen=True)
class Controls:
    """First the lockdowns, as shares of their caps, and then each group's share of the doses."""

    reach: Floats
    """[group, setting, lockdown]: how deep each lockdown is there, at its cap."""
    supply: float
    first_dose_day: int
    horizon_days: int

    @classmethod
    def of(cls, system: System) -> Self:
        levers, horizon = system.levers, system.horizon_days
        places = levers.lockable[None]
        if levers.output_by_setting is not None:
            places = np.eye(len(system.settings), dtype=bool)[levers.lockable]
        each = [
            np.outer(members * levers.deepest[members].min(), place)
            for members in (levers.class_of == label for label in np.unique(levers.class_of))
            for place in places
        ]
        reach = np.stack(each, axis=2)
        useful = (reach * system.law.effectiveness[:, None]).any(axis=(0, 1))
        first = math.ceil(min(levers.first_dose_day, horizon))
        return cls(reach[:, :, useful], levers.doses_per_day * (first < horizon), first, horizon)

    @property
    def lockdowns(self) -> int:
        return int(self.reach.shape[2])

    @property
    def size(self) -> int:
        return self.lockdowns + len(self.reach) * (self.supply > 0)

    def lockdown(self, levels: Any) -> Any:
        """[group, setting]. The levels may be symbols."""
        return self.reach @ levels[: self.lockdowns]

    def doses(self, levels: Any) -> Any:
        return self.supply * levels[self.lockdowns :] if self.supply else np.zeros(len(self.reach))

    def levels(self, lockdown: Floats, doses: Floats) -> Floats:
        """The nearest to these orders. Each array has a first axis for the day."""
        depth = np.tensordot(lockdown, self.reach, 2) / (self.reach**2).sum(axis=(0, 1))
        shares = doses / self.supply if self.supply else doses[:, :0]
        return np.clip(np.hstack([depth, shares]), 0.0, 1.0)

    def highest(self, days: Days) -> Floats:
        """[interval, control]."""
        highest = np.ones((len(days) - 1, self.size))
        highest[days[:-1] < self.first_dose_day, self.lockdowns :] = 0
        return highest

    def grid(self, step_days: int) -> Days:
        """Doses always begin with an interval."""
        ends = [self.first_dose_day, self.horizon_days]
        return np.union1d(np.arange(0, self.horizon_days, step_days), ends)
