"""The solved policy: the best orders for a state, and for the time that they will stand."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from planner.compiled import equation, kernel
from planner.held_orders import least, policy_iteration, quadratic, with_curvature
from planner.model import ValueGrid
from planner.models.vaccine.economy import Params, held, numbers, vaccine_candidates
from planner.models.vaccine.solver import PHASES
from planner.policy import Observation, Orders
from planner.trajectory import Floats
from planner.units import WEEK_DAYS

BEFORE, AFTER = 0, 1
DAY_WEEKS = 1 / WEEK_DAYS
SHORTEST_HOLD_DAYS = 0.01
"""Orders that stood for no time would all cost the same."""


@equation
def _move(depth: float, rate: float, given: Any) -> tuple[float, float, float]:
    """The loss until the next orders plus the cost of the state that they find, and that state."""
    p, table, nodes, s, i, weeks = given
    payoff, s, i = held(p, s, i, (1 - depth, 1 - depth, rate), weeks)
    halfway = math.exp(-p.discount_per_week * weeks / 2)
    return halfway * (halfway * quadratic(table, nodes, s, i) - weeks * payoff), s, i


@equation
def _rate_for(depth: float, most: float, given: Any) -> tuple[float, float]:
    """The rate of vaccination that suits this depth, and the cost of the two together.

    Doses and lockdown draw on the same output, so neither can be chosen without the other.
    """
    p, _, _, s, i, weeks = given
    dosing_cost = vaccine_candidates(p, s, i) * p.vaccination_cost / p.output_per_week
    if dosing_cost * most == 0:
        return most, _move(depth, most, given)[0]
    without = _move(depth, 0.0, given)[0]
    surplus = (1 - depth) * (1 - p.diagnosed_share * i) - p.subsistence_share
    if surplus <= 0:
        return 0.0, without
    probe = 1e-3 * min(most, surplus / dosing_cost)
    gain = (without - _move(depth, probe, given)[0]) / (probe * weeks)
    if gain <= 0:
        return 0.0, without
    # Doses rise until their marginal cost in log utility meets their benefit.
    benefit = gain + dosing_cost / surplus
    rate = min(most, surplus / dosing_cost - 1 / benefit)
    cost = _move(depth, rate, given)[0]
    return (rate, cost) if cost < without else (probe, without - gain * probe * weeks)


@equation
def _cost_of_depth(depth: float, most_and_given: Any) -> float:
    most, given = most_and_given
    return _rate_for(depth, most, given)[1]


@equation
def _cost_of_rate(rate: float, depth_and_given: Any) -> float:
    depth, given = depth_and_given
    return _move(depth, rate, given)[0]


@equation
def _held_orders(p: Params, given: Any, available: bool, precision: float) -> tuple[float, float]:
    """The best depth and rate."""
    most = p.vaccination_per_week if available else 0.0
    depth = least(_cost_of_depth, (most, given), 0.0, 1 - p.subsistence_share, precision)
    rate, _ = _rate_for(depth, most, given)
    if 0 < rate < most:
        rate = least(_cost_of_rate, (depth, given), 0.0, most, precision * most)
    return depth, rate


@kernel
def best_orders(
    p: Params, costs: Floats, nodes: Floats, s: float, i: float, weeks: float, available: bool
) -> tuple[float, float]:
    """The depth of the lockdown and the rate of vaccination, if they will stand for `weeks`."""
    if i <= 0:
        return 0.0, p.vaccination_per_week if available and p.vaccination_cost == 0 else 0.0
    given = p, costs[AFTER if available else BEFORE], nodes, s, i, weeks
    return _held_orders(p, given, available, 1e-4)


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


def _halved(table: Floats, axis: int) -> Floats:
    """`table`, with the mean of every two neighbours on `axis` put between them."""
    doubled = np.repeat(table, 2, axis)
    halved: Floats = (np.delete(doubled, 0, axis) + np.delete(doubled, -1, axis)) / 2
    return np.ascontiguousarray(halved)


@dataclass(frozen=True)
class Feedback:
    """The optimal orders as a function of the susceptible and infected shares and the phase."""

    numbers: Params
    log_infected: Floats
    costs: Floats
    """-V and -F with their curvature, if orders could change at every instant."""
    daily_costs: Floats
    """The same if orders stand for a day."""

    @classmethod
    def from_values(cls, p: Params, values: dict[str, ValueGrid]) -> Self:
        """The policy that takes the values in continuous time for the daily ones too."""
        nodes = np.log(values[PHASES[BEFORE]].infected)
        costs = np.array([with_curvature(-values[phase].values, nodes) for phase in PHASES])
        return cls(numbers(p), nodes, costs, costs)

    def for_daily_orders(self) -> Self:
        """Before a vaccine, the cost is that just before hearing whether one came overnight."""
        p, nodes = self.numbers, self.log_infected
        discount = math.exp(-p.discount_per_week * DAY_WEEKS)
        common = nodes, discount, (p.initial_susceptible, p.initial_infected)
        guess = self.daily_costs[:, :, :, 0]
        after = policy_iteration(lambda t: _best_moves(p, nodes, t, True), guess[AFTER], *common)
        before = policy_iteration(
            lambda t: _best_moves(p, nodes, t, False),
            guess[BEFORE],
            *common,
            survival=math.exp(-p.vaccine_arrival_per_week * DAY_WEEKS),
            otherwise=after[:, :, 0],
        )
        return replace(self, daily_costs=np.array([before, after]))

    def on_finer_grid(self) -> Self:
        """The same policy, with a node halfway between every two."""
        nodes = _halved(self.log_infected, 0)

        def finer(costs: Floats) -> Floats:
            phases = _halved(_halved(costs[:, :, :, 0], 1), 2)
            return np.array([with_curvature(values, nodes) for values in phases])

        return type(self)(self.numbers, nodes, finer(self.costs), finer(self.daily_costs))

    def __call__(self, seen: Observation) -> Orders:
        costs = self.daily_costs if seen.hold_days > 0.5 else self.costs
        state = float(seen.susceptible), float(seen.infected)
        weeks = max(seen.hold_days, SHORTEST_HOLD_DAYS) / WEEK_DAYS
        available = bool(seen.vaccine_available)
        depth, rate = best_orders(self.numbers, costs, self.log_infected, *state, weeks, available)
        return Orders(depth, depth, depth, vaccination_per_week=rate)
