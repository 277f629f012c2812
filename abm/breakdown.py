"""A run's totals, split by age band and by layer."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.kernels import data
from abm.kernels.bits import Words
from abm.population.town import band_of
from abm.world import World
from planner.costs import share_by_order
from planner.settings import InputError
from planner.trajectory import Floats

if TYPE_CHECKING:
    import pandas as pd

OUTSIDE, IMMUNE = "outside", "immune on day 0"
POPULATION, INFECTIONS_SHARE = "population_pct", "share_of_infections_pct"


class Split(NamedTuple):
    """One quantity by age band."""

    rate: str
    """Its name among the people of a band."""
    total: str | None = None
    """The run's metric that the bands add up to."""
    scale: float = 100.0

    @property
    def part(self) -> str:
        return f"part_of_{self.total}"


ATTACK = Split("attack_pct_in_band", "attack_pct")
DEATHS = Split("deaths_pct_in_band", "total_deaths_pct")
CONFINED = Split("days_confined_in_band", "days_confined_per_person", 1.0)
VACCINATED = Split("vaccinated_pct_in_band")
SPLITS = ATTACK, DEATHS, CONFINED, VACCINATED


def has_layers(world: World) -> bool:
    return world.contacts.layers.layer_weight.size > 0


def band_names(world: World) -> list[str]:
    """With "to", since a spreadsheet reads 10-19 as a date."""
    if world.contacts.ages is None:
        return []
    lowest: Sequence[float] = world.conditions.town.age_bands
    names = [
        f"{low:g} to {high - 1:g}" if low % 1 == high % 1 == 0 else f"{low:g} to under {high:g}"
        for low, high in pairwise(lowest)
    ]
    return [*names, f"{lowest[-1]:g}+"]


def heads(bands: Words) -> NDArray[np.int64]:
    return np.asarray(np.bitwise_count(bands).sum(axis=1, dtype=np.int64))


def immune_by_band(engine: data.Engine) -> NDArray[np.int64]:
    """Call it on day 0. `attack_pct` counts these people, who have no infection on record."""
    sets, bands = engine.people.sets, engine.tallies.bands
    return heads(bands & ~(sets[data.SUSCEPTIBLE] | sets[data.INFECTED]) if bands.size else bands)


def age_counts(
    world: World, engine: data.Engine, steps: int, immune: NDArray[np.int64]
) -> dict[Split, Floats]:
    """In people, or person-days, for each band."""
    ages, tallies = world.contacts.ages, engine.tallies
    if ages is None:
        raise InputError('by_age needs ages; set population.contacts = "town"')
    episodes = engine.people.infection["episodes"]
    cases = np.flatnonzero(episodes)
    bands = band_of(ages[cases], world.conditions.town.age_bands)
    usual, confined = world.model.lifted(world.params), tallies.confined[:steps]
    steps_confined = (
        share_by_order(engine.records[:steps], usual) @ confined[..., data.BY_ORDER]
        + (1 - usual.home_unknown) * confined[..., data.BY_MEASURE].sum(0)
        + confined[..., data.OTHERWISE].sum(0)
    )
    counts = {
        ATTACK: immune + np.bincount(bands, episodes[cases], len(immune)),
        DEATHS: tallies.deaths,
        CONFINED: world.step_days * steps_confined,
        VACCINATED: heads(tallies.bands & engine.people.sets[data.VACCINATED]),
    }
    return {split: each.astype(np.float64) for split, each in counts.items()}


def sources(world: World) -> list[str]:
    """All that adds to `attack_pct`: the layers, and then what is none."""
    immune = world.start.recovered > 0
    return [*world.contacts.layer_names, OUTSIDE, *([IMMUNE] if immune else [])]


def layer_counts(world: World, engine: data.Engine) -> Floats:
    """In people, for each of the `sources`."""
    outside, *inside = engine.tallies.infections
    counts = [*inside[: len(world.contacts.layer_names)], outside, engine.records["recovered"][0]]
    return np.array(counts[: len(sources(world))], np.float64)


def by_age(world: World, counts: dict[Split, Floats]) -> "pd.DataFrame":
    import pandas as pd

    sizes = heads(world.contacts.age_bands)
    columns = {POPULATION: 100 * sizes / world.agents}
    for split, count in counts.items():
        columns[split.rate] = split.scale * count / np.where(sizes, sizes, np.nan)
    for split, count in counts.items():
        if split.total:
            columns[split.part] = split.scale * count / world.agents
    return pd.DataFrame(columns, pd.Index(band_names(world), name="age_band"))


def by_layer(world: World, counts: Floats) -> "pd.DataFrame":
    import pandas as pd

    infections = counts.copy()
    infections[len(world.contacts.layer_names) + 1 :] = np.nan
    columns = {
        ATTACK.part: 100 * counts / world.agents,
        INFECTIONS_SHARE: 100 * infections / (np.nansum(infections) or np.nan),
    }
    return pd.DataFrame(columns, pd.Index(sources(world), name="layer"))
