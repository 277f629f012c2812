"""What tuning lowers, and the budget within which it does so."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from experiments.analysis import risks
from experiments.analysis.intervals import Estimate, estimate
from experiments.execution.runs import Runs
from experiments.execution.sample import Sample
from experiments.scenario.schema import Scenario
from planner import Constant
from planner.settings import InputError, suggest
from planner.trajectory import Floats

NOISE_RESAMPLES = 50


@dataclass(frozen=True)
class Objective:
    words: str
    """With a gap for the name of the loss."""
    value: Callable[[Floats], float]
    estimate: Callable[[Sample], Estimate]
    gain: Callable[[Sample, Sample], Estimate]
    """How far the second of two paired samples lies below the first."""
    fewest_checks: int


OBJECTIVES = {
    "mean": Objective(
        "the mean {}",
        lambda losses: float(np.mean(losses)),
        estimate,
        lambda first, second: estimate(first - second),
        10,
    ),
    "tail": Objective(
        "the {} in the worst 5% of runs",
        risks.expected_shortfall,
        risks.shortfall_estimate,
        risks.shortfall_gain,
        risks.TAIL_REPLICATES,
    ),
}


@dataclass(frozen=True)
class Goal:
    """Ranking reads only the runs' tables, and so costs no further run."""

    loss: str
    objective: Objective
    budget: dict[str, float]
    """The most that the mean of each metric may be."""

    def value(self, runs: Runs) -> float:
        return self.objective.value(runs.table[self.loss].to_numpy())

    def estimate(self, runs: Runs) -> Estimate:
        return self.objective.estimate(runs[self.loss])

    def gain(self, before: Runs, after: Runs) -> Estimate:
        return self.objective.gain(before[self.loss], after[self.loss])

    def noise_share(self, candidates: Sequence[Runs]) -> float:
        """How much of the variance among the candidates' values is sampling error.

        Their common replicates are resampled together, and a shift of all alike is no error.
        """
        losses = np.array([runs.table[self.loss].to_numpy() for runs in candidates])
        count, spread = losses.shape[1], np.var([self.value(runs) for runs in candidates])
        if count < 2 or spread == 0:
            return 0.0
        picks = np.random.default_rng(0).integers(count, size=(NOISE_RESAMPLES, count))
        again = np.array([[self.objective.value(row) for row in losses[:, pick]] for pick in picks])
        errors = again - again.mean(axis=1, keepdims=True)
        return float(errors.var(axis=0).mean() * count / (count - 1) / spread)

    def excesses(self, runs: Runs) -> Floats:
        """How far each mean lies above its limit, as a share of that limit unless it is 0."""
        return np.array(
            [
                (runs.table[name].mean() - most) / (abs(most) or 1)
                for name, most in self.budget.items()
            ]
        )

    def overrun(self, runs: Runs) -> float:
        """The largest excess, or 0 within the budget."""
        return float(self.excesses(runs).max(initial=0.0))

    def allows(self, runs: Runs) -> bool:
        return self.overrun(runs) == 0

    def rank(self, runs: Runs) -> tuple[float, float]:
        """Sorts those within the budget first, by their value, and the others nearest first."""
        return self.overrun(runs), self.value(runs)


def is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def make_goal(scenario: Scenario, objective: str, budget: Mapping[str, float] | None) -> Goal:
    if objective not in OBJECTIVES:
        raise InputError(f"there is no objective {objective!r}; {suggest(objective, OBJECTIVES)}")
    # A search would otherwise lower the loss by breaking the planner's caps.
    caps = dict(scenario.problem.caps(scenario.parameters()))
    if budget is None:
        return Goal(scenario.loss, OBJECTIVES[objective], caps)
    if not isinstance(budget, Mapping):
        raise InputError("budget must map each metric to its limit, as {'tests_per_person': 2}")
    path = scenario.problem.mean_field(scenario.parameters(), Constant(), days=1)
    metrics = scenario.score(path)
    for name, most in budget.items():
        if name not in metrics:
            raise InputError(
                f"the budget names an unknown metric {name!r}; {suggest(str(name), metrics)}"
            )
        if not is_finite_number(most):
            raise InputError(f"the budget for {name} is {most!r}; it must be a finite number")
    limits = {name: float(most) for name, most in budget.items()}
    return Goal(scenario.loss, OBJECTIVES[objective], caps | limits)
