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
from experiments.execution.runs import Runs
from experiments.execution.takeoff import Takeoff, takeoff
from experiments.execution.transport import Task
from experiments.execution.unseen import Keep
from experiments.scenario.grid import Point
from experiments.scenario.schema import Scenario
from planner import Constant, Policy
from planner.control import intervention_name

Name = TypeVar("Name")

TASK_SECONDS = 0.4
MAX_TASK_REPLICATES = 50
TAKEOFF, ACTED = "takeoff", "acted"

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

    @property
    def keep(self) -> Keep:
        return partial(_keep, self.measure, self.gains)


@dataclass(frozen=True)
class Outcome:
    runs: Runs
    arrays: Arrays
    """The arrays that `measure` gave, with the replicate as their first axis."""

    @property
    def metrics(self) -> pd.DataFrame:
        """A row for each replicate: the model's metrics, and the numbers that `measure` gave."""
        return self.runs.table


def stamp_grid(points: Sequence[Point], runner: Runner | None) -> None:
    """Refuse to resume another grid. A value may name a file, whose content no flag shows."""
    if runner and runner.journal:
        fingerprints = "".join(point.scenario.fingerprint() for point in points)
        runner.journal.require("grid", hashlib.sha256(fingerprints.encode()).hexdigest())


def _keep(
    measure: Measure | None, gains: bool, simulation: Simulation
) -> dict[str, float | np.ndarray]:
    return {**simulation.metrics(gains=gains), **(measure(simulation) if measure else {})}


def _to_the_end(
    keep: Keep, world: World, policy: Policy, replicate: int
) -> dict[str, float | np.ndarray]:
    simulation = Simulation(world, policy, replicate).run()
    acted = {ACTED: np.array(flags)} if (flags := simulation.have_acted) else {}
    return {**keep(simulation), TAKEOFF: np.array(takeoff(simulation)), **acted}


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
        trial = job.trial or partial(_to_the_end, job.keep)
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
    return [
        _outcome(job, replicates, parts[span])
        for job, replicates, span in zip(jobs, numbers, spans, strict=True)
    ]


def _outcome(job: Job, replicates: range, parts: Sequence[Arrays]) -> Outcome:
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    index, takeoffs = pd.Index(replicates, name="replicate"), None
    if TAKEOFF in joined:
        takeoffs = pd.DataFrame(joined.pop(TAKEOFF), index, list(Takeoff._fields))
    _, acted = np.nonzero(joined.pop(ACTED, np.zeros((0, 0))))
    actors = (*map(intervention_name, job.arm.interventions), *map(repr, job.arm.carried.measures))
    names = frozenset(actors[place] for place in set(acted))
    scalars = {name: values for name, values in joined.items() if values.ndim == 1}
    runs = Runs(
        pd.DataFrame(scalars, index), [job.arm] * len(index), job.keep, takeoffs, acted=names
    )
    return Outcome(runs, {name: joined[name] for name in joined if name not in scalars})


def simulate_named(
    jobs: Mapping[Name, Job], runner: Runner | None, label: str = "Simulating"
) -> dict[Name, Outcome]:
    """Like `simulate`, with each outcome under the name of its job."""
    return dict(zip(jobs, simulate(list(jobs.values()), runner, label), strict=True))
