"""The engine's arrays as tables and graphs. For users and tests: no policy sees any of this."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from abm.kernels import data
from abm.world import World
from planner.settings import InputError

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


def number_of(world: World, label: Hashable) -> int:
    try:
        return world.contacts.labels.index(label)
    except ValueError:
        raise InputError(
            f"nobody among these {world.agents:,} people is called {label!r}"
        ) from None


def people(world: World, engine: data.Engine, numbers: NDArray[np.int64]) -> "pd.DataFrame":
    import pandas as pd

    def member(row: int) -> NDArray[np.bool_]:
        return (engine.people.sets[row, numbers >> 6] >> (numbers & 63).astype(np.uint64)) & 1 == 1

    def labelled(chosen: NDArray[np.integer]) -> NDArray[np.object_]:
        labels = world.contacts.labels
        return np.fromiter(
            (labels[k] if k >= 0 else None for k in chosen.tolist()), object, chosen.size
        )

    def first_of(cases: dict[str, NDArray[np.bool_]], otherwise: str) -> pd.Categorical:
        codes = np.select(list(cases.values()), range(len(cases)), len(cases))
        return pd.Categorical.from_codes(codes, pd.Index([*cases, otherwise]))

    infection, dead = engine.people.infection[numbers], ~member(data.ALIVE)
    was_infected = infection["episodes"] > 0
    states = {"susceptible": data.SUSCEPTIBLE, "latent": data.LATENT, "infectious": data.INFECTED}
    places = {"isolation": data.ISOLATED, "quarantine": data.QUARANTINED, "home": data.HOME}
    # The layer of a case from outside is -1, which picks the last name.
    layers = np.array([*world.contacts.layer_names, "outside"], object)
    table = pd.DataFrame(
        {
            "state": first_of(
                {"dead": dead} | {k: member(v) for k, v in states.items()}, "recovered"
            ),
            "place": first_of({"none": dead} | {k: member(v) for k, v in places.items()}, "work"),
            "known": member(data.KNOWN),
            "traced": member(data.TRACED),
            "infections": infection["episodes"].astype(int),
            "infected_day": np.where(was_infected, infection["day"].astype(float), np.nan),
            "infected_by": pd.Series(
                labelled(np.where(was_infected, infection["infector"], -1)), dtype=object
            ),
            "infected_in": pd.Series(
                np.where(was_infected, layers[infection["layer"]], np.array(None)), dtype=object
            ),
        }
    )
    if world.contacts.ages is not None:
        table["age"] = world.contacts.ages[numbers].astype(int)
    return table.set_axis(pd.Index(labelled(numbers), name="person", tupleize_cols=False))


def contact_graph(world: World, table: "pd.DataFrame") -> "nx.MultiGraph":
    """An edge's weight includes its layer's, and is the daily average for a timed edge."""
    import networkx as nx

    contacts, layers, graph = world.contacts, world.contacts.layers, nx.MultiGraph()
    graph.add_nodes_from(zip(table.index, _attributes(table), strict=True))
    for layer, layer_weight in enumerate(layers.layer_weight.tolist()):
        name = contacts.layer_names[layer]
        for person, (start, length) in enumerate(layers.spans[:, layer].tolist()):
            span = slice(start, start + length)
            weights = (
                np.diff(layers.cumulative[span], prepend=0)
                if layers.cumulative.size
                else np.ones(length)
            )
            if layers.days.size:
                weights = weights * np.bitwise_count(layers.days[span]) / layers.cycle_days
            for other, weight in zip(layers.members[span].tolist(), weights.tolist(), strict=True):
                if other > person:
                    pair = contacts.labels[person], contacts.labels[other]
                    graph.add_edge(*pair, layer=name, weight=layer_weight * weight)
    return graph


def transmission_tree(table: "pd.DataFrame") -> "nx.DiGraph":
    import networkx as nx

    cases, tree = table[table["infections"] > 0], nx.DiGraph()
    tree.add_nodes_from(zip(cases.index, _attributes(cases), strict=True))
    columns = cases["infected_by"], cases.index, cases["infected_day"], cases["infected_in"]
    for infector, person, day, layer in zip(*columns, strict=True):
        if infector is not None:
            tree.add_edge(infector, person, day=day, layer=layer)
    return tree


def offspring(engine: data.Engine) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    infection = engine.people.infection
    cases = np.flatnonzero(infection["episodes"])
    cases = cases[np.argsort(infection["day"][cases], kind="stable")]
    infectors = infection["infector"][cases]
    counts = np.bincount(infectors[infectors != data.OUTSIDE], minlength=infection.size)
    infected = engine.people.sets[data.INFECTED, cases >> 6] >> (cases & 63).astype(np.uint64)
    return counts[cases], infected & 1 == 0


def _attributes(table: "pd.DataFrame") -> list[dict[Hashable, object]]:
    """Rows without their blanks, which GraphML and its kin cannot hold."""
    rows = table.to_dict("records")
    return [{k: v for k, v in row.items() if v is not None and v == v} for row in rows]
