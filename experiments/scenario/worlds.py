"""Each distinct world is built once, since scaling its contacts to R0 takes a root search.

What is kept of a world leaves out its contacts. It is then small enough to keep for every point of
a grid and to send with every task. The contacts are put back on each use, from the network or from
the one town that `abm` keeps in each process. So are its interventions, which travel with the
scenario's other code.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

from abm import Network, World
from abm.population.contacts import build_contacts
from planner.measures.attached import Intervention


@dataclass(frozen=True, eq=False)
class _Rules:
    settings: str
    network: Network | None
    without_contacts: World


_in_use: WeakValueDictionary[tuple[str, int], _Rules] = WeakValueDictionary()
"""Lets equal scenarios, such as a study's arms, share one build. It goes with the last of them."""


@dataclass
class WorldCache:
    """One scenario's world. Whether it has been built makes no difference to a comparison."""

    _rules: _Rules | None = field(default=None, compare=False)

    def get(
        self,
        settings: str,
        network: Network | None,
        build: Callable[[], World],
        interventions: tuple[Intervention, ...] = (),
    ) -> World:
        """`settings` spells out all that `build` depends on, besides the network."""
        key = settings, id(network)
        rules = self._rules
        if rules is None or rules.settings != settings or rules.network is not network:
            rules = _in_use.get(key)
        if rules is None:
            world = build()
            without_contacts = copy.copy(world)
            del without_contacts.contacts
            without_contacts.interventions = ()
            self._rules = _in_use[key] = _Rules(settings, network, without_contacts)
            return world
        self._rules = rules
        world = copy.copy(rules.without_contacts)
        world.contacts = build_contacts(world.conditions, network, world.system)
        world.interventions = interventions
        return world
