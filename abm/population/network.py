"""A contact network of the user's own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.kernels.adjacency import add_up_weights, neighbour_lists, running_totals
from abm.kernels.data import ContactLayers
from planner.settings import InputError

HOUSEHOLD_LAYERS = frozenset({"household", "households", "home"})
MAX_LAYERS = 100
MAX_EDGES = 10**9
MAX_CYCLE_DAYS = 64


@dataclass(frozen=True, eq=False)
class Network:
    """People and their standing contacts. Build one with `from_networkx` or `from_edges`.

    Edges have no direction. People in a layer called "household" or "home" go on meeting when they
    are sent home.

    Attributes
    ----------
    contact_layers : ContactLayers
        The edges in the engine's own form, which may change.
    layers : tuple of str
        The names of the layers.
    labels : sequence
        Each person's label.
    notes : list of str
        What was dropped or merged on the way in.
    people : int
        How many there are.

    Examples
    --------
    >>> epiplan.Network.from_edges([0, 1, 2], [1, 2, 2], people=3).notes
    ['Self-loops dropped: 1.']
    """

    contact_layers: ContactLayers
    layers: tuple[str, ...]
    labels: Sequence[Hashable]
    notes: list[str] = field(default_factory=list)

    @property
    def people(self) -> int:
        return len(self.labels)

    @classmethod
    def from_edges(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        *,
        people: int,
        weights: ArrayLike | None = None,
        layers: ArrayLike | None = None,
        days: ArrayLike | None = None,
        cycle_days: int = 1,
        labels: Sequence[Hashable] | None = None,
    ) -> Self:
        """A network from the columns of an edge list.

        Self-loops and edges of weight 0 are dropped. Repeats within a layer become one edge: their
        weights add up, or, without weights and days, it counts once.

        Parameters
        ----------
        first, second : array_like of int
            The two ends of each edge, with people numbered from 0.
        people : int
            The head count, with those who have no edge.
        weights : array_like of float, optional
            Each edge's relative hazard.
        layers : array_like of str, optional
            Each edge's layer.
        days : array_like of int, optional
            The day of the cycle on which each edge is a meeting.
        cycle_days : int, default 1
            The length of that cycle, which repeats.
        labels : sequence, optional
            Names in place of people's numbers.

        Returns
        -------
        Network

        Examples
        --------
        >>> epiplan.Network.from_edges([0, 1], [1, 2], people=4, layers=["home", "work"]).layers
        ('home', 'work')
        """
        one, other = _numbers(first, people, "person"), _numbers(second, people, "person")
        if any(c is not None and np.shape(c) != one.shape for c in (other, weights, layers, days)):
            raise InputError("the columns of an edge list must be equally long")
        if one.size > MAX_EDGES or not 1 <= cycle_days <= MAX_CYCLE_DAYS:
            raise InputError(
                f"a network has at most {MAX_EDGES:,} edges and a cycle of {MAX_CYCLE_DAYS} days"
            )
        if labels is not None and len(labels) != people:
            raise InputError(f"a network of {people} people has {len(labels)} labels")
        if isinstance(labels, np.ndarray):
            labels = labels.tolist()
        names, layer = _layers(layers)
        day = None if days is None else _numbers(days, cycle_days, "day")
        weight = None if weights is None and days is None else _weights(weights, one.size)
        loops, weightless = int(np.count_nonzero(one == other)), 0
        if weight is not None:
            weightless = int(np.count_nonzero((weight == 0) & (one != other)))
            other = np.where(weight == 0, one, other)

        spans = np.zeros((people, len(names), 2), np.int32)
        members = neighbour_lists(one, other, layer, spans)
        cumulative, met = np.empty(0, np.float32), np.empty(0, np.uint64)
        if weight is not None and members.size:
            columns = np.broadcast_arrays(
                one, other, layer if layer.size else 0, 0 if day is None else day
            )
            totals, met_on = add_up_weights(
                spans, members, np.stack(columns, 1, dtype=np.int64), weight
            )
            # A timed edge has its mean strength on each day that the pair met.
            cumulative = running_totals(spans, totals / np.bitwise_count(met_on))
            met = met if day is None else met_on
        household = np.array([name.casefold() in HOUSEHOLD_LAYERS for name in names])
        edges = ContactLayers(
            spans, members, cumulative, met, cycle_days, np.ones(len(names)), household
        )
        repeats = 0 if day is not None else one.size - loops - weightless - members.size // 2
        changes = (
            (loops, "Self-loops dropped"),
            (weightless, "Edges of weight 0 dropped"),
            (repeats, "Duplicate edges merged" + ("" if weight is None else ", adding weights")),
        )
        notes = [f"{what}: {count:,}." for count, what in changes if count]
        return cls(edges, names, range(people) if labels is None else labels, notes)

    @classmethod
    def from_networkx(cls, graph: Any, weight: str = "weight", layer: str = "layer") -> Self:
        """A network from any NetworkX graph.

        Parameters
        ----------
        graph : networkx.Graph
            Its nodes become the labels.
        weight, layer : str
            The edge attributes to use, if present.

        Returns
        -------
        Network

        Examples
        --------
        >>> import networkx as nx
        >>> epiplan.Network.from_networkx(nx.karate_club_graph()).people
        34
        """
        number = {label: index for index, label in enumerate(graph)}
        edges = list(graph.edges(data=True))

        def column(name: str, default: object) -> list[Any] | None:
            present = any(name in data for _, _, data in edges)
            return [data.get(name, default) for _, _, data in edges] if present else None

        return cls.from_edges(
            [number[edge[0]] for edge in edges],
            [number[edge[1]] for edge in edges],
            people=len(number),
            weights=column(weight, 1.0),
            layers=column(layer, "network"),
            labels=list(number),
        )


def _numbers(values: ArrayLike, limit: int, what: str) -> NDArray[np.int32]:
    array = np.asarray(values)
    if limit < 1:
        raise InputError("the network has no people")
    if array.ndim != 1 or (
        array.size and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= limit)
    ):
        raise InputError(f"each {what} of an edge must be a whole number from 0 to {limit - 1}")
    return np.require(array, np.int32, ["C", "W"])


def _weights(weights: ArrayLike | None, count: int) -> NDArray[np.float64]:
    try:
        array = np.ones(count) if weights is None else np.array(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"edge weights must be numbers ({error})") from None
    bad = np.flatnonzero(~((array >= 0) & (array < 1e30)))
    if bad.size:
        raise InputError(
            f"edge {bad[0] + 1} has weight {array[bad[0]]:g}; a weight is finite and not negative"
        )
    return array


def _layers(layers: ArrayLike | None) -> tuple[tuple[str, ...], NDArray[np.int8]]:
    if layers is None or np.size(layers) == 0:
        return ("network",), np.empty(0, np.int8)
    names, layer = np.unique(np.asarray(layers, str), return_inverse=True)
    if names.size > MAX_LAYERS:
        raise InputError(f"the network has {names.size} layers; the limit is {MAX_LAYERS}")
    return tuple(names.tolist()), layer.astype(np.int8)
