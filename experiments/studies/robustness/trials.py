"""Every policy under every stress, and the best that was tried under each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from experiments.analysis.ranking import leaders
from experiments.analysis.risks import Risks
from experiments.analysis.wording import ESTIMATED, FEEDBACK, INFORMED, UNSTRESSED
from experiments.execution.arms import Arm, planner_arm
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.reading import unread_tables
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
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


def try_all(design: Design, runner: Runner) -> dict[str, Trial]:
    """By stress."""
    loss = design.scenario.loss
    jobs = [(each.stress, job) for each in design.stresses for job in _jobs(design, each)]
    runs = _simulate(jobs, runner, "Simulating")
    lowest = {name: leaders({p: own[loss] for p, own in at.items()}) for name, at in runs.items()}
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


def _jobs(design: Design, stressed: Stressed) -> Iterator[Job]:
    """The informed planner runs only where it knows something more."""
    worlds, measure = stressed.scenarios, Risks(design.capacity)
    days = design.arms[FEEDBACK].scenario.simulation.days or 0.0
    misled = any(world.parameters() != design.scenario.parameters() for world in worlds)
    solved: dict[str, Arm] = {}
    for k, world in enumerate(worlds):
        if (key := world.fingerprint()) not in solved:
            try:
                solved[key] = planner_arm(INFORMED, world, days)
            except InputError as error:
                raise InputError(f"under the stress {stressed.stress.name!r}, {error}") from None
        informed, replicates = solved[key], range(k, k + 1) if len(worlds) > 1 else None
        tried = [replace(arm, scenario=informed.scenario) for arm in design.arms.values()]
        yield from (Job(arm, replicates, measure) for arm in tried + [informed] * misled)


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
