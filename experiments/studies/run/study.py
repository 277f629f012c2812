"""The main job: solve, simulate, and compare the agents with the mean field."""

from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import pandas as pd

from abm.simulation import vaccine_day
from experiments.analysis.cautions import cautions, rare_deaths
from experiments.analysis.intervals import chance_pct, columns, estimate
from experiments.analysis.series import band_table, mean_field_table, policy_map, simulated_series
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.loading import Source, load_scenario
from experiments.studies.run.findings import agreement, ranking, unfinished
from planner import Policy

BAND_REPLICATES = 400
"""Daily series are kept for this many replicates, which is ample for a band."""
DIED_OUT_SHARE = 0.1
"""A run has died out if it has under this share of the mean field's new infections."""


def run(
    scenario: Source = DEFAULT_SCENARIO,
    *,
    policies: Mapping[str, Policy] | None = None,
    runner: Runner | None = None,
) -> Result:
    """Try each policy on the agents, under the same luck. `policies` adds your own, by name."""
    scenario = load_scenario(scenario)
    scenario.world()  # Refuse an impossible population before solving anything.
    arms, count = make_arms(scenario, policies), scenario.simulation.replicates
    paths = {arm.name: arm.mean_field() for arm in arms}
    jobs = [Job(arm, range(min(count, BAND_REPLICATES)), simulated_series) for arm in arms]
    jobs += [Job(arm, range(BAND_REPLICATES, count)) for arm in arms if count > BAND_REPLICATES]
    outcomes = simulate(jobs, runner)
    runs = {
        arm.name: pd.concat(o.metrics for o in outcomes[k :: len(arms)])
        for k, arm in enumerate(arms)
    }

    loss, baseline = scenario.problem.loss, runs[arms[0].name]
    compared = {arm.name: _compare(arm, runs[arm.name], baseline) for arm in arms}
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
        "replicates": pd.concat(runs, names=["policy"]).reset_index(),
        "mean_field": pd.concat(mean_field_table(arm, paths[arm.name]) for arm in arms),
        "bands": pd.concat(
            band_table(arm.name, o.arrays) for arm, o in zip(arms, outcomes, strict=False)
        ),
    }
    if len(arms) > 1:
        tables["differences"] = pd.DataFrame(
            {
                "policy": one,
                "against": other,
                "metric": metric,
                **columns(estimate(runs[one][metric] - runs[other][metric])),
            }
            for other, one in combinations(runs, 2)
            for metric in baseline
        )
    feedback = [arm for arm in arms if arm.solution and arm.policy is arm.solution.policy]
    if feedback:
        best = min(feedback, key=lambda arm: compared[arm.name]["mean_field"][loss])
        highest = max(path["infected"].max() for path in paths.values())
        tables["policy_map"] = policy_map(best, paths[best.name], highest)

    summary = {
        "agents": scenario.population.agents,
        "replicates": count,
        "baseline": arms[0].name,
        "policies": compared,
    }
    findings = [*ranking(scenario, compared, runs), *agreement(scenario, compared)]
    fewest_deaths = min(entry["mean_field"]["deaths_pct"] for entry in compared.values())
    notes = cautions(scenario) + unfinished(tables["bands"]) + rare_deaths(fewest_deaths, scenario)
    if policies:
        notes.append(f"scenario.toml cannot hold the Python policies: {', '.join(policies)}.")
    return make_result("run", scenario, findings, summary, tables, notes=notes)


def mean_field_metrics(arm: Arm) -> dict[str, float]:
    """Where a vaccine comes at random, the average over the dates that the replicates drew."""
    world, count = arm.scenario.world(), arm.scenario.simulation.replicates
    last_day = world.steps * world.step_days
    drawn = (min(vaccine_day(world, replicate), last_day) for replicate in range(count))
    dates = Counter(world.steps_in(day) * world.step_days for day in drawn)
    scores = pd.DataFrame(world.model.score(world.params, arm.mean_field(day)) for day in dates)
    return dict(scores.mul([times / count for times in dates.values()], axis=0).sum())


def _compare(arm: Arm, runs: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, Any]:
    smooth = mean_field_metrics(arm)
    before = 100 * (1 - arm.scenario.problem.start(arm.scenario.parameters()).susceptible)
    died_out = runs["attack_pct"] - before < DIED_OUT_SHARE * (smooth["attack_pct"] - before)
    return {
        "mean_field": smooth,
        "simulated": {metric: estimate(runs[metric]) for metric in runs},
        "gap": {metric: estimate(runs[metric] - smooth[metric]) for metric in runs},
        "against_baseline": {metric: estimate(runs[metric] - baseline[metric]) for metric in runs},
        "died_out_pct": chance_pct(died_out),
    }
