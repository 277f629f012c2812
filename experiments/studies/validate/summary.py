"""The summary of `validate`. Its `ladder` is the sequential decomposition, and a `rung` a step."""

from typing import Any, TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.intervals import Estimate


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


class AcrossSizes(TypedDict):
    """What the runs at several populations show."""

    convergence: Convergence
    linear_noise: LinearNoise
    time_step: TimeStep


class Extinction(TypedDict):
    first_cases: int
    already_isolated: int
    by_day: float
    runs: int
    theory_pct: float
    simulated_pct: Estimate
    p_value: float


class AgainstMeanField(TypedDict):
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


class Decomposition(TypedDict):
    mean_field: dict[str, float]
    ladder: list[Step]
    scenario: AsWritten


class Evidence(AcrossSizes, Decomposition):
    """All that was asked for and measured, before any verdict."""

    policy: str
    accuracy: float
    mean_field_changes: dict[str, Any]
    extinction: list[Extinction]


class Check(TypedDict):
    criterion: str
    measured: str
    passed: bool


class Summary(Evidence):
    passed: bool
    checks: dict[str, Check]
    population_needed: Estimate | None
    course: Course
    """Of the scenario as written."""
    prices: Prices
