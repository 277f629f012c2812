"""The summary of `run`."""

from typing import TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.ending import Afterwards
from experiments.analysis.intervals import Estimate
from experiments.analysis.tradeoffs import TradeOffs


class Comparison(TypedDict):
    """One policy. Each table is by metric."""

    mean_field: dict[str, float]
    simulated: dict[str, Estimate]
    gap: dict[str, Estimate]
    """The agents minus the mean field."""
    against_baseline: dict[str, Estimate]
    died_out_pct: Estimate
    afterwards: Afterwards


class Summary(TypedDict):
    agents: int
    replicates: int
    course: Course
    baseline: str
    policies: dict[str, Comparison]
    trade_offs: TradeOffs
    prices: Prices
