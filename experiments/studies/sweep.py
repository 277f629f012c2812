"""Every policy at every point of a grid over scenario keys."""

from collections import Counter
from typing import Any, NamedTuple, TypedDict

import pandas as pd
from rich.console import Console
from rich.progress import track

from experiments.analysis.cautions import grid_cautions
from experiments.analysis.course import Course, grid_course, mean_field_lacks
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes, mean_of
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate, stamp_grid
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.grid import Point, Vary, describe, make_grid, values_of
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.schema import refuse_outbreak_keys
from experiments.studies.run.study import mean_field_metrics
from planner.settings import InputError

POLICIES_IN_FINDINGS = 3


class Solved(NamedTuple):
    point: Point
    arm: Arm
    mean_field: dict[str, float]


class Case(TypedDict):
    """One policy at one point."""

    point: dict[str, Any]
    policy: str
    mean_field: dict[str, float]
    simulated: dict[str, Estimate]


class Summary(TypedDict):
    vary: dict[str, list[Any]]
    metric: str
    """The one that the findings compare."""
    metric_name: str
    course: Course
    """At the first point."""
    cases: list[Case]


def sweep(scenario: Source, vary: Vary, *, runner: Runner | None = None) -> Result:
    """Solve and simulate every policy at each point of a grid over scenario keys.

    Every point uses the scenario's seed, and so has common random numbers with the others.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    vary : dict of str to list
        Dotted scenario keys, each with its values. The grid holds every combination.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        The table `sweep` has a row for each point, policy and metric.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> scenario = epiplan.load_scenario("lockdown", small)
    >>> table = epiplan.sweep(scenario, {"population.compliance": [0.5, 1.0]}).tables["sweep"]
    >>> list(table)
    ['population.compliance', 'policy', 'metric', 'mean_field', 'mean', 'sd', 'low', 'high']
    """
    scenario = load_scenario(scenario)
    refuse_outbreak_keys(vary)
    points = make_grid(scenario, vary)
    stamp_grid(points, runner)
    solved = _solve_all(points, runner)
    cases = _simulate(solved, runner)
    course, notes = grid_course(points)
    summary = _summarise(points, course, cases)
    metric, name = summary["metric"], summary["metric_name"]
    findings = [*_ranges(cases, metric, name), *_winners(cases, metric)]
    findings.append(_agreement(solved, cases, metric))
    tables = {"sweep": _tabulate(cases)}
    notes += grid_cautions(points)
    return make_result("sweep", scenario, findings, summary, tables, notes=notes)


def _solve_all(points: list[Point], runner: Runner | None) -> list[Solved]:
    quiet = not (runner and runner.progress)
    shown = track(points, "Solving", console=Console(stderr=True), disable=quiet)
    return [solved for point in shown for solved in _solve(point)]


def _solve(point: Point) -> list[Solved]:
    try:
        return [Solved(point, arm, mean_field_metrics(arm)) for arm in make_arms(point.scenario)]
    except InputError as error:
        raise InputError(f"at {describe(point.cells)}: {error}") from None


def _simulate(solved: list[Solved], runner: Runner | None) -> list[Case]:
    outcomes = simulate([Job(each.arm) for each in solved], runner)
    return [
        {
            "point": each.point.cells,
            "policy": each.arm.name,
            "mean_field": each.mean_field,
            "simulated": {metric: estimate(runs) for metric, runs in outcome.metrics.items()},
        }
        for each, outcome in zip(solved, outcomes, strict=True)
    ]


def _summarise(points: list[Point], course: Course, cases: list[Case]) -> Summary:
    """Each model has its own loss, in its own unit, so across models only deaths are compared."""
    model = points[0].scenario.problem
    one_model = len({point.scenario.model for point in points}) == 1
    return {
        "vary": values_of(points),
        "metric": model.loss if one_model else "deaths_pct",
        "metric_name": f"welfare loss ({model.loss_unit})" if one_model else "share who die (%)",
        "course": course,
        "cases": cases,
    }


def _tabulate(cases: list[Case]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **case["point"],
            "policy": case["policy"],
            "metric": metric,
            "mean_field": case["mean_field"][metric],
            **columns(value),
        }
        for case in cases
        for metric, value in case["simulated"].items()
    )


def _ranges(cases: list[Case], metric: str, name: str) -> list[str]:
    sentences = []
    for policy in list(dict.fromkeys(case["policy"] for case in cases))[-POLICIES_IN_FINDINGS:]:
        own = [case for case in cases if case["policy"] == policy]
        own.sort(key=lambda case: mean_of(case["simulated"][metric]))
        low, high = (
            f"{with_interval(case['simulated'][metric], 3)} at {describe(case['point'])}"
            for case in (own[0], own[-1])
        )
        extent = f"runs from {low} to {high}"
        if own[0]["simulated"][metric] == own[-1]["simulated"][metric]:
            extent = f"is {with_interval(own[0]['simulated'][metric], 3)} at every point"
        sentences.append(f"Under '{policy}' the simulated {name} {extent}.")
    return sentences


def _winners(cases: list[Case], metric: str) -> list[str]:
    by_point: dict[str, dict[str, float]] = {}
    for case in cases:
        means = by_point.setdefault(describe(case["point"]), {})
        means[case["policy"]] = mean_of(case["simulated"][metric])
    if len(by_point) == len(cases):
        return []
    lowest = ([p for p in means if means[p] == min(means.values())] for means in by_point.values())
    wins = Counter(f"'{best[0]}'" if len(best) == 1 else "a tie" for best in lowest)
    tally = ", ".join(
        f"{policy} at {count:,} of {len(by_point):,} points" for policy, count in wins.most_common()
    )
    return [f"The lowest mean goes to {tally}."]


def _agreement(solved: list[Solved], cases: list[Case], metric: str) -> str:
    def gap(case: Case) -> float:
        return float(mean_of(case["simulated"][metric]) - case["mean_field"][metric])

    checked = [case for case in cases if case["simulated"][metric]["ci95"]]
    widest = max(checked or cases, key=lambda case: abs(gap(case)))
    lacks = mean_field_lacks(solved[cases.index(widest)].arm.scenario.world())
    if not checked:
        return (
            "One run at each point gives no interval, so a gap to the mean field may be "
            f"chance.{lacks}"
        )
    apart = sum(excludes(c["simulated"][metric], c["mean_field"][metric]) for c in checked)
    return (
        f"The mean field lies outside the 95% interval in {apart:,} of {len(checked):,} cases, "
        f"where chance alone would give 1 in 20. The widest gap is for '{widest['policy']}' at "
        f"{describe(widest['point'])}: {with_interval(widest['simulated'][metric], 3)} against a "
        f"forecast of {number(widest['mean_field'][metric], 3)}.{lacks}"
    )
