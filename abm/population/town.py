"""A synthetic town: ages, households, workplaces, school classes and a community pool."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

from abm.kernels.data import ContactLayers, Pool
from abm.population.age_mixing import follow_matrix
from abm.settings import Town
from planner.trajectory import Floats

LAYER_WEIGHTS = {"household": 3.0, "work": 0.6, "school": 0.6, "community": 0.3}
"""Relative transmission of a day's contact, as in Covasim (Kerr et al., 2021)."""
SETTINGS: Final = ("home", "work", "school")
"""The age matrix of each layer of groups."""
SCHOOL_AGE, ADULT_AGE, RETIREMENT_AGE = 5, 18, 65
LAST_BAND_YEARS = 10
PARENT_AGE, GENERATION_YEARS = 42, 30

Ages = NDArray[np.float32]
Ints = NDArray[np.int32]
Layer = tuple[Ints, Ints]
"""The members of each group in turn, and the groups' sizes."""


def band_of(ages: Ages, lowest_ages: Sequence[float]) -> NDArray[np.uint8]:
    return np.searchsorted(lowest_ages[1:], ages, side="right").astype(np.uint8)


def _age_within(
    bands: NDArray[np.integer], lowest_ages: Sequence[float], rng: np.random.Generator
) -> Ages:
    edges = np.array([*lowest_ages, lowest_ages[-1] + LAST_BAND_YEARS], np.float32)
    return edges[bands] + np.diff(edges)[bands] * rng.random(bands.size, np.float32)


def _shares(weights: Sequence[float] | Floats) -> Floats:
    return np.asarray(weights, np.float64) / np.sum(weights)


def _fit(sizes: NDArray[np.integer], people: int) -> Ints:
    """Just enough of `sizes` to hold everybody. The last group takes whoever is left."""
    stops = np.minimum(np.cumsum(sizes), people)
    return np.diff(np.append(0, stops[: np.searchsorted(stops, people)]), append=people).astype(
        np.int32
    )


def _group_sizes(mean: float, people: int, rng: np.random.Generator) -> Ints:
    return _fit(1 + rng.poisson(mean - 1, int(1.2 * people / mean) + 50), people)


def _seat(heads: Ints, others: Ints, sizes: Ints, ages: Ages, wanted: Ages) -> Ints:
    """List the groups in turn. The seats after each head go to `others`, matched by rank to the
    `wanted` ages, which keeps both the town's ages and the pattern of who mixes with whom."""
    members = np.empty(sizes.sum(), np.int32)
    is_head = np.zeros(members.size, bool)
    is_head[np.cumsum(sizes) - sizes] = True
    members[is_head] = heads
    members[np.flatnonzero(~is_head)[np.argsort(wanted)]] = others[np.argsort(ages[others])]
    return members


def _households(ages: Ages, town: Town, rng: np.random.Generator) -> Layer:
    options, chances = np.arange(1, len(town.household_sizes) + 1), _shares(town.household_sizes)
    count = int(1.2 * ages.size / (options @ chances)) + 50
    sizes = _fit(rng.choice(options, count, p=chances), ages.size)
    adults_first = np.argsort(ages < ADULT_AGE, kind="stable").astype(np.int32)
    heads, others = adults_first[: sizes.size], adults_first[sizes.size :]
    # Larger households go to the heads who are nearer a parent's age.
    distance = np.abs(ages[heads] - PARENT_AGE) + 8 * rng.standard_normal(heads.size, np.float32)
    heads[np.argsort(sizes <= 2, kind="stable")] = heads[np.argsort(distance)]
    head_age = np.repeat(ages[heads], sizes - 1)
    is_child = np.ones(head_age.size, bool)
    is_child[(np.cumsum(sizes - 1) - (sizes - 1))[sizes > 1]] = False
    wanted = head_age + 3 * rng.standard_normal(head_age.size, np.float32)
    wanted[is_child] -= GENERATION_YEARS
    return _seat(heads, others, sizes, ages, wanted), sizes


def _regroup(ages: Ages, layers: list[Layer], town: Town, seed: int) -> tuple[Ages, list[Layer]]:
    """Follow the age matrices. Only who shares a group changes: not who works, nor any size."""
    regrouped = []
    for number, (members, sizes) in enumerate(layers):
        if matrix := town.age_mixing.get(SETTINGS[number]):
            rng, own = np.random.default_rng([seed, ages.size, 1 + number]), ages[members]
            bands = band_of(own, town.mixing_bands)
            members = members[follow_matrix(own, bands, own >= ADULT_AGE, sizes, matrix, rng)]
        regrouped.append((members, sizes))
    by_household = regrouped[0][0]
    renumbered = np.empty_like(by_household)
    renumbered[by_household] = np.arange(ages.size)
    return ages[by_household], [(renumbered[members], sizes) for members, sizes in regrouped]


def build_town(people: int, town: Town, seed: int) -> tuple[Ages, ContactLayers]:
    """Ages, and the household, work and school layers, each with weight 1."""
    rng = np.random.default_rng([seed, people])
    bands = rng.choice(len(town.age_shares), people, p=_shares(town.age_shares))
    ages = _age_within(bands, town.age_bands, rng)
    members, sizes = _households(ages, town, rng)
    # Number people household by household, so that housemates lie together in memory.
    ages = ages[members]
    employed = (ages >= ADULT_AGE) & (ages < RETIREMENT_AGE)
    employed &= rng.random(people, np.float32) < town.employed_share
    workers = rng.permutation(np.flatnonzero(employed).astype(np.int32))
    pupils = rng.permutation(
        np.flatnonzero((ages >= SCHOOL_AGE) & (ages < ADULT_AGE)).astype(np.int32)
    )
    layers: list[Layer] = [
        (np.arange(people, dtype=np.int32), sizes),
        (workers, _group_sizes(town.workplace_size, workers.size, rng)),
        (pupils[np.argsort(ages[pupils])], _group_sizes(town.class_size, pupils.size, rng)),
    ]
    if town.age_mixing:
        ages, layers = _regroup(ages, layers, town, seed)
    spans, offset = np.zeros((people, len(layers), 2), np.int32), 0
    for layer, (members, sizes) in enumerate(layers):
        spans[members, layer, 0] = np.repeat(
            (offset + np.cumsum(sizes) - sizes).astype(np.int32), sizes
        )
        spans[members, layer, 1] = np.repeat(sizes, sizes)
        offset += members.size
    return ages, ContactLayers(
        spans=spans,
        members=np.concatenate([members for members, _ in layers]),
        cumulative=np.empty(0, np.float32),
        days=np.empty(0, np.uint64),
        cycle_days=1,
        layer_weight=np.ones(len(layers)),
        is_household=np.array([True, False, False]),
    )


def by_age(pool: Pool, ages: Ages, town: Town) -> Pool:
    """Give a pool the town's age mixing, made reciprocal, with the same mean number of meetings."""
    if "other" not in town.age_mixing:
        return pool
    band = band_of(ages, town.mixing_bands)
    heads = np.bincount(band, minlength=len(town.mixing_bands))
    meetings = heads[:, None] * np.array(town.age_mixing["other"]) * (heads > 0)
    meetings += meetings.T
    running = np.cumsum(meetings, axis=1)
    totals = running[:, -1:]
    each = totals[:, 0] / np.maximum(heads, 1) * ages.size / (totals.sum() or 1.0)
    return pool._replace(
        meetings_per_day=pool.meetings_per_day[0] * each,
        partner_band=np.divide(running, totals, out=np.ones_like(running), where=totals > 0),
        band=band,
        band_start=np.append(0, np.cumsum(heads)),
        by_band=np.argsort(band, kind="stable").astype(np.int32),
    )


def frailty(ages: Ages, town: Town) -> NDArray[np.float32]:
    """Each person's fatality relative to the town's average."""
    relative = np.array(town.fatality_profile, np.float32)[band_of(ages, town.fatality_bands)]
    return relative / np.float32(relative.mean(dtype=np.float64) or 1.0)
