"""What a policy sees, what it orders, and the simple policies that need no solver."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from planner.settings import InputError


class Orders(NamedTuple):
    """What people are told to do until the next orders. Each acts on known status alone."""

    home_unknown: float = 0.0
    """Share sent home among people not known to be infected or recovered."""
    home_infected: float = 0.0
    """Share sent home among the known infected who are not in isolation."""
    home_recovered: float = 0.0
    """Share sent home among the known recovered."""
    test: float = 0.0
    """Share of people with a signal who are tested."""
    isolate: float = 0.0
    """Share of people with a signal who are isolated for a week, untested."""
    vaccination_per_week: float = 0.0
    """Rate of vaccination. It has no effect until a vaccine is available."""


class Observation(NamedTuple):
    """The date and the aggregates. The four states are shares of the population and sum to 1."""

    day: float
    susceptible: float
    infected: float
    recovered: float = 0.0
    """Alive and immune, by infection or by vaccine."""
    dead: float = 0.0
    known_infected: float = 0.0
    """The part of `infected` that has been diagnosed."""
    unknown_recovered: float = 0.0
    """The part of `recovered` that is not known to be immune."""
    vaccine_available: bool = False
    previous: Orders = Orders()
    """The orders now in force, so that a rule with memory needs no state of its own."""
    hold_days: float = 1.0
    """How long the new orders will stand."""


Policy = Callable[[Observation], Orders | float]
"""A pure function. A plain number means a lockdown of that depth, as the model defines one."""


@dataclass(frozen=True)
class Constant:
    """The same lockdown depth, or the same orders, for ever. `Constant(0)` is no policy."""

    level: Orders | float = 0.0

    def __call__(self, seen: Observation) -> Orders | float:
        return self.level


@dataclass(frozen=True)
class Schedule:
    """A dated plan: `levels[k]` holds from `days[k]`. There is no lockdown before the first."""

    days: Sequence[float]
    levels: Sequence[Orders | float]

    def __post_init__(self) -> None:
        if len(self.days) != len(self.levels):
            raise InputError(
                f"a schedule has {len(self.days)} days and {len(self.levels)} levels; "
                "give one level for each day"
            )
        for earlier, later in pairwise(self.days):
            if later <= earlier:
                raise InputError(f"a schedule's days must rise, but {later:g} follows {earlier:g}")

    def __call__(self, seen: Observation) -> Orders | float:
        begun = bisect_right(self.days, seen.day + 1e-9)
        return self.levels[begun - 1] if begun else 0.0


@dataclass(frozen=True)
class Threshold:
    """Lock down to `level` when the infected share reaches `on`; lift it below `off`."""

    level: float
    on: float
    off: float

    def __post_init__(self) -> None:
        if self.off > self.on:
            raise InputError(f"a threshold rule's off ({self.off:g}) is above its on ({self.on:g})")

    def __call__(self, seen: Observation) -> float:
        # Every model sends at least `level` of some group home in a lockdown of that depth.
        locked = seen.day > 0 and max(seen.previous[:3]) >= self.level - 1e-12
        return self.level if seen.infected >= (self.off if locked else self.on) else 0.0
