"""Contact-tracing programmes over a grid, each against no tracing with common random numbers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm import Simulation
from experiments.analysis.account import ACCOUNT, Measured, account_notes, prices_of
from experiments.analysis.cautions import grid_cautions, solver_notes
from experiments.analysis.course import grid_course
from experiments.analysis.ending import unfinished_notes
from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes, mean_of
from experiments.analysis.tradeoffs import (
    TradeOffsAt,
    trade_off_finding,
    trade_off_tables,
    trade_offs,
)
from experiments.analysis.wording import containment_limits, outbreak_setting
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, Outcome, simulate_named, stamp_grid
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.grid import MAX_RUNS, Point, Vary, describe, make_grid, values_of
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.schema import Scenario
from experiments.studies.trace.loop import close_loop
from experiments.studies.trace.outbreaks import (
    LONGEST_DAYS,
    cohort_size,
    depletion,
    outbreak_estimates,
    outbreak_job,
)
from experiments.studies.trace.signals import count_signals, has_signals, signal_estimates
from experiments.studies.trace.summary import AtPoint, Summary
from planner.costs import COST
from planner.settings import InputError

DEFAULT_GRID = {"tracing.coverage": (0.2, 0.4, 0.6, 0.9), "tracing.delay_days": (0, 2, 4)}
DEFAULT_SYMPTOMS = {"disease.presymptomatic_days": 3.0, "testing.reporting_share": 0.5}
"""For a model in which nobody is ever diagnosed, so that tracers would have nowhere to start."""
REPORTED = ("attack_pct", "deaths_pct", "tests_per_100", "quarantine_days_per_person")
NO_TRACING = "no tracing"


class Runs(NamedTuple):
    point: Point
    epidemics: Outcome
    """Whole epidemics, which start as the scenario says."""
    outbreaks: Outcome
    """Small outbreaks, for R and containment."""
    arm: Arm


def trace(
    scenario: Source = "tracing",
    vary: Vary | None = None,
    *,
    outbreaks: int = 100,
    first_cases: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try a contact-tracing programme at each point of a grid, against no tracing.

    The grid runs under the scenario's first policy. If the planner has signal parameters, it is
    also solved again with the signal that the scenario's own programme gives.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict, default "tracing"
        A scenario, or anything that `load_scenario` takes.
    vary : dict of str to list, optional
        Dotted scenario keys, each with its values. By default, coverage by delay.
    outbreaks : int, default 100
        Small outbreaks at each point, from which R and the chance of containment come.
    first_cases : int, optional
        The cases that start each of those outbreaks, in place of `outbreaks.first_cases`. That
        table of the scenario also says which outbreaks count as contained.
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
    scenario, notes = _with_programme(load_scenario(scenario, overrides))
    policy = next(iter(scenario.policy_specs()))
    points = _checked_grid(scenario, policy, vary, outbreaks, runner)
    traced, untraced = _simulate(points, outbreaks, runner)
    design, (course, implied) = scenario.outbreaks, grid_course(points)
    summary: Summary = {
        "vary": values_of(points),
        "policy": policy,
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
    findings = _findings(scenario, summary)
    if has_signals(scenario):
        more, summary["loop"], loop_tables = close_loop(scenario, runner)
        findings, tables = findings + more, tables | loop_tables
    notes += implied + _outbreak_notes([*traced, *untraced]) + grid_cautions(points)
    measured = [
        Measured.of(each.point.scenario, each.epidemics.metrics) for each in traced + untraced
    ]
    notes += account_notes(measured) + unfinished_notes(measured)
    notes += solver_notes(each.arm for each in traced + untraced)
    return make_result("trace", scenario, findings, summary, tables, notes=notes)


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


def _checked_grid(
    scenario: Scenario, policy: str, vary: Vary, outbreaks: int, runner: Runner | None
) -> list[Point]:
    points = make_grid(scenario.with_values({"policies": [policy]}), vary)
    stamp_grid(points, runner)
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


def _outside_tracing(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.split(".")[0] != "tracing"}


def _setting(point: Point) -> str:
    """Points that differ only in their programme share one reference."""
    return describe(_outside_tracing(point.cells))


def _untraced(point: Point) -> Point:
    return Point(_outside_tracing(point.cells), point.scenario.with_values({"tracing": None}))


def _name_of_runs(point: Point) -> str:
    """A programme that finds nobody shares the runs without tracing, which cost the most."""
    tracing = point.scenario.tracing
    return f"at {describe(point.cells)}" if tracing and tracing.finds_anyone else _setting(point)


def _burdens(simulation: Simulation) -> dict[str, float | np.ndarray]:
    path = simulation.path()
    return {
        "tests_per_100": 100 * path["tests"].sum(),
        "quarantine_days_per_person": path["quarantined"].sum() * simulation.world.step_days,
        **count_signals(simulation),
    }


def _simulate(
    points: list[Point], outbreaks: int, runner: Runner | None
) -> tuple[list[Runs], list[Runs]]:
    """The runs at each point, and those of each setting without tracing."""
    references = {_setting(point): _untraced(point) for point in points}
    every = [*points, *references.values()]
    names = [_name_of_runs(point) for point in every]
    jobs = {}
    for name, point in dict(zip(names, every, strict=True)).items():
        (arm,) = make_arms(point.scenario)
        jobs[name, "epidemics"] = Job(arm, measure=_burdens, gains=False)
        jobs[name, "outbreaks"] = outbreak_job(arm, outbreaks)
    outcomes = simulate_named(jobs, runner)
    runs = [
        Runs(
            point,
            outcomes[name, "epidemics"],
            outcomes[name, "outbreaks"],
            jobs[name, "epidemics"].arm,
        )
        for name, point in zip(names, every, strict=True)
    ]
    return runs[: len(points)], runs[len(points) :]


def _summarise(scenario: Scenario, runs: list[Runs], untraced: list[Runs]) -> list[AtPoint]:
    references = {_setting(each.point): each for each in untraced}
    return [
        {
            "point": own.point.cells,
            "metrics": _estimates(scenario, own, references[_setting(own.point)]),
        }
        for own in runs
    ]


def _estimates(scenario: Scenario, own: Runs, untraced: Runs) -> dict[str, Estimate]:
    epidemics, loss = own.epidemics, scenario.loss
    reported = (*REPORTED, scenario.problem.loss, *ACCOUNT)
    return {
        **outbreak_estimates(own.outbreaks.metrics, untraced.outbreaks.metrics),
        **{metric: estimate(epidemics.metrics[metric]) for metric in reported},
        "loss_saved": estimate(untraced.epidemics.metrics[loss] - epidemics.metrics[loss]),
        **(signal_estimates(epidemics.arrays["signals"]) if has_signals(scenario) else {}),
    }


def _programme(cells: dict[str, Any]) -> str:
    setting = _outside_tracing(cells)
    own = {key.removeprefix("tracing."): cells[key] for key in cells if key not in setting}
    return describe(own) or "tracing"


def _trade_offs(untraced: Runs, traced: list[Runs]) -> TradeOffsAt:
    point = untraced.point
    runs = {NO_TRACING: untraced.epidemics.metrics} | {
        _programme(each.point.cells): each.epidemics.metrics
        for each in traced
        if _setting(each.point) == _setting(point)
    }
    return {"point": point.cells, **trade_offs(runs, NO_TRACING, [point.scenario.costs])}


def _outbreak_notes(runs: list[Runs]) -> list[str]:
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


def _percent(shown: str) -> str:
    mean, space, interval = shown.partition(" ")
    return f"{mean}%{space}{interval}"


def _findings(scenario: Scenario, summary: Summary) -> list[str]:
    def rank(entry: AtPoint) -> float:
        return entry["metrics"]["r"]["mean"] or 0.0

    grid = summary["grid"]
    strongest, weakest = min(grid, key=rank), max(grid, key=rank)
    best = max(grid, key=lambda entry: mean_of(entry["metrics"]["loss_saved"]))
    setting = _outside_tracing(strongest["point"])
    untraced = next(entry for entry in summary["no_tracing"] if entry["point"] == setting)
    now, before = (
        {metric: with_interval(value, 3) for metric, value in entry["metrics"].items()}
        for entry in (strongest, untraced)
    )
    below_one = sum(
        bool(r["ci95"] and max(r["ci95"]) < 1) for r in (e["metrics"]["r"] for e in grid)
    )
    lead = (
        f"Under the policy '{summary['policy']}', R is {before['r']} without tracing, and with it "
        f"is lowest at {describe(strongest['point'])}: {now['r']}."
    )
    if untraced["metrics"]["r"]["mean"] is None:
        lead = "Even without tracing the first cases infected nobody, so R has no value."
    elif weakest is not strongest:
        lead += (
            f" It is highest at {describe(weakest['point'])}: "
            f"{with_interval(weakest['metrics']['r'], 3)}. R is clearly below 1 at {below_one:,} "
            f"of {len(grid):,} points."
        )
    saved = best["metrics"]["loss_saved"]
    what = "money" if scenario.loss == COST else "welfare"
    verdict = f"Tracing saves most {what}"
    if mean_of(saved) <= 0:
        verdict = f"At no point does tracing save {what} on average. It does best"
    elif not excludes(saved):
        verdict = f"Any saving of {what} may be chance. Tracing does best"
    where = _outside_tracing(best["point"])
    bought = next(found for found in summary["trade_offs"] if found["point"] == where)
    outbreak = outbreak_setting(summary, "first_cases", strongest["point"])
    if limits := containment_limits(summary, strongest["point"]):
        outbreak += f", with {limits},"
    return [
        f"{lead} Brackets hold 95% intervals.",
        f"At {describe(strongest['point'])}, the chance of containing an outbreak of "
        f"{outbreak} is {_percent(now['contained_pct'])}, against "
        f"{_percent(before['contained_pct'])} without tracing. In a whole epidemic "
        f"{_percent(now['attack_pct'])} of people are infected, against "
        f"{_percent(before['attack_pct'])}, at the price of {now['quarantine_days_per_person']} "
        "days of quarantine a person.",
        f"{verdict} at {describe(best['point'])}: the saving is {with_interval(saved, 3)}, "
        f"in {scenario.loss_unit}.",
        *trade_off_finding(
            bought, {_programme(best["point"]): 0.0}, f" at {describe(where)}" if where else ""
        ),
    ]
