"""Contact-tracing programmes over a grid, each against no tracing under the same luck."""

import math
from typing import Any

import numpy as np
import pandas as pd

from abm import Simulation
from experiments.analysis.cautions import grid_cautions
from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, Outcome, simulate, stamp_grid
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.grid import MAX_RUNS, Point, Vary, describe, make_grid
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.schema import Scenario
from experiments.studies.trace.loop import close_loop
from experiments.studies.trace.outbreaks import (
    LONGEST_DAYS,
    cohort_size,
    outbreak_estimates,
    outbreak_job,
)
from experiments.studies.trace.signals import count_signals, has_signals, signal_estimates
from planner.settings import InputError

DEFAULT_GRID = {"tracing.coverage": (0.2, 0.4, 0.6, 0.9), "tracing.delay_days": (0, 2, 4)}
DEFAULT_SYMPTOMS = {"disease.presymptomatic_days": 3.0, "testing.reporting_share": 0.5}
"""For a model in which nobody is ever diagnosed, so that tracers would have nowhere to start."""
REPORTED = ("attack_pct", "deaths_pct", "tests_per_100", "quarantine_days_per_person")

Estimates = dict[str, Estimate]


def trace(
    scenario: Source = "tracing",
    vary: Vary | None = None,
    *,
    outbreaks: int = 100,
    first_cases: int = 5,
    runner: Runner | None = None,
) -> Result:
    """Try the programme at each point of `vary`, by default coverage by delay.

    The grid runs under the scenario's first policy. R and containment come from `outbreaks` small
    outbreaks of `first_cases` cases. If the planner has signal parameters, it is also re-solved
    with the signal that the scenario's own programme gives.
    """
    vary = DEFAULT_GRID if vary is None else vary
    for name, value in (("outbreaks", outbreaks), ("first_cases", first_cases)):
        if value < 1:
            raise InputError(f"{name} is {value}; it must be at least 1")
    if "model" in vary:
        raise InputError("trace cannot vary model, as each has its own loss; run it once for each")
    scenario, notes = _with_programme(load_scenario(scenario))
    policy = next(iter(scenario.policy_specs()))
    points = make_grid(scenario.with_values({"policies": [policy]}), vary)
    stamp_grid(points, runner)
    if outbreaks * len(points) > MAX_RUNS:
        raise InputError(f"the grid needs over {MAX_RUNS:,} outbreaks; lower --outbreaks")
    if has_signals(scenario):
        scenario.world()  # The loop runs this one, which need not be on the grid.

    references = {_setting(point): _untraced(point) for point in points}
    arms = [make_arms(point.scenario)[0] for point in (*points, *references.values())]
    outcomes = simulate([job for arm in arms for job in _jobs(arm, outbreaks, first_cases)], runner)
    runs = list(zip(outcomes[::2], outcomes[1::2], strict=True))
    untraced = dict(zip(references, runs[len(points) :], strict=True))
    found = [
        {"point": point.cells, "metrics": _estimates(scenario, own, untraced[_setting(point)])}
        for point, own in zip((*points, *references.values()), runs, strict=True)
    ]
    grid, reference = found[: len(points)], found[len(points) :]
    summary = {
        "vary": {key: list(dict.fromkeys(p.cells[key] for p in points)) for key in vary},
        "policy": policy,
        "outbreaks": outbreaks,
        "first_cases": first_cases,
        "cohort": sorted({cohort_size(point.scenario.population.agents) for point in points}),
        "grid": grid,
        "no_tracing": reference,
    }
    tables = {"grid": _table(grid), "no_tracing": _table(reference)}
    findings = _findings(scenario, summary)
    if has_signals(scenario):
        more, summary["loop"], loop_tables = close_loop(scenario, runner)
        findings, tables = findings + more, tables | loop_tables
    if cut_short := int(sum(small.metrics["cut_short"].sum() for _, small in runs)):
        notes.append(
            f"In {cut_short:,} outbreaks an early case was still infected after {LONGEST_DAYS:,} "
            "days. They count as not contained, and their offspring only until then."
        )
    return make_result(
        "trace", scenario, findings, summary, tables, notes=notes + grid_cautions(points)
    )


def _with_programme(scenario: Scenario) -> tuple[Scenario, list[str]]:
    """One clock for all: without tracing, a weekly model would otherwise move a week at a time."""
    values: dict[str, Any] = {"simulation.step_days": scenario.simulation.step_days or 1}
    notes = []
    if scenario.tracing is None:
        values["tracing"] = {}
        notes.append("The scenario has no [tracing] table, so the default programme was added.")
        world = scenario.world()
        if world.disease.diagnosis_days == math.inf and not world.tests.screening_per_day:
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


def _burdens(simulation: Simulation) -> dict[str, float | np.ndarray]:
    path = simulation.path()
    return {
        "tests_per_100": 100 * path["tests"].sum(),
        "quarantine_days_per_person": path["quarantined"].sum() * simulation.world.step_days,
        **count_signals(simulation),
    }


def _jobs(arm: Arm, outbreaks: int, first_cases: int) -> tuple[Job, Job]:
    return Job(arm, measure=_burdens), outbreak_job(arm, outbreaks, first_cases)


def _estimates(
    scenario: Scenario, own: tuple[Outcome, Outcome], untraced: tuple[Outcome, Outcome]
) -> Estimates:
    (epidemics, small), loss = own, scenario.problem.loss
    return {
        **outbreak_estimates(small.metrics, untraced[1].metrics),
        **{metric: estimate(epidemics.metrics[metric]) for metric in (*REPORTED, loss)},
        "loss_saved": estimate(untraced[0].metrics[loss] - epidemics.metrics[loss]),
        **(signal_estimates(epidemics.arrays["signals"]) if has_signals(scenario) else {}),
    }


def _table(entries: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {**entry["point"], "metric": metric, **columns(value)}
        for entry in entries
        for metric, value in entry["metrics"].items()
    )


def _percent(shown: str) -> str:
    mean, space, interval = shown.partition(" ")
    return f"{mean}%{space}{interval}"


def _findings(scenario: Scenario, summary: dict[str, Any]) -> list[str]:
    def rank(entry: dict[str, Any]) -> float:
        return entry["metrics"]["r"]["mean"] or 0.0

    grid = summary["grid"]
    strongest, weakest = min(grid, key=rank), max(grid, key=rank)
    best = max(grid, key=lambda entry: entry["metrics"]["loss_saved"]["mean"])
    setting = _outside_tracing(strongest["point"])
    untraced = next(entry for entry in summary["no_tracing"] if entry["point"] == setting)
    now, before = (
        {metric: with_interval(value, 3) for metric, value in entry["metrics"].items()}
        for entry in (strongest, untraced)
    )
    below_one = sum(bool(r["ci95"] and r["ci95"][1] < 1) for r in (e["metrics"]["r"] for e in grid))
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
    verdict = "Tracing saves most welfare"
    if saved["mean"] <= 0:
        verdict = "At no point does tracing save welfare on average. It does best"
    elif not excludes(saved):
        verdict = "Any saving of welfare may be chance. Tracing does best"
    return [
        f"{lead} Brackets hold 95% intervals.",
        f"At {describe(strongest['point'])}, the chance of containing an outbreak of "
        f"{summary['first_cases']:,} is {_percent(now['contained_pct'])}, against "
        f"{_percent(before['contained_pct'])} without tracing. In a whole epidemic "
        f"{_percent(now['attack_pct'])} of people are infected, against "
        f"{_percent(before['attack_pct'])}, at the price of {now['quarantine_days_per_person']} "
        "days of quarantine a person.",
        f"{verdict} at {describe(best['point'])}: the saving is {with_interval(saved, 3)}, "
        f"in {scenario.problem.loss_unit}.",
    ]
