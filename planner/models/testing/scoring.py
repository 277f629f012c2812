"""The metrics of a path of the testing model, from its head counts, stocks and flows alone."""

import math
from functools import lru_cache

import numpy as np

from planner.models.testing.economy import (
    Params,
    bill,
    lockdown,
    payoff,
    produced,
    resolve,
    start,
    step,
    utility,
)
from planner.trajectory import Activity, Floats, Trajectory, detail, epidemic_metrics, saving
from planner.units import WEEK_DAYS

FLOWS = ("new_infections", "new_deaths", "tests", "vaccinations")
DEATH_WEEKS = 52
"""The paper counts the deaths of the first year."""


def _before(path: Trajectory, weeks: int) -> Trajectory:
    """The first weeks of `path`, with the state in which they end."""
    return path[: np.searchsorted(path["day"], weeks * WEEK_DAYS - 1e-6) + 1]


def _by_week(path: Trajectory) -> tuple[list[float], list[Activity]]:
    """The people in treatment and the activity of each week. A part week's flows are scaled up.

    The latent work as well as the healthy, so they are not among the activity's infected.
    """
    steps, days = path[:-1], np.diff(path["day"])
    week = ((steps["day"] + days / 2) // WEEK_DAYS).astype(int)
    covered = np.bincount(week, days)

    columns = {name: steps[name] for name in Activity._fields} | {
        "treated": detail(steps, "treated"),
        "infected_at_work": steps["infected_at_work"] - detail(steps, "latent_at_work"),
        "infected_at_home": steps["infected_at_home"] - detail(steps, "latent_at_home"),
    }

    def weekly(name: str) -> list[float]:
        totals = np.bincount(week, columns[name] * (WEEK_DAYS if name in FLOWS else days))
        return list((totals / covered).tolist())

    return weekly("treated"), list(map(Activity, *map(weekly, Activity._fields)))


def weekly_output(p: Params, path: Trajectory) -> Floats:
    """Each week's output, as a share of output without a pandemic."""
    e = resolve(p)
    _, activity = _by_week(path)
    return np.array([produced(e, week) for week in activity])


def weekly_consumption(p: Params, path: Trajectory) -> Floats:
    """Each week's output less its test bill, as a share of output without a pandemic."""
    e = resolve(p)
    _, activity = _by_week(path)
    return np.array([produced(e, week) - bill(e, week.tests) for week in activity])


def illness_days(p: Params, path: Trajectory) -> Floats:
    """From symptoms to the end, on a mean field. If symptoms never come, the whole infection."""
    e, steps = resolve(p), path[:-1]
    waiting = np.zeros(steps.size)
    if e.symptoms > 0 and e.removal < 1:
        waiting[0] = steps["infected"][0]
        for week, new in enumerate(steps["new_infections"][:-1]):
            waiting[week + 1] = (1 - e.removal) * (1 - e.symptoms) * waiting[week] + new
    return np.asarray((steps["infected"] - waiting) * WEEK_DAYS)


def _weights(p: Params, weeks: float) -> Floats:
    """The discounted weight of each week up to `weeks`, and then of all the time after them."""
    remaining = p.discount_factor_per_week ** np.append(np.arange(weeks - 1e-6), weeks)
    return -np.diff(remaining, append=0.0)


def _loss_pct(p: Params, weeks: float, payoffs: list[float], dead: float) -> float:
    return -100 * math.expm1(_weights(p, weeks) @ np.array([*payoffs, utility(1 - dead)]))


@lru_cache(maxsize=256)
def _unmitigated_loss_pct(p: Params, weeks: float) -> float:
    e, state, usual = resolve(p), start(p), lockdown(p, 0.0)
    payoffs, dead = [], state.dead
    for begun in np.arange(weeks - 1e-6):
        following, week = step(e, state, usual)
        payoffs.append(payoff(e, state.known_infected, week))
        state, dead = following, dead + min(weeks - begun, 1.0) * week.new_deaths
    return _loss_pct(p, weeks, payoffs, dead)


def score(p: Params, path: Trajectory) -> dict[str, float]:
    """For welfare and output, the epidemic stops at the horizon, or with `path` if that is sooner.

    The gain is against no intervention over the same weeks.
    """
    e, counted = resolve(p), _before(path, p.horizon_weeks)
    weeks = float(counted["day"][-1]) / WEEK_DAYS
    treated, activity = _by_week(counted)
    payoffs = [payoff(e, *week) for week in zip(treated, activity, strict=True)]
    loss = _loss_pct(p, weeks, payoffs, float(counted["dead"][-1]))
    shortfall = 1 - np.array([produced(e, week) for week in activity])
    return epidemic_metrics(path) | {
        "deaths_pct": 100 * float(_before(path, DEATH_WEEKS)["new_deaths"][:-1].sum()),
        "welfare_loss_pct": loss,
        "welfare_gain_pct": saving(_unmitigated_loss_pct(p, weeks), loss),
        "output_loss_pct": 100 * float(_weights(p, weeks)[:-1] @ shortfall),
        "output_trough_pct": 100 * float(shortfall.max()),
        "tests_per_100": 100 * float(path["tests"].sum()),
    }
