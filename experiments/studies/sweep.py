"""Every policy at every point of a grid over scenario keys."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, TypedDict

import pandas as pd
from rich.console import Console
from rich.progress import track

from experiments.analysis.account import (
    Measured,
    Prices,
    account_notes,
    mean_field_metrics,
    prices_of,
)
from experiments.analysis.cautions import grid_cautions, policy_notes
from experiments.analysis.course import Course, forecast_lacks, grid_course
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.extinction import (
    Extinction,
    extinction_notes,
    extinction_of,
    extinction_table,
)
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes, mean_of
from experiments.analysis.notes.caps import Cap, on_mean_field, unfair_leads
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.ranking import leaders, tied_with
from experiments.analysis.tradeoffs import (
    TradeOffsAt,
    trade_off_finding,
    trade_off_tables,
    trade_offs,
)
from experiments.analysis.worse import (
    Contest,
    baseline_of,
    idle_twins,
    unlisted,
    worse_than_nothing,
)
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate_named, stamp_grid
from experiments.execution.runner import Runner, runner_for
from experiments.execution.runs import Runs
from experiments.execution.uses import trials_of
from experiments.result import Result, make_result
from experiments.scenario.grid import Point, Vary, describe, make_grid, values_of
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.schema import Scenario, refuse_outbreak_keys
from experiments.studies.precision import (
    MAX_REPLICATES,
    Main,
    against_baseline,
    refuse_varied_replicates,
    sharpened,
)
from planner import Policy
from planner.costs import COST
from planner.settings import InputError

POLICIES_IN_FINDINGS = 3


class Solved(NamedTuple):
    point: Point
    arms: list[Arm]
    mean_field: dict[str, dict[str, float]]
    """By policy."""


ByPolicy = dict[str, Runs]
"""The runs at one point."""


class Case(TypedDict):
    """One policy at one point."""

    point: dict[str, Any]
    policy: str
    mean_field: dict[str, float]
    simulated: dict[str, Estimate]
    extinction: Extinction | None


class Summary(TypedDict):
    vary: dict[str, list[Any]]
    metric: str
    """The one that the findings compare."""
    metric_name: str
    course: Course
    """At the first point."""
    cases: list[Case]
    lowest: list[list[str]]
    """At each point, the policy with the lowest mean, and any that tie with it."""
    trade_offs: list[TradeOffsAt]
    prices: Prices


def sweep(
    scenario: Source,
    vary: Vary,
    *,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    precision: float | None = None,
    max_replicates: int = MAX_REPLICATES,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Solve and simulate every policy at each point of a grid over scenario keys.

    Every point uses the scenario's seed, and so has common random numbers with the others.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    vary : dict of str to list
        Dotted scenario keys, each with its values. The grid holds every combination.
    policies : dict of str to callable, optional
        Your own policies, by name. `vary` reaches their arguments as `policy.NAME.arguments.KEY`.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    precision : float, optional
        Add runs until half the interval of the main comparison is at most this share of it. That is
        the saving against the baseline, at the point where a policy saves most.
    max_replicates : int, default 1000
        The most runs of each policy that `precision` may ask for.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        The table `sweep` has a row for each point, policy and metric. `trade_offs` and
        `value_of_life` say what each policy buys and uses there.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> scenario = epiplan.load_scenario("lockdown", small)
    >>> table = epiplan.sweep(scenario, {"population.compliance": [0.5, 1.0]}).tables["sweep"]
    >>> list(table)
    ['population.compliance', 'policy', 'metric', 'mean_field', 'mean', 'sd', 'low', 'high']
    """
    scenario = load_scenario(
        scenario, policies=policies, interventions=interventions, network=network
    )
    runner = runner_for(runner, workers)
    refuse_outbreak_keys(vary)
    refuse_varied_replicates(vary, precision)
    points = make_grid(scenario, vary)  # Their worlds stay built while they are held.
    stamp_grid(points, runner)
    return sharpened(partial(_study, vary), scenario, precision, max_replicates, runner)


def _study(vary: Vary, scenario: Scenario, runner: Runner) -> tuple[Result, Main]:
    points = make_grid(scenario, vary)
    solved = _solve_all(points, runner)
    runs, contests = _simulate(solved, runner)
    course, notes = grid_course(points)
    summary = _summarise(scenario, course, solved, runs)
    cases, metric = summary["cases"], summary["metric"]
    main, widest_gain = _widest_gain(summary, runs)
    findings = [
        *worse_than_nothing(contests),
        *_ranges(cases, metric, summary["metric_name"]),
        *_winners(summary),
        *unfair_leads(_leaders_caps(solved, summary)),
        *widest_gain,
        _agreement([arm for each in solved for arm in each.arms], cases, metric),
    ]
    tables = {"sweep": _tabulate(cases)}
    tables |= trade_off_tables((found["point"], found) for found in summary["trade_offs"])
    tables |= extinction_table(
        (c["point"] | {"policy": c["policy"]}, c["extinction"]) for c in cases
    )
    notes += extinction_notes(case["extinction"] for case in cases)
    notes += policy_notes(arm for each in solved for arm in each.arms)
    scenarios = [point.scenario for point in points]
    notes += idle_notes("sweep", scenarios, trials_of(scenarios), varied=vary)
    notes += idle_interventions(own for by_policy in runs for own in by_policy.values())
    notes += grid_cautions(points) + _account_notes(solved, runs)
    return make_result("sweep", scenario, findings, summary, tables, notes=notes), main


def _solve_all(points: list[Point], runner: Runner | None) -> list[Solved]:
    quiet = not (runner and runner.progress)
    shown = track(points, "Solving", console=Console(stderr=True), disable=quiet)
    return [_solve(point) for point in shown]


def _solve(point: Point) -> Solved:
    try:
        arms = make_arms(point.scenario)
        return Solved(point, arms, {arm.name: mean_field_metrics(arm) for arm in arms})
    except InputError as error:
        raise InputError(f"at {describe(point.cells)}: {error}") from None


def _simulate(solved: list[Solved], runner: Runner | None) -> tuple[list[ByPolicy], list[Contest]]:
    """A planner's policy also meets no policy, whether or not that is among the arms."""
    twins = [idle_twins(each.arms) for each in solved]
    jobs = {
        (k, arm.name): Job(arm)
        for k, each in enumerate(solved)
        for arm in unlisted(twins[k], each.arms) + each.arms
    }
    runs = {key: outcome.runs for key, outcome in simulate_named(jobs, runner).items()}
    contests = [
        Contest(arm, runs[k, arm.name], runs[k, twin.name], f"At {describe(each.point.cells)}")
        for k, each in enumerate(solved)
        for arm in each.arms
        if (twin := twins[k].get(arm.name))
    ]
    by_point = [{a.name: runs[k, a.name] for a in each.arms} for k, each in enumerate(solved)]
    return by_point, contests


def _metric(points: list[Point]) -> tuple[str, str]:
    """Each model's loss has its own unit, so across models only costs or deaths are compared."""
    scenario = points[0].scenario
    if len({(point.scenario.loss, point.scenario.loss_unit) for point in points}) > 1:
        return "deaths_pct", "share who die (%)"
    return scenario.loss, f"{scenario.loss_name} ({scenario.loss_unit})"


def _summarise(
    scenario: Scenario, course: Course, solved: list[Solved], runs: list[ByPolicy]
) -> Summary:
    points = [each.point for each in solved]
    metric, name = _metric(points)
    return {
        "vary": values_of(points),
        "metric": metric,
        "metric_name": name,
        "course": course,
        "cases": [
            {
                "point": each.point.cells,
                "policy": policy,
                "mean_field": each.mean_field[policy],
                "simulated": {key: estimate(own[key]) for key in own},
                "extinction": extinction_of(own),
            }
            for each, by_policy in zip(solved, runs, strict=True)
            for policy, own in by_policy.items()
        ],
        "lowest": [leaders({name: own[metric] for name, own in at.items()}) for at in runs],
        "trade_offs": [
            {
                "point": point.cells,
                **trade_offs(by_policy, baseline_of(arms, point.scenario), [point.scenario.costs]),
            }
            for (point, arms, _), by_policy in zip(solved, runs, strict=True)
        ],
        "prices": prices_of(scenario),
    }


def _account_notes(solved: list[Solved], runs: list[ByPolicy]) -> list[str]:
    measured = [
        Measured.of(arm.scenario, by_policy[arm.name])
        for each, by_policy in zip(solved, runs, strict=True)
        for arm in each.arms
    ]
    notes = account_notes(measured) + unfinished_notes(measured)
    if len({each.point.scenario.model for each in solved}) > 1:
        notes.append("Each model has its own disease.")
    lengths = {each.scenario.simulation.days or 0.0 for each in measured}
    if len(lengths) > 1 and "simulation.days" not in solved[0].point.cells:
        notes.append(
            f"Runs last from {min(lengths):,g} to {max(lengths):,g} days, and {COST} covers all "
            "of each. To compare it between points, set simulation.days."
        )
    return notes


def _widest_gain(summary: Summary, runs: list[ByPolicy]) -> tuple[Main, list[str]]:
    """Where a policy is furthest ahead of the baseline, and what it buys and uses there."""
    metric, compared = summary["metric"], summary["trade_offs"]
    places = [describe(found["point"]) for found in compared]
    savings = [
        against_baseline(at, found["baseline"], metric, f" at {place}")
        for at, found, place in zip(runs, compared, places, strict=True)
    ]
    best, *tied = leaders({k: saving.sample for k, saving in enumerate(savings)}, highest=True)
    means = {name: own[metric].mean() for name, own in runs[best].items()}
    where = f" at {places[best]}, where it does best"
    said = trade_off_finding(compared[best], means, where)
    return savings[best], [sentence + tied_with([places[k] for k in tied]) for sentence in said]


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


def _winners(summary: Summary) -> list[str]:
    lowest = summary["lowest"]
    if len(lowest) == len(summary["cases"]):
        return []
    wins = Counter(f"'{tied[0]}'" if len(tied) == 1 else "a tie" for tied in lowest)
    tally = ", ".join(
        f"{policy} at {count:,} of {len(lowest):,} points" for policy, count in wins.most_common()
    )
    what = f" {summary['metric_name']}" if summary["metric"] == "deaths_pct" else ""
    return [f"The lowest mean{what} goes to {tally}."]


def _leaders_caps(solved: list[Solved], summary: Summary) -> list[dict[str, Cap]]:
    return [
        on_mean_field(arm.scenario, each.mean_field[arm.name])
        for each, lowest in zip(solved, summary["lowest"], strict=True)
        for arm in each.arms
        if arm.name == lowest[0] and len(each.arms) > 1
    ]


def _agreement(arms: list[Arm], cases: list[Case], metric: str) -> str:
    def simulated(case: Case) -> Estimate:
        return (case["extinction"]["given_major"] if case["extinction"] else case["simulated"])[
            metric
        ]

    def gap(case: Case) -> float:
        return abs(mean_of(simulated(case)) - case["mean_field"][metric])

    given = " (of the major outbreaks, where some die out)" * any(
        case["extinction"] for case in cases
    )
    if not (checked := [case for case in cases if simulated(case)["ci95"]]):
        return (
            f"So few runs give no interval{given}, so a gap to the mean field may be "
            f"chance.{forecast_lacks(arms[-1])}"
        )
    widest = max(checked, key=gap)
    lacks = forecast_lacks(arms[cases.index(widest)])
    apart = sum(excludes(simulated(case), case["mean_field"][metric]) for case in checked)
    return (
        f"The mean field lies outside the 95% interval{given} in {apart:,} of {len(checked):,} "
        f"cases, where chance alone would give 1 in 20. The widest gap is for '{widest['policy']}' "
        f"at {describe(widest['point'])}: {with_interval(simulated(widest), 3)} against a forecast "
        f"of {number(widest['mean_field'][metric], 3)}.{lacks}"
    )
