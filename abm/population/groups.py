"""Who belongs to each group of a declared model, and in which of its settings they meet."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from abm.kernels.bits import Words, packed
from abm.kernels.data import Pool
from abm.population.town import band_of
from planner.declared.system import System
from planner.settings import InputError
from planner.trajectory import Floats

SAME_AS = {"household": "home", "community": "other"}
"""Other names for one setting."""
GROUP_STREAM = 101


@dataclass(frozen=True, eq=False)
class Membership:
    group: NDArray[np.uint8]
    members: Words
    in_order: NDArray[np.int32]
    """The people of each group in turn."""
    starts: NDArray[np.int64]

    @classmethod
    def of(cls, group: NDArray[np.uint8], groups: int) -> Self:
        return cls(
            group,
            np.array([packed(group == each) for each in range(groups)]),
            np.argsort(group, kind="stable").astype(np.int32),
            np.append(0, np.cumsum(np.bincount(group, minlength=groups))),
        )

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.starts)


def _sizes(shares: Floats, people: int) -> NDArray[np.int64]:
    """By the largest remainders."""
    sizes = np.floor(shares * people).astype(np.int64)
    sizes[np.argsort(sizes - shares * people, kind="stable")[: people - sizes.sum()]] += 1
    return sizes


def by_share(system: System, people: int, seed: int | None) -> Membership:
    """With a `seed` at random, since a network's order may follow its structure."""
    shares = system.law.shares
    group = np.repeat(np.arange(shares.size, dtype=np.uint8), _sizes(shares, people))
    if seed is not None:
        np.random.default_rng([seed, people, GROUP_STREAM]).shuffle(group)
    return Membership.of(group, shares.size)


def by_lowest_age(system: System, ages: NDArray[np.float32]) -> Membership:
    groups, lowest = system.law.shares.size, system.declaration.lowest_age
    if lowest is None and groups > 1:
        raise InputError(
            f"in a town the {groups} groups are age bands; set params.lowest_age to the age at "
            "which each begins"
        )
    return Membership.of(band_of(ages, lowest or [0]), groups)


def mixing_as_declared(pool: Pool, system: System, membership: Membership) -> Pool:
    if system.law.shares.size == 1:
        return pool
    running = np.cumsum(system.mixing.sum(axis=0) * (membership.sizes > 0), axis=1)
    totals = running[:, -1:]
    return pool._replace(
        meetings_per_day=pool.meetings_per_day[0] * totals[:, 0],
        partner_band=np.divide(running, totals, out=np.ones_like(running), where=totals > 0),
        band=membership.group,
        band_start=membership.starts,
        by_band=membership.in_order,
    )


def within_groups(frailty: NDArray[np.float32], membership: Membership) -> NDArray[np.float32]:
    """Relative to each person's own group, which keeps the fatality that is declared for it."""
    if not frailty.size:
        return frailty
    means = np.bincount(membership.group, frailty) / np.maximum(np.bincount(membership.group), 1)
    own = means[membership.group]
    return np.divide(frailty, own, out=np.ones(own.size), where=own > 0).astype(np.float32)


def _canonical(name: str) -> str:
    return SAME_AS.get(name.casefold(), name.casefold())


def settings_of(system: System, layers: tuple[str, ...], mixed: bool) -> list[list[str]]:
    """For each layer, the setting of its name, or else all those that no layer is named after."""
    by_name = {_canonical(setting): setting for setting in system.settings}
    named = [None if mixed else by_name.get(_canonical(layer)) for layer in layers]
    rest = [setting for setting in system.settings if setting not in named]
    return [[own] if own else rest or list(system.settings) for own in named]


def setting_shares(system: System, layers: tuple[str, ...], mixed: bool) -> Floats:
    """[layer, group, other group, setting]: the chance that a meeting of theirs is in a setting."""
    shares = []
    # The engine counts a pool after the layers, even where there is none.
    for own in (*settings_of(system, layers, mixed), system.settings):
        counted = np.isin(system.settings, own)
        weights = system.mixing.transpose(1, 2, 0) * counted
        weights = np.where(weights.any(axis=2, keepdims=True), weights, counted)
        shares.append(weights / weights.sum(axis=2, keepdims=True))
    return np.array(shares)
