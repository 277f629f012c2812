"""Who can meet whom: a mixed pool, a town or a network, in the one form that the engine reads."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from abm.kernels.bits import Words, packed
from abm.kernels.data import EMPLOYED, PUPIL, ContactLayers, Pool
from abm.population.groups import (
    Membership,
    by_lowest_age,
    by_share,
    mixing_as_declared,
    within_groups,
)
from abm.population.network import Network
from abm.population.town import LAYER_WEIGHTS, band_of, build_town, by_age, frailty
from abm.settings import Conditions
from planner.declared.system import System
from planner.measures.settings import POOL_LAYER
from planner.settings import InputError, suggest
from planner.trajectory import Floats

BYTES_PER_AGENT = {"mixed": 80, "town": 150}
"""Upper bounds for one run, with everybody infected at once."""
MAX_TOWN = 1_000_000_000

_latest_town: dict[tuple[Any, ...], tuple[NDArray[np.float32], ContactLayers, Words]] = {}


@dataclass(frozen=True, eq=False)
class Contacts:
    """Read-only, and shared by all the replicates in a process."""

    labels: Sequence[Hashable]
    layer_names: tuple[str, ...]
    """Those of `layers`, and then the pool if there is one."""
    layers: ContactLayers
    pool: Pool
    in_groups: bool = False
    """Whether the layers hold groups in which all meet all, and not single edges."""
    ages: NDArray[np.float32] | None = None
    frailty: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))
    age_bands: Words = field(default_factory=lambda: np.zeros((0, 0), np.uint64))
    """The people in each of a town's."""
    groups: Membership | None = None
    """Those of a declared model."""

    @property
    def has_households(self) -> bool:
        return bool(self.layers.is_household.any())

    @cached_property
    def most_edges(self) -> int:
        """No person has more standing contacts than this."""
        return int(sum(layer.max() for layer in self.layers.spans[:, :, 1].T))

    @cached_property
    def roles(self) -> Words:
        """A bit for each person who has a workplace, and a school. Only a town has roles."""
        if not self.in_groups:
            return np.zeros((2, 0), np.uint64)
        roles = np.zeros((2, len(self.labels)), bool)
        for row, name in ((EMPLOYED, "work"), (PUPIL, "school")):
            roles[row] = self.layers.spans[:, self.layer_names.index(name), 1] > 0
        return packed(roles)

    def by_layer(
        self, given: Mapping[str, float], default: Mapping[str, float] | float, key: str
    ) -> Floats:
        """A value for each layer. Those in `given`, the user's table `key`, replace the default."""
        for name in given:
            if name not in self.layer_names:
                raise InputError(
                    f"{key} names an unknown layer {name!r}; {suggest(name, self.layer_names)}"
                )
        usual = (
            default if isinstance(default, Mapping) else dict.fromkeys(self.layer_names, default)
        )
        return np.array([given.get(name, usual[name]) for name in self.layer_names], np.float64)


def bytes_needed(conditions: Conditions) -> int:
    """The most memory that one run can take."""
    population = conditions.population
    return population.agents * BYTES_PER_AGENT.get(population.contacts, BYTES_PER_AGENT["town"])


def check_memory(conditions: Conditions) -> None:
    agents, free = conditions.population.agents, psutil.virtual_memory().available
    if bytes_needed(conditions) > free:
        raise InputError(
            f"population.agents is {agents:,}, which needs about "
            f"{bytes_needed(conditions) / 1e9:,.1f} GB of memory; {free / 1e9:,.1f} GB is free"
        )
    if conditions.population.contacts == "town" and agents > MAX_TOWN:
        raise InputError(f"population.agents is {agents:,}; a town holds at most {MAX_TOWN:,}")


def _pool(meetings_per_day: float, weight: float) -> Pool:
    return Pool(
        meetings_per_day=np.array([meetings_per_day], np.float64),
        weight=float(weight),
        partner_band=np.ones((1, 1)),
        band=np.empty(0, np.uint8),
        band_start=np.empty(0, np.int64),
        by_band=np.empty(0, np.int32),
    )


def _no_layers() -> ContactLayers:
    return ContactLayers(
        spans=np.empty((0, 0, 2), np.int32),
        members=np.empty(0, np.int32),
        cumulative=np.empty(0, np.float32),
        days=np.empty(0, np.uint64),
        cycle_days=1,
        layer_weight=np.empty(0),
        is_household=np.empty(0, bool),
    )


def _town(conditions: Conditions, pool: Pool) -> Contacts:
    """The latest town is kept, since a study builds the same one for each of its variants."""
    agents, town, seed = conditions.population.agents, conditions.town, conditions.simulation.seed
    key = (agents, town.model_dump_json(), seed)
    if key not in _latest_town:
        _latest_town.clear()
        ages, layers = build_town(agents, town, seed)
        band = band_of(ages, town.age_bands)
        bands = np.array([packed(band == each) for each in range(len(town.age_bands))])
        _latest_town[key] = ages, layers, bands
    ages, layers, bands = _latest_town[key]
    contacts = Contacts(
        range(agents),
        tuple(LAYER_WEIGHTS),
        layers,
        by_age(pool, ages, town),
        True,
        ages,
        age_bands=bands,
    )
    return replace(contacts, frailty=frailty(ages, town)) if town.fatality_by_age else contacts


def _in_groups_of(system: System, contacts: Contacts, seed: int) -> Contacts:
    if contacts.ages is not None:
        groups = by_lowest_age(system, contacts.ages)
        return replace(contacts, groups=groups, frailty=within_groups(contacts.frailty, groups))
    if contacts.layers.layer_weight.size:
        return replace(contacts, groups=by_share(system, len(contacts.labels), seed))
    groups = by_share(system, len(contacts.labels), None)
    return replace(contacts, groups=groups, pool=mixing_as_declared(contacts.pool, system, groups))


def build_contacts(
    conditions: Conditions, network: Network | None, system: System | None
) -> Contacts:
    population = conditions.population
    pool, weights = _pool(population.meetings_per_day, 1.0), None
    if conditions.town.fatality_by_age and (network or population.contacts != "town"):
        raise InputError('town.fatality_by_age needs ages; set population.contacts = "town"')
    if network is not None:
        contacts = Contacts(network.labels, network.layers, network.contact_layers, _pool(0.0, 0.0))
    elif population.contacts == "mixed":
        check_memory(conditions)
        contacts = Contacts(range(population.agents), (POOL_LAYER,), _no_layers(), pool)
    elif population.contacts == "town":
        check_memory(conditions)
        contacts, weights = _town(conditions, pool), LAYER_WEIGHTS
    else:
        raise InputError(
            f"population.contacts is {population.contacts!r}; without a network it must be "
            '"mixed" or "town"'
        )
    weight = contacts.by_layer(population.layer_weights, weights or 1.0, "population.layer_weights")
    standing = contacts.layers.layer_weight.size
    contacts = replace(
        contacts,
        layers=contacts.layers._replace(layer_weight=weight[:standing].copy()),
        pool=contacts.pool._replace(weight=float(weight[standing:].sum())),
    )
    return _in_groups_of(system, contacts, conditions.simulation.seed) if system else contacts
