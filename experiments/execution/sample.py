"""One quantity over a study's runs, with what an interval must know beyond the values."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from planner.trajectory import Floats

ByReplicate: TypeAlias = "pd.Series[float]"


class Rare(NamedTuple):
    """An outcome that is possible, whether or not a run showed it."""

    shift: float
    """From the sample's mean."""
    chance: float = 1.0
    """A rough estimate, where there is one. Otherwise only the number of runs limits it."""
    adds: bool = False
    """Whether it adds to whatever else happens in a run, as one more death does."""


class Strike(NamedTuple):
    """A rare outcome of a pair of runs."""

    first: float
    second: float
    """The shift in each."""
    chance: float


@dataclass(frozen=True, eq=False)
class Sample:
    """Subtracting another pairs the replicates that both have."""

    values: ByReplicate
    within: tuple[float, float] = (-math.inf, math.inf)
    """The possible range."""
    rare: Mapping[Hashable, Rare] = field(default_factory=dict)
    """By event. With common random numbers, one event strikes both samples of a pair."""
    units: "pd.Series[int] | None" = None
    """The unit of sampling of each replicate, where several share one."""

    def __len__(self) -> int:
        return len(self.values)

    def __sub__(self, other: "Sample | float") -> "Sample":
        low, high = self.within
        if not isinstance(other, Sample):
            return replace(self, values=self.values - other, within=(low - other, high - other))
        least, most = other.within
        return Sample(
            (self.values - other.values).dropna(),
            (low - most, high - least),
            {
                event: Rare(each.first - each.second, each.chance)
                for event, each in strikes(self, other).items()
            },
            other.units if self.units is None else self.units,
        )

    def __mul__(self, factor: float) -> "Sample":
        low, high = sorted(factor * end if factor else 0.0 for end in self.within)
        rare = {
            event: each._replace(shift=factor * each.shift) for event, each in self.rare.items()
        }
        return Sample(factor * self.values, (low, high), rare, self.units)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Sample":
        return replace(self * (1 / divisor), values=self.values / divisor)

    def independent(self) -> Floats:
        """A value for each unit of sampling."""
        values = self.values if self.units is None else self.values.groupby(self.units).mean()
        return values.to_numpy(np.float64)

    def mean(self) -> float:
        return float(self.independent().mean())

    def largest_addition(self) -> float:
        """The most that a single event can add to a run."""
        return max([0.0, *(each.shift for each in self.rare.values() if each.adds)])

    def exceeds(self, limit: float) -> "Sample":
        """1 in the runs that do, and 0 in the others."""
        return Sample((self.values > limit).astype(float), (0.0, 1.0), units=self.units)

    def allowing(self, event: Hashable, shift: float) -> "Sample":
        return replace(self, rare={**self.rare, event: Rare(shift)})


def strikes(first: Sample, second: Sample) -> dict[Hashable, Strike]:
    """An event strikes both as often as it does the less exposed, and otherwise only the other."""
    found = {}
    for event in dict.fromkeys([*first.rare, *second.rare]):
        one, other = (each.rare.get(event, Rare(0.0, 0.0)) for each in (first, second))
        alone = (one.shift, 0.0) if one.chance > other.chance else (0.0, other.shift)
        found[event] = Strike(one.shift, other.shift, min(one.chance, other.chance))
        found[event, "alone"] = Strike(*alone, abs(one.chance - other.chance))
    return {event: each for event, each in found.items() if each.chance}
