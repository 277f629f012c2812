"""The orders that are taken to follow a run, for a loss that has no end date.

The policy is not asked, as it may know nothing of those days. Each order lasts as long again as it
has stood at its level or above, less a fortnight. What has stood for a year, or has never changed,
stands for ever. So a lockdown in the last few days ends with the run, and a wave's is not cut off.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from planner.policy import Orders
from planner.trajectory import PATH_COLUMNS, Activity, State, Trajectory
from planner.units import YEAR_DAYS

P = TypeVar("P")

BRIEF_DAYS = 14
STEADY = 0.9
"""An order that has kept above this share of its last level has stood at that level."""
NEGLIGIBLE_WEIGHT = 1e-3
"""An endless loss is followed until it is discounted to this."""
LONGEST_AFTER_DAYS = 3650
"""No run is followed for longer than this after its end."""


class Sequel(NamedTuple):
    """One way for a run to go on."""

    first: list[Orders]
    """A step for each, however the epidemic goes."""
    then: Orders
    days: float
    """From the end of the run. It stops sooner if nothing more can happen."""
    endless: bool = False
    """Whether to follow the people whom measures confine even when the epidemic is over."""
    lifts_confinement: bool = False


class Lull:
    """Tells when a sequel can stop. Confinement that outlasts an epidemic by a year has no end."""

    def __init__(self, sequel: Sequel, last_date: float) -> None:
        self._sequel, self._last_date, self._since = sequel, last_date, math.inf
        self._confined = False

    def is_final(self, day: float, over: bool, kept_home: float) -> bool:
        """Call this as each step begins, with the number kept home in the one before."""
        self._since = min(self._since, day) if over else math.inf
        self._confined = self._sequel.endless and kept_home > 0
        waited = day > max(self._since + YEAR_DAYS, self._last_date)
        return over and (waited or not self._confined)

    def completed(self, path: Trajectory, last_day: float) -> Trajectory:
        """With its last step repeated, if that confines people for ever."""
        if not self._confined:
            return path
        step_days, repeats = path["day"][1], np.ones(path.size, int)
        repeats[-2] += max(0, round((last_day - path["day"][-1]) / step_days))
        whole = np.repeat(path, repeats)
        whole["day"] = np.arange(whole.size) * step_days
        return whole


def orders_after(path: Trajectory) -> list[Orders]:
    """One for each step. The last of them stand for ever."""
    steps = path[:-1]
    lately = steps[steps["day"] >= path["day"][-1] - YEAR_DAYS][::-1]
    least = np.minimum.accumulate([lately[name] for name in Orders._fields], axis=1).T
    levels = np.where(least >= STEADY * least[0], least[0], least)
    if path["day"][-1] < YEAR_DAYS:
        constant = [np.ptp(steps[name]) == 0 for name in Orders._fields]
        levels = np.vstack([levels, least[0] * constant])
    brief = int((lately["day"] >= path["day"][-1] - BRIEF_DAYS - 1e-9).sum())
    levels = levels[min(brief, len(levels) - 1) :]
    changing = int((levels != levels[-1]).any(axis=1).sum())
    return [Orders(*row) for row in levels[: changing + 1].tolist()]


def wound_down(
    advance: Callable[[P, State, Orders, float], tuple[State, Activity]],
    params: P,
    path: Trajectory,
) -> Trajectory:
    """`path`, and the mean field from its end until only the orders that stand for ever remain."""
    if len(path) == 1:
        return path
    following = orders_after(path)
    if following == [path[list(Orders._fields)][-2].tolist()]:
        return path
    end, days = float(path["day"][-1]), float(path["day"][1])
    state = State(*path[list(State._fields)][-1].tolist())
    added = np.zeros(len(following) + 1, path.dtype)
    rows = added[list(PATH_COLUMNS)]
    for step, orders in enumerate(following):
        then, activity = advance(params, state, orders, days)
        rows[step] = (end + step * days, *state, *orders, *activity)
        state = then
    rows[-1] = (end + len(following) * days, *state, *Orders(), *Activity(0.0, 0.0, 0.0, 0.0))
    return np.append(path[:-1], added)
