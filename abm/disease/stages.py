"""The table of stages through which a case passes, for the engine and the scaling to R0."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abm.kernels import draws
from abm.kernels.data import NONE, Spread
from abm.settings import NaturalHistory
from planner.durations import Distribution, distribution
from planner.trajectory import Floats

EVEN = Spread()
Chances = tuple[tuple[str, float | tuple[float, ...]], ...]
"""Stages by name, each with its chance, or one for each group. Otherwise the infection ends."""


@dataclass(frozen=True)
class Stage:
    name: str
    duration: Distribution
    infectiousness: float
    then: Chances = ()
    latent: bool = False
    """Whether tests miss the case."""
    withdrawn: bool = False
    """Whether the case is reported as the stage begins, and so isolates. R0 allows for that."""
    time_to_onset: Distribution | None = None
    """From the start of this stage, if it is the one that starts that clock."""
    symptomatic: bool = True
    """If not, the onset only times transmission."""
    ill: bool = False
    """Whether all of the stage counts as illness, as it does where no case has an onset."""
    draw: int = draws.INFECTIOUS_PERIOD
    """Which of a case's draws gives the duration. No route has two stages with the same."""
    in_hospital: bool = False
    """Whether the case is diagnosed and isolated at once, whatever its habits."""
    part: int = NONE
    """Where a declared model counts the case."""
    fatality: tuple[float, ...] = ()
    """There, for each group, the share of the infections that end here that end in death."""


@dataclass(frozen=True)
class StageTable:
    stages: tuple[Stage, ...]
    first: Chances
    spread: Spread = EVEN
    profile: Distribution | None = None
    """When transmissions fall, from onset. A case's total then owes nothing to its duration."""
    onset_is_certain: bool = False
    withdraws_at_onset: bool = False
    """Whether R0 counts only what is transmitted before symptoms."""
    shares: tuple[float, ...] = (1.0,)
    """Of the groups, which weigh their routes."""
    on_day_zero: Chances | None = None
    """Where the model's own first cases are, if not in their first stages."""

    def routes(self) -> Iterator[tuple[float, tuple[Stage, ...]]]:
        """Every way through the table, with its chance."""
        for chances, stages in self._routes(self.first):
            if chance := float(chances @ self.shares):
                yield chance, stages

    def _routes(self, chances: Chances) -> Iterator[tuple[Floats, tuple[Stage, ...]]]:
        total = np.zeros(len(self.shares))
        for name, chance in chances:
            total += chance
            stage = next(stage for stage in self.stages if stage.name == name)
            for onward, rest in self._routes(stage.then):
                yield onward * chance, (stage, *rest)
        if (ends := np.where(1 - total > 1e-12, 1 - total, 0.0)).any():
            yield ends, ()

    def of_group(self, group: int) -> "StageTable":
        return replace(self, shares=tuple(float(g == group) for g in range(len(self.shares))))

    @property
    def differs_by_group(self) -> bool:
        return any(np.ptp(chances) > 1e-12 for chances, _ in self._routes(self.first))

    @property
    def has_symptoms(self) -> bool:
        return any(stage.time_to_onset and stage.symptomatic for stage in self.stages)

    @property
    def has_withdrawal(self) -> bool:
        return any(stage.withdrawn for stage in self.stages)


def onset_delays(history: NaturalHistory) -> tuple[Distribution | None, Distribution | None]:
    """From infection, and from becoming infectious. At most one is set."""
    if history.incubation_days is not None:
        return distribution(history.incubation_days), None
    if history.presymptomatic_days is not None:
        return None, distribution(history.presymptomatic_days, history.duration_shape)
    return None, None


def timed_as(history: NaturalHistory, table: StageTable) -> StageTable:
    """With the history's spread and timing of transmission."""
    timing = history.transmission_time_days
    return replace(
        table,
        spread=Spread(history.dispersion or math.inf, by_duration=float(timing is None)),
        profile=None if timing is None else distribution(timing, signed=True),
        onset_is_certain=history.incubation_days is not None,
    )
