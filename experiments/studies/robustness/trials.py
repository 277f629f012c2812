"""Every policy under every stress, and the best that was tried under each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from experiments.analysis.intervals import clear_sign, estimate
from experiments.analysis.ranking import leaders
from experiments.analysis.wording import ESTIMATED, FEEDBACK, INFORMED, UNSTRESSED
from experiments.execution.arms import Arm, planner_arm
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.reading import unread_tables
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.design import Design
from experiments.studies.robustness.stresses import Stress, Stressed
from planner.settings import InputError

FIRST_CHOOSING_REPLICATE = 2_000_000
"""Beyond any that a study reports."""

ByPolicy = dict[str, Runs]


class Trial(NamedTuple):
    """Under one stress."""

    runs: ByPolicy
    lowest: list[str]
    """The policy with the lowest mean loss, and any that tie with it."""
    best: str
    """The one of them that does best on other runs, lest the winner's curse inflate regret."""


def try_all(design: Design, runner: Runner, notes: list[str]) -> dict[str, Trial]:
    """By stress."""
    loss = design.scenario.loss
    jobs = [(each.stress, job) for each in design.stresses for job in _jobs(design, each, notes)]
    runs = _simulate(jobs, runner, "Simulating")
    lowest = {name: _lowest(design.scenario, at) for name, at in runs.items()}
    rivals = {name: _distinct(runs[name], _candidates(tied)) for name, tied in lowest.items()}
    again = [
        (stress, _on_other_runs(job))
        for stress, job in jobs
        if len(rivals[stress.name]) > 1 and job.arm.name in rivals[stress.name]
    ]
    best = {name: tied[0] for name, tied in rivals.items()}
    for name, at in (_simulate(again, runner, "Choosing the best") if again else {}).items():
        means = {policy: own.table[loss].mean() for policy, own in at.items()}
        best[name] = min(means, key=means.__getitem__)
    return {name: Trial(runs[name], lowest[name], best[name]) for name in runs}


def breaking_caps(scenario: Scenario, runs: ByPolicy) -> list[str]:
    """The policies that are over a cap on average, and clearly further than the feedback policy."""
    caps = scenario.problem.caps(scenario.parameters())

    def breaks(own: Runs, metric: str) -> bool:
        further = clear_sign(estimate(own[metric] - runs[FEEDBACK][metric])) > 0
        return further and own[metric].mean() > caps[metric]

    return [name for name, own in runs.items() if any(breaks(own, metric) for metric in caps)]


def _lowest(scenario: Scenario, runs: ByPolicy) -> list[str]:
    unfit = breaking_caps(scenario, runs)
    return leaders({name: own[scenario.loss] for name, own in runs.items() if name not in unfit})


def _candidates(tied: list[str]) -> list[str]:
    """`estimated` gives way in a tie, since more runs of it would cost more than all the rest."""
    return [name for name in tied if name != ESTIMATED] or tied


def _distinct(runs: ByPolicy, names: list[str]) -> list[str]:
    """Of policies that gave the same runs, the first stands for all."""
    kept: list[str] = []
    for name in (name for name in runs if name in names):
        if not any(runs[name].table.equals(runs[other].table) for other in kept):
            kept.append(name)
    return kept


def _on_other_runs(job: Job) -> Job:
    own = job.replicates or range(job.arm.scenario.simulation.replicates)
    moved = range(FIRST_CHOOSING_REPLICATE + own.start, FIRST_CHOOSING_REPLICATE + own.stop)
    return Job(job.arm, moved, gains=False)


def _informed(stressed: Stressed, days: float, notes: list[str]) -> list[Arm]:
    """The planner who knows each world. There is none where a stress puts a cap out of reach."""
    solved: dict[str, Arm] = {}
    for world in stressed.scenarios:
        try:
            if (key := world.fingerprint()) not in solved:
                solved[key] = planner_arm(INFORMED, world, days)
        except InputError as error:
            why = f"under the stress {stressed.stress.name!r}, {error}"
            if not world.problem.caps(world.parameters()):
                raise InputError(why) from None
            notes.append(f"'{INFORMED}' is left out, and regret is against '{FEEDBACK}': {why}.")
            return []
    return [solved[world.fingerprint()] for world in stressed.scenarios]


def _jobs(design: Design, stressed: Stressed, notes: list[str]) -> Iterator[Job]:
    """The informed planner runs only where it knows something more."""
    worlds, days = stressed.scenarios, design.arms[FEEDBACK].scenario.simulation.days or 0.0
    misled = any(world.parameters() != design.scenario.parameters() for world in worlds)
    informed = _informed(stressed, days, notes)
    for k, world in enumerate(worlds):
        timed = informed[k].scenario if informed else world.with_values({"simulation.days": days})
        arms = design.arms | design.drawn_arms.get((stressed.stress.name, k), {})
        tried = [replace(arm, scenario=timed) for arm in arms.values()]
        replicates = range(k, k + 1) if len(worlds) > 1 else None
        yield from (Job(arm, replicates, design.risks) for arm in tried + informed[k : k + misled])


def _source(stress: Stress, arm: Arm) -> str:
    """The stress whose runs serve. A policy that cannot feel this one needs no new runs."""
    unfelt = len(stress.worlds) == 1 and stress.tables <= unread_tables(arm)
    return UNSTRESSED if unfelt else stress.name


def _simulate(jobs: list[tuple[Stress, Job]], runner: Runner, label: str) -> dict[str, ByPolicy]:
    distinct: dict[tuple[str, str, range | None], Job] = {}
    for stress, job in jobs:
        distinct.setdefault((_source(stress, job.arm), job.arm.name, job.replicates), job)
    parts: dict[tuple[str, str], list[Runs]] = {}
    for (source, policy, _), outcome in simulate_named(distinct, runner, label).items():
        parts.setdefault((source, policy), []).append(outcome.runs)
    rows = {stress.name: pd.Series(stress.rows) for stress, _ in jobs if stress.rows}
    joined = {key: Runs.join(pieces, rows.get(key[0])) for key, pieces in parts.items()}
    runs: dict[str, ByPolicy] = {}
    for stress, job in jobs:
        policy = job.arm.name
        runs.setdefault(stress.name, {})[policy] = joined[_source(stress, job.arm), policy]
    return runs
