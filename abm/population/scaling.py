"""The transmission rate at which a structured population has the model's R0, or its growth.

R0 is the growth factor from one generation of early cases to the next: the leading eigenvalue of
a next-generation matrix whose types are the ways of being infected (each standing layer, and each
age band of the pool). A edge of hazard h transmits with chance T = E[1 - exp(-h X)], where X is a
case's infectiousness summed over the time before it recovers or withdraws.

* People are reached in proportion to their edges, and cannot infect their own infector.
* Across an edge that acts only on some days, X counts only those days.
* Within a group, an outbreak is followed for several generations, as its members compete to infect
  one another and run out (after Pellis, Ball and Trapman, Mathematical Biosciences, 2012).

This is exact for pools and for large random graphs. It ignores triangles in a network, where
early cases therefore fall somewhat short of R0. For growth, offspring are `Discounted`.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from abm.disease.course import log_discount
from abm.disease.histories import exposure_quantiles, mean_exposure
from abm.disease.stages import StageTable
from abm.population.calendar import timed_exposures
from abm.population.contacts import Contacts
from abm.population.discounting import Discounted
from planner.declared.system import leading_eigenvalue
from planner.settings import InputError
from planner.trajectory import Floats

SAMPLED_PEOPLE, SAMPLED_HUBS = 50_000, 5_000
MAX_HAZARD_PER_DAY = 100.0
UNSATURATED = 12.0
"""So far below the log of that hazard, infections are in proportion to it."""
GROUP_GENERATIONS = 6
GROUP_ROUNDS = 4
"""In groups, R0 depends a little on the growth that is assumed, so it is found in rounds."""


def _sample(contacts: Contacts) -> tuple[NDArray[np.int64], Floats]:
    """People who stand for the population, with weights: all hubs, and a spread of the rest."""
    people = len(contacts.labels)
    if people <= SAMPLED_PEOPLE + SAMPLED_HUBS:
        return np.arange(people), np.ones(people)
    degree = contacts.layers.spans[:, :, 1].sum(axis=1, dtype=np.int32)
    is_hub = degree > np.partition(degree, -SAMPLED_HUBS)[-SAMPLED_HUBS]
    spread = np.linspace(0, people - 1, SAMPLED_PEOPLE).astype(np.int64)
    hubs, spread = np.flatnonzero(is_hub), spread[~is_hub[spread]]
    weights = np.append(
        np.ones(hubs.size), np.full(spread.size, (people - hubs.size) / spread.size)
    )
    return np.append(hubs, spread), weights


def _transmits(hazard: Floats | float, exposures: Floats) -> Floats:
    return -np.expm1(-np.multiply.outer(hazard, exposures))


Offspring = Callable[[float], tuple[Floats, Floats]]
"""At a transmission rate, for each sampled person: the expected infections in a layer, and those
in the same layer after being infected there, times the chance of that."""


def _group_generations(others: NDArray[np.int32], chance: Floats) -> Floats:
    """Expected cases in each generation of an outbreak in a group, for each number of `others`.

    Someone escapes k generations if they escape the first case, and every other member who is
    reached within k - 1 generations without their help. Those members are taken as independent.
    """
    totals = [np.zeros(others.size)]
    for generations in range(1, GROUP_GENERATIONS + 1):
        reached = np.tile(chance, (others.size, 1))
        for left_out in range(generations - 1, 0, -1):
            rivals = np.maximum(others - left_out, 0)[:, None]
            reached = chance - (1 - chance) * np.expm1(rivals * np.log1p(-reached * chance.mean()))
        totals.append(others * reached.mean(axis=1))
    return np.diff(totals, axis=0)


def _in_groups(
    sizes: NDArray[np.int32], stands_for: Floats, weight: float, exposures: Floats, growth: float
) -> Offspring:
    others, which = np.unique(np.maximum(sizes - 1, 0), return_inverse=True)
    people = np.bincount(which, stands_for)
    # In a growing epidemic, fewer groups have got as far as each later generation.
    how_common = max(growth, 1.0) ** -np.arange(GROUP_GENERATIONS - 1.0)

    def offspring(rate: float) -> tuple[Floats, Floats]:
        chance = np.minimum(_transmits(rate * weight, exposures), 1 - 1e-12)
        cases = _group_generations(others, chance)
        parents, children = how_common @ cases[:-1] @ people, how_common @ cases[1:] @ people
        return cases[0][which], cases[0][which] * children / max(parents, 1e-300)

    return offspring


def _outbreaks(
    sizes: NDArray[np.int32], weight: float, home: bool, discounted: Discounted
) -> Offspring:
    others, which = np.unique(np.maximum(sizes - 1, 0), return_inverse=True)
    none = np.zeros(sizes.size)
    return lambda rate: (discounted.in_groups(others, rate * weight, home)[which], none)


def _on_edges(
    contacts: Contacts,
    spans: NDArray[np.int32],
    weight: float,
    table: StageTable,
    home: bool,
    discounted: Discounted | None,
) -> Offspring:
    layers, starts, lengths = contacts.layers, spans[:, 0], spans[:, 1]
    exposures = exposure_quantiles(table, home)
    discounts = discounted.on_edges(home) if discounted else None

    def counted(chances: Floats) -> Floats:
        return chances * np.interp(chances, *discounts) if discounts else chances

    def unweighted(rate: float) -> tuple[Floats, Floats]:
        chance = counted(_transmits(rate * weight, exposures).mean())
        return lengths * chance, lengths * (lengths - 1.0) * chance**2

    if layers.cumulative.size == 0 or not lengths.any():
        return unweighted
    owner = np.repeat(np.arange(lengths.size), lengths)
    rank = np.arange(owner.size) - (np.cumsum(lengths) - lengths)[owner]
    position = starts[owner] + rank
    strength = layers.cumulative[position] - np.where(
        rank > 0, layers.cumulative[position - 1], 0.0
    )
    chances_at: Callable[[float], Floats]
    if layers.days.size:
        timed = timed_exposures(table, layers.days[position], lengths, layers.cycle_days, home)
        chances_at = partial(_timed_chances, weight * strength[:, None] * timed)
    else:
        logs = np.log(np.maximum(strength, 1e-12 * strength.max()), dtype=np.float64)
        chances_at = partial(_steady_chances, logs, weight * exposures)

    def weighted(rate: float) -> tuple[Floats, Floats]:
        chances = counted(chances_at(rate))
        total = np.bincount(owner, chances, lengths.size).astype(np.float64)
        return total, total**2 - np.bincount(owner, chances**2, lengths.size)

    return weighted


def _timed_chances(exposures: Floats, rate: float) -> Floats:
    return np.asarray(_transmits(rate, exposures).mean(axis=1))


def _steady_chances(log_strengths: Floats, exposures: Floats, rate: float) -> Floats:
    grid = np.linspace(log_strengths.min(), log_strengths.max() + 1e-6, 400)
    on_grid = _transmits(rate * np.exp(grid), exposures).mean(axis=1)
    return np.asarray(np.interp(log_strengths, grid, on_grid))


def reproduction_number(
    contacts: Contacts, table: StageTable, near: float, discounted: Discounted | None = None
) -> Callable[[float], float]:
    """R0 as a function of the daily hazard across a contact of weight 1, if R0 is `near`."""
    layers, pool = contacts.layers, contacts.pool
    people, stands_for = _sample(contacts)
    in_layers = []
    for layer, weight in enumerate(layers.layer_weight):
        home, spans = bool(layers.is_household[layer]), layers.spans[people, layer]
        if not contacts.in_groups:
            in_layers.append(_on_edges(contacts, spans, weight, table, home, discounted))
        elif discounted:
            in_layers.append(_outbreaks(spans[:, 1], weight, home, discounted))
        else:
            exposures = exposure_quantiles(table, home)
            in_layers.append(_in_groups(spans[:, 1], stands_for, weight, exposures, near))
    band = pool.band[people] if pool.band.size else np.zeros(people.size, np.uint8)
    in_band = np.eye(pool.meetings_per_day.size)[:, band]
    partners = np.diff(pool.partner_band, prepend=0) * pool.meetings_per_day[:, None]
    in_pool = pool.weight * mean_exposure(table) * partners[band].T
    in_pool *= discounted.among_strangers if discounted else 1.0

    def r0(rate: float) -> float:
        infections, onward = zip(*(offspring(rate) for offspring in in_layers), strict=True)
        reached = np.vstack([*infections, in_band]) * stands_for
        matrix = reached @ np.vstack([*infections, rate * in_pool]).T
        matrix[range(len(in_layers)), range(len(in_layers))] = np.array(onward) @ stands_for
        matrix /= np.maximum(reached.sum(axis=1), 1e-300)[:, None]
        return leading_eigenvalue(matrix)

    return r0


def r0_at(rate: float, contacts: Contacts, table: StageTable) -> float:
    """The R0 that a daily hazard across a contact of weight 1 gives."""
    if contacts.layers.layer_weight.size == 0:
        return rate * _pool_exposure(contacts, table)
    r0 = 1.0
    for _ in range(GROUP_ROUNDS if contacts.in_groups else 1):
        r0 = reproduction_number(contacts, table, r0)(rate)
    return r0


def _pool_exposure(contacts: Contacts, table: StageTable) -> float:
    """Its bands, if it has several, are a declared model's groups."""
    pool = contacts.pool
    if pool.band.size == 0:
        return float(pool.weight * pool.meetings_per_day[0] * mean_exposure(table))
    exposures = [mean_exposure(table.of_group(group)) for group in range(len(table.shares))]
    matrix = np.diff(pool.partner_band, prepend=0) * (pool.meetings_per_day * exposures)[:, None]
    return pool.weight * leading_eigenvalue(matrix)


def transmission_for(r0: float, contacts: Contacts, table: StageTable) -> float:
    """The daily hazard across a contact of weight 1 that gives `r0`."""
    if r0 == 0:
        return 0.0
    if mean_exposure(table) == 0 and table.withdraws_at_onset:
        raise InputError(
            "this model's R0 counts only transmission before onset, and this natural history has "
            "none; use a model without symptoms of its own, such as lockdown"
        )
    most = 0.0
    if contacts.layers.layer_weight.size == 0:
        if (exposure := _pool_exposure(contacts, table)) > 0:
            return r0 / exposure
    elif contacts.layers.members.size:
        from scipy.optimize import brentq

        achieved, highest = reproduction_number(contacts, table, r0), _highest_log_rate(contacts)
        most = achieved(math.exp(highest))
        if most > r0:
            return math.exp(
                brentq(lambda x: math.log(achieved(math.exp(x)) / r0), -150, highest, xtol=1e-6)
            )
    raise InputError(
        f"these contacts cannot carry the model's R0 of {r0:.3g}: even if nearly every contact "
        f"transmitted it would be {most:.3g}; lower R0, add contacts, or set "
        "population.transmission_per_contact_day"
    )


def transmission_for_growth(
    growth_per_day: float,
    susceptible: float,
    contacts: Contacts,
    table: StageTable,
    mixing: Floats | None,
) -> float:
    """The daily hazard across a contact of weight 1 at which cases grow so fast.

    `susceptible` is the share who are. `mixing` is that of a declared model's groups in a pool.
    """
    if mean_exposure(table) == 0:
        return transmission_for(1.0, contacts, table)
    if contacts.layers.layer_weight.size == 0:
        r0 = math.exp(-log_discount(table, mixing)(growth_per_day)) / susceptible
        return transmission_for(r0, contacts, table)
    if contacts.layers.members.size:
        from scipy.optimize import brentq

        discounted = Discounted(table, growth_per_day, susceptible)
        achieved = reproduction_number(contacts, table, 1.0, discounted)
        excess = cache(lambda x: math.log(max(achieved(math.exp(x)), 1e-300)))
        # Each trial is costly, so the search begins where the answer would be with no saturation.
        highest = _highest_log_rate(contacts)
        low = high = min(highest - UNSATURATED - excess(highest - UNSATURATED), highest)
        while excess(low) > 0:
            low, high = low - 1, low
        while excess(high) <= 0 and high < highest:
            low, high = high, min(high + 1, highest)
        if excess(high) > 0:
            return math.exp(brentq(excess, low, high, xtol=1e-4))
    raise InputError(
        f"these contacts cannot carry growth of {growth_per_day:.3g} a day, even if nearly every "
        "contact transmitted; add contacts, shorten the latent period, or set "
        "disease.match_growth = false"
    )


def _highest_log_rate(contacts: Contacts) -> float:
    layers = contacts.layers
    typical = (
        layers.cumulative.mean() * len(layers.spans) / layers.members.size
        if layers.cumulative.size
        else 1
    )
    return math.log(MAX_HAZARD_PER_DAY / (min(typical, 1) * layers.layer_weight.max() or 1))
