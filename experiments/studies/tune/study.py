"""Improve the planner's policy on the agents, and judge it on luck that the search never saw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from experiments.analysis import risks
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, estimate, excludes
from experiments.execution.arms import make_arm, planner_arm
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.schema import Scenario
from experiments.studies.tune.search import FIRST_EVALUATIONS, Factors, Search, spec_of
from planner.settings import InputError, suggest
from planner.trajectory import Floats

FIRST_REPLICATE = {"search": 1_000_000, "guard": 2_000_000, "judge": 0}
"""`run` counts from 0 and stops short of a million, so it too sees only unused luck."""
MAX_REPLICATES = 1_000_000
CHECKS_PER_SEARCH_RUN = 3


@dataclass(frozen=True)
class Objective:
    words: str
    value: Callable[[Floats], float]
    estimate: Callable[[Floats], Estimate]
    gain: Callable[[Floats, Floats], Estimate]
    """How far the second of two paired samples lies below the first."""
    fewest_checks: int


def _tail_gain(planner: Floats, tuned: Floats) -> Estimate:
    return risks.paired_estimate(
        lambda one, other: risks.tail_mean(one) - risks.tail_mean(other), planner, tuned
    )


OBJECTIVES = {
    "mean": Objective(
        "the mean welfare loss",
        lambda losses: float(np.mean(losses)),
        estimate,
        lambda planner, tuned: estimate(planner - tuned),
        10,
    ),
    "tail": Objective(
        "the welfare loss in the worst 5% of runs",
        risks.tail_mean,
        risks.tail_estimate,
        _tail_gain,
        risks.TAIL_REPLICATES,
    ),
}


def tune(
    scenario: Source,
    *,
    objective: str = "mean",
    evaluations: int = 34,
    check_replicates: int | None = None,
    runner: Runner | None = None,
) -> Result:
    """Search for a better policy. `objective` is `"mean"`, or `"tail"` for the worst 5% of runs.

    Three separate sets of luck are used. The search tries up to `evaluations` candidates on the
    scenario's number of replicates. The guard keeps the winner only if its gain is significant,
    and the judge measures what was kept. Each of these has `check_replicates` runs.
    """
    given = load_scenario(scenario)
    given.world()  # Refuse an impossible population before solving anything.
    goal, checks = _check_options(given, objective, evaluations, check_replicates)
    scenario = planner_arm("optimal", given).scenario
    model, count = scenario.problem, scenario.simulation.replicates
    sizes = {"search": count, "guard": checks, "judge": checks}
    luck = {stage: range(first, first + sizes[stage]) for stage, first in FIRST_REPLICATE.items()}

    with runner or Runner() as runner:
        search = Search(scenario, goal.value, luck["search"], runner)
        best = search.run(evaluations)
        runs = {"guard": _pair(scenario, best, luck["guard"], runner)}
        guard = _compare(runs["guard"], model.loss, goal)
        accepted = excludes(guard["gain"]) and guard["gain"]["mean"] > 0
        kept = best if accepted else Factors()
        runs["judge"] = _pair(scenario, kept, luck["judge"], runner)

    policy = spec_of(scenario, kept).model_dump(mode="json", exclude_defaults=True)
    planner, tuned = runs["judge"].values()
    summary = {
        "agents": scenario.population.agents,
        "options": {"objective": objective, "evaluations": evaluations, "check_replicates": checks},
        "replicates": {
            stage: {"first": numbers.start, "count": len(numbers)}
            for stage, numbers in luck.items()
        },
        "accepted": accepted,
        "policy": policy,
        "search": {
            "candidates": len(search.tried),
            "factors": best._asdict(),
            "optimal": search.tried[Factors()],
            "tuned": search.tried[best],
        },
        "guard": guard,
        "judge": _compare(runs["judge"], model.loss, goal),
        "changes": {metric: estimate(tuned[metric] - planner[metric]) for metric in planner},
    }
    by_stage = {stage: pd.concat(pair, names=["policy"]) for stage, pair in runs.items()}
    tables = {
        "search": pd.DataFrame(
            {"candidate": k, **factors._asdict(), "objective": value}
            for k, (factors, value) in enumerate(search.tried.items(), 1)
        ),
        "replicates": pd.concat(by_stage, names=["stage"]).reset_index(),
    }
    saved = scenario.with_values({"policies": ["optimal", "tuned"], "policy.tuned": policy})
    return make_result(
        "tune",
        saved,
        _findings(summary, goal, model.loss_unit),
        summary,
        tables,
        notes=_cautions(given, goal),
        texts={"tuned.toml": tomli_w.dumps(policy)},
    )


def _check_options(
    scenario: Scenario, objective: str, evaluations: int, checks: int | None
) -> tuple[Objective, int]:
    if objective not in OBJECTIVES:
        raise InputError(f"there is no objective {objective!r}; {suggest(objective, OBJECTIVES)}")
    if evaluations < FIRST_EVALUATIONS:
        raise InputError(f"evaluations is {evaluations}; it must be at least {FIRST_EVALUATIONS}")
    goal = OBJECTIVES[objective]
    if checks is None:
        usual = CHECKS_PER_SEARCH_RUN * scenario.simulation.replicates
        return goal, min(max(usual, goal.fewest_checks), MAX_REPLICATES)
    if not goal.fewest_checks <= checks <= MAX_REPLICATES:
        raise InputError(
            f"check_replicates is {checks}; for the objective {objective!r} it must be between "
            f"{goal.fewest_checks} and {MAX_REPLICATES:,}"
        )
    return goal, checks


def _pair(
    scenario: Scenario, factors: Factors, replicates: range, runner: Runner
) -> dict[str, pd.DataFrame]:
    """Runs of the planner's policy and of a candidate, which may be the same."""
    distinct = dict.fromkeys((Factors(), factors))
    jobs = [Job(make_arm("tuned", spec_of(scenario, f), scenario), replicates) for f in distinct]
    outcomes = simulate(jobs, runner, "Checking")
    return {"optimal": outcomes[0].metrics, "tuned": outcomes[-1].metrics}


def _compare(runs: dict[str, pd.DataFrame], loss: str, goal: Objective) -> dict[str, Any]:
    planner, tuned = (table[loss].to_numpy() for table in runs.values())
    return {
        "optimal": goal.estimate(planner),
        "tuned": goal.estimate(tuned),
        "gain": goal.gain(planner, tuned),
    }


def _findings(summary: dict[str, Any], goal: Objective, unit: str) -> list[str]:
    search, judge, checks = summary["search"], summary["judge"], summary["replicates"]["judge"]
    unseen = f"{checks['count']:,} runs that played no part in the choice"
    if not summary["accepted"]:
        why = (
            f"None of {search['candidates'] - 1} other candidates beat it in the search."
            if Factors(**search["factors"]) == Factors()
            else f"The best of {search['candidates']} candidates gained "
            f"{number(search['optimal'] - search['tuned'], 2)} in the search, but "
            f"{with_interval(summary['guard']['gain'], 2)} on fresh runs."
        )
        return [
            f"Tuning found no real gain, so tuned.toml holds the planner's own policy. {why}",
            f"On {unseen}, {goal.words} is {with_interval(judge['optimal'])}, in {unit}. "
            "Brackets hold 95% intervals.",
        ]
    gain, factors = judge["gain"], Factors(**search["factors"])
    deaths = with_interval(summary["changes"]["deaths_pct"], 2)
    if not excludes(gain):
        verdict = "The tuned policy passed the guard, but its gain is not confirmed"
    elif gain["mean"] > 0:
        verdict = "The tuned policy beats the planner's"
    else:
        verdict = "The tuned policy passed the guard, but then did worse, so keep the planner's"
    return [
        f"{verdict}. On {unseen}, {goal.words} goes from {number(judge['optimal']['mean'])} to "
        f"{number(judge['tuned']['mean'])}, in {unit}: a gain of {with_interval(gain, 3)}. "
        "Brackets hold 95% intervals.",
        f"It plans for {factors.transmission:g} times the transmission and {factors.severity:g} "
        f"times the severity, acts as though prevalence were {factors.prevalence:g} times what it "
        f"sees, and locks down {factors.depth:g} times as deeply as that plan asks.",
        f"Deaths change by {deaths} per cent of people.",
    ]


def _cautions(scenario: Scenario, goal: Objective) -> list[str]:
    notes, count = [], scenario.simulation.replicates
    if scenario.policy:
        notes.append(
            "Tuning starts from the planner's policy for [params]. These policies play no part: "
            f"{', '.join(scenario.policy)}."
        )
    if count < goal.fewest_checks:
        notes.append(
            f"The search had few runs for {goal.words}; it may find more with "
            f"simulation.replicates of {goal.fewest_checks} or above."
        )
    return notes
