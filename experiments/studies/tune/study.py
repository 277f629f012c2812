"""Improve the planner's policy on the agents, and test it on runs that the search never saw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import tomli_w

from experiments.analysis import risks
from experiments.analysis.course import course_notes, course_summary
from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, estimate, excludes, mean_of
from experiments.analysis.settings import settings_notes
from experiments.analysis.wording import TEST, TRAINING, VALIDATION
from experiments.execution.arms import make_arm, planner_arm
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.runner import Runner
from experiments.result import Result, make_result
from experiments.scenario.loading import Source, load_scenario
from experiments.scenario.schema import Scenario
from experiments.studies.tune.search import FIRST_EVALUATIONS, Factors, Search, spec_of
from experiments.studies.tune.summary import Comparison, Options, Summary
from planner.settings import InputError, suggest
from planner.trajectory import Floats

FIRST_REPLICATE = {TRAINING: 1_000_000, VALIDATION: 2_000_000, TEST: 0}
"""`run` counts from 0 and stops short of a million, so it sees no training or validation run."""
MAX_REPLICATES = 1_000_000
CHECKS_PER_TRAINING_RUN = 3


@dataclass(frozen=True)
class Objective:
    words: str
    value: Callable[[Floats], float]
    estimate: Callable[[Floats], Estimate]
    gain: Callable[[Floats, Floats], Estimate]
    """How far the second of two paired samples lies below the first."""
    fewest_checks: int


@dataclass(frozen=True)
class Tuning:
    replicates: dict[str, range]
    """Those of the training, validation and test runs, which do not overlap."""
    tried: dict[Factors, float]
    best: Factors
    accepted: bool
    runs: dict[str, dict[str, pd.DataFrame]]
    """The validation and test runs, each of `optimal` and of `tuned`."""


def _tail_gain(planner: Floats, tuned: Floats) -> Estimate:
    return risks.paired_bootstrap(
        lambda one, other: risks.expected_shortfall(one) - risks.expected_shortfall(other),
        planner,
        tuned,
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
        risks.expected_shortfall,
        risks.shortfall_estimate,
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
    """Search for a policy that does better on the agents than the planner's.

    Three separate sets of runs are used. The training runs, as many as the scenario's replicates,
    pick a winner. The validation runs keep it only if its gain is significant. The test runs
    measure what was kept.

    Parameters
    ----------
    scenario : Scenario, str, Path or dict
        A scenario, or anything that `load_scenario` takes.
    objective : {"mean", "tail"}, default "mean"
        What to lower: the mean loss, or the expected shortfall, which is the mean of the worst 5%.
    evaluations : int, default 34
        The most candidates to try. It must be at least 13.
    check_replicates : int, optional
        The number of validation runs, and of test runs. By default it is three times the training
        runs. It is at least 10, or 100 for the tail.
    runner : Runner, optional
        Where the replicates run. By default, on this machine's cores.

    Returns
    -------
    Result
        `summary["accepted"]` says whether the winner was kept. The keys `search`, `guard` and
        `judge` hold the training, validation and test figures. `texts["tuned.toml"]` is the policy.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 2}
    >>> scenario = epiplan.load_scenario("testing", small | {"params.horizon_weeks": 8})
    >>> result = epiplan.tune(scenario, evaluations=13)
    >>> list(result.summary["judge"])
    ['optimal', 'tuned', 'gain']
    """
    given = load_scenario(scenario)
    given.world()  # Refuse an impossible population before solving anything.
    goal, checks = _check_options(given, objective, evaluations, check_replicates)
    options: Options = {
        "objective": objective,
        "evaluations": evaluations,
        "check_replicates": checks,
    }
    scenario = planner_arm("optimal", given).scenario
    scenario.world()  # Every candidate reuses this build.
    with runner or Runner() as runner:
        tuning = _train_validate_test(scenario, goal, options, runner)
    summary = _summarise(scenario, goal, options, tuning)
    policy = summary["policy"]
    return make_result(
        "tune",
        scenario.with_values({"policies": ["optimal", "tuned"], "policy.tuned": policy}),
        _findings(summary, goal, scenario.problem.loss_unit),
        summary,
        _tabulate(tuning),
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
        usual = CHECKS_PER_TRAINING_RUN * scenario.simulation.replicates
        return goal, min(max(usual, goal.fewest_checks), MAX_REPLICATES)
    if not goal.fewest_checks <= checks <= MAX_REPLICATES:
        raise InputError(
            f"check_replicates is {checks}; for the objective {objective!r} it must be between "
            f"{goal.fewest_checks} and {MAX_REPLICATES:,}"
        )
    return goal, checks


def _train_validate_test(
    scenario: Scenario, goal: Objective, options: Options, runner: Runner
) -> Tuning:
    checks = options["check_replicates"]
    sizes = {TRAINING: scenario.simulation.replicates, VALIDATION: checks, TEST: checks}
    numbers = {name: range(first, first + sizes[name]) for name, first in FIRST_REPLICATE.items()}
    search = Search(scenario, goal.value, numbers[TRAINING], runner)
    best = search.run(options["evaluations"])
    runs = {VALIDATION: _pair(scenario, best, numbers[VALIDATION], runner)}
    gain = _compare(runs[VALIDATION], scenario.problem.loss, goal)["gain"]
    accepted = excludes(gain) and mean_of(gain) > 0
    runs[TEST] = _pair(scenario, best if accepted else Factors(), numbers[TEST], runner)
    return Tuning(numbers, search.tried, best, accepted, runs)


def _pair(
    scenario: Scenario, factors: Factors, replicates: range, runner: Runner
) -> dict[str, pd.DataFrame]:
    """Runs of the planner's policy and of a candidate, which may be the same."""
    distinct = dict.fromkeys((Factors(), factors))
    jobs = {f: Job(make_arm("tuned", spec_of(scenario, f), scenario), replicates) for f in distinct}
    outcomes = simulate_named(jobs, runner, "Checking")
    return {"optimal": outcomes[Factors()].metrics, "tuned": outcomes[factors].metrics}


def _compare(runs: dict[str, pd.DataFrame], loss: str, goal: Objective) -> Comparison:
    planner, tuned = (runs[name][loss].to_numpy() for name in ("optimal", "tuned"))
    return {
        "optimal": goal.estimate(planner),
        "tuned": goal.estimate(tuned),
        "gain": goal.gain(planner, tuned),
    }


def _summarise(scenario: Scenario, goal: Objective, options: Options, tuning: Tuning) -> Summary:
    kept, loss = tuning.best if tuning.accepted else Factors(), scenario.problem.loss
    planner, tuned = tuning.runs[TEST]["optimal"], tuning.runs[TEST]["tuned"]
    return {
        "agents": scenario.population.agents,
        "course": course_summary(scenario.world()),
        "options": options,
        "replicates": {
            stage: {"first": numbers.start, "count": len(numbers)}
            for stage, numbers in tuning.replicates.items()
        },
        "accepted": tuning.accepted,
        "policy": spec_of(scenario, kept).model_dump(mode="json", exclude_defaults=True),
        TRAINING: {
            "candidates": len(tuning.tried),
            "factors": tuning.best._asdict(),
            "optimal": tuning.tried[Factors()],
            "tuned": tuning.tried[tuning.best],
        },
        VALIDATION: _compare(tuning.runs[VALIDATION], loss, goal),
        TEST: _compare(tuning.runs[TEST], loss, goal),
        "changes": {metric: estimate(tuned[metric] - planner[metric]) for metric in planner},
    }


def _tabulate(tuning: Tuning) -> dict[str, pd.DataFrame]:
    by_stage = {stage: pd.concat(pair, names=["policy"]) for stage, pair in tuning.runs.items()}
    return {
        "search": pd.DataFrame(
            {"candidate": k, **factors._asdict(), "objective": value}
            for k, (factors, value) in enumerate(tuning.tried.items(), 1)
        ),
        "replicates": pd.concat(by_stage, names=["stage"]).reset_index(),
    }


def _findings(summary: Summary, goal: Objective, unit: str) -> list[str]:
    training, test, checks = summary[TRAINING], summary[TEST], summary["replicates"][TEST]
    unseen = f"{checks['count']:,} test runs that played no part in the choice"
    if not summary["accepted"]:
        why = (
            f"None of {training['candidates'] - 1} other candidates beat it on the training runs."
            if Factors(**training["factors"]) == Factors()
            else f"The best of {training['candidates']} candidates gained "
            f"{number(training['optimal'] - training['tuned'], 2)} on the training runs, but "
            f"{with_interval(summary[VALIDATION]['gain'], 2)} on the validation runs."
        )
        return [
            f"Tuning found no real gain, so tuned.toml holds the planner's own policy. {why}",
            f"On {unseen}, {goal.words} is {with_interval(test['optimal'])}, in {unit}. "
            "Brackets hold 95% intervals.",
        ]
    gain, factors = test["gain"], Factors(**training["factors"])
    deaths = with_interval(summary["changes"]["deaths_pct"], 2)
    if not excludes(gain):
        verdict = "The tuned policy passed validation, but its gain is not confirmed"
    elif mean_of(gain) > 0:
        verdict = "The tuned policy beats the planner's"
    else:
        verdict = "The tuned policy passed validation, but then did worse, so keep the planner's"
    return [
        f"{verdict}. On {unseen}, {goal.words} goes from {number(test['optimal']['mean'])} to "
        f"{number(test['tuned']['mean'])}, in {unit}: a gain of {with_interval(gain, 3)}. "
        "Brackets hold 95% intervals.",
        f"It plans for {factors.transmission:g} times the transmission and {factors.severity:g} "
        f"times the severity, acts as though prevalence were {factors.prevalence:g} times what it "
        f"sees, and locks down {factors.depth:g} times as deeply as that plan asks.",
        f"Deaths change by {deaths} per cent of people.",
    ]


def _cautions(scenario: Scenario, goal: Objective) -> list[str]:
    world, count = scenario.world(), scenario.simulation.replicates
    notes = [*course_notes(world), *settings_notes(world).values()]
    if scenario.policy:
        notes.append(
            "Tuning starts from the planner's policy for [params]. These policies play no part: "
            f"{', '.join(scenario.policy)}."
        )
    if count < goal.fewest_checks:
        notes.append(
            f"The search had few training runs for {goal.words}; it may find more with "
            f"simulation.replicates of {goal.fewest_checks} or above."
        )
    return notes
