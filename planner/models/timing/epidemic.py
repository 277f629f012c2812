"""The whole epidemic under one window, from any state to the end of time.

Runge-Kutta steps in (S, ln I) are a fixed fraction of the fastest time scale, with a node on every
switch date. While I is negligible, ln I is a straight line and is crossed in one step. So no
horizon is needed, and a second wave is found however late it comes.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.compiled import as_numbers, equation, kernel
from planner.models.timing.economy import (
    SENT_HOME,
    YEAR_WEEKS,
    Numbers,
    Params,
    Window,
    away_from_work,
    discount_per_week,
    exit_per_week,
    in_floats,
    reproduction,
    start,
)
from planner.trajectory import Floats, State

STEP = 0.15
"""The step for searches, as a fraction of the fastest time scale."""
FINE_STEP = 0.03
"""The step for reported figures."""
NEGLIGIBLE = 1e-8
"""Below this fraction of its starting value, I moves no other stock."""
STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
"""Where each Runge-Kutta stage lies in the step, and its weight."""

Shares = tuple[float, float, float]
"""The shares sent home among the susceptible, the infected and the recovered."""


class Epidemic(NamedTuple):
    """Stocks at each node, and means over the step that starts there. The last week is infinite."""

    weeks: Floats
    susceptible: Floats
    infected: Floats
    mean_home: Floats
    """Away from work, by order or through illness."""
    mean_dead: Floats

    def at(self, week: float) -> tuple[float, float]:
        """The susceptible and infected shares at the first node on or after `week`."""
        node = np.searchsorted(self.weeks, week)
        return float(self.susceptible[node]), float(self.infected[node])

    def week_reaching(self, susceptible: float) -> float | None:
        """When the susceptible share first falls to this level, if it ever does."""
        if self.susceptible[-1] > susceptible:
            return None
        return float(np.interp(-susceptible, -self.susceptible[:-1], self.weeks[:-1]))


@equation
def _runge_kutta(
    beta: float, gamma: float, s: float, log_i: float, weeks: float
) -> tuple[float, float, float, float]:
    """S and ln I after one step, and the means of S and I over it."""
    fall = growth = mean_fall = mean_s = mean_i = 0.0
    for offset, weight in STAGES:
        stage_s, stage_i = s - offset * weeks * fall, math.exp(log_i + offset * weeks * growth)
        fall, growth = beta * stage_s * stage_i, beta * stage_s - gamma
        mean_fall += weight * fall
        mean_s += weight * stage_s
        mean_i += weight * stage_i
    return s - weeks * mean_fall, log_i + weeks * (beta * mean_s - gamma), mean_s, mean_i


@kernel
def integrate(
    p: Params, sent_home: Shares, window: Window, state: State, week: float, step: float
) -> Epidemic:
    """The epidemic from `state` in `week`, with `sent_home` in force during `window`."""
    gamma, slowest = exit_per_week(p), 10 * discount_per_week(p)
    s, log_i = state.susceptible, np.log(state.infected)
    floor = math.log(max(state.infected, 1e-290) * NEGLIGIBLE)
    rows = []
    dead = state.dead
    while week < math.inf:
        stop = math.inf
        for date in (window.start_week, window.end_week, p.repayment_week, float(YEAR_WEEKS)):
            if week < date < stop:
                stop = date
        locked = window.start_week <= week < window.end_week
        home_s, home_i, home_r = sent_home if locked else (0.0, 0.0, 0.0)
        beta, i = gamma * reproduction(p, home_s, home_i), math.exp(log_i)
        growth, before = beta * s - gamma, s
        if log_i < floor - 1:
            weeks = min(stop - week, (floor - log_i) / growth if growth > 0 else math.inf)
            log_i, mean_s, mean_i = log_i + growth * weeks, s, 0.0
        else:
            fastest = abs(growth) + beta * (i + math.sqrt(s * i)) + slowest
            weeks = min(stop - week, step / fastest)
            s, log_i, mean_s, mean_i = _runge_kutta(beta, gamma, s, log_i, weeks)
        removed = max(state.susceptible - mean_s + state.infected - mean_i, 0.0)
        recovered = state.recovered + (1 - p.fatality) * removed
        sent = home_s * mean_s + home_i * mean_i + home_r * recovered
        home = away_from_work(p, sent, (1 - home_i) * mean_i)
        dead = state.dead + p.fatality * removed
        rows.append((week, before, i, home, dead))
        week = stop if weeks == stop - week else week + weeks
    rows.append((math.inf, s, 0.0, 0.0, dead))
    columns = np.empty((5, len(rows)))
    for node, row in enumerate(rows):
        for column in range(5):
            columns[column, node] = row[column]
    return Epidemic(columns[0], columns[1], columns[2], columns[3], columns[4])


def rollout(p: Params, window: Window, step: float = FINE_STEP) -> Epidemic:
    """The epidemic from day 0 under the regime's instrument."""
    dates = in_floats(window)
    return integrate(as_numbers(Numbers, p), SENT_HOME[p.regime], dates, start(p), 0.0, step)
