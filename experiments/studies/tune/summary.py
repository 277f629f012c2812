"""The summary of `tune`. Its `search`, `guard` and `judge` are training, validation and test.

`optimal` is the reference: a policy or, in a search over keys, the scenario as given.
"""

from typing import Any, TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.extinction import Extinction
from experiments.analysis.intervals import Estimate
from experiments.analysis.tradeoffs import TradeOffs


class Options(TypedDict):
    objective: str
    evaluations: int
    check_replicates: int
    search: dict[str, tuple[float, float]]
    budget: dict[str, float]


class Replicates(TypedDict):
    first: int
    count: int
    runs: int
    """Of all the stage's candidates together."""


class Training(TypedDict):
    candidates: int
    factors: dict[str, float]
    """Those of the best candidate, in a search around the planner's policy."""
    values: dict[str, float]
    """Those of the best candidate, in a search over keys."""
    optimal: float
    tuned: float


class Comparison(TypedDict):
    optimal: Estimate
    tuned: Estimate
    gain: Estimate


class NoPolicy(TypedDict):
    """On the test runs."""

    loss: Estimate
    optimal_gain: Estimate
    tuned_gain: Estimate


class Limit(TypedDict):
    """One metric of the budget, on the test runs."""

    metric: str
    most: float
    optimal: Estimate
    tuned: Estimate


class Nearest(TypedDict):
    name: str
    values: dict[str, float]
    uses: dict[str, Estimate]
    """Each metric of the budget, on the validation runs."""


class Rival(TypedDict):
    """One of the user's policies as it was given, on the test runs."""

    name: str
    loss: Estimate
    tuned_gain: Estimate


class Summary(TypedDict):
    agents: int
    course: Course
    options: Options
    replicates: dict[str, Replicates]
    reference: str
    """The name of the reference's policy. In a search over keys, every candidate runs under it."""
    rivals: list[Rival]
    accepted: bool
    """Whether something other than the reference was kept."""
    kept: str
    """Its name in the table `finalists`."""
    policy: dict[str, Any]
    """The content of `tuned.toml`."""
    values: dict[str, float]
    """The scenario keys that were changed."""
    feasible: bool
    """Whether what was kept held the budget on the validation runs."""
    nearest: Nearest | None
    """If nothing did."""
    budget: list[Limit]
    search: Training
    guard: Comparison
    """Its `tuned` is what was accepted or, if nothing was, the best that the search found."""
    judge: Comparison
    no_policy: NoPolicy
    metrics: dict[str, Estimate]
    """Of what was kept, on the test runs."""
    changes: dict[str, Estimate]
    """Each metric on the test runs, tuned minus the reference."""
    extinction: Extinction | None
    """Of what was kept, on the test runs."""
    trade_offs: TradeOffs
    prices: Prices
