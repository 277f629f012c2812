"""The summary of `robustness`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from experiments.analysis.account import Prices
from experiments.analysis.course import Course
from experiments.analysis.extinction import Extinction
from experiments.analysis.intervals import Estimate
from experiments.analysis.tradeoffs import TradeOffs


class Options(TypedDict):
    stresses: Mapping[str, Sequence[float]] | None
    vary: dict[str, Sequence[Any]]
    draw: dict[str, str]
    draws: str | None
    max_draws: int
    capacity: float | None
    estimated: bool


class Capacity(TypedDict):
    infected_pct: float
    source: str
    of_load: bool
    """Whether `infected_pct` is a hospital load."""


class ExtinctionUnder(Extinction):
    policy: str


class UnderStress(TypedDict):
    description: str
    baseline: str
    """The unstressed world against which harm is measured."""
    replicates: int
    values: dict[str, Any] | None
    """The scenario keys that the stress changes, unless each replicate has its own."""
    units: int
    """The independent units of sampling: the rows of a table of draws, or else the replicates."""
    lowest: list[str]
    """The policy with the lowest mean loss, and any that tie with it."""
    best_tried: str
    """The one of those against which `regret_to_best` is measured."""
    unaffected: list[str]
    """The policies whose runs are exactly those of the baseline."""
    policies: dict[str, dict[str, Estimate]]
    """By policy, and then by measure."""
    extinction: list[ExtinctionUnder]
    """For the policies under which an outbreak can both take off and die out."""
    trade_offs: TradeOffs


class Verdict(TypedDict):
    """On one of the user's policies."""

    policy: str
    rival: str
    """The planner's policy with like information: `estimated`, if it reads the reports."""
    against_rival: Estimate
    """With no stress."""
    most_harmful: list[str]
    better_than_none: list[str]
    """The worlds in which it clearly is, allowing for their number."""
    worse_than_none: list[str]
    """Likewise, the worst first."""


class Worth(TypedDict):
    """Of other information, of which `estimated` is told."""

    name: str
    description: str
    better: bool
    loss: Estimate
    saving: Estimate
    """The loss on the present reports less this one, paired."""


class Information(TypedDict):
    present_loss: Estimate
    alternatives: list[Worth]
    most_valuable: list[str]
    """The better reports that save most and any that tie, if they clearly save anything."""


class Summary(TypedDict):
    agents: int
    replicates: int
    course: Course
    """With no stress."""
    options: Options
    capacity: Capacity
    threshold_rule: dict[str, float]
    mean_field_optimum: float
    gap_to_optimum: Estimate
    variance_saved_pct: dict[str, Estimate]
    ranking: list[str]
    """The stresses, by their harm to the feedback policy."""
    most_harmful: list[str]
    """The first of them and any that tie with it, if it clearly does harm."""
    highest_regret: list[str]
    """Likewise, by the feedback policy's regret against the best tried, and with no stress too."""
    tail_replicates: int
    """The runs that `worst_5_pct_loss` needs."""
    stresses: dict[str, UnderStress]
    own_policies: list[Verdict]
    planner_findings: list[str]
    """Those that give way to the findings on the user's policies, if there are any."""
    assumed_reports: str | None
    """Those that the study supplied, since the scenario would report no cases."""
    information: Information | None
    prices: Prices
