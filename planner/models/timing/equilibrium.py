"""The window that susceptible people choose for themselves, taking the epidemic and tax as given.

Staying home pays at the margin when sigma = epsilon beta I (V_S - V_I) - Delta is positive. The
candidates are the windows with sigma = 0 at both ends (or sigma > 0 at a start on day 0), the empty
window and the endless one. A candidate is an equilibrium only if no other single window serves a
person better against the same epidemic, which a backward pass over the mesh checks for all of them.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from planner.compiled import as_numbers, equation, kernel
from planner.models.timing.economy import (
    NO_LOCKDOWN,
    Numbers,
    Params,
    Window,
    affordable,
    discount_per_week,
    exit_per_week,
    home_disutility,
    in_floats,
    lifetime_utility,
    start,
    tax,
    tax_disutility,
    wage,
)
from planner.models.timing.epidemic import STEP, Epidemic, integrate, rollout
from planner.models.timing.solver import check_affordable, window_lengths
from planner.models.timing.welfare import susceptible_loss, tally
from planner.settings import InputError
from planner.trajectory import Floats, State

MESH_STEP = STEP / 2
STARTS = 8
TOLERANCE = 1e-6
"""A gain from deviating below this share of a person's loss is numerical error."""


class Incentives(NamedTuple):
    """One susceptible person's view when everybody else keeps to a window."""

    epidemic: Epidemic
    gap: Floats
    """V_S - V_I at each node of the epidemic, if she keeps to the window too."""
    loss: float
    """V_R(0) - V_S(0), if she keeps to it."""
    gain: float
    """The utility that her best other window would add."""
    weekly_tax: float


@equation
def _infection_cost(p: Params, week: float, weekly_tax: float) -> float:
    """V_R - V_I: the time too ill to work, and the chance of losing a life that will be taxed."""
    rho, gamma = discount_per_week(p), exit_per_week(p)
    untaxed = max(p.repayment_week - week, 0.0)
    illness = home_disutility(p) * (1 - p.fit_to_work_share) / (rho + gamma)
    escaped = math.exp(-rho * untaxed) * (1 / rho - math.exp(-gamma * untaxed) / (rho + gamma))
    life = gamma / (rho + gamma) * lifetime_utility(p) - tax_disutility(p, weekly_tax) * escaped
    return illness + p.fatality * life


@equation
def _step_back(hazard: float, discount: float, harm: float, flow: float) -> tuple[float, float]:
    """The loss during one step, and the weight of the loss after it. Arguments are its totals."""
    decay = max(hazard + discount, 1e-300)
    return (hazard * harm + flow) * -math.expm1(-decay) / decay, math.exp(-decay)


@kernel
def _incentives(p: Params, window: Window, state: State, step: float) -> Incentives:
    epidemic = integrate(p, (1.0, 0.0, 0.0), window, state, 0.0, step)
    weeks, s, i = epidemic.weeks, epidemic.susceptible, epidemic.infected
    home_weeks = tally(p, weeks, epidemic.mean_home, epidemic.mean_dead).home_weeks
    weekly_tax = tax(p, home_weeks, epidemic.mean_dead[-1])
    rho, at_home = discount_per_week(p), home_disutility(p)
    gap = np.empty(weeks.size)
    gap[-2] = gap[-1] = _infection_cost(p, weeks[-2], weekly_tax)
    # Her loss under the common window, and her least loss before, during and after one of her own.
    own = at_home / rho if window.end_week == math.inf else 0.0
    before = during = after = 0.0
    for k in range(weeks.size - 3, -1, -1):
        length = weeks[k + 1] - weeks[k]
        hazard = p.r0 * max(s[k] - s[k + 1] + i[k] - i[k + 1], 0.0)  # beta x the integral of I
        harm = _infection_cost(p, weeks[k] + length / 2, weekly_tax)
        working, stays = _step_back(hazard, rho * length, harm, 0.0)
        shielded = (1 - p.effectiveness) * hazard
        sheltering, stays_home = _step_back(shielded, rho * length, harm, at_home * length)
        after = working + stays * after
        during = min(sheltering + stays_home * during, after)
        before = min(working + stays * before, during)
        locked = window.start_week <= weeks[k] < window.end_week
        own = sheltering + stays_home * own if locked else working + stays * own
        gap[k] = _infection_cost(p, weeks[k], weekly_tax) - own
    return Incentives(epidemic, gap, own, own - before, weekly_tax)


def incentives(p: Params, window: Window) -> Incentives:
    """What a susceptible person faces when all the others stay home during `window`."""
    return _incentives(as_numbers(Numbers, p), in_floats(window), start(p), MESH_STEP)


def _roots(function: Callable[[float], float], grid: Floats) -> Iterator[float]:
    """A root between each pair of neighbours that differ in sign, found only when asked for."""
    for (low, below), (high, above) in pairwise((x, function(x) > 0) for x in grid):
        if below != above:
            yield float(brentq(function, low, high, xtol=1e-7 * (high - low)))


def switching_windows(p: Params, lengths: Floats, step: float = MESH_STEP) -> Iterator[Window]:
    """The windows that meet the switching conditions, within the span of `lengths`."""
    numbers, state = as_numbers(Numbers, p), start(p)
    protection = p.effectiveness * p.r0 * exit_per_week(p)
    # Once S + I is below herd immunity sigma only falls, so nobody would begin to stay home.
    unmitigated = rollout(p, NO_LOCKDOWN, STEP)
    latest = unmitigated.weeks[
        np.argmax(p.r0 * (unmitigated.susceptible + unmitigated.infected) <= 1)
    ]
    starts = np.linspace(0, latest, STARTS)

    def sigma(first: float, length: float, week: float) -> float:
        view = _incentives(numbers, Window(float(first), float(first + length)), state, step)
        node = np.searchsorted(view.epidemic.weeks, week)
        return float(protection * view.epidemic.infected[node] * view.gap[node]) - home_disutility(
            p
        )

    def start_for(length: float) -> float:
        if sigma(0.0, length, 0.0) > 0:
            return 0.0
        return next(_roots(lambda week: sigma(week, length, week), starts), float(latest))

    def at_end(length: float) -> float:
        first = start_for(length)
        return sigma(first, length, first + length)

    for length in _roots(at_end, lengths):
        first = start_for(length)
        yield Window(first, first + length)


def equilibrium_window(p: Params) -> Window:
    """The equilibrium; of several, the best for the susceptible. Raises if none is found."""
    if p.initial_infected == 0:
        return NO_LOCKDOWN
    candidates = [NO_LOCKDOWN, Window(0.0, math.inf)]
    if home_disutility(p) > 0:  # If staying home is free, sigma never falls to zero.
        candidates += switching_windows(p, np.append(0.0, window_lengths(p)))
    views = {window: incentives(p, window) for window in candidates}
    views = {window: view for window, view in views.items() if affordable(p, view.weekly_tax)}
    stable = [window for window, view in views.items() if view.gain <= TOLERANCE * view.loss]
    if stable:
        return min(stable, key=lambda window: susceptible_loss(p, window))
    check_affordable(p, NO_LOCKDOWN)
    least = wage(p) * min(view.gain for view in views.values())
    raise InputError(
        f"no equilibrium with one affordable lockdown window was found at effectiveness "
        f"{p.effectiveness:g}: in every candidate a person gains ${least:,.2f} or more by choosing "
        "other dates; try a lower effectiveness or replacement_rate, or regime 'susceptible'"
    )


def refined(p: Params, window: Window) -> Window:
    """The same equilibrium on a mesh four times as fine, to measure the error in its dates."""
    length = window.end_week - window.start_week
    if not 0 < length < math.inf:
        return window
    return next(switching_windows(p, length * np.array([0.9, 1.1]), MESH_STEP / 4), window)
