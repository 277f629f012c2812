"""Deaths against economic loss as the value of a life varies, for uniform and targeted lockdowns.

A cap on the hospital load stays, as a limit of the world. A cap on deaths is lifted, since it would
fix the very thing that the frontier varies.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from experiments.analysis.formatting import listed
from experiments.analysis.notes.caps import broken, on_mean_field
from experiments.analysis.wording import (
    BREAKS_CAP,
    DOMINATED,
    FAILED,
    FRONTIER,
    LOCAL,
    NO_POLICY,
    OWN_OPTIMUM,
    TARGETED,
    UNIFORM,
)
from experiments.execution.journal import Arrays
from experiments.execution.runner import Runner
from experiments.scenario.schema import Scenario
from planner import Constant, InputError, Solution
from planner.declared.common import Common
from planner.declared.system import System
from planner.registry import get_model, shared_solution
from planner.settings import scaled

FACTORS = (0.0, 0.25, 0.5, 1.0, 3.0)
"""Of the value of a life. With 0, a death costs only its lost earnings."""
MOST_GROUPS = 5
"""With more, the frontier is solved only on request."""
SLACK = 2e-3
"""Figures that differ by less than this share are taken to be equal."""
DOUBT = 0.1
"""A plan whose own error is above this share of its loss counts as not found."""
DEATHS, ECONOMIC, TOTAL = "deaths_pct", "economic_loss_pct", "total_loss_pct"
METRICS = (DEATHS, ECONOMIC, TOTAL, "peak_load_pct")
LIFE, SECONDS_EACH = "value_of_life", 3.0


class Point(TypedDict):
    curve: str
    """`targeted` or `uniform`; or `no policy` or `own optimum`, which are single points."""
    value_of_life: float
    """Its mean over the people, at which `total_loss_pct` is scored."""
    deaths_pct: float | None
    economic_loss_pct: float | None
    total_loss_pct: float | None
    peak_load_pct: float | None
    standing: str | None


class Frontier(NamedTuple):
    points: list[Point]
    notes: list[str]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"frontier": pd.DataFrame(self.points)} if self.points else {}


def check_frontier(scenario: Scenario, wanted: bool | None) -> bool:
    """Whether the model has a frontier. Asking for one that it lacks is an error."""
    system = scenario.problem.system(scenario.parameters())
    has_one = bool(system and system.law.shares.size > 1 and system.fatality.any())
    if wanted and not has_one:
        raise InputError(
            "a frontier of uniform and targeted lockdowns needs a model with deaths and several "
            'groups, such as "groups"; leave out frontier (--frontier)'
        )
    return has_one


def frontier_of(scenario: Scenario, wanted: bool | None, runner: Runner) -> Frontier:
    """`wanted` is None to leave it to the size of the model."""
    if not check_frontier(scenario, wanted) or (wanted is not None and not wanted):
        return Frontier([], [])
    system: System = scenario.problem.system(scenario.parameters())
    if wanted is None and (groups := system.law.shares.size) > MOST_GROUPS:
        note = (
            f"The frontier of uniform and targeted lockdowns is left out, since it takes about "
            f"{2 * len(FACTORS)} solves of {groups} groups; frontier=True (--frontier) adds it."
        )
        return Frontier([], [note])
    middles = _middles(scenario, system)
    points, notes = _solve_curves(scenario, middles, runner)
    return Frontier(points + _marks(scenario), notes + _doubts(points))


def _middles(scenario: Scenario, system: System) -> dict[str, Any]:
    """Each curve's parameters at a factor of 1. A life that has no value gets the default one."""
    groups, shared = system.law.shares.size, dict[str, Any]()
    if DEATHS in system.caps:
        shared["max_deaths"] = None
    if not system.prices.life @ system.fatality:
        shared[LIFE] = Common.model_fields[LIFE].default
    alike, apart = ({"lockdown_class": x} for x in ([0] * groups, list(range(groups))))
    own = {TARGETED: {}, UNIFORM: alike} if system.levers.class_of.any() else {TARGETED: apart}
    return {c: scenario.parameters(shared | own.get(c, {})) for c in (TARGETED, UNIFORM)}


def _scores(model: str, params: Any, middle: Any, solution: Solution) -> Arrays:
    """The metrics, and the cost of the deaths at a factor of 1. A failure has none."""
    problem = get_model(model)
    own, usual = (problem.score(each, solution.path) for each in (params, middle))
    if solution.numerical_error > DOUBT * own[TOTAL] > 0:
        return {FAILED: np.array(1.0)}
    found = {name: own[name] for name in METRICS} | {LIFE: usual[TOTAL] - usual[ECONOMIC]}
    return {name: np.array(value) for name, value in found.items()}


def _solve_near(model: str, params: Any, middle: Any, start: Solution) -> Arrays:
    from planner.declared.solver import resolve_near  # CasADi is slow to import.

    try:
        solution = resolve_near(get_model(model), params, start)
    except InputError:
        return {FAILED: np.array(1.0)}
    return _scores(model, params, middle, solution)


def _solve_curves(
    scenario: Scenario, middles: Mapping[str, Any], runner: Runner
) -> tuple[list[Point], list[str]]:
    """The middle of each curve gets the planner's whole search, and the rest start from it."""
    params = {
        (curve, factor): middle.replace(**scaled(middle, [LIFE], factor))
        for curve, middle in middles.items()
        for factor in FACTORS
    }
    scores, tasks, notes = {}, {}, []
    for curve, middle in middles.items():
        try:
            start = shared_solution(scenario.model, middle)
        except InputError as error:
            notes.append(f"The frontier has no {curve} lockdown: {error}.")
            continue
        if start.warnings:
            notes.append(f"Warning for the frontier's {curve} lockdown. {' '.join(start.warnings)}")
        scores[curve, 1.0] = _scores(scenario.model, middle, middle, start)
        for key in ((curve, factor) for factor in FACTORS if factor != 1):
            tasks[key] = partial(_solve_near, scenario.model, params[key], middle, start)
    done = runner.map(list(tasks.values()), "The frontier", seconds=SECONDS_EACH * len(tasks))
    scores |= zip(tasks, done, strict=True)
    solved = {
        key: {name: float(value) for name, value in own.items()}
        for key, own in scores.items()
        if np.isfinite(own.get(TOTAL, np.nan))
    }
    points = [
        _point(scenario, key[0], own, solved.get(key, {}), standing(key, solved))
        for key, own in params.items()
    ]
    return points, notes


def standing(
    key: tuple[str, float], solved: Mapping[tuple[str, float], Mapping[str, float]]
) -> str:
    """Of one curve and factor, among the plans that its planner could also have chosen."""
    if key not in solved:
        return FAILED
    (curve, factor), own = key, solved[key]
    rivals = [other for (name, _), other in solved.items() if name in (curve, UNIFORM)]
    for other in rivals:
        no_worse = all(other[name] <= own[name] for name in (DEATHS, ECONOMIC))
        if no_worse and any(other[name] < (1 - SLACK) * own[name] for name in (DEATHS, ECONOMIC)):
            return DOMINATED
    lowest = min(other[ECONOMIC] + factor * other[LIFE] for other in rivals)
    return LOCAL if lowest < (1 - SLACK) * own[TOTAL] else FRONTIER


def _point(
    scenario: Scenario, curve: str, params: Any, scores: Mapping[str, Any], standing: str | None
) -> Point:
    system = scenario.problem.system(params)
    return {
        "curve": curve,
        "value_of_life": float(system.law.shares @ system.prices.life),
        "deaths_pct": scores.get(DEATHS),
        "economic_loss_pct": scores.get(ECONOMIC),
        "total_loss_pct": scores.get(TOTAL),
        "peak_load_pct": scores.get("peak_load_pct"),
        "standing": standing,
    }


def _marks(scenario: Scenario) -> list[Point]:
    """No policy and the scenario's own optimum, which keeps all its caps."""
    model, params = scenario.problem, scenario.parameters()
    free = model.score(params, model.mean_field(params, Constant()))
    breaks = BREAKS_CAP if broken(on_mean_field(scenario, free)) else None
    try:
        own = shared_solution(scenario.model, params).metrics
    except InputError:
        own = {}
    return [
        _point(scenario, NO_POLICY, params, free, breaks),
        _point(scenario, OWN_OPTIMUM, params, own, None if own else FAILED),
    ]


def _doubts(points: list[Point]) -> list[str]:
    words = {FAILED: "no plan", DOMINATED: "a dominated plan", LOCAL: "only a local optimum"}
    counts = {kind: sum(point["standing"] == kind for point in points) for kind in words}
    found = [f"{words[kind]} at {count}" for kind, count in counts.items() if count]
    if not found:
        return []
    return [f"Of the frontier's {len(points)} points, the planner found {listed(found)}."]
