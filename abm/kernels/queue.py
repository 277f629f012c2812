"""The queue of events: what has been set in motion, and takes effect after a delay.

Events are handled by time and then by kind; interviews that fall together, at random. Those of a
later step wait in its list, and are sorted when it begins. Those that come up within a step go in a
binary heap.
"""

import math

from abm.kernels.bits import Word
from abm.kernels.data import BLOCK_EVENTS, NONE, Engine, Queue, Records
from abm.kernels.machine import as_float, as_int, inlined, phase
from abm.kernels.streams import Purpose, branch, keyed_stream

# The kinds of event, in the order in which those of one moment are handled.
RELEASE = 0
IMPORT = 1
ONSET = 2
SELF_ISOLATION = 3
DIAGNOSIS = 4
CASE_TURN = 5
TEST_REQUEST = 6  # For the symptoms of the infection that it names, if it names one.
RELEASE_TEST = 7
DAILY_TEST = 8
ALERT = 9  # These three are ordered by their level of tracing first.
INTERVIEW = 10
NOTICE = 11
SIGNALS = 12
TEST_PLACES = 13
TRUE_POSITIVE = 14
CONFIRMATION = 15
FALSE_POSITIVE = 16
ALL_CLEAR = 17  # A negative result ends a quarantine.
SYMPTOMS_CLEARED = 18  # A negative result ends a self-isolation.
PLACES = 19

MOST_LEVELS = 10
TICKS = 2**31
"""A step has this many moments, so that rounding error does not part equal times."""
TICK_SHIFT, RANK_SHIFT, KIND_BITS = Word(32), Word(26), Word(31)
"""From its highest bits down, a key holds the tick, the rank, random bits and the kind."""
BLOCK, ROOM = range(2)
"""The columns of `Queue.lists`."""
ROUNDING = 1e-7
"""In steps: a time this close to a step's start is at its start."""


@inlined
def start_of(e: Engine, step: int) -> float:
    return step * e.step_days


@inlined
def later(e: Engine, day: float, days: float) -> float:
    """When a wait ends. A step that the user has set rounds it up."""
    if e.timing.exact or e.mixing.weekly:
        return day + days
    return start_of(e, math.ceil((day + days) / e.step_days - ROUNDING))


@inlined
def next_chance(e: Engine, step: int, day: float) -> float:
    """When testers or tracers can first act on something that happens during `step`."""
    return day if e.timing.exact else start_of(e, step + 1)


@inlined
def has_come(noted_day: float, day: float) -> bool:
    """Whether a time that was kept in single precision is now or past."""
    return noted_day <= day * (1 + 2e-7) + 1e-8


@inlined
def tick_of(e: Engine, step: int, day: float) -> int:
    share = day / e.step_days - step
    return 0 if share < ROUNDING else min(int(share * TICKS + 0.5), TICKS - 1)


@inlined
def day_of(e: Engine, step: int, key: Word) -> float:
    return (step + as_int(key >> TICK_SHIFT) / TICKS) * e.step_days


@inlined
def kind_of(key: Word) -> int:
    return as_int(key & KIND_BITS)


@inlined
def _key(e: Engine, step: int, tick: int, kind: int, person: int, level: int) -> Word:
    rank = kind if kind < ALERT else kind + 3 * (level if kind <= NOTICE else MOST_LEVELS)
    key = (Word(tick) << TICK_SHIFT) | (Word(rank) << RANK_SHIFT) | Word(kind)
    if kind == INTERVIEW:
        chance = branch(keyed_stream(e.key, Purpose.TRACER_QUEUE, person), step)
        key |= (chance >> Word(38)) & ~KIND_BITS
    return key


@inlined
def _sift_up(heap: Records, place: int, key: Word, person: int, stamp: int) -> None:
    while place > 0 and heap[Word((place - 1) >> 1)].key > key:
        heap[Word(place)] = heap[Word((place - 1) >> 1)]
        place = (place - 1) >> 1
    event = heap[Word(place)]
    event.key, event.person, event.stamp = key, person, stamp


@phase
def push(queue: Queue, key: Word, person: int, stamp: int) -> None:
    _sift_up(queue.heap, queue.counters[0].in_heap, key, person, stamp)
    queue.counters[0].in_heap += 1


@phase
def drop_first(queue: Queue) -> None:
    """The hole at the top of the heap sinks to a leaf, with one comparison for each level."""
    heap, size = queue.heap, queue.counters[0].in_heap - 1
    queue.counters[0].in_heap = size
    hole, child = 0, 1
    while child + 1 < size:
        child += heap[Word(child + 1)].key < heap[Word(child)].key
        heap[Word(hole)] = heap[Word(child)]
        hole, child = child, 2 * child + 1
    if child < size:
        heap[Word(hole)] = heap[Word(child)]
        hole = child
    _sift_up(heap, hole, heap[size].key, as_int(heap[size].person), as_int(heap[size].stamp))


@phase
def _add_block(queue: Queue, step: int) -> None:
    counters = queue.counters[0]
    block = counters.free_block
    if block == NONE:
        block = counters.blocks_touched
        counters.blocks_touched += 1
    else:
        counters.free_block = queue.next_block[block]
    counters.blocks_in_use += 1
    queue.next_block[block] = queue.lists[step, BLOCK]
    queue.lists[step, BLOCK], queue.lists[step, ROOM] = block, BLOCK_EVENTS


@inlined
def free_block(queue: Queue, block: int) -> None:
    counters = queue.counters[0]
    queue.next_block[block] = counters.free_block
    counters.free_block = block
    counters.blocks_in_use -= 1


@inlined
def _enqueue(queue: Queue, step: int, key: Word, person: int, stamp: int) -> None:
    if step == queue.counters[0].step:
        push(queue, key, person, stamp)
        return
    row = Word(step)
    if queue.lists[row, ROOM] == 0:
        _add_block(queue, step)
    queue.lists[row, ROOM] -= 1
    event = queue.blocks[Word(queue.lists[row, BLOCK]), Word(queue.lists[row, ROOM])]
    event.key, event.person, event.stamp = key, person, stamp


@phase
def post(e: Engine, day: float, kind: int, person: int, stamp: int) -> None:
    """Have something happen on `day`, unless the run is over by then."""
    steps = day / e.step_days + ROUNDING
    if steps < e.queue.lists.shape[0]:
        step = max(int(steps), e.queue.counters[0].step)
        key = _key(e, step, tick_of(e, step, day), kind, person, stamp)
        _enqueue(e.queue, step, key, person, stamp)


@inlined
def post_turn(e: Engine, step: int, slot: int) -> None:
    """Queue a case that has something due in this step. It comes after people are placed."""
    due = as_float(e.cases.due[slot])
    if due < start_of(e, step + 1):
        person = as_int(e.cases.natural_history[slot].person)
        key = _key(e, step, max(tick_of(e, step, due), 1), CASE_TURN, person, 0)
        _enqueue(e.queue, step, key, person, slot)


@inlined
def is_crowded(queue: Queue) -> bool:
    counters = queue.counters[0]
    return bool(
        counters["blocks_in_use"] + queue.spare_blocks > queue.next_block.size
        or counters["in_heap"] + queue.headroom > queue.heap.size
    )
