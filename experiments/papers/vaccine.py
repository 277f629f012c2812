"""Garriga, Manuelli and Sanghi: the three tables, the paths, and the value of a vaccine."""

import math

import numpy as np
import pandas as pd

from experiments.papers.paper import Computed, Values
from experiments.papers.tables import path_table, sent_home_pct, stacked, state_grid, value_on
from planner import Constant, Solution
from planner.models.vaccine import (
    MODEL,
    busd_per_util,
    cost_per_death_musd,
    vaccine_value_by_week,
)
from planner.models.vaccine.economy import Params, output
from planner.trajectory import Trajectory
from planner.units import WEEK_DAYS

EARLY_WEEK, LATE_WEEK = 25, 75
SHOWN_WEEKS = 60
SCENARIOS = ("baseline", "R0 = 4", "optimistic", "pessimistic", "(1, 1)", "(0, 0.33)")


def compute(cases: dict[str, Params]) -> Computed:
    solved = {name: MODEL.solution(p) for name, p in cases.items()}
    values, paths = {}, {}
    for name, p in cases.items():
        unmitigated = _paths(p, MODEL.mean_field(p, Constant(), vaccine_day=math.inf))
        paths[name] = _paths(p, solved[name].path)
        values[name] = (
            solved[name].metrics
            | _landmarks(paths[name], unmitigated)
            | _arriving("early", p, _arrival_path(p, solved[name], EARLY_WEEK))
        )

    p, best = cases["baseline"], solved["baseline"]
    values["baseline"] |= _arriving("late", p, _arrival_path(p, best, LATE_WEEK))
    arrivals = {
        "none": _paths(p, MODEL.mean_field(p, Constant(), vaccine_day=math.inf)),
        "baseline": paths["baseline"],
        f"vaccine in week {EARLY_WEEK}": _paths(p, _arrival_path(p, best, EARLY_WEEK)),
    }
    for daily in arrivals.values():
        daily["deaths_averted_pct"] = arrivals["none"]["deaths_pct"] - daily["deaths_pct"]
    tables = {
        "paths": stacked(arrivals),
        "scenarios": stacked({name: paths[name] for name in SCENARIOS}),
        "worth": stacked({name: _worth(cases[name], solved[name]) for name in SCENARIOS}),
    }
    tables = {name: table[table["week"] <= SHOWN_WEEKS] for name, table in tables.items()}
    phases = stacked({name: arrivals[name] for name in ("none", "baseline")})
    return Computed(values, tables | {"phases": phases, "states": _states(p, best)})


def _paths(p: Params, path: Trajectory) -> pd.DataFrame:
    employment = 100 * (1 - path["home_unknown"][:-1])
    return path_table(MODEL, p, path, employment_pct=employment, output_pct=100 * output(path))


def _landmarks(daily: pd.DataFrame, unmitigated: pd.DataFrame) -> Values:
    weeks, averted = daily["week"], unmitigated["deaths_pct"] - daily["deaths_pct"]
    locked_weeks = weeks[daily["employment_pct"] < 99].tolist()
    return {
        "no_policy_peak_pct": unmitigated["infected_pct"].max(),
        "no_policy_peak_week": weeks[unmitigated["infected_pct"].idxmax()],
        "start_week": min(locked_weeks, default=None),
        "end_week": max(locked_weeks, default=None),
        "first_employment_pct": daily["employment_pct"][0],
        "lowest_employment_pct": daily["employment_pct"].min(),
        "lowest_employment_week": weeks[daily["employment_pct"].idxmin()],
        "most_averted_pct": averted.max(),
        "most_averted_week": weeks[averted.idxmax()],
    }


def _arrival_path(p: Params, solution: Solution, week: float) -> Trajectory:
    """The planner does not know the date, so the same policy serves for every one."""
    return MODEL.mean_field(p, solution.policy, vaccine_day=WEEK_DAYS * week)


def _arriving(when: str, p: Params, path: Trajectory) -> Values:
    metrics = MODEL.score(p, path)
    named: Values = {**metrics, "cost_per_death_musd": cost_per_death_musd(p, metrics)}
    return {f"{when}_{name}": value for name, value in named.items()}


def _worth(p: Params, solution: Solution) -> pd.DataFrame:
    worth = vaccine_value_by_week(p, solution)
    return pd.DataFrame({"week": np.arange(worth.size), "vaccine_value_busd": worth})


def _states(p: Params, solution: Solution) -> pd.DataFrame:
    states = state_grid(highest_infected_pct=30)
    before, after = (
        value_on(states, solution.values[phase]) for phase in ("before_vaccine", "after_vaccine")
    )
    return states.assign(
        lockdown_pct=sent_home_pct(states, MODEL, p, solution.policy),
        later_lockdown_pct=sent_home_pct(states, MODEL, p, solution.policy, vaccine=True),
        vaccine_value_busd=(after - before) * busd_per_util(p),
    )
