"""A policy's own random numbers, which no population is large enough to average out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from experiments.execution.arms import Arm
from experiments.scenario.schema import Scenario
from planner.control import POLICY_STREAM, Named
from planner.copies import HasMemory
from planner.policy import Answer, Observation, Policy, Reports, observation
from planner.settings import InputError

OTHER_SEEDS = 3


@dataclass
class _SharedSources:
    seen: Observation
    key: tuple[int, ...]

    @property
    def reports(self) -> Reports:
        return self.seen.reports

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.key)


@dataclass(frozen=True)
class _SameDraws(HasMemory):
    policy: Policy
    seed: int
    step_days: float

    def __call__(self, seen: Observation) -> Answer:
        key = self.seed, 0, POLICY_STREAM, round(seen.day / self.step_days)
        return self.policy(observation(seen, _SharedSources(seen, key)))


def with_same_draws(arm: Arm) -> Arm:
    """In every run, the policy gets the `seen.rng` that it gets on the mean field."""
    scenario = arm.scenario
    step_days = scenario.problem.period_days or scenario.simulation.step_days or 1.0
    same = _SameDraws(arm.rule, scenario.simulation.seed, step_days)
    return arm.with_rule(Named(arm.name, same))


def randomness_notes(arm: Arm, scenario: Scenario) -> list[str]:
    """For a user's policy as it was given. One that cannot be repeated has no mean field."""
    if why := scenario.own_code.unrepeatable.get(arm.name):
        raise InputError(f"the policy {arm.name!r} has no one forecast to validate: {why}")
    path, seed = arm.mean_field(), scenario.simulation.seed
    others = (arm.under({"simulation.seed": seed ^ k}) for k in range(1, OTHER_SEEDS + 1))
    if all(np.array_equal(path, other.mean_field()) for other in others):
        return []
    return [
        f"'{arm.name}' draws from seen.rng, and no population averages that out. So every run here "
        "has the same draws as the mean field, and the verdicts hold for those draws. Change "
        "simulation.seed for others. In other studies each run has its own."
    ]
