"""The solved policy: the best orders for a state, and for the time that they will stand."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from planner.compiled import equation, kernel
from planner.held_orders import bilinear, least, policy_iteration, quadratic, with_curvature
from planner.model import ValueGrid
from planner.models.vaccine.economy import (
    Params,
    fastest_per_week,
    held,
    infected_growth,
    numbers,
    susceptible_change,
)
from planner.models.vaccine.solver import PHASES
from planner.policy import Observation, Orders
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

BEFORE, AFTER, VACCINATION = 0, 1, 2
"""The tables: employment or costs before a vaccine and after it, and the rate of vaccination."""
DAY_WEEKS = 1 / WEEK_DAYS


@equation
def _brief_orders(
    p: Params, tables: Floats, nodes: Floats, s: float, i: float, weeks: float, available: bool
) -> tuple[float, float]:
    """The employment that the table asks for at the state to which that employment leads.

    Near capacity the best employment falls steeply with I, so orders that suit the present state
    would overshoot and chatter. Reading I at the end of the time for which they stand lands on
    capacity and stays there. S is read halfway, where it gives the mean growth of I.
    """
    z = math.log(i)
    rate = bilinear(tables[VACCINATION], nodes, s, z) if available else 0.0
    table = tables[AFTER if available else BEFORE]
    low, high, employment = 0.0, 1.0, 1.0
    for _ in range(24):
        halfway = max(s + susceptible_change(p, s, i, employment, rate) * weeks / 2, 0.0)
        end = z + infected_growth(p, halfway, employment) * weeks
        if bilinear(table, nodes, halfway, end) < employment:
            high = employment
        elif employment == 1:
            break
        else:
            low = employment
        employment = (low + high) / 2
    return employment, rate


@equation
def _move(depth: float, rate: float, given: Any) -> tuple[float, float, float]:
    """The loss until the next orders plus the cost of the state that they find, and that state."""
    p, table, nodes, s, i, weeks = given
    payoff, s, i = held(p, s, i, (1 - depth, 1 - depth, rate), weeks)
    halfway = math.exp(-p.discount_per_week * weeks / 2)
    return halfway * (halfway * quadratic(table, nodes, s, i) - weeks * payoff), s, i


@equation
def _cost_of_depth(depth: float, rate_and_given: Any) -> float:
    rate, given = rate_and_given
    return _move(depth, rate, given)[0]


@equation
def _cost_of_rate(rate: float, depth_and_given: Any) -> float:
    depth, given = depth_and_given
    return _move(depth, rate, given)[0]


@equation
def _held_orders(p: Params, given: Any, available: bool, precision: float) -> tuple[float, float]:
    """The best depth and rate. A costly vaccine's rate is chosen between two choices of depth."""
    most = p.vaccination_per_week if available else 0.0
    rate = most if p.vaccination_cost == 0 else 0.0
    deepest = 1 - p.subsistence_share
    depth = least(_cost_of_depth, (rate, given), 0.0, deepest, precision)
    if rate < most:
        rate = least(_cost_of_rate, (depth, given), 0.0, most, 10 * precision * most)
        if rate > 0 and depth > 0:
            depth = least(_cost_of_depth, (rate, given), 0.0, deepest, precision)
    return depth, rate


@kernel
def best_orders(
    p: Params,
    grid: tuple[Floats, Floats, Floats, bool],
    s: float,
    i: float,
    weeks: float,
    available: bool,
) -> tuple[float, float]:
    """Employment and the rate of vaccination, from `Feedback.grid`."""
    nodes, tables, costs, look_ahead = grid
    if i <= 0:
        return 1.0, p.vaccination_per_week if available and p.vaccination_cost == 0 else 0.0
    if not look_ahead:
        return _brief_orders(p, tables, nodes, s, i, weeks, available)
    given = p, costs[AFTER if available else BEFORE], nodes, s, i, weeks
    depth, rate = _held_orders(p, given, available, 1e-4)
    return 1 - depth, rate


@kernel
def _best_moves(p: Params, nodes: Floats, table: Floats, available: bool) -> Floats:
    rows, columns, _ = table.shape
    moves = np.empty((rows, columns, 3))
    for j in range(rows):
        for k in range(columns):
            given = p, table, nodes, j / (rows - 1), math.exp(nodes[k]), DAY_WEEKS
            depth, rate = _held_orders(p, given, available, 1e-3)
            moves[j, k, 0], moves[j, k, 1], moves[j, k, 2] = _move(depth, rate, given)
    return moves


@dataclass(frozen=True)
class Feedback:
    """The optimal orders as a function of the susceptible and infected shares and the phase."""

    numbers: Params
    log_infected: Floats
    tables: Floats
    costs: Floats
    """-V and -F, with their curvature."""
    daily_costs: Floats | None = None
    """The same when orders stand for a day, where that matters."""

    @classmethod
    def from_values(cls, p: Params, values: dict[str, ValueGrid], tables: Floats) -> Self:
        nodes = np.log(values[PHASES[BEFORE]].infected)
        costs = [with_curvature(-values[phase].values, nodes) for phase in PHASES]
        return cls(numbers(p), nodes, tables, np.array(costs))

    def for_daily_orders(self) -> Self:
        """Before a vaccine, the cost is that just before hearing whether one came overnight."""
        p, nodes = self.numbers, self.log_infected
        discount = math.exp(-p.discount_per_week * DAY_WEEKS)
        common = nodes, discount, (p.initial_susceptible, p.initial_infected)
        guess = self.costs[:, :, :, 0]
        after = policy_iteration(lambda t: _best_moves(p, nodes, t, True), guess[AFTER], *common)
        before = policy_iteration(
            lambda t: _best_moves(p, nodes, t, False),
            guess[BEFORE],
            *common,
            survival=math.exp(-p.vaccine_arrival_per_week * DAY_WEEKS),
            otherwise=after[:, :, 0],
        )
        return replace(self, daily_costs=np.array([before, after]))

    def grid(self, hold_days: float) -> tuple[Floats, Floats, Floats, bool]:
        """The nodes, orders and costs for that hold, and whether to integrate through it."""
        if self.daily_costs is not None and hold_days > 0.5:
            return self.log_infected, self.tables, self.daily_costs, True
        long = hold_days * DAY_WEEKS * fastest_per_week(self.numbers) > 1
        return self.log_infected, self.tables, self.costs, long

    def __call__(self, seen: Observation) -> Orders:
        p, available = self.numbers, bool(seen.vaccine_available)
        state = float(seen.susceptible), float(seen.infected)
        weeks = seen.hold_days / WEEK_DAYS
        employment, rate = best_orders(p, self.grid(float(seen.hold_days)), *state, weeks, available)
        return Orders(1 - employment, 1 - employment, 1 - employment, vaccination_per_week=rate)
