"""Edges into sorted lists of neighbours, without any temporary array as long as the edge list."""

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import Word, Words
from planner.compiled import kernel
from planner.trajectory import Floats

Ints = NDArray[np.int32]


@kernel
def neighbour_lists(one: Ints, other: Ints, layer: NDArray[np.int8], spans: Ints) -> Ints:
    """Fill `spans` and return the members. Self-loops and repeats are left out.

    An empty `layer` puts every edge in layer 0.
    """
    for edge in range(one.size):
        if one[edge] != other[edge]:
            kind = layer[edge] if layer.size else 0
            spans[one[edge], kind, 1] += 1
            spans[other[edge], kind, 1] += 1
    lists, total = spans.reshape(-1, 2), 0
    for span in range(len(lists)):
        lists[span, 0], lists[span, 1], total = total, 0, total + lists[span, 1]
    members = np.empty(total, np.int32)
    for edge in range(one.size):
        if one[edge] != other[edge]:
            kind = layer[edge] if layer.size else 0
            for person, neighbour in ((one[edge], other[edge]), (other[edge], one[edge])):
                members[spans[person, kind, 0] + spans[person, kind, 1]] = neighbour
                spans[person, kind, 1] += 1

    kept = 0
    for span in range(len(lists)):
        start, stop = lists[span, 0], lists[span, 0] + lists[span, 1]
        if stop - start > 64:
            members[start:stop].sort()
        lists[span, 0] = begins = kept
        for position in range(start, stop):
            neighbour, slot = members[position], kept
            while slot > begins and members[slot - 1] > neighbour:
                slot -= 1
            if slot == begins or members[slot - 1] != neighbour:
                for moved in range(kept, slot, -1):
                    members[moved] = members[moved - 1]
                members[slot] = neighbour
                kept += 1
        lists[span, 1] = kept - begins
    return members[:kept]


@kernel
def add_up_weights(
    spans: Ints, members: Ints, edges: NDArray[np.int64], weights: Floats
) -> tuple[Floats, Words]:
    """Each edge's total weight and its days. A row of `edges` is (one, other, layer, day)."""
    totals, days = np.zeros(members.size), np.zeros(members.size, np.uint64)
    for edge in range(len(edges)):
        one, other, layer, day = edges[edge]
        for person, neighbour in ((one, other), (other, one)):
            if person != neighbour:
                start, length = spans[person, layer]
                position = start + np.searchsorted(members[start : start + length], neighbour)
                totals[position] += weights[edge]
                days[position] |= Word(1) << Word(day)
    return totals, days


@kernel
def running_totals(spans: Ints, weights: Floats) -> NDArray[np.float32]:
    cumulative = np.empty(weights.size, np.float32)
    for start, length in spans.reshape(-1, 2):
        total = 0.0
        for position in range(start, start + length):
            total += weights[position]
            cumulative[position] = total
    return cumulative
