"""What the policy earns with its orders renewed daily, and how far that is from its grid's values.

An error in the grid harms the policy only to second order, so a rollout is the more accurate.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from planner.compiled import kernel
from planner.held_orders import quadratic
from planner.models.vaccine.economy import HORIZON_WEEKS, Params, held
from planner.models.vaccine.feedback import AFTER, BEFORE, DAY_WEEKS, Feedback, best_orders
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

DAYS = HORIZON_WEEKS * WEEK_DAYS


@dataclass(frozen=True)
class Earnings:
    """Utils in weeks 0 to 150, at the states that the policy reaches while no vaccine comes."""

    before: Floats
    after: Floats
    before_gap: Floats
    """The policy's V, less its grid's."""
    after_gap: Floats
    loss: float
    """The loss over those weeks, if the vaccine comes on its date."""

    @property
    def vaccine_value(self) -> Floats:
        return self.after - self.before

    @property
    def gap(self) -> float:
        return float(abs(self.before_gap[0]) + abs(self.after_gap[0]))

    def distance(self, other: Self) -> float:
        """How much two policies differ in V, F and the loss, in all."""
        in_values = abs(self.before[0] - other.before[0]) + abs(self.after[0] - other.after[0])
        return float(in_values + abs(self.loss - other.loss))

    def vaccine_value_error(self, other: Self) -> Floats:
        """The grid's error at the state reached, and the effect of reaching another state.

        Policies that are almost equally good can take paths that differ by far more.
        """
        at_the_state = abs(self.after_gap - self.before_gap)
        return at_the_state + abs(self.vaccine_value - other.vaccine_value)


@kernel
def _rollout(
    p: Params, costs: Floats, nodes: Floats, s: float, i: float, days: int, vaccine_day: float
) -> Floats:
    """A row for each day and one for the end: S, I, the grid's V and F, and the day's utils."""
    rows = np.zeros((days + 1, 5))
    for day in range(days + 1):
        rows[day, 0], rows[day, 1] = s, i
        if p.initial_infected > 0 and (vaccine_day > 0 or day == days):
            rows[day, 2] = -quadratic(costs[BEFORE], nodes, s, i)
            rows[day, 3] = -quadratic(costs[AFTER], nodes, s, i)
        if day < days:
            depth, rate = best_orders(p, costs, nodes, s, i, DAY_WEEKS, day >= vaccine_day)
            payoff, s, i = held(p, s, i, (1 - depth, 1 - depth, rate), DAY_WEEKS)
            rows[day, 4] = payoff * DAY_WEEKS * math.exp(-p.discount_per_week * DAY_WEEKS / 2)
    return rows


def earnings(policy: Feedback) -> Earnings:
    p = policy.numbers
    rollout = partial(_rollout, p, policy.daily_costs, policy.log_infected)
    discount = np.exp(-p.discount_per_week * DAY_WEEKS * np.arange(DAYS + 1))
    start = p.initial_susceptible, p.initial_infected
    s, i, grid_before, grid_after, utils = rollout(*start, DAYS, math.inf).T

    def with_vaccine(day: int) -> float:
        *_, later, utils = rollout(s[day], i[day], DAYS - day, 0.0).T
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
    # The daily grid puts all of that chance at the start.
    promised = waits * before + (1 - waits) * after
    real = rollout(*start, DAYS, WEEK_DAYS * p.vaccine_week)
    return Earnings(
        before=before[weekly],
        after=after[weekly],
        before_gap=(promised - grid_before)[weekly],
        after_gap=after_gap,
        loss=-float(discount @ real[:, 4]),
    )
