"""What is validated: agents under a policy, and the mean field to hold them against."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from abm import Simulation
from abm.mappings import Epidemic, epidemic_of
from abm.theory.noise import infected_spread
from experiments.execution.arms import Arm, make_arm, with_run_length
from experiments.execution.jobs import Job, Outcome
from experiments.execution.measures import as_in_mean_field, with_only
from experiments.execution.reading import has_trigger
from experiments.execution.runs import Runs
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from experiments.studies.validate.gaps import Gaps
from experiments.studies.validate.randomness import with_same_draws
from planner import Constant
from planner.measures.attached import Carried
from planner.trajectory import Floats, Trajectory

PEAK = "peak_infected_pct"
FEEDBACK_KINDS = ("optimal", "threshold", "estimated", "python")
FEWEST_RUNS = 4
SMALL_LOSS_SHARE = 0.01
"""Of the loss with no policy. A share of a still smaller forecast would be no useful margin."""
ENDED_SHARE_OF_PEAK = 0.01
"""Paths are compared until the mean field's infected share falls below this for good."""


@dataclass(frozen=True)
class Pair:
    """Both sides follow one policy. Their parameters differ only if the user asks for that."""

    agents: Arm
    theory: Arm
    feedback: bool = False
    """Whether the policy reacts, on each side, to that side's own state."""
    reads_reports: bool = False
    """Whether it may. Nothing tells what a user's code reads."""
    rows: slice | None = None
    """Those of the path to compare, where another pair's must be kept."""

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        spec: PolicySpec,
        changes: Mapping[str, Any],
        name: str = "plan",
        carried: Carried | None = None,
    ) -> "Pair":
        """`carried` replaces the policy's own measures and interventions, for a built-in kind."""
        if carried is not None:
            spec = spec.replace(measures=(), interventions=(), arguments={})
        (arm,) = with_run_length(scenario, [make_arm(name, spec, scenario)])
        arm = replace(arm if carried is None else arm.with_carried(carried), solution=None)
        if spec.kind == "python":
            arm = with_same_draws(arm)
        reads_reports = spec.kind in ("estimated", "python") or spec.trigger == "cases"
        reads_reports |= has_trigger(arm)
        # Someone's chance of one of a fixed number of doses depends on how many still wait.
        doses = any(each.doses_per_day for each in arm.carried.measures)
        feedback = spec.kind in FEEDBACK_KINDS or reads_reports or doses
        pair = cls(arm, arm.under(changes), feedback, reads_reports)
        return pair if pair.feedback else pair.open_loop()

    def open_loop(self) -> "Pair":
        """The orders that the policy gives on the scenario's own mean field, followed by date."""
        plan = self.agents.open_loop()
        agents, theory = replace(self.agents, policy=plan), replace(self.theory, policy=plan)
        return Pair(agents, theory, rows=self.rows)

    def followed(self) -> "Pair":
        """With only as much of the policy's measures as the mean field follows."""
        carried = as_in_mean_field(self.agents)
        agents, theory = with_only(self.agents, carried), with_only(self.theory, carried)
        return replace(self, agents=agents, theory=theory)

    def under(self, values: Mapping[str, Any]) -> "Pair":
        return replace(self, agents=self.agents.under(values), theory=self.theory.under(values))

    def among(self, agents: int) -> "Pair":
        """Reports are in people, so a policy that reads them has a mean field for each population.

        It is compared on the same days.
        """
        if not self.reads_reports:
            return self
        if agents not in self._sized:
            sized = self.under({"population.agents": agents})
            self._sized[agents] = replace(sized, rows=self._compared)
        return self._sized[agents]

    @cached_property
    def _sized(self) -> dict[int, "Pair"]:
        return {}

    @property
    def discrete(self) -> bool:
        return self.theory.scenario.problem.period_days is not None

    @property
    def epidemic(self) -> Epidemic:
        return epidemic_of(self.theory.scenario.problem, self.theory.scenario.parameters())

    @cached_property
    def path(self) -> Trajectory:
        return self.theory.mean_field()

    @cached_property
    def forecast(self) -> dict[str, float]:
        return self.theory.score(self.path)

    @property
    def peak(self) -> float:
        return float(self.path["infected"].max())

    @property
    def widest_gap_pct(self) -> float:
        """Everyone infected, in percent of the peak."""
        return 100 / self.peak

    def scale(self, metric: str) -> float:
        """What the accuracy is a share of: the forecast, unless that is all but zero."""
        scenario = self.theory.scenario
        least = 100 / scenario.population.agents
        if metric == scenario.loss:
            least = SMALL_LOSS_SHARE * abs(self._unmitigated[metric])
        return max(abs(self.forecast[metric]), least)

    @cached_property
    def _unmitigated(self) -> dict[str, float]:
        return self.theory.scenario.score(replace(self.theory, policy=Constant()).mean_field())

    def comparable(self, outcome: Outcome) -> tuple[Runs, Gaps]:
        """The runs with a major outbreak, or all if too few had one, and their gaps in percent."""
        runs, gaps = outcome.runs, 100 * outcome.arrays["gap"] / self.peak
        if len(major := runs.major()) < FEWEST_RUNS:
            return runs, gaps
        return major, gaps[~runs.died_out.to_numpy()]

    @cached_property
    def _compared(self) -> slice:
        """The rows of `path` after day 0 and up to the epidemic's end, at most one a day."""
        if self.rows:
            return self.rows
        last = int(np.flatnonzero(self.path["infected"] >= ENDED_SHARE_OF_PEAK * self.peak)[-1])
        rows_per_day = min(max(1, round(1 / self.path["day"][1])), len(self.path) - 1)
        return slice(rows_per_day, max(last, rows_per_day) + 1, rows_per_day)

    @property
    def compared(self) -> Trajectory:
        return self.path[self._compared]

    @cached_property
    def spread(self) -> Floats:
        """The linear noise approximation on the compared days, for a population of one.

        It does not hold under feedback, and is then NaN.
        """
        rows = self._compared
        if self.feedback:
            return np.full(len(self.compared), np.nan)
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


def round_up(count: float, digits: int) -> int:
    """To so many significant digits."""
    unit = 10 ** max(math.floor(math.log10(max(count, 1))) + 1 - digits, 0)
    return int(unit * math.ceil(count / unit - 1e-9))
