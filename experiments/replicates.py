"""Policies made ready to run, and their replicates on the agents."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from abm import Simulation, World
from abm.contacts import bytes_needed
from experiments.journal import Arrays
from experiments.policies import BUILT_IN, SOLVED, PolicySpec
from experiments.runner import Runner
from experiments.scenario import Scenario
from experiments.workers import Task
from planner import Constant, Policy, Solution
from planner.path import Path
from planner.registry import shared_solution

TASK_SECONDS = 0.4
MAX_TASK_REPLICATES = 50

Measure = Callable[[Simulation], Mapping[str, float | np.ndarray]]
"""What to keep of a finished run, besides its metrics: numbers, or arrays of a fixed length."""
Trial = Callable[[World, Policy, int], Mapping[str, float | np.ndarray]]
"""One replicate, by its number, and all that is kept of it."""


@dataclass(frozen=True)
class Arm:
    """One policy, and the world in which it is tried."""

    name: str
    scenario: Scenario
    policy: Policy
    solution: Solution | None = None

    def mean_field(self, vaccine_day: float | None = None) -> Path:
        scenario, running = self.scenario, self.scenario.simulation
        return scenario.problem.mean_field(
            scenario.parameters(),
            self.policy,
            days=running.days,
            step_days=running.step_days or 1.0,
            vaccine_day=vaccine_day,
        )

    def under(self, values: Mapping[str, object]) -> "Arm":
        """The same policy in a changed world, of which its planner is not told."""
        return replace(self, scenario=self.scenario.with_values(values))


def make_arm(name: str, spec: PolicySpec, scenario: Scenario) -> Arm:
    solution = None
    if spec.kind in SOLVED:
        solution = shared_solution(scenario.model, scenario.parameters(spec.params | spec.believes))
    own = {f"params.{key}": value for key, value in spec.params.items()}
    alone = scenario.with_values(own | {"policies": None, "policy": None})
    policy = spec.adjust(spec.build(solution), alone.model, alone.parameters())
    return Arm(name, alone, policy, solution)


def planner_arm(name: str, scenario: Scenario, at_least_days: float = 0.0) -> Arm:
    """Feedback from a planner who knows `scenario`, run until the planned epidemic is over."""
    arm = make_arm(name, BUILT_IN["optimal"], scenario)
    planned_days = float(arm.solution.path["day"][-1]) if arm.solution else 0.0
    days = scenario.simulation.days or max(planned_days, at_least_days)
    return arm.under({"simulation.days": days})


def make_arms(scenario: Scenario, extra: Mapping[str, Policy] | None = None) -> list[Arm]:
    """The scenario's policies and any `extra` ones, all run for as long as the longest needs."""
    arms = {name: make_arm(name, spec, scenario) for name, spec in scenario.policy_specs().items()}
    arms |= {name: Arm(name, scenario, policy) for name, policy in (extra or {}).items()}
    days = scenario.simulation.days or max(
        float(arm.solution.path["day"][-1])
        if arm.solution
        else scenario.problem.horizon_days(arm.scenario.parameters())
        for arm in arms.values()
    )
    return [arm.under({"simulation.days": days}) for arm in arms.values()]


@dataclass(frozen=True)
class Job:
    arm: Arm
    replicates: range | None = None
    """By default, as many as the scenario says, from 0. Equal numbers face equal luck."""
    measure: Measure | None = None
    trial: Trial | None = None
    """Replaces the usual run to the end, with its metrics and `measure`."""


@dataclass(frozen=True)
class Outcome:
    metrics: pd.DataFrame
    """A row for each replicate: the model's metrics, and the numbers that `measure` gave."""
    arrays: Arrays
    """The arrays that `measure` gave, with the replicate as their first axis."""


def _to_the_end(
    measure: Measure | None, world: World, policy: Policy, replicate: int
) -> dict[str, float | np.ndarray]:
    simulation = Simulation(world, policy, replicate).run()
    return {**simulation.metrics(), **(measure(simulation) if measure else {})}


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
        + world.agents * (2e-7 if len(world.contacts.layers) == 1 else 1e-6)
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
        each = _seconds_each(scenario.world())  # This also refuses bad input before any work.
        size, first = min(MAX_TASK_REPLICATES, max(1, int(TASK_SECONDS / each))), len(tasks)
        trial = job.trial or partial(_to_the_end, job.measure)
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
