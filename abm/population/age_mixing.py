"""Who shares a group, so that contacts by age come near a given matrix.

Everybody in a group meets everybody else, so contacts are reciprocal, and a survey's matrix can
seldom be met exactly. People swap seats, by simulated annealing, to lower the mean total variation
distance between its rows and the groups' own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.settings import Matrix
from planner.compiled import equation, kernel
from planner.trajectory import Floats

SAMPLE_SEATS, SAMPLE_GROUPS = 20_000, 50
"""The search needs only this much of a town. The rest copies its pattern."""
MIN_SWEEPS, MAX_SWEEPS, EFFORT = 20, 100, 50_000_000
"""Swaps tried for each seat: as many as `EFFORT`, in swaps times bands, pays for."""
FIRST_TEMPERATURE = 0.05
"""In distance times seats, the scale on which one swap matters in a town of any size."""
SMOOTHING = 0.01
"""Gaps below this share count as squares, since the search would stick at a corner."""

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Target(NamedTuple):
    rows: Floats
    """For each band, the shares of its contacts that are with each band."""
    row_weights: Floats


class Seating(NamedTuple):
    """The state of the search."""

    person: Ints
    """In each seat."""
    members: Floats
    """Heads by group and band."""
    contacts: Floats
    """By band and band."""
    totals: Floats
    """Contacts by band."""


def follow_matrix(
    ages: NDArray[np.float32],
    bands: NDArray[np.integer],
    is_adult: Flags,
    sizes: NDArray[np.integer],
    matrix: Matrix,
    rng: np.random.Generator,
) -> Ints:
    """A new order for people, who then fill groups of the given `sizes` in turn.

    Each group gets an adult, as long as there are any.
    """
    present, bands = np.unique(bands, return_inverse=True)
    contacts = np.array(matrix, np.float64)[np.ix_(present, present)]
    if not contacts.any() or not 1 < sizes.size < ages.size:
        return np.arange(ages.size)
    target = _target(contacts / contacts.max(), np.bincount(bands))
    starts = np.cumsum(sizes) - sizes
    for_adult = np.zeros(ages.size, bool)
    for_adult[starts[: is_adult.sum()]] = True

    # Each run of `stride` groups, in order of size, copies the ages of its largest.
    stride = max(1, min(ages.size // SAMPLE_SEATS, sizes.size // SAMPLE_GROUPS))
    by_size = np.argsort(-sizes, kind="stable")
    sampled = by_size[::stride]
    sample_starts = np.cumsum(sizes[sampled]) - sizes[sampled]
    sample_for_adult = for_adult[_seats(starts[sampled], sizes[sampled])]
    by_age = np.argsort(ages, kind="stable")
    ranks = (np.arange(sample_for_adult.size) + 0.5) * ages.size / sample_for_adult.size
    people = by_age[ranks.astype(np.int64)]
    order = _search(bands[people], is_adult[people], sizes[sampled], sample_for_adult, target, rng)

    copied = np.empty(sizes.size, np.int64)
    copied[by_size] = np.arange(sizes.size) // stride
    wanted = order[_seats(sample_starts[copied], sizes)] + rng.random(ages.size)
    return by_age[_match(wanted, for_adult, int(np.sum(~is_adult)))]


def _target(contacts: Floats, people: Ints) -> Target:
    """Only a row's shares count, so an empty row asks for nothing."""
    totals = contacts.sum(axis=1)
    asks = totals > 0
    # Half by band and half by head, so that neither a small band nor a large one is given up.
    weights = (asks / asks.sum() + asks * people / people[asks].sum()) / 2
    rows = contacts / np.where(asks, totals, 1)[:, None]
    return Target(rows, weights)


def _seats(starts: NDArray[np.integer], sizes: NDArray[np.integer]) -> Ints:
    """The first `sizes` seats from each of the `starts`."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def _match(wanted: Floats, for_adult: Flags, children: int) -> Ints:
    """The rank by age of the person in each seat. It follows `wanted`, within `for_adult`."""
    seats = np.argsort(wanted, kind="stable")
    for_child = np.zeros(seats.size, bool)
    for_child[np.argsort(for_adult[seats], kind="stable")[:children]] = True
    ranks = np.empty(seats.size, np.int64)
    ranks[np.append(seats[for_child], seats[~for_child])] = np.arange(seats.size)
    return ranks


def _search(
    bands: Ints,
    is_adult: Flags,
    sizes: NDArray[np.integer],
    for_adult: Flags,
    target: Target,
    rng: np.random.Generator,
) -> Ints:
    """The person in each seat, of people who are listed by age."""
    group = np.repeat(np.arange(sizes.size), sizes)
    children = int(np.sum(~is_adult))

    def start(wanted: Floats) -> Seating:
        person = _match(wanted, for_adult, children)
        members = np.zeros((sizes.size, len(target.rows)))
        np.add.at(members, (group, bands[person]), 1)
        contacts = members.T @ members - np.diag(members.sum(axis=0))
        return Seating(person, members, contacts, contacts.sum(axis=1))

    def distance(seating: Seating) -> float:
        rows = seating.contacts / np.maximum(seating.totals, 1)[:, None]
        return float(target.row_weights @ (1 - np.minimum(rows, target.rows).sum(axis=1)))

    # Swaps are slow to sort a crowd, so groups of one age are tried as a start too.
    shuffled, alike = rng.random(group.size), rng.random(sizes.size)[group]
    seating = min(start(shuffled), start(alike), key=distance)
    sweeps = np.clip(EFFORT // (group.size * len(target.rows)), MIN_SWEEPS, MAX_SWEEPS)
    for temperature in np.linspace(FIRST_TEMPERATURE, 0, sweeps) / group.size:
        partners = rng.permutation(group.size)
        allowances = temperature * rng.standard_exponential(group.size)
        _sweep(seating, target, partners, allowances, group, for_adult, bands, is_adult)
    return seating.person


@kernel
def _sweep(
    seating: Seating,
    target: Target,
    partners: Ints,
    allowances: Floats,
    group: Ints,
    for_adult: Flags,
    bands: Ints,
    is_adult: Flags,
) -> None:
    """Swap each seat with its partner, unless the distance would rise by over its allowance."""
    person, members, contacts, totals = seating
    rows, row_weights = target
    # The contacts by band that the first of a pair would gain, and the second lose.
    gained = np.empty(totals.size)
    for seat, partner in enumerate(partners):
        one, other = person[seat], person[partner]
        a, b = bands[one], bands[other]
        here, there = group[seat], group[partner]
        if a == b or here == there:
            continue
        if (for_adult[seat] and not is_adult[other]) or (for_adult[partner] and not is_adult[one]):
            continue
        net = 0.0
        for band in range(totals.size):
            gained[band] = members[there, band] - (band == b) - members[here, band] + (band == a)
            net += gained[band]

        rise = 0.0
        for band in range(totals.size):
            if gained[band] and band != a and band != b:
                rise += row_weights[band] * (
                    _rise(contacts[band, a], gained[band], totals[band], 0.0, rows[band, a])
                    + _rise(contacts[band, b], -gained[band], totals[band], 0.0, rows[band, b])
                )
        for own, sign in ((a, 1.0), (b, -1.0)):
            row = 0.0
            for band in range(totals.size):
                change = sign * gained[band] + ((band == a) - (band == b)) * gained[own]
                row += _rise(contacts[own, band], change, totals[own], sign * net, rows[own, band])
            # A band without contacts misses its row wholly, but its gaps add up to only a half.
            row += ((totals[own] + sign * net == 0) - (totals[own] == 0)) / 2
            rise += row_weights[own] * row
        if rise > allowances[seat]:
            continue

        person[seat], person[partner] = other, one
        for own, sign in ((a, 1.0), (b, -1.0)):
            members[here, own] -= sign
            members[there, own] += sign
            totals[own] += sign * net
            for band in range(totals.size):
                contacts[own, band] += sign * gained[band]
                contacts[band, own] += sign * gained[band]


@equation
def _rise(part: float, more_part: float, whole: float, more_whole: float, wanted: float) -> float:
    """How much further a share comes from the `wanted` one, as its part and its whole grow."""
    after = (part + more_part) / max(whole + more_whole, 1.0)
    return _gap(after - wanted) - _gap(part / max(whole, 1.0) - wanted)


@equation
def _gap(difference: float) -> float:
    """Half its size, rounded off near 0."""
    near = min(abs(difference), SMOOTHING)
    return (abs(difference) - near + near * near / (2 * SMOOTHING)) / 2
