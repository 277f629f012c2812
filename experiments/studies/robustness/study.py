"""Feedback, the dated plan, a threshold rule and no policy, when the world is not as planned."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.analysis import risks
from experiments.analysis.cautions import cautions, rare_deaths
from experiments.analysis.intervals import Estimate, chance_pct, columns, estimate
from experiments.analysis.wording import FEEDBACK, INFORMED, UNSTRESSED
from experiments.execution.arms import Arm, make_arm, planner_arm
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.draws import drawn_stress, read_draws
from experiments.studies.robustness.findings import findings
from experiments.studies.robustness.stresses import (
    DAILY,
    Stress,
    changed,
    chosen_stresses,
    grid_stresses,
    usual_stresses,
)
from experiments.studies.robustness.threshold import best_threshold
from experiments.studies.run.study import mean_field_metrics
from planner.settings import InputError

CAPACITY_OVER_PLAN = 1.25
"""Where the model has no limit of its own, it is this multiple of the planner's peak."""


def robustness(
    scenario: Source,
    *,
    stresses: Mapping[str, Sequence[float]] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    draw: Mapping[str, str] | None = None,
    draws: str | Path | pd.DataFrame | None = None,
    max_draws: int = 40,
    capacity: float | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try the policies under each stress, with the same luck, and rank the stresses by harm.

    `stresses` maps names to sizes, as in `{"late": [7, 14], "town": []}`; by default all are used.
    The truth behind dotted scenario keys can be put on a grid (`vary`), drawn from distributions
    (`draw`) or taken from the rows of a table (`draws`). `capacity` is an infected share.
    """
    scenario = load_scenario(scenario)
    scenario.world()  # Refuse an impossible population before solving anything.
    if capacity is not None and not 0 < capacity < 1:
        raise InputError(f"capacity is {capacity:g}; it is an infected share between 0 and 1")
    if max_draws < 2:
        raise InputError(f"max_draws is {max_draws}; it must be at least 2")
    notes: list[str] = []
    plain = scenario.with_values({"policies": None, "policy": None})
    wrong = grid_stresses(vary or {})
    if draw or draws is not None:
        table = read_draws(draws, notes) if isinstance(draws, str | Path) else draws
        running = scenario.simulation
        wrong.append(drawn_stress(draw or {}, table, running.replicates, max_draws, running.seed))
    if stresses is None:
        chosen = usual_stresses(plain, ["transmission"] if wrong else [], notes)
    else:
        chosen = chosen_stresses(plain, stresses)
    listed, baselines = _with_baselines(plain, [*chosen, *wrong])

    arms = _arms(scenario, notes)
    limit, limit_source = _capacity(arms[0], capacity)
    runs = _simulate(plain, arms, listed, risks.Risks(limit), runner)
    loss = scenario.problem.loss
    compared = {
        stress.name: {
            "description": stress.description,
            "baseline": baselines[stress.name],
            "replicates": len(runs[stress.name][FEEDBACK]),
            "values": stress.worlds[0] if len(stress.worlds) == 1 else None,
            "policies": _compare(runs[stress.name], runs[baselines[stress.name]], loss),
        }
        for stress in listed
    }
    calm, forecast = runs[UNSTRESSED], mean_field_metrics(arms[0])
    optimum = forecast[loss]
    summary = {
        "agents": scenario.population.agents,
        "replicates": scenario.simulation.replicates,
        "options": {
            "stresses": stresses and dict(stresses),
            "vary": dict(vary or {}),
            "draw": dict(draw or {}),
            "draws": "a table" if isinstance(draws, pd.DataFrame) else draws and Path(draws).name,
            "max_draws": max_draws,
            "capacity": capacity,
        },
        "capacity": {"infected_pct": 100 * limit, "source": limit_source},
        "threshold_rule": vars(arms[2].policy),
        "mean_field_optimum": optimum,
        "gap_to_optimum": estimate(calm[FEEDBACK][loss] - optimum),
        "variance_saved_pct": {
            arm.name: risks.paired_estimate(
                risks.variance_saved_pct, calm[FEEDBACK][loss], calm[arm.name][loss]
            )
            for arm in arms[1:]
        },
        "ranking": sorted(
            (name for name in compared if name != baselines[name]),
            key=lambda name: (
                -runs[name][FEEDBACK][loss].sub(runs[baselines[name]][FEEDBACK][loss]).mean()
            ),
        ),
        "stresses": compared,
    }
    notes += cautions(scenario) + rare_deaths(forecast["deaths_pct"], scenario)
    notes += _cautions(scenario, compared)
    said = findings(summary, scenario.problem.loss_unit)
    tables = _tables(listed, compared, runs)
    return make_result("robustness", scenario, said, summary, tables, notes=notes)


def _with_baselines(
    scenario: Scenario, stresses: list[Stress]
) -> tuple[list[Stress], dict[str, str]]:
    """The unstressed worlds and then the stresses, and for each the name of its baseline.

    Some stresses move a weekly model to daily time. That changes the loss too, and is no harm.
    """
    weekly, listed = scenario.world().weekly, [Stress(UNSTRESSED, "no stress", ({},))]
    baselines = {UNSTRESSED: UNSTRESSED}
    for stress in stresses:
        if stress.name in baselines:
            raise InputError(f"the stress {stress.name!r} is given twice")
        clocks = {changed(scenario, stress.name, values).world().weekly for values in stress.worlds}
        baselines[stress.name] = DAILY if weekly and False in clocks else UNSTRESSED
    if DAILY in baselines.values():
        listed.append(Stress(DAILY, "no stress, in daily time", ({"simulation.step_days": 1},)))
        baselines[DAILY] = DAILY
    return listed + stresses, baselines


def _arms(scenario: Scenario, notes: list[str]) -> list[Arm]:
    """The four policies, and any that the scenario defines for the same world."""
    feedback = planner_arm(FEEDBACK, scenario)
    arms = [
        feedback,
        make_arm("planned", BUILT_IN["planned"], scenario),
        Arm("threshold", feedback.scenario, best_threshold(feedback)),
        make_arm("none", BUILT_IN["none"], scenario),
    ]
    taken = {INFORMED, *(arm.name for arm in arms)}
    for name, spec in scenario.policy_specs().items():
        if spec.params:
            notes.append(f"The policy {name!r} is left out, as it changes the world's parameters.")
        elif spec != BUILT_IN.get(name):
            arms.append(make_arm(f"own {name}" if name in taken else name, spec, scenario))
    return arms


def _capacity(feedback: Arm, given: float | None) -> tuple[float, str]:
    if given:
        return given, "as given"
    if own := feedback.scenario.problem.capacity(feedback.scenario.parameters()):
        return own, "the model's hospital capacity"
    peak = float(feedback.mean_field()["infected"].max())
    return CAPACITY_OVER_PLAN * peak, f"{CAPACITY_OVER_PLAN:g} times the planner's peak"


def _simulate(
    scenario: Scenario,
    arms: list[Arm],
    stresses: list[Stress],
    measure: risks.Risks,
    runner: Runner | None,
) -> dict[str, dict[str, pd.DataFrame]]:
    """Runs by stress and policy. The informed planner runs only where it knows something more."""
    jobs, names, days = [], [], arms[0].scenario.simulation.days or 0.0
    for stress in stresses:
        worlds = [changed(scenario, stress.name, values) for values in stress.worlds]
        misled = any(world.parameters() != scenario.parameters() for world in worlds)
        solved: dict[str, Arm] = {}
        for k, world in enumerate(worlds):
            if (key := world.fingerprint()) not in solved:
                try:
                    solved[key] = planner_arm(INFORMED, world, days)
                except InputError as error:
                    raise InputError(f"under the stress {stress.name!r}, {error}") from None
            informed, replicates = solved[key], range(k, k + 1) if len(worlds) > 1 else None
            tried = [replace(arm, scenario=informed.scenario) for arm in arms] + [informed] * misled
            jobs += [Job(arm, replicates, measure) for arm in tried]
            names += [(stress.name, arm.name) for arm in tried]
    parts: dict[str, dict[str, list[pd.DataFrame]]] = {stress.name: {} for stress in stresses}
    for (name, policy), outcome in zip(names, simulate(jobs, runner), strict=True):
        parts[name].setdefault(policy, []).append(outcome.metrics)
    return {
        name: {policy: pd.concat(pieces) for policy, pieces in by_policy.items()}
        for name, by_policy in parts.items()
    }


def _compare(
    runs: dict[str, pd.DataFrame], unstressed: dict[str, pd.DataFrame], loss: str
) -> dict[str, dict[str, Estimate]]:
    """Differences pair the runs by replicate number."""
    informed = runs.get(INFORMED, runs[FEEDBACK])
    return {
        policy: {
            "loss": estimate(table[loss]),
            "harm": estimate(table[loss] - unstressed.get(policy, unstressed[FEEDBACK])[loss]),
            "regret": estimate(table[loss] - informed[loss]),
            "against_feedback": estimate(table[loss] - runs[FEEDBACK][loss]),
            "worst_5_pct_loss": risks.tail_estimate(table[loss]),
            "deaths_pct": estimate(table["deaths_pct"]),
            "second_wave_pct": chance_pct(table["second_wave"]),
            "over_capacity_pct": chance_pct(table["days_over_capacity"] > 0),
            "days_over_capacity": estimate(table["days_over_capacity"]),
        }
        for policy, table in runs.items()
    }


def _tables(
    stresses: list[Stress], compared: dict[str, Any], runs: dict[str, dict[str, pd.DataFrame]]
) -> dict[str, pd.DataFrame]:
    by_stress = {name: pd.concat(by_policy, names=["policy"]) for name, by_policy in runs.items()}
    tables = {
        "outcomes": pd.DataFrame(
            {"stress": name, "policy": policy, "measure": measure, **columns(value)}
            for name, entry in compared.items()
            for policy, measures in entry["policies"].items()
            for measure, value in measures.items()
        ),
        "replicates": pd.concat(by_stress, names=["stress"]).reset_index(),
    }
    for stress in stresses:
        if len(stress.worlds) > 1:
            tables["draws"] = pd.DataFrame(stress.worlds).rename_axis("replicate").reset_index()
    return tables


def _cautions(scenario: Scenario, compared: dict[str, Any]) -> list[str]:
    notes, count = [], scenario.simulation.replicates
    if DAILY in compared:
        notes.append(
            "Some stresses move this weekly model to daily time. Their harm is measured against "
            "unstressed runs in daily time."
        )
    if (fewest := min(entry["replicates"] for entry in compared.values())) < count:
        notes.append(f"The draws have {fewest} runs, one for each; --max-draws allows more.")
    if fewest < risks.TAIL_REPLICATES:
        notes.append(
            f"The worst 5% of {fewest} runs is a rough figure; set simulation.replicates to "
            f"{risks.TAIL_REPLICATES} or more to rely on it."
        )
    return notes
