"""Replicates of arms on the agents, cut into tasks for the runner."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from abm import Simulation, World
from abm.population.contacts import bytes_needed
from experiments.execution.arms import Arm
from experiments.execution.journal import Arrays
from experiments.execution.runner import Runner
from experiments.execution.workers import Task
from experiments.scenario.grid import Point
from experiments.scenario.schema import Scenario
from planner import Constant, Policy

Name = TypeVar("Name")

TASK_SECONDS = 0.4
MAX_TASK_REPLICATES = 50

Measure = Callable[[Simulation], Mapping[str, float | np.ndarray]]
"""What to keep of a finished run, besides its metrics: numbers, or arrays of a fixed length."""
Trial = Callable[[World, Policy, int], Mapping[str, float | np.ndarray]]
"""One replicate, by its number, and all that is kept of it."""


@dataclass(frozen=True)
class Job:
    arm: Arm
    replicates: range | None = None
    """By default, the scenario's, from 0. Equal replicates have common random numbers."""
    measure: Measure | None = None
    trial: Trial | None = None
    """Replaces the usual run to the end, with its metrics and `measure`."""
    gains: bool = True
    """Whether the metrics include the model's gain over no policy, which takes a second run."""


@dataclass(frozen=True)
class Outcome:
    metrics: pd.DataFrame
    """A row for each replicate: the model's metrics, and the numbers that `measure` gave."""
    arrays: Arrays
    """The arrays that `measure` gave, with the replicate as their first axis."""


def stamp_grid(points: Sequence[Point], runner: Runner | None) -> None:
    """Refuse to resume another grid. A value may name a file, whose content no flag shows."""
    if runner and runner.journal:
        fingerprints = "".join(point.scenario.fingerprint() for point in points)
        runner.journal.require("grid", hashlib.sha256(fingerprints.encode()).hexdigest())


def _to_the_end(
    measure: Measure | None, gains: bool, world: World, policy: Policy, replicate: int
) -> dict[str, float | np.ndarray]:
    simulation = Simulation(world, policy, replicate).run()
    return {**simulation.metrics(gains=gains), **(measure(simulation) if measure else {})}


def _run(scenario: Scenario, policy: Policy, replicates: range, trial: Trial) -> Arrays:
    """Only these summaries outlive a run: nothing about any person is kept."""
    world = scenario.world()
    rows = [trial(world, policy, replicate) for replicate in replicates]
    return {name: np.array([row[name] for row in rows], np.float64) for name in rows[0]}


def _seconds_each(world: World) -> float:
    """A rough cost, which depends on the scenario alone so that tasks are cut alike everywhere."""
    return (
        0.01
        + 2e-5 * world.steps
        + world.agents * (2e-7 if len(world.contacts.layer_names) == 1 else 1e-6)
    )


def simulate(
    jobs: Sequence[Job], runner: Runner | None, label: str = "Simulating"
) -> list[Outcome]:
    """Run every replicate of every job."""
    tasks: list[Task] = []
    numbers, spans, seconds = [], [], 0.0
    for job in jobs:
        scenario = job.arm.scenario
        replicates = (
            range(scenario.simulation.replicates) if job.replicates is None else job.replicates
        )
        # This refuses bad input before any work, and builds the world that the tasks then reuse.
        each = _seconds_each(scenario.world())
        size, first = min(MAX_TASK_REPLICATES, max(1, int(TASK_SECONDS / each))), len(tasks)
        trial = job.trial or partial(_to_the_end, job.measure, job.gains)
        for start in range(0, len(replicates), size):
            batch = replicates[start : start + size]
            tasks.append(partial(_run, scenario, job.arm.policy, batch, trial))
        numbers.append(replicates)
        spans.append(slice(first, len(tasks)))
        seconds += each * len(replicates)

    # Compile here, once, so that workers find the engine in the cache.
    Simulation(
        World("lockdown", population={"agents": 1}, simulation={"days": 1}), Constant()
    ).run()
    memory = max((bytes_needed(job.arm.scenario) for job in jobs), default=0)
    parts = (runner or Runner()).map(tasks, label, seconds=seconds, bytes_each=memory)
    outcomes = []
    for replicates, span in zip(numbers, spans, strict=True):
        joined = {
            name: np.concatenate([part[name] for part in parts[span]]) for name in parts[span][0]
        }
        scalars = {name: values for name, values in joined.items() if values.ndim == 1}
        metrics = pd.DataFrame(scalars, index=pd.Index(replicates, name="replicate"))
        outcomes.append(Outcome(metrics, {k: v for k, v in joined.items() if k not in scalars}))
    return outcomes


def simulate_named(
    jobs: Mapping[Name, Job], runner: Runner | None, label: str = "Simulating"
) -> dict[Name, Outcome]:
    """Like `simulate`, with each outcome under the name of its job."""
    return dict(zip(jobs, simulate(list(jobs.values()), runner, label), strict=True))
