"""The solved policy: the best lockdown for a state, and for the time that it will stand."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from planner.compiled import equation, kernel
from planner.held_orders import least, policy_iteration, quadratic, with_curvature
from planner.model import ValueGrid
from planner.models.lockdown.economy import (
    Params,
    discount_per_day,
    fastest_per_day,
    integrate,
    lockable,
    lockdown,
    new_infections,
    numbers,
)
from planner.models.lockdown.solver import best_lockdown, interpolate
from planner.policy import Observation, Orders
from planner.trajectory import Floats
from planner.units import YEAR_DAYS


@kernel
def _best_after(p: Params, harm: Floats, s: float, i: float, depth: float, days: float) -> float:
    """The best lockdown for the state to which `days` at `depth` would lead."""
    growth = new_infections(p, s, 1.0, depth) * days
    s, i = max(s - growth * i, 0.0), i * math.exp(growth - days / p.infectious_days)
    return best_lockdown(p, lockable(p, s, i), interpolate(harm, s, i), 0.0, p.max_lockdown)


@kernel
def _brief_depth(p: Params, harm: Floats, s: float, i: float, hold_days: float) -> float:
    """The lockdown that is best for the state to which it leads, halfway to the next orders.

    Orders that suit the present state would overshoot and chatter.
    """
    low, high = 0.0, p.max_lockdown
    if _best_after(p, harm, s, i, low, hold_days / 2) == 0:
        return 0.0
    for _ in range(12):
        depth = (low + high) / 2
        if _best_after(p, harm, s, i, depth, hold_days / 2) > depth:
            low = depth
        else:
            high = depth
    return _best_after(p, harm, s, i, (low + high) / 2, hold_days / 2)


@equation
def _cost_of_holding(depth: float, given: Any) -> float:
    """The cost of `depth` until the next orders, and the value of the state that they will find."""
    p, table, nodes, s, i, days = given
    s, i, died, mean_s, mean_i = integrate(p, s, i, depth, days)
    cost = days * depth * lockable(p, mean_s, mean_i) / YEAR_DAYS + p.value_of_life * died
    halfway = math.exp(-discount_per_day(p) * days / 2)
    return halfway * (cost + halfway * quadratic(table, nodes, s, i))


@kernel
def _held_depth(p: Params, table: Floats, nodes: Floats, s: float, i: float, days: float) -> float:
    return least(_cost_of_holding, (p, table, nodes, s, i, days), 0.0, p.max_lockdown, 1e-4)


@kernel
def _best_moves(p: Params, nodes: Floats, table: Floats) -> Floats:
    rows, columns, _ = table.shape
    moves = np.empty((rows, columns, 3))
    for j in range(rows):
        for k in range(columns):
            s, i = j / (rows - 1), math.exp(nodes[k])
            given = p, table, nodes, s, i, 1.0
            depth = least(_cost_of_holding, given, 0.0, p.max_lockdown, 5e-3)
            moves[j, k, 0] = _cost_of_holding(depth, given)
            moves[j, k, 1], moves[j, k, 2], _, _, _ = integrate(p, s, i, depth, 1.0)
    return moves


@dataclass(frozen=True)
class Feedback:
    """The optimal lockdown as a function of the susceptible and infected shares."""

    numbers: Params
    log_infected: Floats
    harm: Floats
    """What a day's infections would cost without lockdown: beta S I (V_I - V_S)."""
    costs: Floats
    """The value function, with its curvature."""
    daily_costs: Floats | None = None
    """The same when orders stand for a day, where that matters."""

    @classmethod
    def from_value(cls, p: Params, grid: ValueGrid) -> Self:
        nodes = np.log(grid.infected)
        by_s, by_z = np.gradient(grid.values, grid.susceptible, nodes, edge_order=2)
        harm = p.transmission_per_day * grid.susceptible[:, None] * (by_z - grid.infected * by_s)
        return cls(numbers(p), nodes, harm, with_curvature(grid.values, nodes))

    def for_daily_orders(self) -> Self:
        p, nodes = self.numbers, self.log_infected
        daily = policy_iteration(
            lambda table: _best_moves(p, nodes, table),
            self.costs[:, :, 0],
            nodes,
            math.exp(-discount_per_day(p)),
            (p.initial_susceptible, p.initial_infected),
        )
        return replace(self, daily_costs=daily)

    def value(self, susceptible: float, infected: float) -> float:
        """What the grid expects the policy to cost, in years of output per person."""
        table = self.costs if self.daily_costs is None else self.daily_costs
        return quadratic(table, self.log_infected, susceptible, infected) if infected else 0.0

    def __call__(self, seen: Observation) -> Orders:
        if seen.infected <= 0:
            return Orders()
        p, nodes = self.numbers, self.log_infected
        s, i, days = float(seen.susceptible), float(seen.infected), float(seen.hold_days)
        if self.daily_costs is not None and days > 0.5:
            return lockdown(p, _held_depth(p, self.daily_costs, nodes, s, i, days))
        if days * fastest_per_day(p) > 1:
            return lockdown(p, _held_depth(p, self.costs, nodes, s, i, days))
        return lockdown(p, _brief_depth(p, self.harm, s, i, days))
