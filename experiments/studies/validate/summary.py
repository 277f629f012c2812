"""The summary of `validate`. Its `ladder` is the sequential decomposition, and a `rung` a step."""

from collections.abc import Iterable
from typing import Any, Final, Literal, TypedDict

from experiments.analysis import extinction
from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.intervals import Estimate

Question = Literal["convergence", "accuracy"]
Verdict = Literal["pass", "fail", "undecided", "not checked"]
PASS: Final = "pass"
FAIL: Final = "fail"
UNDECIDED: Final = "undecided"
NOT_CHECKED: Final = "not checked"


def overall(outcomes: Iterable[Verdict]) -> Verdict:
    """One fail decides. A pass leaves nothing open."""
    seen = set(outcomes)
    return FAIL if FAIL in seen else UNDECIDED if UNDECIDED in seen else PASS


class Slope(TypedDict):
    slope: float | None
    slope_se: float | None
    slope_ci95: list[float] | None


class Convergence(Slope):
    populations: list[int]
    runs: list[int]
    days: float
    gap_pct: list[Estimate]
    initial_infected: float


class LinearNoise(TypedDict):
    coverage_pct: Estimate
    points: int
    least_count: int
    gap_over_predicted: Estimate


class TimeStep(TypedDict):
    step_days: float
    discrete: bool
    agents: int
    chance_gap_pct: Estimate
    bias: dict[str, Estimate] | None


class Limit(TypedDict):
    """The gap in a metric at the largest population, and how far it should have fallen by then."""

    gap: Estimate
    allowed: float


class AcrossSizes(TypedDict):
    """What the runs at several populations show."""

    convergence: Convergence
    linear_noise: LinearNoise
    time_step: TimeStep
    limits: dict[str, Limit]


class Extinction(TypedDict):
    first_cases: int
    already_isolated: int
    by_day: float
    runs: int
    theory_pct: float
    simulated_pct: Estimate
    p_value: float


class AgainstMeanField(TypedDict):
    """The gaps are those of the runs with a major outbreak. The rest is over all runs."""

    loss: Estimate
    loss_gap: Estimate
    attack_pct: Estimate
    total_gap_pct: Estimate
    systematic_gap_pct: Estimate


class Step(AgainstMeanField):
    rung: str
    """What this step adds."""
    settings: str
    step: Estimate
    """The change in loss from the step before."""


class AsWritten(AgainstMeanField):
    agents: int
    runs: int
    departures: list[str]
    account: dict[str, Estimate]
    extinction: extinction.Extinction | None


class Margin(TypedDict):
    """The agents' mean less the forecast, with its interval at the test's level."""

    forecast: float
    gap: float
    low: float
    high: float
    allowed: float
    outcome: Verdict


class Equivalence(TypedDict):
    runs: int
    compared_runs: int
    most_runs: int
    level_pct: float
    margins: dict[str, Margin]
    runs_needed: int | None
    """To settle a test that is undecided."""


class Decomposition(TypedDict):
    ladder: list[Step]
    ladder_runs: int
    largest_steps: list[str]
    """The step that changes the loss most, and any that tie with it. Empty if none is clear."""


class Evidence(AcrossSizes):
    """All that was asked for and measured, on which the verdicts rest."""

    policy: str
    feedback: bool
    convergence_by_date: Verdict | None
    """Where the gaps fail to fall under feedback: the verdict under the same orders as a plan."""
    accuracy: float
    mean_field_changes: dict[str, Any]
    extinction: list[Extinction]
    mean_field: dict[str, float]
    scenario: AsWritten
    equivalence: Equivalence


class Check(TypedDict):
    criterion: str
    measured: str
    passed: bool
    question: Question
    outcome: Verdict


class Verdicts(TypedDict):
    convergence: Verdict
    accuracy: Verdict


class Summary(Evidence, Decomposition):
    passed: bool
    verdicts: Verdicts
    checks: dict[str, Check]
    population_needed: Estimate | None
    course: Course
    """Of the scenario as written."""
    prices: Prices
