"""Paths and policies as the tidy tables that figures are drawn from."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from abm import Simulation, World
from abm.disease.course import generation_times
from abm.disease.histories import mean_infectious_days
from abm.disease.stages import StageTable
from experiments.analysis.wording import LOAD
from experiments.execution.arms import Arm
from planner import Observation, Orders
from planner.declared.paths import by_groups, in_stage
from planner.declared.system import System
from planner.model import Model
from planner.trajectory import Floats, Trajectory, detail, step_means
from planner.units import WEEK_DAYS

MAP_ROWS, MAP_COLUMNS = 50, 36
FEWEST_DUE = 0.1
"""With fewer cases' worth of transmission a day, one infection would send R off the scale."""
RESOLUTION = 1e-11
"""A step that adds a smaller share to a running total is lost in its rounding."""


def series(
    model: Model[Any], params: Any, path: Trajectory, stages: StageTable | None = None
) -> dict[str, Floats]:
    """What a reader wants to see over time, at the start of each step or during it.

    `stages` is the agents' natural history, whose durations may not be the model's.
    """
    steps, days, system = path[:-1], np.diff(path["day"]), model.system(params)
    if system:
        new, due = _by_infectiousness(system, path, stages)
    else:
        new, due = steps["new_infections"], _by_head_count(model, params, path, stages)
    shown = {
        "susceptible_pct": 100 * steps["susceptible"],
        "infected_pct": 100 * steps["infected"],
        "deaths_pct": 100 * (np.cumsum(steps["new_deaths"]) - steps["new_deaths"]),
        "not_at_work_pct": 100 * (steps["at_home"] + steps["isolated"]),
        "tested_pct_per_week": 100 * steps["tests"] * WEEK_DAYS / days,
        "reproduction_number": np.divide(new, due, out=np.full(days.size, np.nan), where=due > 0),
    }
    if system and system.law.load.any():
        shown[LOAD] = 100 * steps["hospital_load"]
    return shown | ({"output_pct": 100 * model.output(params, path)} if model.output else {})


def _by_head_count(
    model: Model[Any], params: Any, path: Trajectory, stages: StageTable | None
) -> Floats:
    """The cases' worth of transmission in each step, if all who are past latency transmit alike."""
    days, past_latency = np.diff(path["day"]), path["infected"] - detail(path, "latent")
    infectious = past_latency[:-1] if days[0] == model.period_days else step_means(past_latency)
    lasts = mean_infectious_days(stages) if stages else model.infectious_days(params)
    return np.asarray(infectious * days / lasts)


def _by_infectiousness(
    system: System, path: Trajectory, stages: StageTable | None
) -> tuple[Floats, Floats]:
    """The new infections of each step, and the cases' worth of transmission that made them.

    A group's present infectiousness, over that of one whole infection in it, is its past infections
    weighted by the generation time. A group that never transmits counts in neither.
    """
    law, longer = system.law, np.ones(len(system.parts))
    for stage in stages.stages if stages else ():
        if stage.infectiousness:
            longer[stage.part] = stage.duration.mean * law.exit_per_day[stage.part]
    whole = system.stage_days @ (longer * law.infectiousness)
    weights = dict(zip(system.layout.stages, law.infectiousness, strict=True))
    present = np.sum([w * by_groups(system, path, in_stage(n)) for n, w in weights.items()], axis=0)
    transmits = whole > 0
    due = step_means(present[:, transmits] @ (1 / whole[transmits])) * np.diff(path["day"])
    so_far = by_groups(system, path, "infections") @ transmits
    return np.diff(so_far), np.where(due > RESOLUTION * so_far[1:], due, 0.0)


@lru_cache(maxsize=8)
def _generation_steps(table: StageTable, step_days: float) -> tuple[Floats, Floats]:
    """The share of transmission at each lag, for a case from a step's start and from within it."""
    days, weights = generation_times(table)
    steps, weights = days / step_days, weights / (weights.sum() or 1.0)
    whole, part = steps.astype(int), steps % 1
    size = whole.max(initial=0) + 2
    early, late = (
        np.bincount(whole + k, weights * w, size) for k, w in enumerate((1 - part, part))
    )
    return np.bincount(whole, weights, size).astype(float), (early + late).astype(float)


def _renewal_r(world: World, path: Trajectory) -> Floats:
    """New infections over earlier ones, weighted by the generation time.

    Where infectiousness rises and falls, a head count of cases says little of what they transmit.
    """
    new = path["new_infections"][:-1]
    from_start, from_within = _generation_steps(world.own_stages, world.step_days)
    due = np.convolve(new, from_within)
    due[: from_start.size] += path["infected"][0] * from_start
    due = due[: new.size]
    return np.divide(
        new,
        due,
        out=np.full(new.size, np.nan),
        where=due * world.agents >= FEWEST_DUE * world.step_days,
    )


def simulated_series(simulation: Simulation) -> dict[str, Floats]:
    """The `series` of a run, named apart from its metrics."""
    world, path = simulation.world, simulation.path()
    shown = series(world.model, world.params, path, world.own_stages)
    if world.own_stages.profile:
        shown["reproduction_number"] = _renewal_r(world, path)
    shown["day"] = path["day"][:-1]
    return {f"series:{name}": values for name, values in shown.items()}


def mean_field_table(arm: Arm, path: Trajectory) -> pd.DataFrame:
    shown = series(arm.scenario.problem, arm.scenario.parameters(), path)
    return pd.DataFrame({"policy": arm.name, "day": path["day"][:-1], **shown})


def band_columns(values: Floats) -> dict[str, Floats]:
    """For each day, the mean over replicates and the range that holds 90% of them."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Days without cases.
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        low, high = quantile(values, [0.05, 0.95], axis=0)
        return {"mean": np.nanmean(values, axis=0), "p05": low, "p95": high}


def band_table(name: str, arrays: dict[str, Any]) -> pd.DataFrame:
    parts = []
    for key, values in arrays.items():
        if key != "series:day":
            band = {"series": key.removeprefix("series:"), **band_columns(values)}
            parts.append(pd.DataFrame({"policy": name, "day": arrays["series:day"][0], **band}))
    return pd.concat(parts, ignore_index=True)


def policy_map(arm: Arm, path: Trajectory, highest_infected: float) -> pd.DataFrame:
    """The share sent home over (S, I). All else is as on the day of `path`'s deepest lockdown."""
    model, params, steps = arm.scenario.problem, arm.scenario.parameters(), path[:-1]
    row = steps[np.argmax(np.maximum(steps["home_unknown"], steps["home_infected"]))]
    previous = Orders(*row[list(Orders._fields)].tolist())
    known = float(row["known_infected"] / row["infected"]) if row["infected"] else 0.0
    unknown = float(row["unknown_recovered"] / row["recovered"]) if row["recovered"] else 0.0
    top, cells = min(1.0, max(1.15 * highest_infected, 0.02)), []
    for s in ((np.arange(MAP_ROWS) + 0.5) / MAP_ROWS).tolist():
        for i in ((np.arange(MAP_COLUMNS) + 0.5) / MAP_COLUMNS * top).tolist():
            r, home = 1 - s - i, np.nan
            if r >= 0:
                seen = Observation(
                    day=float(row["day"]),
                    susceptible=s,
                    infected=i,
                    recovered=r,
                    known_infected=known * i,
                    unknown_recovered=unknown * r,
                    previous=previous,
                    hold_days=model.period_days or 1.0,
                )
                orders = model.orders(params, arm.rule, seen)
                home = max(orders.home_unknown, orders.home_infected)
            cells.append((arm.name, row["day"], 100 * s, 100 * i, 100 * home))
    return pd.DataFrame(
        cells, columns=["policy", "day", "susceptible_pct", "infected_pct", "sent_home_pct"]
    )
