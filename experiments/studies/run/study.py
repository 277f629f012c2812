"""The main job: solve, simulate, and compare the agents with the mean field."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from abm.simulation import Simulation
from experiments.analysis.account import Measured, account_notes, mean_field_metrics, prices_of
from experiments.analysis.cautions import cautions, policy_notes, rare_deaths
from experiments.analysis.course import Course, course_notes, course_summary
from experiments.analysis.ending import (
    Afterwards,
    afterwards_notes,
    follow_on,
    later_loss_notes,
    loss_so_far,
    standing_notes,
)
from experiments.analysis.extinction import extinction_of, extinction_table, given_major
from experiments.analysis.intervals import Estimate, chance_pct, columns, estimate
from experiments.analysis.notes.caps import (
    breach_notes,
    caps_table,
    chance_finding,
    in_runs,
    short_run_notes,
    unfair_lead,
)
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.ranking import leaders
from experiments.analysis.series import band_table, mean_field_table, policy_map, simulated_series
from experiments.analysis.tradeoffs import trade_off_finding, trade_off_tables, trade_offs
from experiments.analysis.worse import (
    Contest,
    baseline_of,
    idle_twins,
    unlisted,
    worse_than_nothing,
)
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.journal import Arrays
from experiments.execution.measures import unfollowed
from experiments.execution.runner import Runner, runner_for
from experiments.execution.runs import Runs
from experiments.execution.uses import trials_of
from experiments.result import Result, make_result
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.schema import Scenario
from experiments.studies.by_group import group_tables, orders, system_in
from experiments.studies.frontier import Frontier, check_frontier, frontier_of
from experiments.studies.precision import MAX_REPLICATES, Main, against_baseline, sharpened
from experiments.studies.run.breakdown import breakdown_tables, counts, without_counts
from experiments.studies.run.estimates import (
    band_coverage,
    band_days,
    coverage_notes,
    estimates_table,
)
from experiments.studies.run.findings import agreement, ranking
from experiments.studies.run.summary import Comparison, Summary
from planner import Policy
from planner.costs import COST
from planner.trajectory import Floats, Trajectory

BAND_REPLICATES = 400
"""Daily series are kept for this many replicates, which is ample for a band."""
IN_RUN, BAND_DAYS, ORDERS = "loss_so_far", "band_days", "orders_by_group"
SMALL_SHARE = 0.1


def run(
    scenario: Source = DEFAULT_SCENARIO,
    *,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    line_list: bool = False,
    frontier: bool | None = None,
    precision: float | None = None,
    max_replicates: int = MAX_REPLICATES,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try each of a scenario's policies on the agents, beside the mean field.

    The policies have common random numbers, so their differences are paired.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict, default "hammer-and-scalpel"
        A scenario, or anything that `load_scenario` takes.
    policies : dict of str to callable, optional
        Your own policies, by name. Each maps an `Observation` to `Orders`, or to a lockdown depth.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    line_list : bool, default False
        Add the table `line_list`: a row for each infection in the first replicate of each policy.
    frontier : bool, optional
        Whether to solve for deaths against economic loss under uniform and targeted lockdowns,
        which takes about ten solves. By default, for a declared model of 2 to 5 groups.
    precision : float, optional
        Add runs until half the interval of the main comparison is at most this share of it. That is
        the saving in loss of the best other policy against the first.
    max_replicates : int, default 1000
        The most runs of each policy that `precision` may ask for.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["policies"]` compares each policy with its mean field and with the first policy.
        `summary["trade_offs"]` says what each buys and uses. The tables are `metrics`,
        `replicates`, `mean_field`, `bands`, `trade_offs` and `value_of_life`, with `differences`
        for several policies, `policy_map` for a feedback policy, `estimates` for one that estimates
        the state, `major_outbreaks` where an outbreak can die out early, `by_age` in a town, and
        `by_layer` in a town or a network. A declared model has no `policy_map`, but `by_group`,
        `orders_by_group`, `frontier` and, if it has any, `caps`.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> scenario = epiplan.load_scenario("lockdown", small)
    >>> result = epiplan.run(scenario, policies={"mild": epiplan.Constant(0.2)})
    >>> list(result.summary["policies"])
    ['none', 'optimal', 'mild']
    """
    scenario = load_scenario(
        scenario, policies=policies, interventions=interventions, network=network
    )
    check_frontier(scenario, frontier)
    # More runs leave the frontier as it is.
    study = partial(_study, line_list, cache(partial(frontier_of, scenario, frontier)))
    return sharpened(study, scenario, precision, max_replicates, runner_for(runner, workers))


def _study(
    line_list: bool, frontier: Callable[[Runner], Frontier], scenario: Scenario, runner: Runner
) -> tuple[Result, Main]:
    world = scenario.world()  # Refuse an impossible population before solving anything.
    arms = make_arms(scenario)
    paths = {arm.name: arm.mean_field() for arm in arms}
    runs, counted, series, contests = _simulate(arms, scenario.simulation.replicates, runner)
    metrics = {name: own.table for name, own in runs.items()}
    afterwards = follow_on(arms, metrics, runner)
    in_run = {name: arrays.pop(IN_RUN) for name, arrays in series.items() if IN_RUN in arrays}
    held = {n: x for n, arrays in series.items() if (x := band_coverage(arrays.pop(BAND_DAYS)))}
    given = {name: arrays.pop(ORDERS) for name, arrays in series.items() if ORDERS in arrays}
    summary = _summarise(scenario, course_summary(world), arms, runs, afterwards, held)
    compared = summary["policies"]
    tables = _tabulate(arms, paths, runs, series, compared)
    tables |= trade_off_tables([({}, summary["trade_offs"])])
    tables |= _in_parts(group_tables(arms, paths, given), counted, summary["baseline"])
    caps = {a.name: in_runs(a.scenario, compared[a.name]["mean_field"], runs[a.name]) for a in arms}
    if any(caps.values()):
        summary["caps"] = caps
    if (curves := frontier(runner)).points:
        summary["frontier"] = curves.points
    tables |= caps_table(caps) | curves.tables
    if held:
        believed = (estimates_table(arm) for arm in arms if arm.name in held)
        tables["estimates"] = pd.concat(believed, ignore_index=True)
    if line_list:
        tables["line_list"] = _line_list(arms)
    losses = {name: own[scenario.loss].mean() for name, own in runs.items()}
    by_chance = not any(arm.scenario.world().departures or unfollowed(arm) for arm in arms)
    findings = [
        *worse_than_nothing(contests),
        *ranking(scenario, summary, runs),
        *unfair_lead(caps, losses, scenario.loss_name),
        *chance_finding(caps, by_chance),
        *([] if _prices_groups(scenario) else trade_off_finding(summary["trade_offs"], losses)),
        *agreement(scenario, compared, {arm.name: arm for arm in arms}),
    ]
    fewest_deaths = min(entry["mean_field"]["deaths_pct"] for entry in compared.values())
    notes = course_notes(world) + cautions(scenario) + policy_notes(arms) + coverage_notes(held)
    notes += breach_notes(caps) + short_run_notes(scenario) + curves.notes
    notes += idle_notes("run", [scenario], trials_of([scenario]))
    notes += account_notes([Measured.of(arm.scenario, runs[arm.name]) for arm in arms])
    notes += afterwards_notes(scenario, metrics, afterwards)
    notes += standing_notes(arms, paths) + idle_interventions(runs.values())
    notes += later_loss_notes(metrics, scenario.problem.loss, in_run)
    notes += rare_deaths(fewest_deaths, scenario)
    result = make_result("run", scenario, findings, summary, tables, notes=notes)
    return result, against_baseline(runs, summary["baseline"], scenario.loss)


def _prices_groups(scenario: Scenario) -> bool:
    """Whether the ranking rests on wages by group, which the account of costs would contradict."""
    system = scenario.problem.system(scenario.parameters())
    return bool(system and scenario.loss != COST and np.ptp(system.prices.idle_day))


def _measure(simulation: Simulation) -> dict[str, float | Floats]:
    world, kept = simulation.world, simulated_series(simulation)
    # Arrays, which keeps them out of the metrics.
    kept[BAND_DAYS] = band_days(simulation)
    if world.model.endless:
        kept[IN_RUN] = np.array([loss_so_far(world, simulation.path())])
    if world.system:
        kept[ORDERS] = np.array(list(orders(world.system, simulation.path()).values()))
    return {**kept, **counts(simulation)}


def _in_parts(
    forecasts: dict[str, pd.DataFrame], counted: dict[str, Runs], baseline: str
) -> dict[str, pd.DataFrame]:
    """The breakdowns of the runs. That by group has the mean field's beside it."""
    tables = forecasts | breakdown_tables(counted, baseline)
    if forecasts:
        keys = ["policy", "group", "metric"]
        tables["by_group"] = forecasts["by_group"].merge(tables["by_group"], "left", keys)
    return tables


def _simulate(
    arms: list[Arm], count: int, runner: Runner
) -> tuple[dict[str, Runs], dict[str, Runs], dict[str, Arrays], list[Contest]]:
    """By policy, every replicate's metrics; those with its `counts`; and the first ones' series.

    A planner's policy also meets no policy, whether or not that is among the arms.
    """
    first, rest = range(min(count, BAND_REPLICATES)), range(BAND_REPLICATES, count)
    twins = idle_twins(arms)
    extra = unlisted(twins, arms)
    jobs = {(arm.name, first): Job(arm, first) for arm in extra}
    jobs |= {(arm.name, first): Job(arm, first, _measure) for arm in arms}
    jobs |= {(arm.name, rest): Job(arm, rest) for arm in extra if rest}
    jobs |= {(arm.name, rest): Job(arm, rest, counts) for arm in arms if rest}
    outcomes = simulate_named(jobs, runner)

    counted = {
        arm.name: Runs.join([outcomes[arm.name, part].runs for part in (first, rest) if part])
        for arm in extra + arms
    }
    runs = {name: without_counts(own) for name, own in counted.items()}
    return (
        {arm.name: runs[arm.name] for arm in arms},
        {arm.name: counted[arm.name] for arm in arms},
        {arm.name: dict(outcomes[arm.name, first].arrays) for arm in arms},
        [Contest(a, runs[a.name], runs[twins[a.name].name]) for a in arms if a.name in twins],
    )


def _line_list(arms: list[Arm]) -> pd.DataFrame:
    """Replicate 0 is run again here, since workers send back nothing about any person."""
    runs = {}
    for arm in arms:
        simulation = Simulation(arm.scenario.world(), arm.policy, line_list=True)
        runs[arm.name, simulation.replicate] = simulation.run().line_list()
    keys = ["policy", "replicate"]
    table = pd.concat(runs, names=keys).reset_index(keys).reset_index(drop=True)
    if pd.api.types.is_integer_dtype(table["person"]):
        # Otherwise the first cases' blanks would turn every number into a float.
        table["infector"] = table["infector"].astype("Int64")
    return table


def _summarise(
    scenario: Scenario,
    course: Course,
    arms: list[Arm],
    runs: dict[str, Runs],
    afterwards: dict[str, Afterwards],
    held: dict[str, Estimate],
) -> Summary:
    baseline = next(iter(runs))
    return {
        "agents": scenario.population.agents,
        "replicates": scenario.simulation.replicates,
        "course": course,
        "baseline": baseline,
        "lowest": leaders({name: own[scenario.loss] for name, own in runs.items()}),
        "policies": {
            arm.name: _compare(
                arm, runs[arm.name], runs[baseline], afterwards[arm.name], held.get(arm.name)
            )
            for arm in arms
        },
        "trade_offs": trade_offs(runs, baseline_of(arms, scenario), [scenario.costs]),
        "prices": prices_of(scenario),
    }


def _tabulate(
    arms: list[Arm],
    paths: dict[str, Trajectory],
    runs: dict[str, Runs],
    series: dict[str, Arrays],
    compared: dict[str, Comparison],
) -> dict[str, pd.DataFrame]:
    tables = {
        "metrics": pd.DataFrame(
            {
                "policy": name,
                "metric": metric,
                "mean_field": entry["mean_field"][metric],
                **columns(value),
            }
            for name, entry in compared.items()
            for metric, value in entry["simulated"].items()
        ),
        "replicates": pd.concat(
            {name: own.table for name, own in runs.items()}, names=["policy"]
        ).reset_index(),
        "mean_field": pd.concat(mean_field_table(arm, paths[arm.name]) for arm in arms),
        "bands": pd.concat(band_table(name, arrays) for name, arrays in series.items()),
    }
    tables |= extinction_table(({"policy": name}, compared[name]["extinction"]) for name in runs)
    if len(arms) > 1:
        tables["differences"] = pd.DataFrame(
            {
                "policy": one,
                "against": other,
                "metric": metric,
                **columns(estimate(runs[one][metric] - runs[other][metric])),
            }
            for other, one in combinations(runs, 2)
            for metric in runs[one]
        )
    feedback = [arm for arm in arms if arm.solution and arm.rule is arm.solution.policy]
    # A declared model's state is far more than the two axes of a map.
    if feedback and not system_in(feedback[0]):
        best = min(feedback, key=lambda a: compared[a.name]["mean_field"][a.scenario.loss])
        highest = max(path["infected"].max() for path in paths.values())
        tables["policy_map"] = policy_map(best, paths[best.name], highest)
    return tables


def _compare(
    arm: Arm, runs: Runs, baseline: Runs, afterwards: Afterwards, held: Estimate | None
) -> Comparison:
    forecast = mean_field_metrics(arm)
    before = 100 * (1 - arm.scenario.problem.start(arm.scenario.parameters()).susceptible)
    stayed_small = runs.table["attack_pct"] - before < SMALL_SHARE * (
        forecast["attack_pct"] - before
    )
    return {
        "mean_field": forecast,
        "simulated": {metric: estimate(runs[metric]) for metric in runs},
        "gap": {metric: given_major(runs, metric, forecast[metric]) for metric in runs},
        "against_baseline": {metric: estimate(runs[metric] - baseline[metric]) for metric in runs},
        "died_out_pct": chance_pct(stayed_small),
        "extinction": extinction_of(runs),
        "afterwards": afterwards,
        "band_held_pct": held,
    }
