"""A search around the planner's policy, with common random numbers for all candidates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from experiments.execution.runs import Runs
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.stresses import scaled
from experiments.studies.tune.candidates import Candidate, Found, Stage
from experiments.studies.tune.goal import Goal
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
    believes: dict[str, Any] = {}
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
    training: Stage
    goal: Goal
    tried: dict[Factors, Candidate] = field(default_factory=dict)

    def run(self, evaluations: int) -> Found:
        """By COBYQA, which fits quadratics to the loss and the budget, and so needs few points."""
        self._try(STARTING_POINTS)
        start = min(STARTING_POINTS, key=lambda point: (self._overrun(point), self._value(point)))
        # The optimiser begins with these points. Asking for them at once keeps all workers busy.
        self._try([*(start + AXES), *(start - AXES)])
        minimize(
            self._value,
            start,
            method="COBYQA",
            bounds=[(-MAX_STEPS, MAX_STEPS)] * len(AXES),
            constraints=[NonlinearConstraint(self._excesses, -np.inf, 0)] * bool(self.goal.budget),
            options={
                "maxfev": evaluations - len(STARTING_POINTS) + 1,
                "initial_tr_radius": 1.0,
                "final_tr_radius": 0.05,
            },
        )
        runs = self._solved()
        return Found(
            [(candidate, factors._asdict()) for factors, candidate in self.tried.items()],
            sorted(runs, key=lambda candidate: self.goal.rank(runs[candidate])),
        )

    def _solved(self) -> dict[Candidate, Runs]:
        runs = self.training.runs
        return {each: runs[each] for each in self.tried.values() if each in runs}

    def _runs(self, point: Floats) -> Runs | None:
        """None if the planner refused the parameters. Such a point counts as the worst so far."""
        self._try([point])
        return self.training.runs.get(self.tried[_factors(point)])

    def _value(self, point: Floats) -> float:
        if (runs := self._runs(point)) is not None:
            return self.goal.value(runs)
        return math.nextafter(max(map(self.goal.value, self._solved().values())), math.inf)

    def _excesses(self, point: Floats) -> Floats:
        if (runs := self._runs(point)) is not None:
            return self.goal.excesses(runs)
        return np.max([self.goal.excesses(runs) for runs in self._solved().values()], axis=0)

    def _overrun(self, point: Floats) -> float:
        return float(self._excesses(point).max(initial=0.0))

    def _try(self, points: Iterable[Floats]) -> None:
        new = [factors for factors in map(_factors, points) if factors not in self.tried]
        for factors in dict.fromkeys(new):
            spec = spec_of(self.training.scenario, factors)
            self.tried[factors] = Candidate(f"candidate {len(self.tried) + 1}", spec)
        self.training.run([self.tried[factors] for factors in new], skip_refused=True)
