"""The summary of `tune`. Its `search`, `guard` and `judge` are training, validation and test."""

from typing import Any, TypedDict

from experiments.analysis.course import Course
from experiments.analysis.intervals import Estimate


class Options(TypedDict):
    objective: str
    evaluations: int
    check_replicates: int


class Replicates(TypedDict):
    first: int
    count: int


class Training(TypedDict):
    candidates: int
    factors: dict[str, float]
    """Those of the best candidate."""
    optimal: float
    tuned: float


class Comparison(TypedDict):
    optimal: Estimate
    tuned: Estimate
    gain: Estimate


class Summary(TypedDict):
    agents: int
    course: Course
    options: Options
    replicates: dict[str, Replicates]
    accepted: bool
    policy: dict[str, Any]
    """The content of `tuned.toml`."""
    search: Training
    guard: Comparison
    judge: Comparison
    changes: dict[str, Estimate]
    """Each metric on the test runs, tuned minus the planner's."""
