"""What tuning chooses among, and a set of runs on which it compares them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from experiments.execution.arms import Arm, make_arm
from experiments.execution.jobs import Job, simulate_named
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
from experiments.scenario.policies import BUILT_IN, PolicySpec
from experiments.scenario.schema import Scenario
from planner.settings import InputError


@dataclass(frozen=True)
class Candidate:
    """A policy, and the scenario keys that change with it. Equal ones share their runs."""

    name: str = field(compare=False)
    spec: PolicySpec = field(hash=False)
    values: Mapping[str, float] = field(default_factory=dict, hash=False)

    def arm(self, scenario: Scenario) -> Arm:
        return make_arm(self.spec.name or self.name, self.spec, scenario.with_values(self.values))


NO_POLICY = Candidate("none", BUILT_IN["none"])
PLANNER = Candidate("optimal", BUILT_IN["optimal"])


@dataclass
class Stage:
    """The training, validation or test runs. All candidates have common random numbers."""

    label: str
    scenario: Scenario
    replicates: range
    runner: Runner | None
    gains: bool = True
    runs: dict[Candidate, Runs] = field(default_factory=dict)

    def run(self, candidates: Iterable[Candidate], *, skip_refused: bool = False) -> None:
        """Run those that have not yet run. A planner may refuse the parameters of one."""
        jobs = {}
        for candidate in candidates:
            if candidate in self.runs:
                continue
            try:
                arm = candidate.arm(self.scenario)
            except InputError:
                if skip_refused:
                    continue
                raise
            jobs[candidate] = Job(arm, self.replicates, gains=self.gains)
        if jobs:
            label = f"{self.label} {len(self.runs) + len(jobs)}"
            outcomes = simulate_named(jobs, self.runner, label)
            self.runs |= {candidate: outcome.runs for candidate, outcome in outcomes.items()}

    @property
    def total_runs(self) -> int:
        return len(self.runs) * len(self.replicates)


@dataclass(frozen=True)
class Found:
    """What a search tried on the training runs."""

    tried: list[tuple[Candidate, Mapping[str, float]]]
    """In order, each with the numbers that the search moved. One that was refused has no runs."""
    ranked: list[Candidate]
    """Those that ran: the best within the budget first, and then the nearest to it."""
