"""The planner's best window, the welfare of every other one, and planning afresh part-way through.

Welfare has a sharp ridge in the start date, is nearly flat in the end date, and can have separate
peaks for mitigating the epidemic and for postponing it. So the search is nested: the best start for
each length, then the best length, each by a grid whose lowest dips are refined.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from planner.compiled import as_numbers
from planner.models.timing.economy import (
    NO_LOCKDOWN,
    SENT_HOME,
    Numbers,
    Params,
    Window,
    affordable,
    discount_per_week,
    exit_per_week,
    lifetime_utility,
    start,
    wage,
)
from planner.models.timing.epidemic import STEP, rollout
from planner.models.timing.welfare import Outlook, losses
from planner.settings import InputError
from planner.trajectory import Floats, State

STARTS = 20
LENGTHS = 36
DIPS = 3
TIE = 1e-6
"""Losses this close, relative to their size, are equal: the simpler window is then chosen."""

Whose = Literal["susceptible", "everyone"]


class _Minimum(NamedTuple):
    value: float
    at: float


def window_lengths(p: Params) -> Floats:
    """Lengths in weeks, from a small part of one generation to beyond all that is discounted."""
    shortest = 0.05 / (exit_per_week(p) * max(p.r0, 1.0))
    return np.geomspace(shortest, max(15 / discount_per_week(p), 1e3 * shortest), LENGTHS)


def check_affordable(p: Params, window: Window) -> None:
    """Refuse a solution whose debt cannot be serviced."""
    now = Outlook(start(p))
    weekly_tax = losses(as_numbers(Numbers, p), SENT_HOME[p.regime], window, now, STEP).weekly_tax
    if not affordable(p, weekly_tax):
        raise InputError(
            f"the tax that repays the epidemic's debt (${weekly_tax:.4g} a week) would take the "
            f"whole wage (${wage(p):.4g}); lower interest_per_year, repayment_week, "
            "transfer_share or labour_tax"
        )


def _objective(p: Params, now: Outlook, whose: Whose) -> Callable[[float, float], float]:
    """The loss for a start and an end. Any unaffordable window is worse than losing everything."""
    numbers, sent_home = as_numbers(Numbers, p), SENT_HOME[p.regime]
    ruin = 2 * lifetime_utility(p)

    def loss(start_week: float, end_week: float) -> float:
        window = Window(float(start_week), float(end_week))
        mean, susceptible, weekly_tax = losses(numbers, sent_home, window, now, STEP)
        if not affordable(p, weekly_tax):
            return ruin + math.log(min(weekly_tax + 1, 1e300))
        return susceptible if whose == "susceptible" else mean

    return loss


def _least(function: Callable[[float], float], grid: Floats) -> _Minimum:
    """The least value of `function` over the span of `grid`, and where it is taken."""
    values = np.array([function(x) for x in grid])
    walls = np.concatenate(([np.inf], values, [np.inf]))
    dips = np.flatnonzero((values < walls[:-2]) & (values <= walls[2:]))
    found = [_Minimum(float(values.min()), float(grid[values.argmin()]))]
    for k in dips[np.argsort(values[dips])][:DIPS]:
        low, high = grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)]
        if high > low:
            options = {"xatol": 1e-4 * (high - low)}
            fit = minimize_scalar(function, bounds=(low, high), method="bounded", options=options)
            found.append(_Minimum(float(fit.fun), float(fit.x)))
    return min(found)


def _search(p: Params, loss: Callable[[float, float], float], starts: Floats) -> Window:
    def best_start(length: float) -> _Minimum:
        return _least(lambda week: loss(week, week + length), starts)

    least, length = _least(lambda length: best_start(length).value, window_lengths(p))
    if loss(*NO_LOCKDOWN) <= least * (1 + TIE):
        return NO_LOCKDOWN
    if best_start(math.inf).value <= least * (1 + TIE):
        length = math.inf
    week = best_start(length).at
    return Window(week, week + length)


def _start_dates(p: Params, earliest: float) -> Floats:
    """From `earliest` until the unmitigated epidemic has faded."""
    unmitigated = rollout(p, NO_LOCKDOWN, STEP)
    faded = unmitigated.weeks[unmitigated.infected >= 0.1 * unmitigated.infected.max()][-1]
    return np.linspace(earliest, faded, STARTS) if faded > earliest else np.array([earliest])


def best_window(p: Params) -> Window:
    """The window of the regime's instrument that maximises V_S(0)."""
    if p.initial_infected == 0:
        return NO_LOCKDOWN
    return _search(p, _objective(p, Outlook(start(p)), "susceptible"), _start_dates(p, 0.0))


def welfare_surface(p: Params, start_weeks: Sequence[float], end_weeks: Sequence[float]) -> Floats:
    """The welfare loss under every pair of dates for a lockdown.

    A window that ends before it starts is no lockdown. An unaffordable one loses infinitely much.

    Parameters
    ----------
    p : Params
        The timing model's parameters.
    start_weeks, end_weeks : sequence of float
        The dates to try, in weeks from day 0.

    Returns
    -------
    numpy.ndarray
        The loss of V_S(0) in dollars, with a row for each start and a column for each end.

    Examples
    --------
    >>> from planner.timing import Params
    >>> from planner.timing.solver import welfare_surface
    >>> losses = welfare_surface(Params(), start_weeks=[0, 11, 25], end_weeks=[39])
    >>> losses.shape, int(losses.argmin())
    ((3, 1), 1)
    """
    if not all(week >= 0 for week in (*start_weeks, *end_weeks)):
        raise InputError("a lockdown's start and end weeks must be 0 or later")
    loss = _objective(p, Outlook(start(p)), "susceptible")
    surface = np.array([[loss(first, last) for last in end_weeks] for first in start_weeks])
    return np.where(surface < 2 * lifetime_utility(p), wage(p) * surface, np.inf)


def replan(p: Params, window: Window, week: float, whose: Whose = "everyone") -> Window:
    """Choose the window afresh, part-way through the epidemic.

    A lockdown that has begun keeps its start, and one that has ended cannot return.

    Parameters
    ----------
    p : Params
        The timing model's parameters.
    window : Window
        The window that has been followed so far.
    week : float
        When the planner chooses again.
    whose : {'everyone', 'susceptible'}, default 'everyone'
        Whom the planner serves: everyone (S V_S + I V_I + R V_R), or those still susceptible.

    Returns
    -------
    Window
        The new choice.

    Examples
    --------
    >>> from planner.timing import Params, Window
    >>> from planner.timing.solver import replan
    >>> window = replan(Params(), Window(11.0, 25.0), week=20)
    >>> window.start_week, window.end_week > 25
    (11.0, True)
    """
    if not 0 <= week < math.inf:
        raise InputError(f"cannot plan afresh in week {week:g}; it must be 0 or later")
    if p.initial_infected == 0 or window.start_week < window.end_week <= week:
        return window
    begun = window.start_week < week < window.end_week
    past = rollout(p, Window(window.start_week if begun else week, week))
    s, i = past.at(week)
    removed = max(1 - s - i, 0.0)
    state = State(s, i, (1 - p.fatality) * removed, p.fatality * removed)
    home_weeks = float(np.diff(np.minimum(past.weeks, week)) @ past.mean_home[:-1])
    loss = _objective(p, Outlook(state, float(week), home_weeks), whose)
    if not begun:
        return _search(p, loss, _start_dates(p, week))
    rest = _search(p, loss, np.array([float(week)]))
    return Window(window.start_week, max(rest.end_week, week))
