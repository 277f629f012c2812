"""What the policy earns with its orders renewed daily, and how far that is from its grid's values.

An error in the grid harms the policy only to second order, so a rollout is the more accurate.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.compiled import kernel
from planner.held_orders import quadratic
from planner.models.vaccine.economy import HORIZON_WEEKS, Params, held
from planner.models.vaccine.feedback import AFTER, BEFORE, DAY_WEEKS, Feedback, best_orders
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

DAYS = HORIZON_WEEKS * WEEK_DAYS


class Earnings(NamedTuple):
    """Utils in weeks 0 to 150, at the states that the policy reaches while no vaccine comes."""

    before: Floats
    after: Floats
    before_gap: Floats
    """The policy's V, less the grid's."""
    after_gap: Floats
    loss: float
    """The loss over those weeks, if the vaccine comes on its date."""

    @property
    def error(self) -> float:
        return float(abs(self.before_gap[0]) + abs(self.after_gap[0]))

    @property
    def vaccine_value(self) -> Floats:
        return self.after - self.before

    @property
    def vaccine_value_error(self) -> Floats:
        return abs(self.after_gap - self.before_gap)


@kernel
def _rollout(
    p: Params,
    grid: tuple[Floats, Floats, Floats, bool],
    s: float,
    i: float,
    days: int,
    vaccine_day: float,
) -> Floats:
    """A row for each day and one for the end: S, I, the grid's V and F, and the day's utils."""
    nodes, _, costs, _ = grid
    rows = np.zeros((days + 1, 5))
    for day in range(days + 1):
        rows[day, 0], rows[day, 1] = s, i
        if p.initial_infected > 0 and (vaccine_day > 0 or day == days):
            rows[day, 2] = -quadratic(costs[BEFORE], nodes, s, i)
            rows[day, 3] = -quadratic(costs[AFTER], nodes, s, i)
        if day < days:
            employment, rate = best_orders(p, grid, s, i, DAY_WEEKS, day >= vaccine_day)
            payoff, s, i = held(p, s, i, (employment, employment, rate), DAY_WEEKS)
            rows[day, 4] = payoff * DAY_WEEKS * math.exp(-p.discount_per_week * DAY_WEEKS / 2)
    return rows


def earnings(policy: Feedback) -> Earnings:
    p, grid = policy.numbers, policy.grid(1.0)
    discount = np.exp(-p.discount_per_week * DAY_WEEKS * np.arange(DAYS + 1))
    start = p.initial_susceptible, p.initial_infected
    s, i, grid_before, grid_after, utils = _rollout(p, grid, *start, DAYS, math.inf).T

    def with_vaccine(day: int) -> float:
        *_, later, utils = _rollout(p, grid, s[day], i[day], DAYS - day, 0.0).T
        return float(discount[: utils.size] @ utils + discount[DAYS - day] * later[-1])

    weekly = np.arange(0, DAYS + 1, WEEK_DAYS)
    after_gap = [with_vaccine(day) for day in weekly.tolist()] - grid_after[weekly]
    after = grid_after + np.interp(np.arange(DAYS + 1), weekly, after_gap)
    # Half of a day's chance of a vaccine falls at its start, and half at its end.
    waits = math.exp(-p.vaccine_arrival_per_week * DAY_WEEKS / 2)
    before = grid_before.copy()
    for day in range(DAYS - 1, -1, -1):
        tomorrow = waits * before[day + 1] + (1 - waits) * after[day + 1]
        before[day] = waits * (utils[day] + discount[1] * tomorrow) + (1 - waits) * after[day]
    promised = before if policy.daily_costs is None else waits * before + (1 - waits) * after
    real = _rollout(p, grid, *start, DAYS, WEEK_DAYS * p.vaccine_week)
    return Earnings(
        before=before[weekly],
        after=after[weekly],
        before_gap=(promised - grid_before)[weekly],
        after_gap=after_gap,
        loss=-float(discount @ real[:, 4]),
    )
