"""Alvarez, Argente and Lippi: the welfare table, the paths, and the policy and value functions."""

import pandas as pd

from experiments.papers.paper import Computed, Values
from experiments.papers.tables import path_table, sent_home_pct, stacked, state_grid, value_on
from planner import Constant, Solution
from planner.models.lockdown import MODEL
from planner.models.lockdown.economy import Params, lockable
from planner.trajectory import Trajectory
from planner.units import WEEK_DAYS, YEAR_DAYS

MONTH_DAYS = YEAR_DAYS / 12
SHOWN_DAYS = 220
VARIANTS = ("θ = 0.3", "φ = 0.005", "life = 10", "life = 30", "β = 0.1", "no test, life = 20")


def compute(cases: dict[str, Params]) -> Computed:
    solved = {name: MODEL.solution(p) for name, p in cases.items()}
    paths = {name: _paths(p, solved[name].path) for name, p in cases.items()}
    values = {name: _metrics(p, solved[name], paths[name]) for name, p in cases.items()}
    p, best = cases["benchmark"], solved["benchmark"]
    untested = solved["no test, life = 20"].metrics["welfare_loss_pct"]
    ends = [solved[name].metrics["lockdown_end_day"] for name in ("benchmark", "φ = 0.005")]
    values["benchmark"]["test_value_pct"] = _gap(
        untested, best.metrics["welfare_loss_pct"], p.interest_per_year
    )
    values["φ = 0.005"]["months_sooner"] = _gap(ends[0], ends[1], MONTH_DAYS)

    states = state_grid(highest_infected_pct=40)
    paths["none"] = _paths(p, MODEL.mean_field(p, Constant()))
    shown = {name: path[path["day"] <= SHOWN_DAYS] for name, path in paths.items()}
    tables = {
        "paths": stacked({name: shown[name] for name in ("none", "benchmark")}),
        "variants": stacked({name: shown[name] for name in ("benchmark", *VARIANTS)}),
        "states": states.assign(
            lockdown_pct=sent_home_pct(states, MODEL, p, best.policy),
            welfare_loss_pct=100 * p.interest_per_year * value_on(states, best.values["cost"]),
        ),
    }
    return Computed(values, tables)


def _gap(first: float | None, second: float | None, unit: float) -> float | None:
    return None if first is None or second is None else (first - second) / unit


def _paths(p: Params, path: Trajectory) -> pd.DataFrame:
    steps = path[:-1]
    depth = 100 * steps["home_unknown"]
    covered = [lockable(p, s, i) for s, i in steps[["susceptible", "infected"]].tolist()]
    return path_table(MODEL, p, path, lockdown_pct=depth, locked_down_pct=depth * covered)


def _metrics(p: Params, solution: Solution, daily: pd.DataFrame) -> Values:
    metrics, unmitigated = solution.metrics, MODEL.score(p, MODEL.mean_field(p, Constant()))
    first, last = metrics["lockdown_start_day"], metrics["lockdown_end_day"]
    locked = daily["locked_down_pct"]
    return metrics | {
        "start_week": _gap(first, 0, WEEK_DAYS),
        "length_days": _gap(last, first, 1),
        "length_months": _gap(last, first, MONTH_DAYS),
        "peak_month": locked.argmax() / MONTH_DAYS,
        "share_after_3_months_pct": locked[round(3 * MONTH_DAYS)],
        "months_at_cap": (solution.path["home_unknown"] >= p.max_lockdown).sum() / MONTH_DAYS,
        "deaths_averted_pct": _gap(unmitigated["deaths_pct"], metrics["deaths_pct"], 1),
        "no_policy_attack_pct": unmitigated["attack_pct"],
    }
