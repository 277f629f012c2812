"""The engine's arrays as tables and graphs. For users and tests: no policy sees any of this."""

import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from abm.breakdown import OUTSIDE
from abm.interventions.people import STATES
from abm.kernels import data
from abm.world import World
from planner.settings import InputError

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

PLACES = {
    "isolation": (data.ISOLATED,),
    "quarantine": (data.QUARANTINED,),
    "home": (data.HOME, data.CLOSED_OUT),
}
"""Someone is in the first place whose sets hold them."""


def number_of(world: World, label: Hashable) -> int:
    try:
        return world.contacts.labels.index(label)
    except ValueError:
        raise InputError(
            f"nobody among these {world.agents:,} people is called {label!r}"
        ) from None


def _labelled(world: World, numbers: NDArray[np.integer]) -> NDArray[np.object_]:
    labels = world.contacts.labels
    named = (labels[number] if number >= 0 else None for number in numbers.tolist())
    return np.fromiter(named, object, numbers.size)


def _layer_names(world: World) -> NDArray[np.object_]:
    """The layer of a case from outside is -1, which picks the last name."""
    return np.array([*world.contacts.layer_names, OUTSIDE], object)


def people(world: World, engine: data.Engine, numbers: NDArray[np.int64]) -> "pd.DataFrame":
    import pandas as pd

    def member(row: int) -> NDArray[np.bool_]:
        return (engine.people.sets[row, numbers >> 6] >> (numbers & 63).astype(np.uint64)) & 1 == 1

    def first_of(cases: dict[str, NDArray[np.bool_]], otherwise: str) -> pd.Categorical:
        codes = np.select(list(cases.values()), range(len(cases)), len(cases))
        return pd.Categorical.from_codes(codes, pd.Index([*cases, otherwise]))

    infection, dead = engine.people.infection[numbers], ~member(data.ALIVE)
    was_infected = infection["episodes"] > 0
    places = {name: np.any([member(row) for row in rows], axis=0) for name, rows in PLACES.items()}
    layers = _layer_names(world)
    table = pd.DataFrame(
        {
            "state": first_of(
                {"dead": dead} | {k: member(v) for k, v in STATES.items()}, "recovered"
            ),
            "place": first_of({"none": dead} | places, "work"),
            "known": member(data.KNOWN),
            "traced": member(data.TRACED),
            "infections": infection["episodes"].astype(int),
            "infected_day": np.where(was_infected, infection["day"].astype(float), np.nan),
            "infected_by": pd.Series(
                _labelled(world, np.where(was_infected, infection["infector"], -1)), dtype=object
            ),
            "infected_in": pd.Series(
                np.where(was_infected, layers[infection["layer"]], np.array(None)), dtype=object
            ),
        }
    )
    if world.contacts.ages is not None:
        table["age"] = world.contacts.ages[numbers].astype(int)
    if world.system and len(names := world.system.layout.groups) > 1:
        table["group"] = pd.Categorical.from_codes(engine.groups.group[numbers], pd.Index(names))
    return table.set_axis(pd.Index(_labelled(world, numbers), name="person", tupleize_cols=False))


def _has(engine: data.Engine, row: int, number: int) -> bool:
    return bool(engine.people.sets.item(row, number >> 6) >> (number & 63) & 1)


def _state(world: World, engine: data.Engine, number: int) -> str:
    for name, row in STATES.items():
        if _has(engine, row, number):
            return name
    return "recovered" if _has(engine, data.ALIVE, number) else "dead"


def _place(world: World, engine: data.Engine, number: int) -> str:
    if not _has(engine, data.ALIVE, number):
        return "none"
    for name, rows in PLACES.items():
        for row in rows:
            if _has(engine, row, number):
                return name
    return "work"


def _latest(engine: data.Engine, field: str, number: int, never: Any = None) -> Any:
    """Of someone's latest infection."""
    infection = engine.people.infection
    return infection[field].item(number) if infection["episodes"].item(number) else never


def _infected_by(world: World, engine: data.Engine, number: int) -> Hashable:
    infector = _latest(engine, "infector", number, data.OUTSIDE)
    return None if infector == data.OUTSIDE else world.contacts.labels[infector]


def _infected_in(world: World, engine: data.Engine, number: int) -> str | None:
    layer = _latest(engine, "layer", number)
    return None if layer is None else str((*world.contacts.layer_names, OUTSIDE)[layer])


def _age(world: World, engine: data.Engine, number: int) -> int:
    if world.contacts.ages is None:
        raise AttributeError('only the people of a town have an age; set contacts="town"')
    return int(world.contacts.ages.item(number))


CELLS: dict[str, Callable[[World, data.Engine, int], Any]] = {
    "state": _state,
    "place": _place,
    "known": lambda _, engine, number: _has(engine, data.KNOWN, number),
    "traced": lambda _, engine, number: _has(engine, data.TRACED, number),
    "infections": lambda _, engine, number: _latest(engine, "episodes", number, 0),
    "infected_day": lambda _, engine, number: _latest(engine, "day", number, math.nan),
    "infected_by": _infected_by,
    "infected_in": _infected_in,
    "age": _age,
}
"""The columns of `people`, for one person, without the cost of a table."""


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


def _in_order(lines: data.Records) -> NDArray[np.int64]:
    return np.lexsort((lines["person"], lines["infected_day"]))


def reaches_onset(world: World, lines: data.Records) -> NDArray[np.bool_]:
    """Whether each infection has an onset, past or to come, as far as can be told yet."""
    cut_short = lines["onset_day"] >= lines["ended_day"]
    return np.asarray(~np.isnan(lines["onset_day"]) & (world.stages.onset_is_certain | ~cut_short))


def line_list(world: World, lines: data.Records, today: float) -> "pd.DataFrame":
    import pandas as pd

    infectors = np.append(lines["person"], data.OUTSIDE)[lines["infector_line"]]
    ill = lines["symptomatic"] & reaches_onset(world, lines) & (lines["onset_day"] <= today)
    outcomes = np.select([lines["died"], np.isnan(lines["ended_day"])], [1, 2], 0)
    table = pd.DataFrame(
        {
            "person": pd.Series(_labelled(world, lines["person"]), dtype=object).infer_objects(),
            "infector": pd.Series(_labelled(world, infectors), dtype=object),
            "layer": _layer_names(world)[lines["layer"]],
            "infected_day": lines["infected_day"],
            "onset_day": np.where(ill, lines["onset_day"], np.nan),
            **{name: lines[name] for name in ("diagnosed_day", "notified_day", "ended_day")},
            "outcome": np.array(["recovered", "dead", "infected"], object)[outcomes],
        }
    )
    return table.iloc[_in_order(lines)].reset_index(drop=True)


def transmission_tree(world: World, lines: data.Records, table: "pd.DataFrame") -> "nx.DiGraph":
    import networkx as nx

    tree, labels, layers = nx.DiGraph(), world.contacts.labels, _layer_names(world)
    taken = set(labels) if (lines["previous_line"] != data.NONE).any() else set()
    nodes: list[Hashable] = []
    numbers: list[int] = []
    columns = ["person", "previous_line", "infector_line", "infected_day", "layer"]
    states = _attributes(table.iloc[lines["person"]].drop(columns="infected_by"))
    for state, row in zip(states, lines[columns].tolist(), strict=True):
        person, previous, infector, day, layer = row
        node, number = labels[person], 1 if previous == data.NONE else numbers[previous] + 1
        if number > 1:
            node = f"{node} #{number}"
            while node in taken:
                node += "'"
            taken.add(node)
        own = {"infections": number, "infected_day": day, "infected_in": layers[layer]}
        tree.add_nodes_from([(node, state | own | {"person": labels[person]})])
        if infector != data.NONE:
            tree.nodes[node]["infected_by"] = tree.nodes[nodes[infector]]["person"]
            tree.add_edge(nodes[infector], node, day=day, layer=layers[layer])
        nodes.append(node)
        numbers.append(number)
    return tree


def offspring(lines: data.Records) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    infectors, order = lines["infector_line"], _in_order(lines)
    counts = np.bincount(infectors[infectors != data.NONE], minlength=lines.size)
    return counts[order], ~np.isnan(lines["ended_day"][order])


def _attributes(table: "pd.DataFrame") -> list[dict[Hashable, object]]:
    """Rows without their blanks, which GraphML and its kin cannot hold."""
    rows = table.to_dict("records")
    return [{k: v for k, v in row.items() if v is not None and v == v} for row in rows]
