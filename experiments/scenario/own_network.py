"""A network that was given in Python, and the file that lets its result be run again.

An edge list would not do. Its reader numbers people by their sorted labels, and the weights that
can be recovered from a network are rounded, so the runs would differ.
"""

import json
from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from abm import Network
from planner.settings import InputError

IN_MEMORY = "(a network in memory)"
"""Stands in `population.contacts` for a network that was given in Python."""
NETWORK_FILE = "network.json"
FORMAT = "epiplan network 1"
MAX_SAVED = 1_000_000
"""People and edges together."""


def as_network(given: Any) -> Network:
    if isinstance(given, Network):
        return given
    if not (hasattr(given, "edges") and hasattr(given, "nodes")):
        raise InputError(
            f"network is {repr(given)[:60]}; it must be a NetworkX graph or a Network. "
            "Name a file in population.contacts"
        )
    return Network.from_networkx(given)


def can_be_saved(network: Network) -> bool:
    return network.people + network.contact_layers.members.size // 2 <= MAX_SAVED


def _plain(label: Hashable) -> object:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    return int(label) if isinstance(label, Integral) else str(label)


def _label(plain: Any) -> Hashable:
    return tuple(map(_label, plain)) if isinstance(plain, list) else plain


def network_text(network: Network) -> str:
    """`running_weights` and `days` follow each person's neighbours, by layer and then by number."""
    lists = network.contact_layers
    owners = np.repeat(np.arange(lists.spans[..., 1].size), lists.spans[..., 1].ravel())
    person, layer = np.divmod(owners, len(network.layers))
    once = person < lists.members
    labels = [_plain(label) for label in network.labels]
    saved = {
        "format": FORMAT,
        "labels": labels if len(set(map(_label, labels))) == len(labels) else None,
        "people": network.people,
        "layers": network.layers,
        "first": person[once].tolist(),
        "second": lists.members[once].tolist(),
        "layer": layer[once].tolist(),
        "running_weights": lists.cumulative.tolist(),
        "days": lists.days.tolist(),
        "cycle_days": int(lists.cycle_days),
        "notes": network.notes,
    }
    return json.dumps(saved, separators=(",", ":")) + "\n"


def is_saved_network(path: Path) -> bool:
    if path.suffix != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        return FORMAT.encode() in file.read(100)


def read_saved_network(path: Path) -> Network:
    try:
        return _restored(json.loads(path.read_bytes()))
    except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged or was edited: {error}") from None


def _restored(saved: dict[str, Any]) -> Network:
    names, labels = saved["layers"], saved["labels"]
    loops = [0] * len(names)  # They are dropped, but keep the name of a layer that has no edge.
    network = Network.from_edges(
        saved["first"] + loops,
        saved["second"] + loops,
        people=saved["people"],
        layers=[names[layer] for layer in saved["layer"]] + names,
        cycle_days=int(saved["cycle_days"]),
        labels=None if labels is None else [_label(label) for label in labels],
    )
    lists = network.contact_layers._replace(
        cumulative=np.array(saved["running_weights"], np.float32),
        days=np.array(saved["days"], np.uint64),
    )
    # The engine trusts these arrays.
    if not {lists.cumulative.shape, lists.days.shape} <= {(0,), lists.members.shape}:
        raise ValueError("its weights or days do not match its edges")
    if lists.cumulative.size:
        weights = np.diff(lists.cumulative, prepend=0)
        starts = lists.spans[..., 0][lists.spans[..., 1] > 0]
        weights[starts] = lists.cumulative[starts]
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("a weight is negative or not a number")
    return replace(network, contact_layers=lists, notes=[str(note) for note in saved["notes"]])
