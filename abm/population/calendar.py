"""How much of a case's infectiousness meets an edge that acts only on some days of a cycle."""

import numpy as np
from numpy.typing import NDArray

from abm.disease.histories import CASES, Route, histories, multipliers
from abm.disease.stages import StageTable
from abm.kernels.bits import Word, Words
from planner.trajectory import Floats

TRIALS = 1_000_000
"""Pairs of an edge and a case that are tried, if there are not more edges than that."""
MOST_CASES_AN_EDGE = 4096
PROFILE_PIECES = 24


def _acts_on(days: Words, day: NDArray[np.int64]) -> NDArray[np.bool_]:
    return np.asarray((days >> day.astype(Word)) & Word(1) == 1)


def _active_days_before(days: Words, cycle_days: int, moment: Floats) -> Floats:
    whole = moment.astype(np.int64)
    cycles, day = np.divmod(whole, cycle_days)
    earlier = np.bitwise_count(days & ((Word(1) << day.astype(Word)) - Word(1)))
    today = (moment - whole) * _acts_on(days, day)
    return np.asarray(cycles * np.bitwise_count(days) + earlier + today)


def _random_moments(days: Words, cycle_days: int, rng: np.random.Generator) -> Floats:
    """For each entry, a moment of the cycle at which the edge acts."""
    day, left = np.zeros(days.size, np.int64), np.arange(days.size)
    while left.size:
        day[left] = rng.integers(cycle_days, size=left.size)
        left = left[~_acts_on(days[left], day[left])]
    return day + rng.random(days.size)


def _exposure(
    route: Route,
    own: Floats,
    case: NDArray[np.int64],
    infected: Floats,
    days: Words,
    cycle_days: int,
    home: bool,
) -> Floats:
    total = np.zeros(case.size)
    for spell in route.spells:
        counted, pieces = spell.counted(home), PROFILE_PIECES if spell.profile else 1
        begins = infected + spell.day_at(0 * counted)[case]
        for piece in range(1, pieces + 1):
            ends = np.maximum(
                infected + spell.day_at(counted * piece / pieces)[case], begins + 1e-6
            )
            before, after = (_active_days_before(days, cycle_days, t) for t in (begins, ends))
            total += (
                (spell.total_with(own) * counted)[case]
                / pieces
                * (after - before)
                / (ends - begins)
            )
            begins = ends
    return total


def timed_exposures(
    table: StageTable, days: Words, lengths: NDArray[np.int32], cycle_days: int, home: bool
) -> Floats:
    """A row of equally likely exposures for each edge. Each `lengths` edges in turn have an owner.

    The owner is infected while another of its edges acts, since a calendar that people share, such
    as a working week, decides when infections happen.
    """
    rng = np.random.default_rng(0)
    repeats = min(max(1, TRIALS // days.size), MOST_CASES_AN_EDGE)
    edge = np.repeat(np.arange(days.size), repeats)
    first, count = (np.repeat(x, lengths)[edge] for x in (np.cumsum(lengths) - lengths, lengths))
    other = first + (edge - first + rng.integers(1, np.maximum(count, 2))) % count
    infected = _random_moments(days[other], cycle_days, rng)
    routes, case = histories(table), rng.integers(CASES, size=edge.size)
    taken = rng.choice(len(routes), edge.size, p=[route.chance for route in routes])
    exposures = np.zeros(edge.size)
    for number, route in enumerate(routes):
        on = taken == number
        exposures[on] = _exposure(
            route, multipliers(table), case[on], infected[on], days[edge[on]], cycle_days, home
        )
    return np.reshape(exposures, (days.size, repeats))
