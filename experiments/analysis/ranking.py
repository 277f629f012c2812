"""Which of several paired samples is lowest or highest, and which the runs cannot tell from it."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from experiments.analysis.formatting import listed
from experiments.analysis.intervals import clear_sign, estimate
from experiments.execution.sample import Sample

Name = TypeVar("Name")

MOST_NAMED = 4


def leaders(samples: Mapping[Name, Sample], *, highest: bool = False) -> list[Name]:
    """The one with the lowest mean, and then those that tie with it, in order of their means.

    Each is compared with the leader, allowing for the number of comparisons. So the list holds the
    truly lowest in at least 97.5% of studies, and names one alone among equals in at most 5%.
    """
    first, *others = sorted(samples, key=lambda name: samples[name].mean(), reverse=highest)
    behind = -1 if highest else 1
    gaps = {name: estimate(samples[name] - samples[first], len(others)) for name in others}
    return [first, *(name for name in others if clear_sign(gaps[name]) != behind)]


def clear_leaders(samples: Mapping[Name, Sample]) -> list[Name]:
    """The highest and its ties, if it is clearly above zero as the highest of so many."""
    tied = leaders(samples, highest=True) if samples else []
    return tied if tied and clear_sign(estimate(samples[tied[0]], len(samples))) > 0 else []


def tied_with(rivals: Sequence[str]) -> str:
    """A sentence on those that tie with a leader, after a space, or nothing if none does."""
    if not rivals:
        return ""
    named = list(rivals[:MOST_NAMED])
    if len(rivals) > MOST_NAMED:
        named[-1] = f"{len(rivals) - MOST_NAMED + 1:,} others"
    return f" That is a tie with {listed(named)}: these runs cannot rank them."
