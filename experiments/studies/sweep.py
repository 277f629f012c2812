"""Every policy at every point of a grid over scenario keys."""

from collections import Counter
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import track

from experiments.analysis.cautions import grid_cautions
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import columns, estimate, excludes
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate, stamp_grid
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.grid import Point, Vary, describe, make_grid
from experiments.scenario.loading import Source, load_scenario
from experiments.studies.run.study import mean_field_metrics
from planner.settings import InputError

POLICIES_IN_FINDINGS = 3


def sweep(scenario: Source, vary: Vary, *, runner: Runner | None = None) -> Result:
    """Solve and simulate at each combination of `vary`, as in `{"params.fatality": [0.01, 0.02]}`.

    Every point uses the scenario's seed, so the points share their luck as far as they can.
    """
    scenario = load_scenario(scenario)
    points = make_grid(scenario, vary)
    stamp_grid(points, runner)
    quiet = not (runner and runner.progress)
    solved = [
        (point, *pair)
        for point in track(points, "Solving", console=Console(stderr=True), disable=quiet)
        for pair in _solve(point)
    ]
    outcomes = simulate([Job(arm) for _, arm, _ in solved], runner)
    cases: list[dict[str, Any]] = [
        {
            "point": point.cells,
            "policy": arm.name,
            "mean_field": smooth,
            "simulated": {metric: estimate(runs) for metric, runs in outcome.metrics.items()},
        }
        for (point, arm, smooth), outcome in zip(solved, outcomes, strict=True)
    ]
    table = pd.DataFrame(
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

    # Each model has its own loss, in its own unit, so across models only deaths can be compared.
    first, one_model = points[0].scenario, len({point.scenario.model for point in points}) == 1
    metric = first.problem.loss if one_model else "deaths_pct"
    name = f"welfare loss ({first.problem.loss_unit})" if one_model else "share who die (%)"
    summary = {
        "vary": {key: list(dict.fromkeys(p.cells[key] for p in points)) for key in points[0].cells},
        "metric": metric,
        "metric_name": name,
        "cases": cases,
    }
    findings = [*_ranges(cases, metric, name), *_winners(cases, metric), _agreement(cases, metric)]
    return make_result(
        "sweep", scenario, findings, summary, {"sweep": table}, notes=grid_cautions(points)
    )


def _solve(point: Point) -> list[tuple[Arm, dict[str, float]]]:
    try:
        return [(arm, mean_field_metrics(arm)) for arm in make_arms(point.scenario)]
    except InputError as error:
        raise InputError(f"at {describe(point.cells)}: {error}") from None


def _ranges(cases: list[dict[str, Any]], metric: str, name: str) -> list[str]:
    sentences = []
    for policy in list(dict.fromkeys(case["policy"] for case in cases))[-POLICIES_IN_FINDINGS:]:
        own = [case for case in cases if case["policy"] == policy]
        own.sort(key=lambda case: case["simulated"][metric]["mean"])
        low, high = (
            f"{with_interval(case['simulated'][metric], 3)} at {describe(case['point'])}"
            for case in (own[0], own[-1])
        )
        extent = f"runs from {low} to {high}"
        if own[0]["simulated"][metric] == own[-1]["simulated"][metric]:
            extent = f"is {with_interval(own[0]['simulated'][metric], 3)} at every point"
        sentences.append(f"Under '{policy}' the simulated {name} {extent}.")
    return sentences


def _winners(cases: list[dict[str, Any]], metric: str) -> list[str]:
    by_point: dict[str, dict[str, float]] = {}
    for case in cases:
        means = by_point.setdefault(describe(case["point"]), {})
        means[case["policy"]] = case["simulated"][metric]["mean"]
    if len(by_point) == len(cases):
        return []
    lowest = ([p for p in means if means[p] == min(means.values())] for means in by_point.values())
    wins = Counter(f"'{best[0]}'" if len(best) == 1 else "a tie" for best in lowest)
    tally = ", ".join(
        f"{policy} at {count:,} of {len(by_point):,} points" for policy, count in wins.most_common()
    )
    return [f"The lowest mean goes to {tally}."]


def _agreement(cases: list[dict[str, Any]], metric: str) -> str:
    def gap(case: dict[str, Any]) -> float:
        return float(case["simulated"][metric]["mean"] - case["mean_field"][metric])

    judged = [case for case in cases if case["simulated"][metric]["ci95"]]
    if not judged:
        return "One run at each point gives no interval, so a gap to the mean field may be chance."
    apart = sum(excludes(c["simulated"][metric], c["mean_field"][metric]) for c in judged)
    widest = max(judged, key=lambda case: abs(gap(case)))
    return (
        f"The mean field lies outside the 95% interval in {apart:,} of {len(judged):,} cases, "
        f"where chance alone would give 1 in 20. The widest gap is for '{widest['policy']}' at "
        f"{describe(widest['point'])}: {with_interval(widest['simulated'][metric], 3)} against a "
        f"forecast of {number(widest['mean_field'][metric], 3)}."
    )
