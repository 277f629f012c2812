"""The payoff of the timing model, for the planner's rollouts and for any path.

Against a life without the epidemic, a group with shares H away from work and D dead loses

    the integral of exp(-rho t) (Delta H + ln(w) D + [t > T hat] ln(w / (w - tax)) (1 - D)).

This is linear in the group. So the loss of the susceptible, U0 - V_S, is that of the population
less those of the people already infected, recovered or dead, whose futures need no epidemic.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.compiled import as_numbers, equation, kernel
from planner.forecast.winding_down import wound_down
from planner.models.timing import closed_forms
from planner.models.timing.economy import (
    NO_LOCKDOWN,
    SENT_HOME,
    YEAR_WEEKS,
    Numbers,
    Params,
    Window,
    advance,
    away_from_work,
    debt,
    discount_per_week,
    exit_per_week,
    home_disutility,
    in_floats,
    lifetime_utility,
    reproduction,
    start,
    tax,
    tax_disutility,
    wage,
)
from planner.models.timing.epidemic import FINE_STEP, Shares, integrate, rollout
from planner.trajectory import (
    Floats,
    State,
    Trajectory,
    detail,
    epidemic_metrics,
    step_means,
)
from planner.units import WEEK_DAYS


class Tally(NamedTuple):
    """Sums over a group's future, per person. Discounting starts at its first date."""

    home_weeks: float
    loss_before_tax: float
    taxed_weeks: float
    """Discounted weeks alive after repayment begins."""


class Outlook(NamedTuple):
    """What a planner knows on some date."""

    state: State
    week: float = 0.0
    past_home_weeks: float = 0.0
    """Weeks away from work so far, per person. Their cost is already in the debt."""


class Losses(NamedTuple):
    """The utility that the mean person loses, that a susceptible loses, and the weekly tax."""

    mean: float
    susceptible: float
    weekly_tax: float


class Future(NamedTuple):
    """Steps to the end of time, as `tally` takes them, and the orders for those once infected."""

    weeks: Floats
    home: Floats
    dead: Floats
    home_infected: Floats
    home_recovered: Floats


@kernel
def tally(p: Params, weeks: Floats, home: Floats, dead: Floats) -> Tally:
    """`home[k]` and `dead[k]` hold from `weeks[k]` to `weeks[k + 1]`."""
    rho, at_home, living = discount_per_week(p), home_disutility(p), math.log(wage(p))
    at_repayment = math.exp(-rho * max(p.repayment_week - weeks[0], 0.0))
    home_weeks = loss = taxed = 0.0
    opening = 1.0
    for k in range(weeks.size - 1):
        closing = math.exp(-rho * (weeks[k + 1] - weeks[0]))
        if home[k] > 0:
            home_weeks += home[k] * (weeks[k + 1] - weeks[k])
        loss += (opening - closing) * (at_home * home[k] + living * dead[k])
        taxed += (min(opening, at_repayment) - min(closing, at_repayment)) * (1 - dead[k])
        opening = closing
    return Tally(home_weeks, loss / rho, taxed / rho)


@equation
def _loss(p: Params, group: Tally, weekly_tax: float) -> float:
    return group.loss_before_tax + tax_disutility(p, weekly_tax) * group.taxed_weeks


@kernel
def losses(p: Params, sent_home: Shares, window: Window, now: Outlook, step: float) -> Losses:
    """What is lost from `now` on, with `sent_home` in force during `window`."""
    epidemic = integrate(p, sent_home, window, now.state, now.week, step)
    everyone = tally(p, epidemic.weeks, epidemic.mean_home, epidemic.mean_dead)
    weekly_tax = tax(p, now.past_home_weeks + everyone.home_weeks, epidemic.mean_dead[-1])
    mean = _loss(p, everyone, weekly_tax)
    others = now.state.dead * lifetime_utility(p)
    for share, alone in (
        (now.state.infected, State(0.0, 1.0, 0.0, 0.0, 0.0, 0.0)),
        (now.state.recovered, State(0.0, 0.0, 1.0, 0.0, 0.0, 0.0)),
    ):
        if share > 0:
            own = integrate(p, sent_home, window, alone, now.week, step)
            group = tally(p, own.weeks, own.mean_home, own.mean_dead)
            others += share * _loss(p, group, weekly_tax)
    return Losses(mean, max(mean - others, 0.0) / now.state.susceptible, weekly_tax)


def _economic_metrics(p: Params, weeks: Floats, home: Floats, dead: Floats) -> dict[str, float]:
    """The first year's losses, the debt and the mean loss of welfare, from steps as in `tally`."""
    first_year = np.diff(np.minimum(weeks, YEAR_WEEKS)) / YEAR_WEEKS
    away, lost = float(first_year @ home[:-1]), float(first_year @ dead[:-1])
    everyone = tally(as_numbers(Numbers, p), weeks, home, dead)
    return {
        "consumption_loss_pct": 100 * ((1 - p.replacement_rate) * away + lost),
        "gdp_loss_pct": 100 * ((1 - p.remote_work_share * p.replacement_rate) * away + lost),
        "debt_pp": 100 * debt(p, everyone.home_weeks) / p.income_per_year,
        **_welfare_metrics(p, _loss(p, everyone, tax(p, everyone.home_weeks, float(dead[-1])))),
    }


def _welfare_metrics(p: Params, loss: float) -> dict[str, float]:
    return {
        "welfare_loss_pct": 100 * loss / lifetime_utility(p),
        "welfare_loss_usd": wage(p) * loss,
    }


def susceptible_loss(p: Params, window: Window, step: float = FINE_STEP) -> float:
    """U0 - V_S(0), the utility that the epidemic costs someone who is susceptible on day 0."""
    numbers, now = as_numbers(Numbers, p), Outlook(start(p))
    return losses(numbers, SENT_HOME[p.regime], in_floats(window), now, step).susceptible


def window_metrics(p: Params, window: Window) -> dict[str, float | None]:
    """The metrics of the whole epidemic under a window, with welfare as V_S(0)."""
    epidemic = rollout(p, window)
    attack = 1 - float(epidemic.susceptible[-1])
    peak = float(epidemic.infected.max())
    phases = ((0.0, window.start_week), window, (window.end_week, math.inf))
    for (begin, end), r in zip(phases, (p.r0, reproduction(p, 1, 1), p.r0), strict=True):
        susceptible_at_end, _ = epidemic.at(end)
        if r * susceptible_at_end < 1:  # A peak inside a phase falls between two nodes.
            peak = max(peak, closed_forms.peak_infected(r, *epidemic.at(begin)))
    empty = window.end_week <= window.start_week
    return {
        "start_week": None if empty else window.start_week,
        "end_week": None if empty or math.isinf(window.end_week) else window.end_week,
        "herd_week": epidemic.week_reaching(closed_forms.herd_threshold(p.r0)),
        "attack_pct": 100 * attack,
        "deaths_pct": 100 * p.fatality * attack,
        "peak_infected_pct": 100 * peak,
        **_economic_metrics(p, epidemic.weeks, epidemic.mean_home, epidemic.mean_dead),
        **_welfare_metrics(p, susceptible_loss(p, window)),
    }


def score(p: Params, path: Trajectory) -> dict[str, float]:
    """Attack, deaths and peak are the path's own. Money and welfare include all later time.

    After the path, the model's epidemic runs on from the last state, so that pushing a wave past
    the horizon does not hide its cost. The orders wind down. Any that remain are lifted, or stand
    for ever if that is better and leaves a finite debt.
    """
    metrics, _ = _with_its_ending(p, path)
    return epidemic_metrics(path) | metrics


def susceptible_loss_pct(p: Params, path: Trajectory) -> float:
    """The planner's objective on a mean field: the mean loss, less that of the first cases."""
    _, future = _with_its_ending(p, path)
    numbers, weeks = as_numbers(Numbers, p), future.weeks
    everyone = tally(numbers, weeks, future.home, future.dead)
    weekly_tax = tax(p, everyone.home_weeks, float(future.dead[-1]))
    generations = exit_per_week(p) * weeks
    lengths = np.maximum(np.diff(generations), 1e-300)
    ill = np.append(np.exp(-generations[:-1]) * -np.expm1(-lengths) / lengths, 0.0)
    sent = future.home_infected * ill + future.home_recovered * (1 - p.fatality) * (1 - ill)
    home = away_from_work(p, sent, (1 - future.home_infected) * ill)
    first_cases = tally(numbers, weeks, home, p.fatality * (1 - ill))
    loss = _loss(p, everyone, weekly_tax) - p.initial_infected * _loss(p, first_cases, weekly_tax)
    return 100 * loss / (1 - p.initial_infected) / lifetime_utility(p)


def _with_its_ending(p: Params, path: Trajectory) -> tuple[dict[str, float], Future]:
    """The economic metrics of a path and of all that follows it, and the steps behind them."""
    whole = wound_down(advance, p, path)
    steps, weeks = whole[:-1], whole["day"] / WEEK_DAYS
    ill_at_work = steps["infected_at_work"] - detail(steps, "latent_at_work")
    home = away_from_work(p, steps["at_home"] + steps["isolated"], ill_at_work)
    dead = step_means(whole["dead"])
    final = State(*(float(whole[name][-1]) for name in State._fields))
    last = whole[max(len(whole) - 2, 0)]
    sent_home = (last["home_unknown"], last["home_infected"], last["home_recovered"])
    endings = []
    for window in (NO_LOCKDOWN, Window(0.0, math.inf)):
        tail = integrate(as_numbers(Numbers, p), sent_home, window, final, weeks[-1], FINE_STEP)
        locked = tail.weeks < window.end_week
        future = Future(
            np.append(weeks[:-1], tail.weeks),
            np.append(home, tail.mean_home),
            np.append(dead, tail.mean_dead),
            np.append(steps["home_infected"], last["home_infected"] * locked),
            np.append(steps["home_recovered"], last["home_recovered"] * locked),
        )
        metrics = _economic_metrics(p, future.weeks, future.home, future.dead)
        if math.isfinite(metrics["debt_pp"]):
            endings.append((metrics, future))
    return min(endings, key=lambda ending: ending[0]["welfare_loss_pct"])
