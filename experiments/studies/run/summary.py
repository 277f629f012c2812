"""The summary of `run`."""

from typing import NotRequired, TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.ending import Afterwards
from experiments.analysis.extinction import Extinction
from experiments.analysis.intervals import Estimate
from experiments.analysis.notes.caps import CapInRuns
from experiments.analysis.tradeoffs import TradeOffs
from experiments.studies.frontier import Point


class Comparison(TypedDict):
    """One policy. Each table is by metric."""

    mean_field: dict[str, float]
    simulated: dict[str, Estimate]
    gap: dict[str, Estimate]
    """The agents minus the mean field, leaving out the runs that died out early."""
    against_baseline: dict[str, Estimate]
    died_out_pct: Estimate
    """Runs with under a tenth of the mean field's new infections, for whatever reason."""
    extinction: Extinction | None
    afterwards: Afterwards
    band_held_pct: Estimate | None
    """If it keeps estimates: the epidemic's days on which their 90% band held the truth."""


class Summary(TypedDict):
    agents: int
    replicates: int
    course: Course
    baseline: str
    lowest: list[str]
    """The policy with the lowest mean loss, and any that tie with it."""
    policies: dict[str, Comparison]
    trade_offs: TradeOffs
    prices: Prices
    caps: NotRequired[dict[str, dict[str, CapInRuns]]]
    """By policy, and by the metric that is capped."""
    frontier: NotRequired[list[Point]]
