"""The global search for the best plan, and the feedback policy that repeats it in brief.

The problem is not concave. Letting the epidemic run, holding it down, and ending it by testing
everyone once can each be a local optimum, and all-or-nothing weeks of isolation make many more.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.compiled import kernel
from planner.path import Floats, State
from planner.policy import Observation, Orders
from planner.testing.descent import (
    ACTED,
    COLUMNS,
    CONTROLS,
    HOME,
    HOME_RECOVERED,
    SHIFTS,
    Optimum,
    controls_in,
    descend,
    follow,
)
from planner.testing.economy import WEEK_DAYS, Economy, bill
from planner.testing.stage import Stocks, final_cost, move, orders_of


class Effort(NamedTuple):
    tolerance: float
    """A saving in cost that is not worth another pass."""
    passes: int
    sweep_weeks: int
    """How many dates for testing everyone are optimised, the most promising first."""
    sweep_margin: float
    """A date is promising if, before optimising, it costs at most this multiple of the best."""


THOROUGH = Effort(tolerance=1e-10, passes=200, sweep_weeks=80, sweep_margin=3.0)
QUICK = Effort(tolerance=1e-7, passes=30, sweep_weeks=2, sweep_margin=1.1)
SAME_COST = 1e-7
"""Optima that are closer in cost than this count as one."""


def stocks_of(e: Economy, seen: State | Observation) -> Stocks:
    """The nearest stocks that the model allows. Surveys are noisy, and need not add up."""

    def within(share: float, most: float) -> float:
        return float(min(share, most)) if share > 0 else 0.0

    infected = within(seen.infected, 1.0)
    known, susceptible = within(seen.known_infected, infected), within(seen.susceptible, 1 - infected)
    hidden = within(seen.unknown_recovered, (1 - e.fatality) * (1 - infected - susceptible))
    return susceptible, infected - known, known, hidden


def steady(e: Economy, weeks: int, depth: float, acted: float) -> Floats:
    """The plan that keeps one depth of lockdown, and acts on one share of signals."""
    plan = np.zeros((weeks + 1, COLUMNS))
    plan[:, HOME] = 1 - (1 - depth) * e.usual_shares[0]
    plan[:, HOME_RECOVERED] = e.usual_shares[1]
    plan[:, ACTED] = acted * (e.can_test or e.can_isolate)
    return plan


def _affordable(e: Economy, stocks: Stocks) -> float:
    """The largest share of signals that can be acted on for a small part of output."""
    signalled = e.signal_if_susceptible + e.signal_if_infected * stocks[1]
    if e.can_isolate:
        return 0.5 / max(signalled, 0.5)
    return max(10 * bill(e, signalled), 1.0) ** (-1 / (1 + e.test_cost_curvature))


@kernel
def _sweep_costs(e: Economy, stocks: Stocks, plan: Floats) -> Floats:
    """For each week, the cost of following `plan` until then and ending the epidemic by tests."""
    weeks, usual = len(plan) - 1, e.usual_shares[1]
    costs, spent, weight = np.zeros(weeks), 0.0, 1 - e.discount
    for week in range(weeks):
        after, cost, later = stocks, spent, weight
        for _ in range(week, weeks):
            after, paid = move(e, after, (usual, usual, 1.0 if after[1] > 0 else 0.0))
            cost, later = cost + later * paid, later * e.discount
            if after[2] < 1e-5:
                break
        costs[week] = cost + later * final_cost(e, after)[0]
        stocks, paid = move(e, stocks, controls_in(plan, week))
        spent, weight = spent + weight * paid, weight * e.discount
    return costs


def _sweeps(e: Economy, stocks: Stocks, best: Optimum, effort: Effort) -> list[Optimum]:
    """Optima that test everyone once. Waiting can pay, because fewer are then left to test."""
    if not (e.can_test and e.signal_if_infected == 1):
        return []
    found = []
    idle = steady(e, len(best.plan) - 1, 0.0, 0.0)
    for before in (idle, best.plan):
        costs = _sweep_costs(e, stocks, before)
        for week in np.argsort(costs)[: effort.sweep_weeks]:
            if costs[week] < effort.sweep_margin * best.cost:
                guess = idle.copy()
                guess[:week, CONTROLS:SHIFTS] = before[:week, CONTROLS:SHIFTS]
                guess[week, ACTED] = 1.0
                found.append(descend(e, stocks, guess, effort.tolerance, effort.passes))
    return found


def _cheapest(optima: list[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.cost)


def _switch_weeks(e: Economy, stocks: Stocks, best: Optimum) -> Optimum:
    """Switch tests or isolation on or off in each week in turn, and keep whatever helps."""
    for week in range(len(best.plan) - 1):
        guess = best.plan.copy()
        guess[week, SHIFTS:] = 0.0
        guess[week, ACTED] = guess[week, ACTED] < 0.5
        best = _cheapest([best, descend(e, stocks, guess, 1e-8, 15)])
    return descend(e, stocks, best.plan, THOROUGH.tolerance, THOROUGH.passes)


def search(e: Economy, stocks: Stocks, weeks: int) -> list[Optimum]:
    """Distinct local optima, the best first."""
    most = _affordable(e, stocks)
    guesses = [steady(e, weeks, *start) for start in ((0.0, 0.0), (0.0, most), (0.4, most), (0.9, most))]
    found = [descend(e, stocks, guess, THOROUGH.tolerance, THOROUGH.passes) for guess in guesses]
    if sweeps := _sweeps(e, stocks, _cheapest(found), THOROUGH):
        found.append(_cheapest(sweeps))
    costs = [optimum.cost for optimum in found]
    if e.can_isolate or (e.can_test and max(costs) - min(costs) > SAME_COST):
        found.append(_switch_weeks(e, stocks, _cheapest(found)))
    found.sort(key=lambda optimum: optimum.cost)
    return found[:1] + [b for a, b in zip(found, found[1:]) if b.cost - a.cost > SAME_COST]


@dataclass(frozen=True)
class Feedback:
    """Plans again from the state that is seen, starting from optima found beforehand."""

    economy: Economy
    plans: tuple[Floats, ...]

    def __call__(self, seen: Observation) -> Orders:
        e = self.economy
        stocks, week = stocks_of(e, seen), max(0, math.floor(seen.day / WEEK_DAYS + 1e-9))
        if stocks[1] == 0 or week >= len(self.plans[0]) - 1:
            return orders_of(e, (e.usual_shares[1], e.usual_shares[1], 0.0))
        found = [descend(e, stocks, plan[week:], *QUICK[:2]) for plan in self.plans]
        best = _cheapest(found + _sweeps(e, stocks, _cheapest(found), QUICK))
        return orders_of(e, tuple(best.plan[0, CONTROLS:SHIFTS].tolist()))
