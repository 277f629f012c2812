"""Drawing a duration or a delay, whatever its distribution."""

from abm.kernels.bits import Word
from abm.kernels.data import Durations
from abm.kernels.machine import inlined, phase
from abm.kernels.streams import gamma, uniform
from planner.trajectory import Floats


@phase
def _interpolate(given: Floats, wanted: Floats, start: int, knots: int, value: float) -> float:
    """`wanted` where the rising `given` first reaches `value`, or else at the nearer end."""
    low, high = start, start + knots - 1
    if value <= given[low]:
        return float(wanted[low])
    if value > given[high]:
        return float(wanted[high])
    while high - low > 1:
        middle = (low + high) >> 1
        if given[middle] < value:
            low = middle
        else:
            high = middle
    share = (value - given[low]) / (given[high] - given[low])
    return float(wanted[low] + share * (wanted[high] - wanted[low]))


@inlined
def quantile(durations: Durations, row: int, chance: float) -> float:
    table = durations.rows[row]
    return _interpolate(durations.chances, durations.days, table.start, table.knots, chance)


@inlined
def chance_below(durations: Durations, row: int, days: float) -> float:
    table = durations.rows[row]
    return _interpolate(durations.days, durations.chances, table.start, table.knots, days)


@inlined
def longest(durations: Durations, row: int) -> float:
    table = durations.rows[row]
    return float(durations.days[table.start + table.knots - 1])


@inlined
def draw_days(durations: Durations, row: int, stream: Word, counter: int) -> float:
    distribution = durations.rows[row]
    if distribution.knots:
        return quantile(durations, row, uniform(stream, counter))
    return float(distribution["mean"] * gamma(stream, counter, distribution["shape"]))
