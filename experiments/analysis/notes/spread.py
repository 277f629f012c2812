"""Which points of a grid are checked for notes, since building every world would take too long."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

from experiments.execution.arms import Arm

T = TypeVar("T")

POINTS_CHECKED = 25


def spread_of(points: Sequence[T]) -> list[T]:
    """Evenly spaced, with the first and the last."""
    return [*points[: -1 : math.ceil(len(points) / POINTS_CHECKED)], points[-1]]


def by_name(arms: Iterable[Arm]) -> dict[str, list[Arm]]:
    found: dict[str, list[Arm]] = {}
    for arm in arms:
        found.setdefault(arm.name, []).append(arm)
    return found
