"""The global search for the best plan, and the feedback policy that repeats it in brief.

The problem is not concave. Letting the epidemic run, holding it down, and ending it by testing
everyone once (a mass test) can each be a local optimum. All-or-nothing weeks of isolation make
more.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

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
    stocks_in,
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
SIMPLE_DEPTHS = (0.0, 0.25, 0.5, 0.75, 0.95)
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


def _without_signals(e: Economy, stocks: Stocks, guesses: list[Floats]) -> Optimum:
    """From the best lockdown alone. Where tests are ruinously dear, they stall other descents."""
    plain = e._replace(can_test=False, can_isolate=False)
    plan = controls_only(_cheapest(descend_fully(plain, stocks, guess) for guess in guesses).plan)
    plan[:, ACTED] = 0.0
    return descend_fully(e, stocks, plan)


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


@kernel
def _cheapest_spell(e: Economy, stocks: Stocks, weeks: int, spells: Floats) -> int:
    """The best row of `spells`: a depth, a share of signals acted on, a first and an end week."""
    usual, best, least = usual_controls(e), 0, np.inf
    for row in range(len(spells)):
        depth, acted, start, end = spells[row]
        home, home_recovered, _ = usual
        ordered = (home + depth * e.usual_shares[AT_WORK], home_recovered, acted)
        now, cost, weight = stocks, 0.0, 1 - e.discount
        for week in range(weeks):
            now, paid = move(e, now, ordered if start <= week < end else usual)
            cost, weight = cost + weight * paid, weight * e.discount
            if cost > least:  # No later week can bring the cost down.
                break
        else:
            terminal_cost, _ = final_cost(e, now)
            if cost + weight * terminal_cost < least:
                best, least = row, cost + weight * terminal_cost
    return best


class StartingPoints:
    """Starting plans for one state, some of them timed by the peak of the unmitigated epidemic."""

    def __init__(self, e: Economy, stocks: Stocks, weeks: int) -> None:
        self._window, self._weeks = partial(window, e, weeks), weeks
        self._cheapest = partial(_cheapest_spell, e, stocks, weeks)
        self._can_act = e.can_test or e.can_isolate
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

    def best_simple(self, spells: Iterable[slice] = (ALWAYS,)) -> Floats:
        """The cheapest plan that holds one set of orders through one of `spells`."""
        shares = sorted({0.0, self._most / 3, self._most, 1.0}) if self._can_act else [0.0]
        dates = [spell.indices(self._weeks)[:2] for spell in spells]
        choices = [(d, share, *when) for d, share, when in product(SIMPLE_DEPTHS, shares, dates)]
        depth, share, start, end = choices[self._cheapest(np.array(choices))]
        return self._window(depth, share, slice(start, end))

    def spells(self) -> list[slice]:
        """From the start or from near the peak, for a part of the wave or for longer."""
        starts = sorted({0, *range(max(self._peak - 3, 0), self._peak + 1)})
        lengths = sorted({1, 2, 3, 5, 8, 13, 3 * self._wave})
        return [ALWAYS, *(slice(start, start + n) for start, n in product(starts, lengths))]

    def further(self) -> list[Floats]:
        spells = [*map(self._around_peak, (0, 2, self._peak)), slice(self._weeks // 2), ALWAYS]
        held = [self._window(d, self._most, when) for d in (0.0, 0.5, 0.8) for when in spells]
        return held + [self._window(0.0, 1.0, slice(0, None, gap)) for gap in (2, 3, 5, 8)]

    def before_mass_test(self) -> list[Floats]:
        return [self.unmitigated, self._window(0.95, 0.0, slice(1, self._wave))]


def search(e: Economy, stocks: Stocks, weeks: int) -> list[Optimum]:
    """Local optima with distinct epidemics, the best first.

    A few unlike starting points come first, with the best of a grid of simple schedules. The search
    widens if they end in different places, or if signals are so good that repeated bursts of tests
    may pay.
    """
    guesses = StartingPoints(e, stocks, weeks)
    first = [*guesses.first(), guesses.best_simple(guesses.spells())]
    found = [descend_fully(e, stocks, guess) for guess in first]
    spread = max(optimum.cost for optimum in found) - _cheapest(found).cost
    if spread > SAME_COST or (e.can_test and 0.8 < e.signal_if_infected < 1):
        found += [descend_fully(e, stocks, guess) for guess in guesses.further()]
        if e.can_test or e.can_isolate:
            found.append(_without_signals(e, stocks, guesses.first()))
            found.append(_switch_weeks(e, stocks, _cheapest(found)))
    if _can_mass_test(e):
        found.append(
            _best_mass_test(e, stocks, [*guesses.before_mass_test(), _cheapest(found).plan])
        )
    if spread > SAME_COST or _can_mass_test(e):
        found.append(_replanned(e, stocks, _distinct(found)))
    return _distinct(found)


def _replanned(e: Economy, stocks: Stocks, optima: list[Optimum]) -> Optimum:
    """The best plan, with whatever the feedback policy would improve along its path.

    So the plan is no worse than planning afresh in any later week.
    """
    best = optima[0]
    for _ in range(3):
        before = best.cost
        for week in range(len(best.plan) - 1):
            now = stocks_in(best.plan, week)
            if now[UNKNOWN] == 0:
                break
            rest = _replan(e, now, [each.plan[week:] for each in (best, *optima[1:])])
            joined = controls_only(np.vstack([best.plan[:week], rest.plan]))
            if cost_of(e, stocks, joined) < best.cost - SAME_COST:
                best = descend_fully(e, stocks, joined)
        if best.cost == before:
            break
    return best


def _distinct(found: list[Optimum]) -> list[Optimum]:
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


def _on_course(stocks: Stocks, planned: Floats) -> bool:
    """Whether these are the planned stocks but for rounding. The full search was made for them."""
    pairs = zip(stocks, planned[: len(stocks)].tolist(), strict=True)
    return all(math.isclose(seen, meant, rel_tol=1e-9, abs_tol=1e-15) for seen, meant in pairs)


def _replan(e: Economy, stocks: Stocks, plans: list[Floats]) -> Optimum:
    cost = partial(cost_of, e, stocks)
    # A plan's gains help near its path, and mislead far from it.
    starts = [min(plan, controls_only(plan), key=cost) for plan in plans]
    found = [descend_roughly(e, stocks, start) for start in starts]
    best, base_plans = _cheapest(found), []
    susceptible, unknown, known, hidden = stocks
    diagnosed = (susceptible, 0.0, known + unknown, hidden)
    if best.cost - cost_of(e, diagnosed, best.plan) < NEGLIGIBLE:
        return best
    has_rivals = len(plans) > 1 or _can_mass_test(e) or cost(starts[0]) - best.cost > LARGE_SAVING
    if has_rivals and not any(_near(stocks, plan[0]) for plan in plans):
        guesses = StartingPoints(e, stocks, len(best.plan) - 1)
        others = [*guesses.first()[1:], guesses.best_simple()]
        found += [descend_roughly(e, stocks, guess) for guess in others]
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
        if _on_course(stocks, self.plans[0][week]):
            return orders_in(e, self.plans[0], week)
        best = _replan(e, stocks, [plan[week:] for plan in self.plans])
        return orders_in(e, best.plan, 0)
