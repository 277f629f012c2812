"""What is validated: agents under an open-loop plan, and the mean field to hold them against."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import Simulation
from abm.mappings import EPIDEMICS, Epidemic
from abm.theory.noise import infected_spread
from experiments.analysis.intervals import Estimate, estimate
from experiments.execution.arms import Arm, make_arm, with_run_length
from experiments.execution.jobs import Job
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from planner.model import open_loop_plan
from planner.trajectory import Floats, Trajectory

Gaps = NDArray[np.floating]
"""The agents' infected share minus the mean field's: a row for each run, a column for each day."""

ENDED_SHARE_OF_PEAK = 0.01
"""Paths are compared until the mean field's infected share falls below this for good."""


@dataclass(frozen=True)
class Pair:
    """Both sides follow the same plan. Their parameters differ only if the user asks for that."""

    agents: Arm
    theory: Arm

    @classmethod
    def of(cls, scenario: Scenario, spec: PolicySpec, changes: Mapping[str, Any]) -> "Pair":
        """The orders that a policy gives on the scenario's own mean field become the plan."""
        (arm,) = with_run_length(scenario, [make_arm("plan", spec, scenario)])
        arm = Arm(arm.name, arm.scenario, open_loop_plan(arm.mean_field()))
        return cls(arm, arm.under(changes))

    def under(self, values: Mapping[str, Any]) -> "Pair":
        return Pair(self.agents.under(values), self.theory.under(values))

    @property
    def discrete(self) -> bool:
        return self.theory.scenario.problem.period_days is not None

    @property
    def epidemic(self) -> Epidemic:
        return EPIDEMICS[self.theory.scenario.model](self.theory.scenario.parameters())

    @cached_property
    def path(self) -> Trajectory:
        return self.theory.mean_field()

    @cached_property
    def forecast(self) -> dict[str, float]:
        return self.theory.scenario.score(self.path)

    @property
    def peak(self) -> float:
        return float(self.path["infected"].max())

    @cached_property
    def _compared(self) -> slice:
        """The rows of `path` after day 0 and up to the epidemic's end, at most one a day."""
        last = int(np.flatnonzero(self.path["infected"] >= ENDED_SHARE_OF_PEAK * self.peak)[-1])
        rows_per_day = min(max(1, round(1 / self.path["day"][1])), len(self.path) - 1)
        return slice(rows_per_day, max(last, rows_per_day) + 1, rows_per_day)

    @property
    def compared(self) -> Trajectory:
        return self.path[self._compared]

    @cached_property
    def spread(self) -> Floats:
        """The linear noise approximation on the compared days, for a population of one."""
        rows = self._compared
        return infected_spread(self.epidemic, self.path[: rows.stop], self.discrete)[rows]

    def job(self, values: Mapping[str, Any], replicates: range) -> Job:
        """Runs that keep their `gap` from the mean field's infected share, day by day."""
        days, infected = (self.compared[name].copy() for name in ("day", "infected"))
        return Job(
            self.agents.under(values), replicates, partial(_gap, days, infected), gains=False
        )


def _gap(days: Floats, infected: Floats, simulation: Simulation) -> dict[str, Floats]:
    path = simulation.path()
    return {"gap": np.interp(days, path["day"], path["infected"]) - infected}


def initial_share(scenario: Scenario) -> float:
    return scenario.problem.start(scenario.parameters()).infected


def reseeded(arm: Arm, factor: float) -> Arm:
    """The same arm with `factor` times the first cases, who come from among the susceptible."""
    params = dict(arm.scenario.parameters())
    values = {
        name: value * factor
        for name, value in params.items()
        if name.startswith("initial_") and name.endswith("_infected")
    }
    if "initial_susceptible" in params:
        moved = (factor - 1) * initial_share(arm.scenario)
        values["initial_susceptible"] = min(1.0, max(0.0, params["initial_susceptible"] - moved))
    return arm.under({f"params.{k}": v for k, v in values.items()})


def _root(square: Estimate) -> Estimate:
    """The root of an estimated square. Chance may take that below zero, which proves no more."""
    values = np.array([square["mean"], *(square["ci95"] or ())])
    mean, low, high = np.sqrt(np.maximum(values - min(values[0], 0.0), 0.0)).tolist()
    return {"mean": mean, "sd": None, "ci95": [low, high]}


def total_gap(gaps: Gaps) -> Estimate:
    """The root of the mean square over runs and days."""
    return _root(estimate((gaps**2).mean(axis=1)))


def chance_gap(gaps: Gaps) -> Estimate:
    """The part of `total_gap` that is scatter about the runs' own mean path."""
    return total_gap((gaps - gaps.mean(axis=0)) * np.sqrt(len(gaps) / (len(gaps) - 1)))


def systematic_gap(gaps: Gaps) -> Estimate:
    """The rest: the size of the expected gap. Products of different runs leave chance out of it.

    The interval is the jackknife's, which errs on the wide side near zero.
    """
    runs = len(gaps)
    with_others = (gaps * (gaps.sum(axis=0) - gaps)).mean(axis=1)
    whole = with_others.sum() / (runs * (runs - 1))
    without = (with_others.sum() - 2 * with_others) / ((runs - 1) * (runs - 2))
    return _root(estimate(runs * whole - (runs - 1) * without))
