"""What becomes of a declared model's groups and settings in a town or a network."""

from collections.abc import Iterator

import numpy as np

from abm import World
from abm.population.groups import settings_of
from experiments.analysis.formatting import listed
from planner.declared.system import System

LIKE_SHARE = 0.05
"""A town's group is like the model's if their sizes are this close, in proportion."""


def group_notes(world: World) -> list[str]:
    system, contacts = world.system, world.contacts
    if system is None or contacts.layers.layer_weight.size == 0:
        return []
    return [*_of_groups(world, system), *_of_settings(world, system)]


def _percentages(shares: np.ndarray) -> str:
    return listed([f"{share:.0%}" for share in shares])


def _of_groups(world: World, system: System) -> Iterator[str]:
    shares, groups = system.law.shares, world.contacts.groups
    if shares.size == 1 or groups is None:
        return
    if world.contacts.ages is None:
        yield "A network has no ages, so its people join the model's groups at random."
    elif not np.allclose(own := groups.sizes / world.agents, shares, rtol=LIKE_SHARE):
        yield (
            f"The town's age groups hold {_percentages(own)} of its people, and the model's "
            f"{_percentages(shares)}. That alone moves deaths and losses away from the mean "
            "field's; to remove it, set town.age_bands and town.age_shares."
        )


def _of_settings(world: World, system: System) -> Iterator[str]:
    if system.declaration.contacts is None:
        return
    contacts = world.contacts
    yield (
        "Here people meet in the layers of the town or the network, and not as params.contacts "
        "says." + " For a town's own age matrices, set town.age_mixing." * contacts.in_groups
    )
    homes = [*contacts.layers.is_household, False]
    of_layers = zip(settings_of(system, contacts.layer_names, mixed=False), homes, strict=False)
    reached = {setting for settings, is_home in of_layers if not is_home for setting in settings}
    effects = system.law.effectiveness * system.levers.lockable
    lost = [
        f"'{s}'" for s, x in zip(system.settings, effects, strict=True) if x and s not in reached
    ]
    if lost:
        yield (
            f"A lockdown of {listed(lost)} stops no meeting here, as no layer outside the "
            "household has that name."
        )
