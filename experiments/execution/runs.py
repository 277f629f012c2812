"""The runs of one policy, from which each metric is taken as a `Sample`."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from abm.mappings import Epidemic, epidemic_of
from experiments.execution.arms import Arm
from experiments.execution.sample import Rare, Sample
from experiments.execution.unseen import EXTINCTION, OUTBREAK, Keep, StandIn, stand_ins
from experiments.scenario.schema import Scenario
from planner import Constant

HEAD_COUNTS = ("attack_pct", "peak_infected_pct", "infected_at_end_pct")
SELDOM_MAJOR = 0.8
"""With more extinction than this, too few outbreaks show whether another policy shares them."""
UNLIMITED = ("total_loss_pct", "economic_loss_pct", "peak_load_pct")
"""Percentages that are no share of anything: years of output, and weighted cases."""
TRACING_COUNTS = ("interviews_per_person", "notices_per_person")


@dataclass(frozen=True, eq=False)
class Runs:
    """Iterating gives the names of the metrics."""

    table: pd.DataFrame
    """A row for each replicate."""
    arms: Sequence[Arm]
    """The arm of each."""
    keep: Keep
    takeoffs: pd.DataFrame | None = None
    """A `Takeoff` for each, unless no other course of the outbreak is to be allowed for."""
    units: "pd.Series[int] | None" = None
    """The unit of sampling of each, where several share one."""
    acted: frozenset[str] = frozenset()
    """The names of the interventions that did anything in any of them."""

    @classmethod
    def join(cls, parts: Sequence["Runs"], units: "pd.Series[int] | None" = None) -> "Runs":
        takeoffs = [part.takeoffs for part in parts if part.takeoffs is not None]
        return cls(
            pd.concat(part.table for part in parts),
            [arm for part in parts for arm in part.arms],
            parts[0].keep,
            pd.concat(takeoffs) if takeoffs else None,
            units,
            frozenset(name for part in parts for name in part.acted),
        )

    def only(self, metrics: list[str]) -> "Runs":
        """With fewer columns. The stand-ins take further runs, so they are shared."""
        fewer = replace(self, table=self.table[metrics])
        vars(fewer)["_stand_ins"] = self._stand_ins
        return fewer

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[str]:
        return iter(self.table.columns)

    def __getitem__(self, metric: str) -> Sample:
        values = self.table[metric]
        rare: dict[Hashable, Rare] = {
            (self._content, event): Rare(shifts[metric], adds=True)
            for event, shifts in self._single_events.items()
            if shifts.get(metric)
        }
        for event, (metrics, chance) in self._stand_ins.items():
            mean = Sample(values, units=self.units).mean()
            rare[event] = Rare(metrics.get(metric, mean) - mean, chance)
        if (self.extinction_chance or 0) > SELDOM_MAJOR:
            rare[self._content, OUTBREAK] = rare[OUTBREAK]
        return Sample(values, self._range(metric), rare, self.units)

    @cached_property
    def _stand_ins(self) -> dict[str, StandIn]:
        if self.takeoffs is None:
            return {}
        return stand_ins(self.arms, self.keep, self.table, self.takeoffs)

    @property
    def extinction_chance(self) -> float | None:
        """A rough, high estimate. None unless an outbreak can both take off and die out."""
        found = self._stand_ins.get(EXTINCTION)
        return found and found.chance

    @property
    def died_out(self) -> "pd.Series[bool]":
        """Whether each run ended in early extinction. None does, unless both fates are possible."""
        if self.takeoffs is None or self.extinction_chance is None:
            return pd.Series(False, index=self.table.index)
        return self.takeoffs["died_out"] > 0

    def major(self) -> "Runs":
        """Those that did not die out early. There may be none."""
        return self._major

    @cached_property
    def _major(self) -> "Runs":
        if self.extinction_chance is None:
            return self
        kept = ~self.died_out
        arms = [arm for arm, major in zip(self.arms, kept, strict=True) if major]
        return replace(self, table=self.table[kept], arms=arms or self.arms, takeoffs=None)

    @property
    def _scenario(self) -> Scenario:
        return self.arms[0].scenario

    @cached_property
    def _content(self) -> int:
        """Policies that never differed in any run would share a single event too."""
        return hash(self.table.to_numpy().tobytes())

    @cached_property
    def epidemic(self) -> Epidemic:
        return epidemic_of(self._scenario.problem, self._scenario.parameters())

    def _range(self, metric: str) -> tuple[float, float]:
        """Only a gain can be negative, and only reinfection takes a percentage past 100.

        A few losses can do either in extreme cases, which the runs then show.
        """
        values, gain = self.table[metric].to_numpy(), self._scenario.problem.gain
        signed = (gain and metric == gain.name) or (values < 0).any()
        reinfection = metric == "attack_pct" and self.epidemic.waning_per_day
        most = 1.0 if metric == "min_employment" else 100.0 if metric.endswith("_pct") else math.inf
        unlimited = reinfection or metric in UNLIMITED or (values > most * (1 + 1e-9)).any()
        return -math.inf if signed else 0.0, math.inf if unlimited else most

    @cached_property
    def _single_events(self) -> dict[str, dict[str, float]]:
        """What one event more or fewer does to the metrics: a run can always have had that."""
        scenario, epidemic = self._scenario, self.epidemic
        if "peak_infected_pct" not in self.table:
            return {}
        if not (self.table["peak_infected_pct"].any() or scenario.disease.imports_per_day):
            return {}
        person = 1 / scenario.population.agents
        events = {"case": dict.fromkeys(HEAD_COUNTS, 100 * person)}
        if epidemic.system:
            events["case"]["peak_load_pct"] = 100 * person * float(epidemic.system.law.load.max())
        if epidemic.fatality or epidemic.fatality_slope or self.table["total_deaths_pct"].any():
            events["death"] = _of_a_death(scenario, person)
        if scenario.tracing and scenario.tracing.finds_anyone:
            events["diagnosis"] = dict.fromkeys(TRACING_COUNTS, person)
        fewer = {
            f"no {event}": {metric: -shift for metric, shift in shifts.items()}
            for event, shifts in events.items()
        }
        return events | fewer


def _of_a_death(scenario: Scenario, person: float) -> dict[str, float]:
    """The change in each metric when one more person dies in the first step."""
    path = scenario.problem.mean_field(scenario.parameters(), Constant(), days=1)
    more = path.copy()
    more["new_deaths"][0] += person
    more["dead"][1:] += person
    if system := scenario.problem.system(scenario.parameters()):
        # The score reads deaths by group. An interval must allow for the dearest that can happen.
        prices = (system.prices.earnings + system.prices.life) * (system.fatality > 0)
        more[f"dead:{system.layout.groups[prices.argmax()]}"][1:] += person
    before, after = scenario.score(path), scenario.score(more)
    return {metric: after[metric] - before[metric] for metric in before}
