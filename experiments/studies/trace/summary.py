"""The summary of `trace`."""

from typing import Any, NotRequired, TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.extinction import Extinction
from experiments.analysis.intervals import Estimate
from experiments.analysis.tradeoffs import TradeOffsAt


class AtPoint(TypedDict):
    point: dict[str, Any]
    metrics: dict[str, Estimate]
    extinction: Extinction | None
    """Of the whole epidemics."""


class Round(TypedDict):
    round: int
    believed: dict[str, float]
    measured: dict[str, Estimate]
    loss: Estimate
    stable: bool


class OnAgents(TypedDict):
    loss: Estimate
    above_programme: Estimate
    deaths_pct: Estimate
    cost_per_person: Estimate


class Loop(TypedDict):
    """The programme's signal, fed back to the planner."""

    stable: bool
    rounds: list[Round]
    signal_if_infected: Estimate
    signal_if_susceptible: Estimate
    planner_gain: dict[str, float]
    on_agents: dict[str, OnAgents]
    """`policy` and `policy_no_tracing` are under the grid's policy, unless it has a row already."""


class Containment(TypedDict):
    """The scenario's limits. A grid over one of them replaces it."""

    over_by_day: float | None
    max_cases: int | None


class Summary(TypedDict):
    vary: dict[str, list[Any]]
    policy: str
    outbreaks: int
    first_cases: int
    containment: Containment
    cohort: list[int]
    course: Course
    grid: list[AtPoint]
    no_tracing: list[AtPoint]
    trade_offs: list[TradeOffsAt]
    """The programmes that share a setting, against no tracing there."""
    prices: Prices
    loop: NotRequired[Loop]
