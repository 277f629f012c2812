"""Putting a step's events in order, by a bucket sort on their times.

Very many can fall at the step's start, so that moment has a bucket for each rank. Those of one rank
need no order, but for interviews, which are left to the heap.
"""

from abm.kernels.bits import ONE, Word
from abm.kernels.data import BLOCK_EVENTS, NONE, Queue, Records
from abm.kernels.machine import as_int, inlined, phase, prefetch
from abm.kernels.queue import (
    BLOCK,
    INTERVIEW,
    RANK_SHIFT,
    ROOM,
    TICK_SHIFT,
    TICKS,
    free_block,
    kind_of,
    push,
)

MOST_IN_BUCKET = 64
"""The events of a fuller bucket, past the step's start, are left to the heap."""
RANKS = 64
IN_HEAP = -1


@inlined
def _bucket(key: Word, buckets: int) -> Word:
    if key >> TICK_SHIFT == 0:
        return key >> RANK_SHIFT
    return Word(RANKS) + (key >> TICK_SHIFT) * Word(buckets - RANKS) // Word(TICKS)


@inlined
def _first_used(queue: Queue, step: int, block: int) -> int:
    """A block fills from its end, and only the newest has room."""
    return as_int(queue.lists[step, ROOM]) if block == queue.lists[step, BLOCK] else 0


@inlined
def _count_buckets(queue: Queue, step: int) -> int:
    """Leave where each bucket starts in `bucket_ends`, and return how many there are."""
    ends, buckets, block = queue.bucket_ends, RANKS + 1, as_int(queue.lists[step, BLOCK])
    while block != NONE:
        prefetch(queue.blocks, block)
        buckets, block = buckets + BLOCK_EVENTS, as_int(queue.next_block[block])
    buckets, block = min(buckets, ends.size), as_int(queue.lists[step, BLOCK])
    for bucket in range(buckets):
        ends[bucket] = 0
    while block != NONE:
        for place in range(_first_used(queue, step, block), BLOCK_EVENTS):
            key = queue.blocks[block, place].key
            ends[_bucket(key, buckets)] += kind_of(key) != INTERVIEW
        block = as_int(queue.next_block[block])
    total = 0
    for bucket in range(buckets):
        count = as_int(ends[bucket])
        fits = bucket < RANKS or count <= MOST_IN_BUCKET
        ends[bucket] = total if fits else IN_HEAP
        total += count if fits else 0
    queue.counters[0].in_order = total
    return buckets


@inlined
def _finish_by_insertion(events: Records, count: int) -> None:
    for next_one in range(1, count):
        event, place = events[next_one], Word(next_one)
        key, person, stamp = event.key, event.person, event.stamp
        while place and events[place - ONE].key > key:
            events[place] = events[place - ONE]
            place -= ONE
        events[place].key, events[place].person, events[place].stamp = key, person, stamp


@phase
def sort_events(queue: Queue, step: int) -> None:
    """Move the step's list into `in_order` and the heap."""
    counters = queue.counters[0]
    buckets, block = _count_buckets(queue, step), as_int(queue.lists[step, BLOCK])
    while block != NONE:
        for place in range(_first_used(queue, step, block), BLOCK_EVENTS):
            event = queue.blocks[block, place]
            bucket = _bucket(event.key, buckets)
            if queue.bucket_ends[bucket] != IN_HEAP and kind_of(event.key) != INTERVIEW:
                queue.in_order[Word(queue.bucket_ends[bucket])] = event
                queue.bucket_ends[bucket] += 1
            else:
                push(queue, event.key, as_int(event.person), as_int(event.stamp))
        emptied, block = block, as_int(queue.next_block[block])
        free_block(queue, emptied)
    _finish_by_insertion(queue.in_order, counters.in_order)
    counters.step, counters.handled = step, 0
