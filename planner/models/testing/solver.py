"""The global search for the best plan, and the feedback policy that repeats it in brief.

The problem is not concave. Letting the epidemic run, holding it down, and ending it by testing
everyone once (a sweep) can each be a local optimum. All-or-nothing weeks of isolation make more.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from planner.compiled import kernel
from planner.models.testing.descent import (
    ACTED,
    COLUMNS,
    HOME,
    HOME_RECOVERED,
    SUSCEPTIBLE,
    UNKNOWN,
    Optimum,
    controls_in,
    controls_only,
    cost_of,
    descend,
    follow,
    orders_in,
)
from planner.models.testing.economy import Economy, bill
from planner.models.testing.stage import Stocks, final_cost, move, orders_of, usual_controls
from planner.policy import Observation, Orders
from planner.trajectory import Floats, State
from planner.units import WEEK_DAYS

ALWAYS = slice(None)
SAME_COST = 1e-7
"""Optima that are closer in cost than this count as one."""
SAME_EPIDEMIC = 0.03
"""Plans whose susceptible shares never differ by more than this count as one strategy."""
KEPT_PLANS = 3
NEGLIGIBLE = 2e-5
"""Feedback looks for no other strategy when the unknown cases can cost no more than this."""
MISFIT = 0.01
"""A plan that can be improved by this much may hold the wrong strategy altogether."""
PROMISING = 1.3
"""Feedback optimises a sweep if, before that, it costs at most this multiple of the best plan."""

polish = partial(descend, tolerance=1e-10, passes=200)
sketch = partial(descend, tolerance=1e-7, passes=30)


def stocks_of(e: Economy, seen: State | Observation) -> Stocks:
    """The nearest stocks that the model allows. Surveys are noisy, and need not add up."""

    def within(share: float, most: float) -> float:
        return float(min(share, most)) if share > 0 else 0.0

    infected = within(seen.infected, 1.0)
    known = within(seen.known_infected, infected)
    susceptible = within(seen.susceptible, 1 - infected)
    hidden = within(seen.unknown_recovered, (1 - e.fatality) * (1 - infected - susceptible))
    return susceptible, infected - known, known, hidden


def window(e: Economy, weeks: int, depth: float, acted: float, when: slice = ALWAYS) -> Floats:
    """The plan with one lockdown depth and one share of signals acted on, in the weeks `when`."""
    plan = np.zeros((weeks + 1, COLUMNS))
    plan[:, HOME] = plan[:, HOME_RECOVERED] = e.usual_shares[1]
    plan[when, HOME] += depth * e.usual_shares[0]
    plan[when, ACTED] = acted * (e.can_test or e.can_isolate)
    return plan


def _affordable(e: Economy, stocks: Stocks) -> float:
    """A share of signals that can be acted on while leaving most of output to consume."""
    signalled = e.signal_if_susceptible + e.signal_if_infected * stocks[UNKNOWN]
    if e.can_isolate:
        return 0.5 / max(signalled, 0.5)
    return math.pow(max(10 * bill(e, signalled), 1.0), -1 / (1 + e.test_cost_curvature))


def _cheapest(optima: Iterable[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.cost)


def _switched(plan: Floats, week: int) -> Floats:
    """`plan` with that week's tests or isolation switched from on to off, or from off to on."""
    guess = plan.copy()
    guess[week] = controls_only(plan[week : week + 1])
    guess[week, ACTED] = plan[week, ACTED] < 0.5
    return guess


def _switch_weeks(e: Economy, stocks: Stocks, best: Optimum) -> Optimum:
    """Switch each week in turn, and keep whatever helps."""
    for _ in range(3):
        before = best.cost
        for week in range(len(best.plan) - 1):
            guess = controls_only(_switched(best.plan, week))
            best = _cheapest([best, sketch(e, stocks, guess, passes=8)])
        if before - best.cost < 1e-5:
            break
    return polish(e, stocks, best.plan)


def _can_sweep(e: Economy) -> bool:
    return e.can_test and e.signal_if_infected == 1


@kernel
def _sweep_costs(e: Economy, stocks: Stocks, plan: Floats) -> Floats:
    """For each week, the cost of following `plan` until then and ending the epidemic by tests."""
    weeks, (home, home_recovered, _) = len(plan) - 1, usual_controls(e)
    costs, spent, weight = np.empty(weeks), 0.0, 1 - e.discount
    for week in range(weeks):
        after, cost, later = stocks, spent, weight
        for passed in range(weeks - week):
            after, paid = move(e, after, (home, home_recovered, 0.0 if passed else 1.0))
            cost, later = cost + later * paid, later * e.discount
            if after[2] < 1e-5:
                break
        costs[week] = cost + later * final_cost(e, after)[0]
        stocks, paid = move(e, stocks, controls_in(plan, week))
        spent, weight = spent + weight * paid, weight * e.discount
    return costs


def _sweep_at(plan: Floats, week: int) -> Floats:
    guess = controls_only(plan)
    guess[week, ACTED] = 1.0
    return guess


def _sweeps(optimum: Optimum) -> bool:
    return bool(optimum.plan[:-1, ACTED].max() == 1)


def _redate(e: Economy, stocks: Stocks, best: Optimum) -> Optimum:
    """Move a sweep, and the lockdown before it, by a week at a time for as long as that helps.

    Waiting can pay, because fewer people are then left to test.
    """
    for earlier in (True, False):
        while _sweeps(best) and not (earlier and best.plan[0, ACTED] == 1):
            rows = np.arange(len(best.plan)) + (1 if earlier else -1)
            guess = controls_only(best.plan.take(rows, axis=0, mode="clip"))
            if not earlier and guess[0, ACTED] == 1:
                guess[0, ACTED] = 0.0
            moved = sketch(e, stocks, guess)
            if moved.cost > best.cost - SAME_COST:
                break
            best = moved
    return best


def _best_sweep(e: Economy, stocks: Stocks, leads: list[Floats]) -> Optimum:
    """The best sweep of all that can be paid for, after following any of `leads`."""
    found = []
    for lead in leads:
        costs = _sweep_costs(e, stocks, lead)
        # A sweep that leaves nothing to consume stands out by orders of magnitude.
        weeks = np.flatnonzero(costs - costs.min() <= 2 * abs(costs.min()))
        # Later dates differ little from their neighbours, and redating closes the gaps.
        dates = [*weeks[:12], *weeks[12::4]]
        found += [sketch(e, stocks, _sweep_at(lead, week), passes=12) for week in dates]
    best = _cheapest([optimum for optimum in found if _sweeps(optimum)] or found)
    return polish(e, stocks, _redate(e, stocks, polish(e, stocks, best.plan)).plan)


def _likely_sweeps(e: Economy, stocks: Stocks, leads: list[Floats], limit: float) -> list[Optimum]:
    """Sweeps in the few weeks that look better than their neighbours, and cost under `limit`."""
    found = []
    for lead in leads:
        costs = _sweep_costs(e, stocks, lead)
        padded = np.concatenate(([np.inf], costs, [-np.inf]))
        dips = np.flatnonzero((costs < padded[:-2]) & (costs < padded[2:]) & (costs < limit))
        found += [sketch(e, stocks, _sweep_at(lead, week)) for week in dips[:3]]
    return found


class Guesses:
    """Starting plans for one state, some of them timed by the peak of the unchecked epidemic."""

    def __init__(self, e: Economy, stocks: Stocks, weeks: int) -> None:
        self._window, self._weeks = partial(window, e, weeks), weeks
        self._most, self._wave = _affordable(e, stocks), math.ceil(3 / e.removal)
        self.unchecked = self._window(0.0, 0.0)
        follow(e, stocks, self.unchecked.copy(), 0.0, self.unchecked)
        self._peak = int(self.unchecked[:, UNKNOWN].argmax())

    def _around_peak(self, lead: int) -> slice:
        return slice(max(self._peak - lead, 0), self._peak + self._wave)

    def first(self) -> list[Floats]:
        """Do nothing; hold the virus down, lightly or hard; or act only to prevent overshoot."""
        spells = ((0.3, ALWAYS), (0.9, ALWAYS), (0.7, self._around_peak(1)))
        return [self.unchecked, *(self._window(depth, self._most, when) for depth, when in spells)]

    def further(self) -> list[Floats]:
        spells = [*map(self._around_peak, (0, 2, self._peak)), slice(self._weeks // 2), ALWAYS]
        held = [self._window(d, self._most, when) for d in (0.0, 0.5, 0.8) for when in spells]
        return held + [self._window(0.0, 1.0, slice(0, None, gap)) for gap in (2, 3, 5, 8)]

    def before_sweep(self) -> list[Floats]:
        return [self.unchecked, self._window(0.95, 0.0, slice(1, self._wave))]


def search(e: Economy, stocks: Stocks, weeks: int) -> list[Optimum]:
    """Local optima with distinct epidemics, the best first.

    A few unlike guesses come first. The search widens if they end in different places, or if
    signals are so good that repeated bursts of tests may pay.
    """
    guesses = Guesses(e, stocks, weeks)
    found = [polish(e, stocks, guess) for guess in guesses.first()]
    spread = max(optimum.cost for optimum in found) - _cheapest(found).cost
    if spread > SAME_COST or (e.can_test and 0.8 < e.signal_if_infected < 1):
        found += [polish(e, stocks, guess) for guess in guesses.further()]
        if e.can_test or e.can_isolate:
            found.append(_switch_weeks(e, stocks, _cheapest(found)))
    if _can_sweep(e):
        found.append(_best_sweep(e, stocks, [*guesses.before_sweep(), _cheapest(found).plan]))

    distinct: list[Optimum] = []
    for optimum in sorted(found, key=lambda optimum: optimum.cost):
        apart = (optimum.plan[:, SUSCEPTIBLE] - kept.plan[:, SUSCEPTIBLE] for kept in distinct)
        if all(np.abs(gap).max() > SAME_EPIDEMIC for gap in apart):
            distinct.append(optimum)
    return distinct[:KEPT_PLANS]


def cost_from_elsewhere(e: Economy, stocks: Stocks, plan: Floats) -> float:
    """The cost reached by disturbing `plan` and descending again: a check on its convergence."""
    guess = controls_only(plan)
    guess[:, HOME] += 0.02 * (0.5 - guess[:, HOME])
    return polish(e, stocks, guess).cost


def _near(stocks: Stocks, planned: Floats) -> bool:
    """Whether a plan's row is close enough to the stocks for its strategy to be trusted."""
    return bool(
        abs(stocks[SUSCEPTIBLE] - planned[SUSCEPTIBLE]) < 2 * SAME_EPIDEMIC
        and planned[UNKNOWN] / 4 < stocks[UNKNOWN] < planned[UNKNOWN] * 4
    )


@dataclass(frozen=True)
class Feedback:
    """Plans again from the state that is seen, starting from the optima found beforehand."""

    economy: Economy
    plans: tuple[Floats, ...]

    def __call__(self, seen: Observation) -> Orders:
        e = self.economy
        stocks, week = stocks_of(e, seen), max(0, math.floor(seen.day / WEEK_DAYS + 1e-9))
        if stocks[UNKNOWN] == 0 or week >= len(self.plans[0]) - 1:
            return orders_of(e, usual_controls(e))
        best = self._replan(stocks, [plan[week:] for plan in self.plans])
        return orders_in(e, best.plan, 0)

    def _replan(self, stocks: Stocks, plans: list[Floats]) -> Optimum:
        e, cost = self.economy, partial(cost_of, self.economy, stocks)
        # A plan's gains help near its path, and mislead far from it.
        starts = [min(plan, controls_only(plan), key=cost) for plan in plans]
        found = [sketch(e, stocks, start) for start in starts]
        best, leads = _cheapest(found), []
        susceptible, unknown, known, hidden = stocks
        diagnosed = (susceptible, 0.0, known + unknown, hidden)
        if best.cost - cost_of(e, diagnosed, best.plan) < NEGLIGIBLE:
            return best
        has_rivals = len(plans) > 1 or _can_sweep(e) or cost(starts[0]) - best.cost > MISFIT
        if has_rivals and not any(_near(stocks, plan[0]) for plan in plans):
            guesses = Guesses(e, stocks, len(best.plan) - 1)
            found += [sketch(e, stocks, guess) for guess in guesses.first()[1:]]
            leads = guesses.before_sweep()
        if e.can_isolate:
            found.append(sketch(e, stocks, _switched(_cheapest(found).plan, 0)))
        if _can_sweep(e):
            leads += [o.plan for o in sorted(found, key=lambda o: o.cost) if not _sweeps(o)][:1]
            found += _likely_sweeps(e, stocks, leads, PROMISING * _cheapest(found).cost)
            if sweeps := [optimum for optimum in found if _sweeps(optimum)]:
                found.append(_redate(e, stocks, _cheapest(sweeps)))
        return _cheapest(found)
