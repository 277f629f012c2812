"""Tell the planner what signal a programme gives, until what it is told is what then happens."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes
from experiments.execution.arms import Arm, make_arm
from experiments.execution.jobs import Job, Outcome, simulate
from experiments.execution.runner import Runner
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.trace.signals import (
    PREVALENCE_EDGES_PCT,
    SIGNALS,
    count_signals,
    signal_estimates,
)
from planner import Constant
from planner.models.testing.economy import SIGNAL_PRESETS

MAX_ROUNDS = 8
STABLE_WITHIN = 0.03
"""The loop is stable when both measured chances are within this share of those believed."""
CAPACITIES_PER_1000 = (0.1, 0.5, 2.0, None)
"""Interviews a day. None is no limit."""
LEAST_CASE_WEEKS, LEAST_RUNS = 100, 3
"""A band of prevalence with less evidence than this is left out."""
MAP_IF_INFECTED = tuple(np.linspace(0, 1, 11).round(1).tolist())
MAP_IF_SUSCEPTIBLE = (0.0001, 0.0003, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
PROGRAMME = "This programme"

Chances = tuple[float, float]
"""In the order of `SIGNALS`."""


def _beliefs(scenario: Scenario, chances: Chances) -> dict[str, Any]:
    """A preset would clash with the chances that replace it."""
    no_preset = {key: None for key in scenario.params if key == "signal_preset"}
    return dict(zip(SIGNALS, chances, strict=True)) | no_preset


def _planner(scenario: Scenario, chances: Chances) -> Arm:
    spec = BUILT_IN["optimal"].replace(believes=_beliefs(scenario, chances))
    return make_arm("optimal", spec, scenario)


def _planned_gain(scenario: Scenario, chances: Chances) -> float:
    """What the planner expects to gain over no policy, in the mean field."""
    model, params = scenario.problem, scenario.parameters(_beliefs(scenario, chances))
    unchecked, planned = (
        model.score(params, path)[model.loss]
        for path in (model.mean_field(params, Constant()), model.solve(params).path)
    )
    return unchecked - planned


def _own_chances(scenario: Scenario) -> Chances:
    params = scenario.parameters()
    return params.signal_if_infected, params.signal_if_susceptible


def _settle(
    scenario: Scenario, runner: Runner | None
) -> tuple[Arm, list[Outcome], list[dict[str, Any]]]:
    """The last planner, and every round's runs and figures. Each round has the same luck."""
    believed, outcomes, rounds = _own_chances(scenario), [], []
    for turn in range(1, MAX_ROUNDS + 1):
        arm = _planner(scenario, believed)
        outcomes += simulate([Job(arm, measure=count_signals)], runner, f"Loop, round {turn}")
        measured = signal_estimates(outcomes[-1].arrays["signals"])
        found = (measured[SIGNALS[0]]["mean"] or 0.0, measured[SIGNALS[1]]["mean"] or 0.0)
        stable = bool(np.allclose(believed, found, rtol=STABLE_WITHIN, atol=1e-9))
        rounds.append(
            {
                "round": turn,
                "believed": dict(zip(SIGNALS, believed, strict=True)),
                "measured": measured,
                "loss": estimate(outcomes[-1].metrics[scenario.problem.loss]),
                "stable": stable,
            }
        )
        if stable:
            break
        believed = found
    return arm, outcomes, rounds


def _flat(name: str, value: Estimate) -> dict[str, float | None]:
    cells = columns(value)
    return {name: cells["mean"], f"{name}_low": cells["low"], f"{name}_high": cells["high"]}


def _flat_signals(measured: Mapping[str, Estimate]) -> dict[str, float | None]:
    return _flat(SIGNALS[0], measured[SIGNALS[0]]) | _flat(SIGNALS[1], measured[SIGNALS[1]])


def _by_prevalence(outcome: Outcome) -> list[dict[str, Any]]:
    rows = []
    for band, (lowest, highest) in enumerate(itertools.pairwise(PREVALENCE_EDGES_PCT)):
        weeks, weighted = outcome.arrays["weeks"][:, band].T
        if weeks.sum() >= LEAST_CASE_WEEKS and np.count_nonzero(weeks) >= LEAST_RUNS:
            rows.append(
                {
                    "from_pct": lowest,
                    "to_pct": highest,
                    "infected_pct": weighted.sum() / weeks.sum(),
                }
                | _flat_signals(signal_estimates(outcome.arrays["signals"], band))
            )
    return rows


def _capacity_tables(outcomes: list[Outcome]) -> dict[str, pd.DataFrame]:
    names = [f"{c:g}" if c else "no limit" for c in CAPACITIES_PER_1000]
    pairs = [({"interviews_per_1000": n}, o) for n, o in zip(names, outcomes, strict=True)]
    tables = {
        "capacity": [k | _flat_signals(signal_estimates(o.arrays["signals"])) for k, o in pairs],
        "prevalence": [k | row for k, o in pairs for row in _by_prevalence(o)],
    }
    return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}


def _map_tables(scenario: Scenario, found: Chances, without: Chances) -> dict[str, pd.DataFrame]:
    def row(chances: Chances) -> dict[str, Any]:
        return dict(zip(SIGNALS, chances, strict=True), gain=_planned_gain(scenario, chances))

    places = {PROGRAMME: found, "No tracing": without} | {
        name.replace("_", " ").title(): (if_infected, if_susceptible)
        for name, (if_susceptible, if_infected) in SIGNAL_PRESETS.items()
    }
    return {
        "map": pd.DataFrame(map(row, itertools.product(MAP_IF_INFECTED, MAP_IF_SUSCEPTIBLE))),
        "places": pd.DataFrame({"place": name} | row(at) for name, at in places.items()),
    }


def close_loop(
    scenario: Scenario, runner: Runner | None
) -> tuple[list[str], dict[str, Any], dict[str, pd.DataFrame]]:
    """The findings, summary and tables for the scenario's own programme."""
    arm, outcomes, rounds = _settle(scenario, runner)
    untraced = scenario.with_values({"tracing": None})
    tests = untraced.world().tests
    without = tests.signal_if_infected, tests.signal_if_susceptible
    rivals = {
        "no_tracing": _planner(untraced, without),
        "no_tracing_no_policy": make_arm("none", BUILT_IN["none"], untraced),
        "signal_only": arm.under({"tracing.quarantine_days": 0, "tracing.release_test_day": None}),
    }
    thousands = scenario.population.agents / 1000
    limited = [
        arm.under({"tracing.capacity_per_day": capacity and capacity * thousands})
        for capacity in CAPACITIES_PER_1000
    ]
    jobs = [*map(Job, rivals.values()), *(Job(each, measure=count_signals) for each in limited)]
    others = simulate(jobs, runner, "Worth and capacity")

    runs = {"programme": outcomes[-1], "planner_not_told": outcomes[0]}
    runs |= dict(zip(rivals, others, strict=False))
    losses = {name: outcome.metrics[scenario.problem.loss] for name, outcome in runs.items()}
    measured = rounds[-1]["measured"]
    found = measured[SIGNALS[0]]["mean"], measured[SIGNALS[1]]["mean"]
    tables = _map_tables(scenario, found, without) | _capacity_tables(others[len(rivals) :])
    tables["loop"] = pd.DataFrame(
        {"round": r["round"]}
        | {f"believed_{name}": chance for name, chance in r["believed"].items()}
        | _flat_signals(r["measured"])
        | _flat("loss", r["loss"])
        for r in rounds
    )
    summary = {
        "stable": rounds[-1]["stable"],
        "rounds": rounds,
        **measured,
        "planner_gain": dict(tables["places"][["place", "gain"]].itertuples(index=False)),
        "on_agents": {
            name: {
                "loss": estimate(loss),
                "above_programme": estimate(loss - losses["programme"]),
                "deaths_pct": estimate(runs[name].metrics["deaths_pct"]),
            }
            for name, loss in losses.items()
        },
    }
    findings = [_signal_finding(summary), _limits_finding(tables)]
    findings += [_map_finding(scenario, summary, tables["map"]), _worth_finding(summary)]
    return findings, summary, tables


def _signal_finding(summary: dict[str, Any]) -> str:
    count, (infected, susceptible) = len(summary["rounds"]), (summary[name] for name in SIGNALS)
    verdict = (
        f"Re-solving the planner with these is stable after {count} round{'s' * (count > 1)}."
        if summary["stable"]
        else f"Re-solving the planner with these is not stable after {count} rounds, so what "
        "follows describes only the last; more simulation.replicates may settle it."
    )
    return (
        f"Under the planner's orders and the scenario's own programme, the weekly chance of a "
        f"signal is {with_interval(infected, 3)} if infected and {with_interval(susceptible, 3)} "
        f"if susceptible. {verdict}"
    )


def _limits_finding(tables: dict[str, pd.DataFrame]) -> str:
    def shown(row: pd.Series, name: str = SIGNALS[0]) -> str:
        cells = {"mean": row[name], "low": row[f"{name}_low"], "high": row[f"{name}_high"]}
        return with_interval(cells, 3)

    scarce, ample = tables["capacity"].iloc[0], tables["capacity"].iloc[-1]
    sentence = (
        f"With {CAPACITIES_PER_1000[0]:g} interviews a day for each 1,000 people the chance if "
        f"infected is {shown(scarce)}; with no limit it is {shown(ample)}."
    )
    bands = tables.get("prevalence", tables["capacity"].iloc[:0])
    bands = bands[bands["interviews_per_1000"] == ample["interviews_per_1000"]]
    if len(bands) < 2:
        return sentence
    rare, common = bands.iloc[0], bands.iloc[-1]
    return (
        f"{sentence} As prevalence goes from {number(rare['infected_pct'], 2)}% to "
        f"{number(common['infected_pct'], 2)}%, the latter goes from {shown(rare)} to "
        f"{shown(common)}, and the chance if susceptible from {shown(rare, SIGNALS[1])} to "
        f"{shown(common, SIGNALS[1])}. The planner takes both to be constant."
    )


def _map_finding(scenario: Scenario, summary: dict[str, Any], cells: pd.DataFrame) -> str:
    gains = summary["planner_gain"]
    lead = f"({scenario.problem.loss_unit})"
    if np.ptp(cells["gain"]) < 1e-9:
        return (
            f"With these parameters the planner makes no use of signals: it gains "
            f"{number(gains[PROGRAMME], 3)} {lead} whatever their quality."
        )
    others = ", ".join(f"{name} {number(gain, 3)}" for name, gain in list(gains.items())[1:])
    return (
        f"On the planner's map that signal gives a welfare gain of {number(gains[PROGRAMME], 3)} "
        f"{lead}. Beside it: {others}."
    )


def _worth_finding(summary: dict[str, Any]) -> str:
    def against(name: str) -> str:
        other = summary["on_agents"][name]
        saved, loss = other["above_programme"], number(other["loss"]["mean"], 3)
        chance = "" if excludes(saved) else ", a difference that may be chance"
        return f"it is {loss}, so the programme is worth {with_interval(saved, 3)}{chance}"

    own = with_interval(summary["on_agents"]["programme"]["loss"], 3)
    return (
        f"On the agents, where quarantine also counts, the welfare loss under the programme and "
        f"its planner is {own}. With a planner but no tracing {against('no_tracing')}. With "
        f"neither {against('no_tracing_no_policy')}."
    )
