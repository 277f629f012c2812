"""Whom a person meets. Transmission and tracing both ask here, so they see the same contacts."""

from abm.kernels.bits import Word, Words, has
from abm.kernels.data import ALIVE, AWAY, HOME, ISOLATED, Engine, Pool, Ties
from abm.kernels.machine import inlined
from abm.kernels.streams import pick, uniform

NO_ONE = -1
SEARCH_LIMIT = 1000
"""How many strangers someone approaches, under matching by share, to find one who is present."""


@inlined
def tie_weight(ties: Ties, person: int, layer: int) -> float:
    start, length = ties.spans[person, layer, 0], ties.spans[person, layer, 1]
    total = ties.cumulative[start + length - 1] if ties.cumulative.size and length else length
    return float(ties.layer_weight[layer] * total)


@inlined
def pool_meetings_per_day(pool: Pool, person: int) -> float:
    return float(pool.meetings_per_day[pool.band[person] if pool.band.size else 0])


@inlined
def total_weight(e: Engine, person: int) -> float:
    total = e.pool.weight * pool_meetings_per_day(e.pool, person)
    for layer in range(e.ties.layer_weight.size):
        total += tie_weight(e.ties, person, layer)
    return total


@inlined
def pick_layer(e: Engine, person: int, chance: float) -> int:
    """A layer in proportion to its weight for this person. The pool comes after the ties."""
    layers = e.ties.layer_weight.size
    if layers == 0 or (layers == 1 and e.pool.weight == 0):
        return 0
    left = chance * total_weight(e, person)
    for layer in range(layers):
        left -= tie_weight(e.ties, person, layer)
        if left < 0:
            return layer
    return layers


@inlined
def pick_tie(ties: Ties, person: int, layer: int, chance: float) -> int:
    """A position in `ties.members`, in proportion to the weight of the tie."""
    low, length = int(ties.spans[person, layer, 0]), int(ties.spans[person, layer, 1])
    if ties.cumulative.size == 0:
        return low + int(chance * length)
    high = low + length - 1
    wanted = chance * ties.cumulative[high]
    while low < high:
        middle = (low + high) >> 1
        if ties.cumulative[middle] > wanted:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def meets_on(ties: Ties, position: int, day: float) -> bool:
    if ties.days.size == 0:
        return True
    return bool((ties.days[position] >> Word(int(day) % ties.cycle_days)) & Word(1))


@inlined
def meeting_share(e: Engine, whereabouts: Words, one: int, other: int) -> float:
    """The share of two people's meetings outside the household that take place."""
    if has(whereabouts, AWAY, one) or has(whereabouts, AWAY, other):
        return 0.0
    apart, one_home, both_home = e.mixing.by_place
    if has(whereabouts, HOME, one):
        return both_home if has(whereabouts, HOME, other) else one_home
    return one_home if has(whereabouts, HOME, other) else apart


@inlined
def share_a_home(e: Engine, one: int, other: int) -> bool:
    """Housemates meet whatever the orders, unless one is isolated somewhere else."""
    sets = e.people.sets
    return e.mixing.isolate_at_home or not (has(sets, ISOLATED, one) or has(sets, ISOLATED, other))


@inlined
def _stranger(e: Engine, person: int, source: Word, counter: int) -> int:
    pool = e.pool
    if pool.band.size == 0:
        return pick(source, counter, e.people.agents)
    chance, band = uniform(source, counter + 1), 0
    while pool.partner_band[pool.band[person], band] < chance:
        band += 1
    start = pool.band_start[band]
    return int(pool.by_band[start + pick(source, counter, pool.band_start[band + 1] - start)])


@inlined
def pool_partner(e: Engine, whereabouts: Words, person: int, source: Word) -> int:
    """The other party to a meeting in the pool. Uses the counters of `source` from 4 up."""
    if not e.mixing.by_share:
        return _stranger(e, person, source, 4)
    if has(whereabouts, AWAY, person):
        return NO_ONE
    for attempt in range(SEARCH_LIMIT):
        other = _stranger(e, person, source, 4 + 2 * attempt)
        if meeting_share(e, whereabouts, person, other) > 0 and has(e.people.sets, ALIVE, other):
            return other
    return NO_ONE
