"""Tell the planner what signal a programme gives, until what it is told is what then happens."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, columns, estimate, excludes
from experiments.execution.arms import Arm, make_arm
from experiments.execution.jobs import Job, Outcome, simulate, simulate_named
from experiments.execution.measures import without_tracing
from experiments.execution.runner import Runner
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.policy_choice import first_policy
from experiments.studies.trace.signals import (
    IF_INFECTED,
    IF_SUSCEPTIBLE,
    PREVALENCE_EDGES_PCT,
    SIGNALS,
    count_signals,
    signal_estimates,
)
from experiments.studies.trace.summary import Loop, Round
from planner import Constant
from planner.costs import COST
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
SIGNAL_ONLY = {
    "tracing.action": None,
    "tracing.quarantine_days": 0,
    "tracing.release_test_day": None,
}


class Chances(NamedTuple):
    """The weekly chances of a signal, under the names of the planner's parameters."""

    signal_if_infected: float
    signal_if_susceptible: float

    @classmethod
    def of(cls, measured: Mapping[str, Estimate]) -> "Chances":
        return cls(**{name: measured[name]["mean"] or 0.0 for name in SIGNALS})


@dataclass(frozen=True)
class Iteration:
    """The fixed-point iteration, as far as it went."""

    rounds: list[Round]
    last_planner: Arm
    first_runs: Outcome
    last_runs: Outcome


def _beliefs(scenario: Scenario, chances: Chances) -> dict[str, Any]:
    """A preset would clash with the chances that replace it."""
    no_preset = {key: None for key in scenario.params if key == "signal_preset"}
    return chances._asdict() | no_preset


def _planner(scenario: Scenario, chances: Chances) -> Arm:
    spec = BUILT_IN["optimal"].replace(believes=_beliefs(scenario, chances))
    return make_arm("optimal", spec, scenario)


def _planned_gain(scenario: Scenario, chances: Chances) -> float:
    """What the planner expects to gain over no policy, in the mean field."""
    model, params = scenario.problem, scenario.parameters(_beliefs(scenario, chances))
    solved = model.solution(params).path
    unmitigated, planned = (
        model.metrics(params, path, scenario.costs)[scenario.loss]
        for path in (model.mean_field(params, Constant(), days=solved["day"][-1]), solved)
    )
    return unmitigated - planned


def _iterate(scenario: Scenario, runner: Runner | None) -> Iteration:
    """All rounds have common random numbers."""
    params = scenario.parameters()
    believed = Chances(params.signal_if_infected, params.signal_if_susceptible)
    outcomes: list[Outcome] = []
    rounds: list[Round] = []
    for turn in range(1, MAX_ROUNDS + 1):
        arm = _planner(scenario, believed)
        job = Job(arm, measure=count_signals, gains=False)
        (outcome,) = simulate([job], runner, f"Loop, round {turn}")
        outcomes.append(outcome)
        measured = signal_estimates(outcome.arrays["signals"])
        found = Chances.of(measured)
        stable = bool(np.allclose(believed, found, rtol=STABLE_WITHIN, atol=1e-9))
        rounds.append(
            {
                "round": turn,
                "believed": believed._asdict(),
                "measured": measured,
                "loss": estimate(outcome.runs[scenario.loss]),
                "stable": stable,
            }
        )
        if stable:
            break
        believed = found
    return Iteration(rounds, arm, outcomes[0], outcome)


def _flat(name: str, value: Estimate) -> dict[str, float | None]:
    cells = columns(value)
    return {name: cells["mean"], f"{name}_low": cells["low"], f"{name}_high": cells["high"]}


def _flat_signals(measured: Mapping[str, Estimate]) -> dict[str, float | None]:
    return _flat(IF_INFECTED, measured[IF_INFECTED]) | _flat(
        IF_SUSCEPTIBLE, measured[IF_SUSCEPTIBLE]
    )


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


def _capacity_tables(by_capacity: dict[str, Outcome]) -> dict[str, pd.DataFrame]:
    pairs = [({"interviews_per_1000": name}, outcome) for name, outcome in by_capacity.items()]
    tables = {
        "capacity": [k | _flat_signals(signal_estimates(o.arrays["signals"])) for k, o in pairs],
        "prevalence": [k | row for k, o in pairs for row in _by_prevalence(o)],
    }
    return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}


def _map_tables(scenario: Scenario, found: Chances, without: Chances) -> dict[str, pd.DataFrame]:
    def row(chances: Chances) -> dict[str, Any]:
        return dict(chances._asdict(), gain=_planned_gain(scenario, chances))

    places = {PROGRAMME: found, "No tracing": without} | {
        name.replace("_", " ").title(): Chances(if_infected, if_susceptible)
        for name, (if_susceptible, if_infected) in SIGNAL_PRESETS.items()
    }
    cells = itertools.product(MAP_IF_INFECTED, MAP_IF_SUSCEPTIBLE)
    return {
        "map": pd.DataFrame(row(Chances(*cell)) for cell in cells),
        "places": pd.DataFrame({"place": name} | row(at) for name, at in places.items()),
    }


def _loop_table(rounds: list[Round]) -> pd.DataFrame:
    return pd.DataFrame(
        {"round": r["round"]}
        | {f"believed_{name}": chance for name, chance in r["believed"].items()}
        | _flat_signals(r["measured"])
        | _flat("loss", r["loss"])
        for r in rounds
    )


def close_loop(
    scenario: Scenario, runner: Runner | None
) -> tuple[list[str], Loop, dict[str, pd.DataFrame]]:
    """The findings, summary and tables for the scenario's own programme."""
    iteration = _iterate(scenario, runner)
    tests = scenario.with_values({"tracing": None}).world().tests
    without = Chances(tests.signal_if_infected, tests.signal_if_susceptible)
    runs, by_capacity = _simulate_alternatives(iteration, scenario, without, runner)
    tables = _map_tables(scenario, Chances.of(iteration.rounds[-1]["measured"]), without)
    tables |= _capacity_tables(by_capacity) | {"loop": _loop_table(iteration.rounds)}
    summary = _summarise(scenario, iteration.rounds, runs, tables["places"])
    findings = [_signal_finding(summary), _limits_finding(tables)]
    findings += [_map_finding(scenario, summary, tables["map"]), _worth_finding(scenario, summary)]
    return findings, summary, tables


def _simulate_alternatives(
    iteration: Iteration, scenario: Scenario, without: Chances, runner: Runner | None
) -> tuple[dict[str, Outcome], dict[str, Outcome]]:
    """The runs of the programme and of its rivals, and those of the programme by capacity."""
    untraced = scenario.with_values({"tracing": None})
    arm, thousands = iteration.last_planner, untraced.population.agents / 1000
    rivals = {
        "no_tracing": _planner(untraced, without),
        "no_tracing_no_policy": make_arm("none", BUILT_IN["none"], untraced),
        "signal_only": arm.under(SIGNAL_ONLY),
    }
    name, spec = first_policy(scenario)
    # With parameters of its own, a policy is in another world than the planner.
    if spec not in (BUILT_IN["none"], BUILT_IN["optimal"]) and not spec.params:
        rivals["policy"] = make_arm(name, spec, scenario)
        rivals["policy_no_tracing"] = without_tracing(make_arm(name, spec, untraced))
    limited = {
        f"{capacity:g}" if capacity else "no limit": arm.under(
            {"tracing.capacity_per_day": capacity and capacity * thousands}
        )
        for capacity in CAPACITIES_PER_1000
    }
    jobs = {name: Job(rival, gains=False) for name, rival in rivals.items()}
    jobs |= {name: Job(each, measure=count_signals, gains=False) for name, each in limited.items()}
    outcomes = simulate_named(jobs, runner, "Worth and capacity")
    runs = {"programme": iteration.last_runs, "planner_not_told": iteration.first_runs}
    runs |= {name: outcomes[name] for name in rivals}
    return runs, {name: outcomes[name] for name in limited}


def _summarise(
    scenario: Scenario, rounds: list[Round], runs: dict[str, Outcome], places: pd.DataFrame
) -> Loop:
    losses = {name: outcome.runs[scenario.loss] for name, outcome in runs.items()}
    last = rounds[-1]
    return {
        "stable": last["stable"],
        "rounds": rounds,
        IF_INFECTED: last["measured"][IF_INFECTED],
        IF_SUSCEPTIBLE: last["measured"][IF_SUSCEPTIBLE],
        "planner_gain": dict(places[["place", "gain"]].itertuples(index=False)),
        "on_agents": {
            name: {
                "loss": estimate(loss),
                "above_programme": estimate(loss - losses["programme"]),
                "deaths_pct": estimate(runs[name].runs["deaths_pct"]),
                "cost_per_person": estimate(runs[name].runs[COST]),
            }
            for name, loss in losses.items()
        },
    }


def _signal_finding(summary: Loop) -> str:
    count = len(summary["rounds"])
    infected, susceptible = summary[IF_INFECTED], summary[IF_SUSCEPTIBLE]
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
    def shown(row: pd.Series, name: str = IF_INFECTED) -> str:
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
        f"{shown(common)}, and the chance if susceptible from {shown(rare, IF_SUSCEPTIBLE)} to "
        f"{shown(common, IF_SUSCEPTIBLE)}. The planner takes both to be constant."
    )


def _map_finding(scenario: Scenario, summary: Loop, cells: pd.DataFrame) -> str:
    gains = summary["planner_gain"]
    lead = f"({scenario.loss_unit})"
    if np.ptp(cells["gain"]) < 1e-9:
        return (
            f"With these parameters the planner makes no use of signals: it gains "
            f"{number(gains[PROGRAMME], 3)} {lead} whatever their quality."
        )
    others = ", ".join(
        f"{name} {number(gain, 3)}" for name, gain in gains.items() if name != PROGRAMME
    )
    gain = "saving" if scenario.loss == COST else "welfare gain"
    return (
        f"On the planner's map that signal gives a {gain} of {number(gains[PROGRAMME], 3)} "
        f"{lead}. Beside it: {others}."
    )


def _worth_finding(scenario: Scenario, summary: Loop) -> str:
    def against(name: str) -> str:
        other = summary["on_agents"][name]
        saved, loss = other["above_programme"], number(other["loss"]["mean"], 3)
        chance = "" if excludes(saved) else ", a difference that may be chance"
        return f"it is {loss}, so the programme is worth {with_interval(saved, 3)}{chance}"

    own = with_interval(summary["on_agents"]["programme"]["loss"], 3)
    in_force = ""
    if theirs := summary["on_agents"].get("policy"):
        name, _ = first_policy(scenario)
        in_force = (
            f" With the programme and '{name}' in the planner's place it is "
            f"{number(theirs['loss']['mean'], 3)}, a change of "
            f"{with_interval(theirs['above_programme'], 3)}."
        )
    return (
        f"On the agents, where quarantine also counts, the {scenario.loss_name} under the "
        f"programme and its planner is {own}. With a planner but no tracing "
        f"{against('no_tracing')}. With neither {against('no_tracing_no_policy')}.{in_force}"
    )
