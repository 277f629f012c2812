"""Three ways to carry out a window: by date, by the susceptible share, and by private choice."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from planner.models.timing import closed_forms
from planner.models.timing.economy import (
    Params,
    Window,
    after_days,
    exit_per_week,
    home_disutility,
    lockdown,
    reproduction,
)
from planner.models.timing.epidemic import rollout
from planner.models.timing.equilibrium import incentives
from planner.policy import Observation, Orders
from planner.units import WEEK_DAYS

OPEN = Orders()
LEAST_MARGIN = 1e-3
"""An end threshold nearer than this to where S would come to rest cannot time the end."""
GAP_CELLS = 400


def _part_of(closed: Orders, share: float) -> Orders:
    """Orders for a whole step that stop as much transmission as `closed` does in `share` of it."""
    if share >= 1:
        return closed
    if share <= 0:
        return OPEN
    both_sides = closed.home_unknown and closed.home_infected
    depth = 1 - math.sqrt(1 - share) if both_sides else share
    return Orders(*(depth * order for order in closed))


class Rates(NamedTuple):
    """Daily rates: of transmission outside a lockdown and in it, and of leaving infection."""

    open: float
    closed: float
    exit: float

    @classmethod
    def of(cls, p: Params) -> "Rates":
        gamma = 1 / p.infectious_days
        return cls(gamma * p.r0, gamma * reproduction(p, 1.0, 1.0), gamma)

    def infected_on_reaching(self, s: float, i: float, level: float) -> float:
        """I when S has fallen to `level` without a lockdown."""
        return i + s - level - self.exit / self.open * math.log(s / level)

    def opening_share(self, s: float, i: float, level: float, days: float) -> float:
        """The share of a lockdown's effect, held for a step, that matches a start at S = `level`.

        In a lockdown, S + I - ln(S) exit / closed is constant and decides where the epidemic comes
        to rest. It moves in proportion to the integral of I times the effect that is withheld. So
        the step ends on the same curve as an exact start would, however fast the disease.
        """
        if self.open == 0 or level <= 0:
            return 0.0
        before_start = math.log(s / level) / self.open  # The integral of I until then.

        def too_lax(share: float) -> float:
            beta = self.open - share * (self.open - self.closed)
            _, _, infected_days = after_days(beta, self.exit, s, i, days)
            return (1 - share) * infected_days - before_start

        return float(brentq(too_lax, 0.0, 1.0)) if too_lax(0.0) > 0 else 0.0


@dataclass(frozen=True)
class ByDate:
    """The window by the calendar. A step that straddles a switch gets a partial lockdown."""

    closed: Orders
    start_day: float
    end_day: float

    @classmethod
    def of(cls, p: Params, window: Window) -> "ByDate":
        return cls(lockdown(p, 1.0), WEEK_DAYS * window.start_week, WEEK_DAYS * window.end_week)

    def __call__(self, seen: Observation) -> Orders:
        begins, ends = self.start_day - seen.day, self.end_day - seen.day
        inside = min(ends, seen.hold_days) - max(begins, 0.0)
        return _part_of(self.closed, inside / seen.hold_days)


@dataclass(frozen=True)
class Plan:
    """The window by the calendar, with a first step that keeps the planned epidemic on course.

    Welfare has a sharp ridge in the start date, and a fast epidemic changes much within a step.
    """

    dates: ByDate
    rates: Rates
    initial_infected: float

    @classmethod
    def of(cls, p: Params, window: Window) -> "Plan":
        return cls(ByDate.of(p, window), Rates.of(p), p.initial_infected)

    def __call__(self, seen: Observation) -> Orders:
        dates = self.dates
        if not seen.day < dates.start_day < seen.day + seen.hold_days <= dates.end_day:
            return dates(seen)
        s, i = self._unmitigated(seen.day)
        level, _ = self._unmitigated(dates.start_day)
        if not 0 < level < s:  # Too few cases for S to tell the time.
            return dates(seen)
        return _part_of(dates.closed, self.rates.opening_share(s, i, level, seen.hold_days))

    def _unmitigated(self, day: float) -> tuple[float, float]:
        seed = self.initial_infected
        s, i, _ = after_days(self.rates.open, self.rates.exit, 1 - seed, seed, day)
        return s, i


@dataclass(frozen=True)
class BySusceptible:
    """Lock down when S falls to its planned level at the start; lift at its level at the end.

    S can stall above the end threshold, so the lockdown also ends when prevalence is falling and
    is down to its planned level at the end. On the planned path the two come together.
    """

    closed: Orders
    rates: Rates
    start_susceptible: float
    end_susceptible: float
    end_infected: float
    least_start_infected: float
    last_start_day: float
    """With `least_start_infected`, this keeps a rebound from starting a second lockdown."""

    @classmethod
    def of(cls, p: Params, window: Window) -> "BySusceptible":
        epidemic, locked_r0 = rollout(p, window), reproduction(p, 1.0, 1.0)
        (first_s, first_i), (last_s, last_i) = map(epidemic.at, window)
        margin = last_s - closed_forms.final_susceptible(locked_r0, last_s, last_i)
        endless, immediate = math.isinf(window.end_week), window.start_week == 0
        return cls(
            closed=lockdown(p, 1.0),
            rates=Rates.of(p),
            start_susceptible=math.inf if immediate else first_s,
            end_susceptible=last_s if margin >= LEAST_MARGIN and not endless else -math.inf,
            end_infected=0.0 if endless else max(last_i, 1e-300),
            least_start_infected=0.0 if immediate else first_i / 2,
            last_start_day=WEEK_DAYS * window.end_week if immediate else math.inf,
        )

    def __call__(self, seen: Observation) -> Orders:
        s, i, days = seen.susceptible, seen.infected, seen.hold_days
        if i <= 0:
            return OPEN
        if seen.previous.home_unknown or seen.previous.home_infected:
            return OPEN if self._is_over(s, i, days) else self.closed
        if seen.day >= self.last_start_day:
            return OPEN
        share = 1.0
        if s > self.start_susceptible:
            share = self.rates.opening_share(s, i, self.start_susceptible, days)
            if share == 0:
                return OPEN
            i = self.rates.infected_on_reaching(s, i, self.start_susceptible)
            s = self.start_susceptible
        if i < self.least_start_infected or self._is_over(s, i, share * days):
            return OPEN
        return _part_of(self.closed, share)

    def _is_over(self, s: float, i: float, days: float) -> bool:
        """Tested halfway through the step, so that the end falls on the nearest one."""
        rates = self.rates
        s, i, _ = after_days(rates.closed, rates.exit, s, i, days / 2)
        faded = rates.closed * s < rates.exit and i <= self.end_infected
        return faded or s <= self.end_susceptible


@dataclass(frozen=True)
class PrivateChoice:
    """The susceptible stay home while epsilon beta I (V_S - V_I) exceeds Delta.

    The value gap depends on how much of the epidemic is still to come. It is read by the share who
    have been through the disease, not by date, so it suits an epidemic that runs early or late.
    """

    closed: Orders
    open_per_day: float
    closed_per_day: float
    exit_per_day: float
    home_disutility: float
    final_removed: float
    benefit: tuple[float, ...]
    """epsilon beta (V_S - V_I), at even steps of the removed share from 0 to `final_removed`."""

    @classmethod
    def of(cls, p: Params, window: Window) -> "PrivateChoice":
        view = incentives(p, window)
        removed = 1 - view.epidemic.susceptible - view.epidemic.infected
        final = max(float(removed[-1]), 1e-300)
        gap = np.interp(np.linspace(0, final, GAP_CELLS + 1), removed, view.gap)
        return cls(
            closed=lockdown(p, 1.0),
            open_per_day=p.r0 / p.infectious_days,
            closed_per_day=reproduction(p, 1.0, 0.0) / p.infectious_days,
            exit_per_day=1 / p.infectious_days,
            home_disutility=home_disutility(p),
            final_removed=final,
            benefit=tuple((p.effectiveness * p.r0 * exit_per_week(p) * gap).tolist()),
        )

    def __call__(self, seen: Observation) -> Orders:
        s, i, half = seen.susceptible, seen.infected, seen.hold_days / 2
        # She looks at the state halfway through the step, if the others carry on as they are.
        spread = self.closed_per_day if seen.previous.home_unknown else self.open_per_day
        removed = 1 - s - i + self.exit_per_day * i * half
        i *= math.exp(min((spread * s - self.exit_per_day) * half, 1.0))
        place = GAP_CELLS * min(max(removed / self.final_removed, 0.0), 1.0)
        k = min(int(place), GAP_CELLS - 1)
        benefit = self.benefit[k] + (place - k) * (self.benefit[k + 1] - self.benefit[k])
        return self.closed if benefit * i > self.home_disutility else OPEN
