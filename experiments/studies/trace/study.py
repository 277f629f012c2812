"""Contact-tracing programmes over a grid, each against no tracing with common random numbers."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm import Simulation
from experiments.analysis.account import ACCOUNT, Measured, account_notes, prices_of
from experiments.analysis.cautions import grid_cautions, policy_notes
from experiments.analysis.course import grid_course
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.extinction import extinction_notes, extinction_of, extinction_table
from experiments.analysis.intervals import Estimate, columns, estimate
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.notes.interventions import idle_interventions
from experiments.analysis.tradeoffs import (
    TradeOffsAt,
    trade_off_tables,
    trade_offs,
)
from experiments.execution.arms import Arm, make_arm, with_run_length
from experiments.execution.jobs import Job, Outcome, simulate_named, stamp_grid
from experiments.execution.measures import changes_tracing, without_tracing
from experiments.execution.runner import Runner, runner_for
from experiments.execution.sample import Sample
from experiments.execution.uses import Trial, trials_of
from experiments.result import Result, make_result
from experiments.scenario.grid import MAX_RUNS, Point, Vary, describe, make_grid, values_of
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.own_code import Interventions
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import first_policy, policy_in_force, unused_notes
from experiments.studies.precision import MAX_REPLICATES, Main, refuse_varied_replicates, sharpened
from experiments.studies.trace.findings import (
    outside_tracing,
    programme,
    rank_points,
    trace_findings,
)
from experiments.studies.trace.loop import close_loop
from experiments.studies.trace.outbreaks import (
    LONGEST_DAYS,
    cohort_size,
    depletion,
    outbreak_estimates,
    outbreak_job,
    r_sample,
)
from experiments.studies.trace.signals import count_signals, has_signals, signal_estimates
from experiments.studies.trace.summary import AtPoint, Summary
from planner import Policy
from planner.settings import InputError

DEFAULT_GRID = {"tracing.coverage": (0.2, 0.4, 0.6, 0.9), "tracing.delay_days": (0, 2, 4)}
DEFAULT_SYMPTOMS = {"disease.presymptomatic_days": 3.0, "testing.reporting_share": 0.5}
"""For a model in which nobody is ever diagnosed, so that tracers would have nowhere to start."""
REPORTED = ("attack_pct", "deaths_pct", "tests_per_100", "quarantine_days_per_person")
NO_TRACING = "no tracing"


class Tried(NamedTuple):
    point: Point
    epidemics: Outcome
    """Whole epidemics, which start as the scenario says."""
    outbreaks: Outcome
    """Small outbreaks, for R and containment."""


def trace(
    scenario: Source = "tracing",
    vary: Vary | None = None,
    *,
    policy: str | None = None,
    policies: Mapping[str, Policy] | None = None,
    interventions: Interventions | None = None,
    network: Any = None,
    outbreaks: int = 100,
    first_cases: int | None = None,
    precision: float | None = None,
    max_replicates: int = MAX_REPLICATES,
    workers: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try a contact-tracing programme at each point of a grid, against no tracing.

    One policy is in force over the grid, with and without tracing. If the planner has signal
    parameters, it is also solved again with the signal that the scenario's own programme gives.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict, default "tracing"
        A scenario, or anything that `load_scenario` takes.
    vary : dict of str to list, optional
        Dotted scenario keys, each with its values. By default, coverage by delay.
    policy : str, optional
        The name of the policy in force. By default it is the first of your own, if there are any,
        and otherwise the scenario's first.
    policies : dict of str to callable, optional
        Your own policies, by name.
    interventions : list or dict, optional
        Objects with a method `step(people)`. Those in a list act under every policy. Those in a
        dict are known by name: each joins the policies that name it, or else runs as one.
    network : Network or networkx.Graph, optional
        Replaces `population.agents` and `population.contacts`.
    outbreaks : int, default 100
        Small outbreaks at each point, from which R and the chance of containment come.
    first_cases : int, optional
        The cases that start each of those outbreaks, in place of `outbreaks.first_cases`. That
        table of the scenario also says which outbreaks count as contained.
    precision : float, optional
        Add runs until half the interval of the main comparison is at most this share of it. That is
        the saving in loss against no tracing, at the point where it is largest.
    max_replicates : int, default 1000
        The most runs of each policy that `precision` may ask for.
    workers : int, optional
        The number of local processes. Short for `runner=Runner(workers)`.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        The tables `grid` and `no_tracing` have a row for each point and metric, and
        `trade_offs` and `value_of_life` say what each programme buys and uses. With signal
        parameters, `summary["loop"]` says what the programme is worth to the planner.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 2}
    >>> scenario = epiplan.load_scenario("lockdown", small | {"simulation.days": 60})
    >>> result = epiplan.trace(scenario, {"tracing.coverage": [0.3, 0.9]}, outbreaks=5)
    >>> result.tables["grid"].query("metric == 'r'")["tracing.coverage"].tolist()
    [0.3, 0.9]
    """
    vary = DEFAULT_GRID if vary is None else vary
    _check_options(vary, outbreaks, first_cases)
    overrides = {} if first_cases is None else {"outbreaks.first_cases": first_cases}
    refuse_varied_replicates(vary, precision)
    runner = runner_for(runner, workers)
    given = load_scenario(
        scenario, overrides, policies=policies, interventions=interventions, network=network
    )
    policy = policy_in_force(given, policy)
    scenario, notes = _with_programme(_led_by(given, policy))
    notes += [] if "policies" in vary else unused_notes(given, policy)
    points = _checked_grid(scenario, vary, outbreaks)  # Their worlds stay built while held.
    stamp_grid(points, runner)
    study = partial(_study, vary, outbreaks, notes)
    return sharpened(study, scenario, precision, max_replicates, runner)


def _study(
    vary: Vary, outbreaks: int, notes: list[str], scenario: Scenario, runner: Runner
) -> tuple[Result, Main]:
    points = _checked_grid(scenario, vary, outbreaks)
    traced, untraced = _simulate(points, outbreaks, runner)
    design, (course, implied) = scenario.outbreaks, grid_course(points)
    summary: Summary = {
        "vary": values_of(points),
        "policy": _policy(scenario),
        "outbreaks": outbreaks,
        "first_cases": design.first_cases,
        "containment": {"over_by_day": design.over_by_day, "max_cases": design.max_cases},
        "cohort": sorted({cohort_size(point.scenario.population.agents) for point in points}),
        "course": course,
        "grid": _summarise(scenario, traced, untraced),
        "no_tracing": _summarise(scenario, untraced, untraced),
        "trade_offs": [_trade_offs(reference, traced) for reference in untraced],
        "prices": prices_of(scenario),
    }
    tables = {"grid": _tabulate(summary["grid"]), "no_tracing": _tabulate(summary["no_tracing"])}
    tables |= trade_off_tables((found["point"], found) for found in summary["trade_offs"])
    tables |= extinction_table(
        (entry["point"] | {"tracing": label}, entry["extinction"])
        for label, entries in (("yes", summary["grid"]), ("no", summary["no_tracing"]))
        for entry in entries
    )
    references = {_setting(each.point): each for each in untraced}
    savings = [_saving(scenario, each, references[_setting(each.point)]) for each in traced]
    ranks = rank_points([r_sample(each.outbreaks.metrics) for each in traced], savings)
    findings = trace_findings(scenario, summary, ranks)
    if has_signals(scenario):
        more, summary["loop"], loop_tables = close_loop(scenario, runner)
        findings, tables = findings + more, tables | loop_tables
    fates = [entry["extinction"] for entry in summary["grid"] + summary["no_tracing"]]
    notes = [*notes, *implied, *extinction_notes(fates), *_outbreak_notes(traced + untraced)]
    notes += grid_cautions(points) + _idle_notes(scenario, points, vary)
    notes += idle_interventions(each.epidemics.runs for each in traced + untraced)
    notes += policy_notes(each.epidemics.runs.arms[0] for each in traced + untraced)
    measured = [Measured.of(each.point.scenario, each.epidemics.runs) for each in traced + untraced]
    notes += account_notes(measured) + unfinished_notes(measured)
    best, *_ = ranks.highest_saving
    main = Main(f"the saving in {scenario.loss} at {describe(points[best].cells)}", savings[best])
    return make_result("trace", scenario, findings, summary, tables, notes=notes), main


def _idle_notes(scenario: Scenario, points: list[Point], vary: Vary) -> list[str]:
    """The loop runs a planner on the scenario's own programme, and no varied key reaches it."""
    scenarios = [point.scenario for point in points]
    loop = [Trial(scenario, "optimal", BUILT_IN["optimal"])] * has_signals(scenario)
    return idle_notes(
        "trace",
        scenarios,
        (Trial(each, *first_policy(each)) for each in scenarios),
        varied=vary,
        besides=[*trials_of([scenario]), *loop],
        own=["simulation.continuous_time"] if scenario.problem.period_days else [],
    )


def _check_options(vary: Vary, outbreaks: int, first_cases: int | None) -> None:
    for name, value in (("outbreaks", outbreaks), ("first_cases", first_cases)):
        if value is not None and value < 1:
            raise InputError(f"{name} is {value}; it must be at least 1")
    if first_cases is not None and "outbreaks.first_cases" in vary:
        raise InputError("first_cases is given, and the grid varies it too; keep one")
    if "model" in vary:
        raise InputError("trace cannot vary model, as each has its own loss; run it once for each")
    if "rank_by" in vary:
        raise InputError("trace cannot vary rank_by; its tables hold the cost in either case")


def _policy(scenario: Scenario) -> str:
    name, _ = first_policy(scenario)
    return name


def _led_by(scenario: Scenario, policy: str) -> Scenario:
    if policy == _policy(scenario):
        return scenario
    others = [name for name in scenario.policy_specs() if name != policy]
    return scenario.with_values({"policies": [policy, *others]})


def _arm(scenario: Scenario) -> Arm:
    (arm,) = with_run_length(scenario, [make_arm(*first_policy(scenario), scenario)])
    return arm if scenario.tracing else without_tracing(arm)


def _checked_grid(scenario: Scenario, vary: Vary, outbreaks: int) -> list[Point]:
    points = make_grid(scenario.with_values({"policies": [_policy(scenario)]}), vary)
    if outbreaks * len(points) > MAX_RUNS:
        raise InputError(f"the grid needs over {MAX_RUNS:,} outbreaks; lower --outbreaks")
    if has_signals(scenario):
        scenario.world()  # The loop runs this one, which need not be on the grid.
    return points


def _with_programme(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """One clock for all: without tracing, a weekly model would otherwise move a week at a time."""
    values: dict[str, Any] = {}
    notes = []
    if scenario.problem.period_days:
        values["simulation.continuous_time"] = True
    if changes_tracing(scenario.measures()[policy := _policy(scenario)]):
        notes.append(
            f"The programme runs from day 0, and a measure of '{policy}' then replaces some of its "
            "keys. The runs without tracing have neither. To compare starting dates, use sweep."
        )
    if scenario.tracing is None:
        values["tracing"] = {}
        notes.append("The scenario has no [tracing] table, so the default programme was added.")
        world = scenario.world()
        diagnoses = world.stages.has_symptoms or world.stages.has_withdrawal
        if not (diagnoses or world.tests.screening_per_day or scenario.disease.sets_onset):
            given = {f"testing.{name}" for name in scenario.testing.model_fields_set}
            added = {key: value for key, value in DEFAULT_SYMPTOMS.items() if key not in given}
            values |= added
            notes.append(
                f"Nobody in this model is diagnosed, so symptoms were added: {describe(added)}. "
                "They apply without tracing too."
            )
    return scenario.with_values(values), notes


def _setting(point: Point) -> str:
    """Points that differ only in their programme share one reference."""
    return describe(outside_tracing(point.cells))


def _untraced(point: Point) -> Point:
    return Point(outside_tracing(point.cells), point.scenario.with_values({"tracing": None}))


def _name_of_runs(point: Point) -> str:
    """A programme that finds nobody shares the runs without tracing, which cost the most."""
    tracing, measures = point.scenario.tracing, point.scenario.measures()[_policy(point.scenario)]
    traces = tracing and (tracing.finds_anyone or changes_tracing(measures))
    return f"at {describe(point.cells)}" if traces else _setting(point)


def _burdens(simulation: Simulation) -> dict[str, float | np.ndarray]:
    path = simulation.path()
    return {
        "tests_per_100": 100 * path["tests"].sum(),
        "quarantine_days_per_person": path["quarantined"].sum() * simulation.world.step_days,
        **count_signals(simulation),
    }


def _simulate(
    points: list[Point], outbreaks: int, runner: Runner | None
) -> tuple[list[Tried], list[Tried]]:
    """The runs at each point, and those of each setting without tracing."""
    references = {_setting(point): _untraced(point) for point in points}
    every = [*points, *references.values()]
    names = [_name_of_runs(point) for point in every]
    jobs = {}
    for name, point in dict(zip(names, every, strict=True)).items():
        arm = _arm(point.scenario)
        jobs[name, "epidemics"] = Job(arm, measure=_burdens, gains=False)
        jobs[name, "outbreaks"] = outbreak_job(arm, outbreaks)
    outcomes = simulate_named(jobs, runner)
    runs = [
        Tried(point, outcomes[name, "epidemics"], outcomes[name, "outbreaks"])
        for name, point in zip(names, every, strict=True)
    ]
    return runs[: len(points)], runs[len(points) :]


def _summarise(scenario: Scenario, runs: list[Tried], untraced: list[Tried]) -> list[AtPoint]:
    references = {_setting(each.point): each for each in untraced}
    return [
        {
            "point": own.point.cells,
            "metrics": _estimates(scenario, own, references[_setting(own.point)]),
            "extinction": extinction_of(own.epidemics.runs, _reported(scenario)),
        }
        for own in runs
    ]


def _reported(scenario: Scenario) -> tuple[str, ...]:
    return (*REPORTED, scenario.problem.loss, *ACCOUNT)


def _saving(scenario: Scenario, own: Tried, untraced: Tried) -> Sample:
    return untraced.epidemics.runs[scenario.loss] - own.epidemics.runs[scenario.loss]


def _estimates(scenario: Scenario, own: Tried, untraced: Tried) -> dict[str, Estimate]:
    epidemics = own.epidemics
    return {
        **outbreak_estimates(own.outbreaks.metrics, untraced.outbreaks.metrics),
        **{metric: estimate(epidemics.runs[metric]) for metric in _reported(scenario)},
        "loss_saved": estimate(_saving(scenario, own, untraced)),
        **(signal_estimates(epidemics.arrays["signals"]) if has_signals(scenario) else {}),
    }


def _trade_offs(untraced: Tried, traced: list[Tried]) -> TradeOffsAt:
    point = untraced.point
    runs = {NO_TRACING: untraced.epidemics.runs} | {
        programme(each.point.cells): each.epidemics.runs
        for each in traced
        if _setting(each.point) == _setting(point)
    }
    return {"point": point.cells, **trade_offs(runs, NO_TRACING, [point.scenario.costs])}


def _outbreak_notes(runs: list[Tried]) -> list[str]:
    depleted = (depletion(each.point.scenario, each.outbreaks.metrics) for each in runs)
    notes = [note for note in depleted if note][:1]
    if count := int(sum(each.outbreaks.metrics["cut_short"].sum() for each in runs)):
        notes.append(
            f"{count:,} outbreaks were stopped after {LONGEST_DAYS:,} days, with people still "
            "infected. They count as not contained, and their offspring only until then."
        )
    return notes


def _tabulate(entries: list[AtPoint]) -> pd.DataFrame:
    return pd.DataFrame(
        {**entry["point"], "metric": metric, **columns(value)}
        for entry in entries
        for metric, value in entry["metrics"].items()
    )
