"""The global search for the best plan, and the feedback policy that repeats it in brief.

The problem is not concave. Letting the epidemic run, holding it down, and ending it by testing
everyone once (a mass test) can each be a local optimum. All-or-nothing weeks of isolation make
more.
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
    Optimum,
    controls_in,
    controls_only,
    cost_of,
    descend,
    orders_in,
    rollout,
)
from planner.models.testing.economy import AT_HOME, AT_WORK, Economy, bill
from planner.models.testing.stage import (
    KNOWN,
    SUSCEPTIBLE,
    UNKNOWN,
    Stocks,
    final_cost,
    move,
    orders_of,
    usual_controls,
)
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
LARGE_SAVING = 0.01
"""A plan that can be improved by this much may hold the wrong strategy altogether."""
PROMISING = 1.3
"""Feedback optimises a mass test only if it starts at this multiple of the best cost, or less."""

descend_fully = partial(descend, tolerance=1e-10, passes=200)
descend_roughly = partial(descend, tolerance=1e-7, passes=30)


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
    plan[:, HOME] = plan[:, HOME_RECOVERED] = e.usual_shares[AT_HOME]
    plan[when, HOME] += depth * e.usual_shares[AT_WORK]
    plan[when, ACTED] = acted * (e.can_test or e.can_isolate)
    return plan


def affordable_share(e: Economy, stocks: Stocks) -> float:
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
            best = _cheapest([best, descend_roughly(e, stocks, guess, passes=8)])
        if before - best.cost < 1e-5:
            break
    return descend_fully(e, stocks, best.plan)


def _can_mass_test(e: Economy) -> bool:
    return e.can_test and e.signal_if_infected == 1


@kernel
def _mass_test_costs(e: Economy, stocks: Stocks, plan: Floats) -> Floats:
    """For each week, the cost of following `plan` until then and ending the epidemic by tests."""
    weeks = len(plan) - 1
    home, home_recovered, _ = usual_controls(e)
    costs, spent, weight = np.empty(weeks), 0.0, 1 - e.discount
    for week in range(weeks):
        after, cost, later = stocks, spent, weight
        for passed in range(weeks - week):
            after, paid = move(e, after, (home, home_recovered, 0.0 if passed else 1.0))
            cost, later = cost + later * paid, later * e.discount
            if after[KNOWN] < 1e-5:
                break
        terminal_cost, _ = final_cost(e, after)
        costs[week] = cost + later * terminal_cost
        stocks, paid = move(e, stocks, controls_in(plan, week))
        spent, weight = spent + weight * paid, weight * e.discount
    return costs


def _mass_test_at(plan: Floats, week: int) -> Floats:
    guess = controls_only(plan)
    guess[week, ACTED] = 1.0
    return guess


def _has_mass_test(optimum: Optimum) -> bool:
    return bool(optimum.plan[:-1, ACTED].max() == 1)


def _retime(e: Economy, stocks: Stocks, best: Optimum) -> Optimum:
    """Move a mass test, and the lockdown before it, a week at a time for as long as that helps.

    Waiting can pay, because fewer people are then left to test.
    """
    for earlier in (True, False):
        while _has_mass_test(best) and not (earlier and best.plan[0, ACTED] == 1):
            rows = np.arange(len(best.plan)) + (1 if earlier else -1)
            guess = controls_only(best.plan.take(rows, axis=0, mode="clip"))
            if not earlier and guess[0, ACTED] == 1:
                guess[0, ACTED] = 0.0
            moved = descend_roughly(e, stocks, guess)
            if moved.cost > best.cost - SAME_COST:
                break
            best = moved
    return best


def _best_mass_test(e: Economy, stocks: Stocks, base_plans: list[Floats]) -> Optimum:
    """The best mass test of all that can be paid for, after following any of `base_plans`."""
    found = []
    for base in base_plans:
        costs = _mass_test_costs(e, stocks, base)
        # A mass test that leaves nothing to consume stands out by orders of magnitude.
        weeks = np.flatnonzero(costs - costs.min() <= 2 * abs(costs.min()))
        # Later dates differ little from their neighbours, and retiming closes the gaps.
        dates = [*weeks[:12], *weeks[12::4]]
        found += [
            descend_roughly(e, stocks, _mass_test_at(base, week), passes=12) for week in dates
        ]
    best = _cheapest([optimum for optimum in found if _has_mass_test(optimum)] or found)
    return descend_fully(e, stocks, _retime(e, stocks, descend_fully(e, stocks, best.plan)).plan)


def _likely_mass_tests(
    e: Economy, stocks: Stocks, base_plans: list[Floats], limit: float
) -> list[Optimum]:
    """Mass tests in the few weeks that beat their neighbours, and cost under `limit`."""
    found = []
    for base in base_plans:
        costs = _mass_test_costs(e, stocks, base)
        padded = np.concatenate(([np.inf], costs, [-np.inf]))
        dips = np.flatnonzero((costs < padded[:-2]) & (costs < padded[2:]) & (costs < limit))
        found += [descend_roughly(e, stocks, _mass_test_at(base, week)) for week in dips[:3]]
    return found


class StartingPoints:
    """Starting plans for one state, some of them timed by the peak of the unmitigated epidemic."""

    def __init__(self, e: Economy, stocks: Stocks, weeks: int) -> None:
        self._window, self._weeks = partial(window, e, weeks), weeks
        self._most, self._wave = affordable_share(e, stocks), math.ceil(3 / e.removal)
        self.unmitigated = self._window(0.0, 0.0)
        rollout(e, stocks, self.unmitigated.copy(), 0.0, self.unmitigated)
        self._peak = int(self.unmitigated[:, UNKNOWN].argmax())

    def _around_peak(self, lead: int) -> slice:
        return slice(max(self._peak - lead, 0), self._peak + self._wave)

    def first(self) -> list[Floats]:
        """Do nothing; hold the virus down, lightly or hard; or act only to prevent overshoot."""
        spells = ((0.3, ALWAYS), (0.9, ALWAYS), (0.7, self._around_peak(1)))
        return [
            self.unmitigated,
            *(self._window(depth, self._most, when) for depth, when in spells),
        ]

    def further(self) -> list[Floats]:
        spells = [*map(self._around_peak, (0, 2, self._peak)), slice(self._weeks // 2), ALWAYS]
        held = [self._window(d, self._most, when) for d in (0.0, 0.5, 0.8) for when in spells]
        return held + [self._window(0.0, 1.0, slice(0, None, gap)) for gap in (2, 3, 5, 8)]

    def before_mass_test(self) -> list[Floats]:
        return [self.unmitigated, self._window(0.95, 0.0, slice(1, self._wave))]


def search(e: Economy, stocks: Stocks, weeks: int) -> list[Optimum]:
    """Local optima with distinct epidemics, the best first.

    A few unlike starting points come first. The search widens if they end in different places, or
    if signals are so good that repeated bursts of tests may pay.
    """
    guesses = StartingPoints(e, stocks, weeks)
    found = [descend_fully(e, stocks, guess) for guess in guesses.first()]
    spread = max(optimum.cost for optimum in found) - _cheapest(found).cost
    if spread > SAME_COST or (e.can_test and 0.8 < e.signal_if_infected < 1):
        found += [descend_fully(e, stocks, guess) for guess in guesses.further()]
        if e.can_test or e.can_isolate:
            found.append(_switch_weeks(e, stocks, _cheapest(found)))
    if _can_mass_test(e):
        found.append(
            _best_mass_test(e, stocks, [*guesses.before_mass_test(), _cheapest(found).plan])
        )

    distinct: list[Optimum] = []
    for optimum in sorted(found, key=lambda optimum: optimum.cost):
        apart = (optimum.plan[:, SUSCEPTIBLE] - kept.plan[:, SUSCEPTIBLE] for kept in distinct)
        if all(np.abs(gap).max() > SAME_EPIDEMIC for gap in apart):
            distinct.append(optimum)
    return distinct[:KEPT_PLANS]


def cost_after_restart(e: Economy, stocks: Stocks, plan: Floats) -> float:
    """The cost reached by disturbing `plan` and descending again: a check on its convergence."""
    guess = controls_only(plan)
    guess[:, HOME] += 0.02 * (0.5 - guess[:, HOME])
    return descend_fully(e, stocks, guess).cost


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
        found = [descend_roughly(e, stocks, start) for start in starts]
        best, base_plans = _cheapest(found), []
        susceptible, unknown, known, hidden = stocks
        diagnosed = (susceptible, 0.0, known + unknown, hidden)
        if best.cost - cost_of(e, diagnosed, best.plan) < NEGLIGIBLE:
            return best
        has_rivals = (
            len(plans) > 1 or _can_mass_test(e) or cost(starts[0]) - best.cost > LARGE_SAVING
        )
        if has_rivals and not any(_near(stocks, plan[0]) for plan in plans):
            guesses = StartingPoints(e, stocks, len(best.plan) - 1)
            found += [descend_roughly(e, stocks, guess) for guess in guesses.first()[1:]]
            base_plans = guesses.before_mass_test()
        if e.can_isolate:
            found.append(descend_roughly(e, stocks, _switched(_cheapest(found).plan, 0)))
        if _can_mass_test(e):
            base_plans += [
                o.plan for o in sorted(found, key=lambda o: o.cost) if not _has_mass_test(o)
            ][:1]
            found += _likely_mass_tests(e, stocks, base_plans, PROMISING * _cheapest(found).cost)
            if mass_tests := [optimum for optimum in found if _has_mass_test(optimum)]:
                found.append(_retime(e, stocks, _cheapest(mass_tests)))
        return _cheapest(found)
