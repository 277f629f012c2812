"""A search around the planner's policy, with common random numbers for all candidates."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from experiments.execution.arms import Arm, make_arm
from experiments.execution.jobs import Job, simulate
from experiments.execution.runner import Runner
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.stresses import scaled
from planner.settings import InputError
from planner.trajectory import Floats


class Factors(NamedTuple):
    """Multiples of what the planner would use. Transmission and severity need a new solution."""

    transmission: float = 1.0
    severity: float = 1.0
    prevalence: float = 1.0
    depth: float = 1.0


FIRST_STEPS = np.log(Factors(transmission=1.2, severity=1.6, prevalence=1.5, depth=1.4))
"""The optimiser's unit in each direction, on a logarithmic scale."""
MAX_STEPS = 5.0
AXES = np.eye(len(FIRST_STEPS))
BELIEF_AXES = np.array([AXES[Factors._fields.index(name)] for name in ("transmission", "severity")])
STARTING_POINTS = np.array([np.zeros(len(AXES)), *(3 * BELIEF_AXES), *(-3 * BELIEF_AXES)])
"""The planner, and far-off beliefs: a local search cannot cross from suppressing to letting go."""
FIRST_EVALUATIONS = len(STARTING_POINTS) + 2 * len(AXES)


def spec_of(scenario: Scenario, factors: Factors) -> PolicySpec:
    model = scenario.problem
    believes: dict[str, float] = {}
    beliefs = (model.transmission, factors.transmission), (model.severity, factors.severity)
    for names, factor in beliefs:
        believes |= scaled(scenario, names, factor) if factor != 1 else {}
    return PolicySpec(
        kind="optimal",
        believes=believes,
        prevalence_scale=factors.prevalence,
        depth_scale=factors.depth,
    )


def _factors(point: Floats) -> Factors:
    """Three digits keep the saved policy readable, and spare solutions that would barely differ."""
    return Factors(*(float(f"{factor:.3g}") for factor in np.exp(point * FIRST_STEPS)))


@dataclass
class Search:
    scenario: Scenario
    objective: Callable[[Floats], float]
    replicates: range
    runner: Runner | None
    tried: dict[Factors, float] = field(default_factory=dict)
    """Each candidate's objective, in order. It is NaN if the planner refused the parameters."""

    def run(self, evaluations: int) -> Factors:
        """The best candidate found by COBYQA, which fits a quadratic and so needs few of them."""
        self._try(STARTING_POINTS)
        start = min(STARTING_POINTS, key=self._value)
        # The optimiser begins with these points. Asking for them at once keeps all workers busy.
        self._try([*(start + AXES), *(start - AXES)])
        minimize(
            self._value,
            start,
            method="COBYQA",
            bounds=[(-MAX_STEPS, MAX_STEPS)] * len(AXES),
            options={
                "maxfev": evaluations - len(STARTING_POINTS) + 1,
                "initial_tr_radius": 1.0,
                "final_tr_radius": 0.05,
            },
        )
        return list(self.tried)[np.nanargmin(list(self.tried.values()))]

    def _value(self, point: Floats) -> float:
        if (factors := _factors(point)) not in self.tried:
            self._try([point])
        value = self.tried[factors]
        worst = float(np.nanmax(list(self.tried.values())))
        return math.nextafter(worst, math.inf) if math.isnan(value) else value

    def _try(self, points: Iterable[Floats]) -> None:
        arms: dict[Factors, Arm] = {}
        for factors in map(_factors, points):
            self.tried[factors] = math.nan
            try:
                arms[factors] = make_arm("tuned", spec_of(self.scenario, factors), self.scenario)
            except InputError:
                continue
        jobs = [Job(arm, self.replicates) for arm in arms.values()]
        outcomes = simulate(jobs, self.runner, f"Candidate {len(self.tried)}")
        for factors, outcome in zip(arms, outcomes, strict=True):
            losses = outcome.metrics[self.scenario.problem.loss].to_numpy()
            self.tried[factors] = self.objective(losses)
