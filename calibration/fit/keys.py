"""A fit in a scenario's terms: its history from day 0, and the state that it leaves today.

Where an argument lists values or outlooks, the estimate comes first and the draws follow.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from calibration.fit.dynamics import Stocks, growth_per_day
from calibration.fit.outbreak import Outbreak, step_days
from calibration.fit.outlook import Outlook
from calibration.fit.periods import (
    EFFECTIVENESS,
    FIRST_RATE,
    Period,
    Values,
    effectiveness_of,
    is_later_rate,
    left_by_lockdown,
    rates_of,
    with_and_without_lockdown,
)
from planner.measures.settings import MOST_FACTOR
from planner.models.lockdown.economy import Params
from planner.trajectory import Floats

POLICY = "fitted"
"""The name of the policy that the data show."""

Keys = dict[str, float]


@dataclass(frozen=True)
class Scene:
    """What one scenario takes from a fit."""

    start_date: date
    keys: Keys
    """Dotted keys, at the estimate."""
    draws: pd.DataFrame
    """Plausible values of those that are uncertain."""
    policy: dict[str, Any] | None
    """The table of `POLICY`, whose measures' factors are among the keys."""
    step_days: float
    warnings: tuple[str, ...] = ()

    def without_policy(self) -> "Scene":
        keys = {key: value for key, value in self.keys.items() if not key.startswith("policy.")}
        draws = self.draws[[key for key in self.draws if key in keys]]
        return replace(self, keys=keys, draws=draws, policy=None)

    @property
    def params(self) -> Keys:
        table = "params."
        return {k.removeprefix(table): v for k, v in self.keys.items() if k.startswith(table)}

    @property
    def transmission_per_day(self) -> float:
        return _daily_rate(self.keys)


def _daily_rate(keys: Keys) -> float:
    """Transmission by an infectious agent."""
    days = keys["params.infectious_days"]
    return keys[f"params.{FIRST_RATE}"] * (days / keys.get("disease.infectious_days", days))


def history(outbreak: Outbreak, values: Sequence[Values]) -> Scene:
    """Lockdowns are orders. Whatever they leave of a period's rate is a measure on transmission."""
    periods, start = _lifted(outbreak), outbreak.observed.start_date
    level = outbreak.settings.lockdown_level
    own = [k for k, p in enumerate(periods) if is_later_rate(p.parameter)]
    changed = range(own[0], len(periods)) if own else range(0)

    def keys(each: Values) -> Keys:
        rates = rates_of(periods, each, level)
        found = _keys(outbreak, each, outbreak.start(each), level)
        left = left_by_lockdown(each[EFFECTIVENESS], level)
        for number, k in enumerate(changed):
            ordered = rates[0] * (left if periods[k].locked else 1.0)
            factor = min(rates[k] / ordered, MOST_FACTOR) if ordered else 1.0
            found[f"policy.{POLICY}.measures.{number}.transmission"] = factor
        return found

    policy = _orders(periods, level, 0)
    if changed:
        dates = [start + timedelta(periods[k].first_day) for k in changed]
        measures: list[dict[str, date]] = [{"from_date": day} for day in dates]
        for measure, following in zip(measures, dates[1:], strict=False):
            measure["to_date"] = following
        policy = (policy or {"kind": "none"}) | {"measures": measures}
    return _scene(start, list(map(keys, values)), policy, outbreak.rates(values[0]))


def today(outbreak: Outbreak, values: Sequence[Values], outlook: Outlook) -> Scene:
    """Transmission is the rate without any lockdown in force, which `POLICY` then keeps up.

    The two together give the fitted rate, so the lockdown counts once.
    """
    observed, given = outbreak.observed, outbreak.settings.lockdown_level
    periods, now = _lifted(outbreak), int(outbreak.period_of_day[observed.days - 1])
    latest = max((k for k in range(now + 1) if periods[k].locked), default=0)
    rates = np.array([with_and_without_lockdown(periods, each, given) for each in values])
    left = rates[:, latest, 0] / rates[:, latest, 1]
    level = _level_for(left, given)

    def keys(row: int, each: Values) -> Keys:
        rate, unlocked = rates[row, now].tolist()
        effectiveness = effectiveness_of(left[row], level) if latest else each[EFFECTIVENESS]
        stocks = outlook.susceptible[row, -1], outlook.latent[row], outlook.infectious[row]
        each = {**each, FIRST_RATE: unlocked, EFFECTIVENESS: effectiveness}
        found = _keys(outbreak, each, stocks, level)
        growth = growth_per_day(outbreak.disease(each), rate * stocks[0] / outbreak.people)
        return found | _in_one_stage(found, growth) if each["latent_days"] else found

    rows = [keys(row, each) for row, each in enumerate(values)]
    policy = _orders(periods[now:], level, observed.days - 1)
    scene = _scene(observed.last_date, rows, policy, [_daily_rate(rows[0])])
    warning = (
        f"The latest lockdown cut transmission by {1 - left[0]:.0%}, which is more than a level of "
        f"{given:g} can. today.toml takes its level as {level:g}; check --lockdown-level."
    )
    return replace(scene, warnings=(warning,)) if level > given else scene


def _level_for(left: Floats, given: float) -> float:
    """The level given, if it can leave so little. Otherwise one that can in nearly every draw."""
    needed = 1 - np.sqrt(left)
    if needed[0] <= given + 1e-9:
        return given
    return math.ceil(100 * max(needed[0], np.quantile(needed, 0.95))) / 100


def _in_one_stage(keys: Keys, growth: float) -> Keys:
    """The planner's model has no latent stage, so its one stage stands for both.

    At a growth rate r, a stage of L + D + rLD days has the same R0, growth, prevalence and deaths
    as L latent and D infectious days. The agents keep the two.
    """
    latent, infectious = keys["disease.latent_days"], keys["params.infectious_days"]
    days = latent + infectious + growth * latent * infectious
    thinned = ("params.transmission_per_day", "params.fatality_slope")
    return {key: keys[key] * infectious / days for key in thinned} | {
        "params.infectious_days": days,
        "disease.infectious_days": infectious,
        "disease.fitted_infectious_days": infectious,
    }


def _lifted(outbreak: Outbreak) -> list[Period]:
    """The periods, with an end to any lockdown that has none: that of the forecast."""
    periods = outbreak.observed.periods
    return periods + [Period(len(outbreak.period_of_day), False, None)] * periods[-1].locked


def _keys(outbreak: Outbreak, values: Values, stocks: Stocks, level: float) -> Keys:
    susceptible, latent, infectious = (float(stock) / outbreak.people for stock in stocks)
    infected = min(latent + infectious, 1.0)
    names = (FIRST_RATE, EFFECTIVENESS, "infectious_days", "fatality", "fatality_slope")
    params = {name: values[name] for name in names} | {
        "max_lockdown": max(level, Params().max_lockdown),
        "initial_infected": infected,
        "initial_susceptible": min(susceptible, 1 - infected),
    }
    keys = {f"params.{name}": value for name, value in params.items()}
    if values["latent_days"]:
        keys["disease.latent_days"] = keys["disease.fitted_latent_days"] = values["latent_days"]
        keys["disease.initial_infectious_share"] = infectious / infected if infected else 0.0
    return keys


def _orders(periods: Sequence[Period], level: float, first_day: int) -> dict[str, Any] | None:
    """The lockdowns as a schedule whose day 0 is `first_day`."""
    levels: dict[int, float] = {}
    locked = False
    for period in periods:
        if period.locked != locked:
            locked = period.locked
            levels[max(0, period.first_day - first_day)] = level * locked
    schedule = {"kind": "schedule", "days": list(levels), "levels": list(levels.values())}
    return schedule if levels else None


def _scene(
    start: date, rows: list[Keys], policy: dict[str, Any] | None, rates: Sequence[float]
) -> Scene:
    best, *others = rows
    draws = pd.DataFrame(others)
    uncertain = [key for key in best if (draws[key] != best[key]).any()]
    return Scene(start, best, draws[uncertain], policy, step_days(rates))
