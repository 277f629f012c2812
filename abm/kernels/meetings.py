"""Whom a person meets. Transmission and tracing both ask here, so they see the same contacts."""

from abm.kernels import draws
from abm.kernels.bits import Word, Words, has
from abm.kernels.data import ALIVE, AWAY, HOME, ISOLATED, ContactLayers, Engine, Pool
from abm.kernels.groups import has_groups, share_by_setting
from abm.kernels.machine import as_int, inlined
from abm.kernels.streams import Purpose, branch, keyed_stream, pick, uniform

NO_ONE = -1
SEARCH_LIMIT = 1000
"""How many strangers someone approaches, under matching by share, to find one who is present."""


@inlined
def weight_in_layer(layers: ContactLayers, person: int, layer: int) -> float:
    start, length = layers.spans[person, layer, 0], layers.spans[person, layer, 1]
    total = layers.cumulative[start + length - 1] if layers.cumulative.size and length else length
    return float(layers.layer_weight[layer] * total)


@inlined
def pool_meetings_per_day(pool: Pool, person: int) -> float:
    return float(pool.meetings_per_day[pool.band[person] if pool.band.size else 0])


@inlined
def total_weight(e: Engine, person: int) -> float:
    total = e.pool.weight * pool_meetings_per_day(e.pool, person)
    for layer in range(e.layers.layer_weight.size):
        total += weight_in_layer(e.layers, person, layer)
    return total


@inlined
def pick_layer(e: Engine, person: int, chance: float) -> int:
    """A layer in proportion to its weight for this person. The pool comes last."""
    standing = e.layers.layer_weight.size
    if standing == 0 or (standing == 1 and e.pool.weight == 0):
        return 0
    left = chance * total_weight(e, person)
    for layer in range(standing):
        left -= weight_in_layer(e.layers, person, layer)
        if left < 0:
            return layer
    return standing


@inlined
def pick_edge(layers: ContactLayers, person: int, layer: int, chance: float) -> int:
    """A position in `layers.members`, in proportion to the weight of the edge."""
    low, length = int(layers.spans[person, layer, 0]), int(layers.spans[person, layer, 1])
    if layers.cumulative.size == 0:
        return low + int(chance * length)
    high = low + length - 1
    wanted = chance * layers.cumulative[high]
    while low < high:
        middle = (low + high) >> 1
        if layers.cumulative[middle] > wanted:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def meets_on(layers: ContactLayers, position: int, day: float) -> bool:
    if layers.days.size == 0:
        return True
    return bool((layers.days[position] >> Word(int(day) % layers.cycle_days)) & Word(1))


@inlined
def is_closed(e: Engine, share: float, layer: int, one: int, other: int) -> bool:
    """Whether a standing contact is in the closed `share` of its layer. A run keeps to one draw."""
    if share == 0:
        return False
    stream = keyed_stream(e.key, Purpose.CLOSURE, layer)
    if e.measures.in_groups:
        return uniform(stream, as_int(e.layers.spans[one, layer, 0])) < share
    return uniform(branch(stream, min(one, other)), max(one, other)) < share


@inlined
def either_is_away(whereabouts: Words, one: int, other: int) -> bool:
    return has(whereabouts, AWAY, one) or has(whereabouts, AWAY, other)


@inlined
def share_under_orders(
    e: Engine, whereabouts: Words, step: int, layer: int, one: int, other: int
) -> float:
    """The share of two free people's meetings outside the household that take place."""
    if has_groups(e):
        return share_by_setting(e, whereabouts, step, layer, one, other)
    return share_by_place(e, whereabouts, one, other)


@inlined
def share_by_place(e: Engine, whereabouts: Words, one: int, other: int) -> float:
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
def stranger(e: Engine, person: int, stream: Word, counter: int) -> int:
    pool = e.pool
    if pool.band.size == 0:
        return pick(stream, counter, e.people.agents)
    chance, band = uniform(stream, counter + 1), 0
    while pool.partner_band[pool.band[person], band] < chance:
        band += 1
    start = pool.band_start[band]
    return as_int(pool.by_band[start + pick(stream, counter, pool.band_start[band + 1] - start)])


@inlined
def pool_partner(e: Engine, whereabouts: Words, person: int, stream: Word) -> int:
    """The other party to a meeting in the pool."""
    if not e.mixing.by_share:
        return stranger(e, person, stream, draws.STRANGER)
    if has(whereabouts, AWAY, person):
        return NO_ONE
    for attempt in range(SEARCH_LIMIT):
        other = stranger(e, person, stream, draws.STRANGER + 2 * attempt)
        present = has(e.people.sets, ALIVE, other) and not has(whereabouts, AWAY, other)
        if present and share_by_place(e, whereabouts, person, other) > 0:
            return other
    return NO_ONE
