"""The user's own contact network, from an edge list, timed records or GraphML."""

import unicodedata
from collections.abc import Iterable
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd

from abm.population.network import MAX_CYCLE_DAYS, Network
from calibration.networks.edges import is_edge_column, read_contacts
from calibration.networks.graphs import (
    LINE,
    has_attribute_lines,
    is_graphml,
    read_attribute_lines,
    read_graphml,
)
from calibration.tables.numbers import MISSING, is_number, to_number
from calibration.tables.options import DEFAULTS, ReadOptions
from calibration.tables.table import Table, fold
from calibration.tables.text import read_bytes
from planner.settings import InputError, suggest

MAX_PEOPLE = 20_000_000

_PERSON_COLUMNS = {"id", "person", "personid", "label", "name", "node", "nodeid", "participant"}


def read_network(
    path: str | Path,
    weight_column: str | None = None,
    layer_column: str | None = None,
    people: int | str | Path | None = None,
    options: ReadOptions = DEFAULTS,
) -> Network:
    r"""Read a contact network. Labels stay text, and people are numbered in their sorted order.

    Parameters
    ----------
    path : str or Path
        An edge list, timed `t i j` records, GraphML, or an edge list written by NetworkX.
    weight_column, layer_column : str, optional
        The columns or edge attributes to use, if they are not called weight and layer.
    people : int, str or Path, optional
        Adds those without contacts: a total head count, or a file whose first column lists labels.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.

    Returns
    -------
    Network
        The contacts. Its `notes` say what was understood.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("edges.csv").write_text("source,target\nAnn,Bo\nBo,Cy\n")
    >>> epiplan.read_network("edges.csv", people=5).people
    5
    """
    name = Path(path).name
    notes: list[str] = []
    data = read_bytes(path, notes)
    if is_graphml(data) or has_attribute_lines(data):
        read = read_graphml if is_graphml(data) else read_attribute_lines
        nodes, edges = read(data, name, options.encoding, notes)
        contacts = _graph_contacts(edges, name, weight_column, layer_column, notes)
    else:
        named = {fold(column) for column in (weight_column, layer_column) if column}
        table = Table(path, lambda c: c in named or is_edge_column(c), options, notes, data)
        nodes, contacts = [], read_contacts(table, weight_column, layer_column)
    known = {*nodes, *contacts["first"], *contacts["second"]}
    labels = pd.Index(sorted(known | _others(known, people, options, name, notes)), dtype=object)
    _note_odd_labels(labels, name, notes)
    ends = np.sort([labels.get_indexer(contacts[end]) for end in ("first", "second")], axis=0)
    contacts = _tidy(contacts.assign(first=ends[0], second=ends[1]), name, notes)
    days = contacts["day"].to_numpy(np.int64) if "day" in contacts else None
    network = Network.from_edges(
        contacts["first"].to_numpy(),
        contacts["second"].to_numpy(),
        people=len(labels),
        weights=contacts["weight"].to_numpy() if "weight" in contacts else None,
        layers=contacts["layer"].to_numpy(str) if "layer" in contacts else None,
        days=days,
        cycle_days=1 if days is None else int(days.max()) + 1,
        labels=labels.tolist(),
    )
    network.notes[:0] = notes
    return network


def _tidy(contacts: pd.DataFrame, name: str, notes: list[str]) -> pd.DataFrame:
    """The contacts in a fixed order, and without their days if those are too many."""
    if not ((contacts["first"] != contacts["second"]) & (contacts.get("weight", 1) > 0)).any():
        raise InputError(f"{name} has no contact between two different people with weight above 0")
    if "day" in contacts and (span := contacts["day"].max() + 1) > MAX_CYCLE_DAYS:
        notes.append(
            f"{name}: the recording spans {span:,.0f} days, more than {MAX_CYCLE_DAYS}, so its "
            "contacts are added up into one network that is the same every day."
        )
        contacts = contacts.drop(columns="day").assign(weight=contacts.get("weight", 1.0))
    # Merged weights are sums, whose last digit would otherwise depend on the order of the rows.
    return contacts.sort_values(list(dict.fromkeys(["first", "second", *contacts.columns])))


def _graph_contacts(
    edges: pd.DataFrame, name: str, weight: str | None, layer: str | None, notes: list[str]
) -> pd.DataFrame:
    contacts = edges.index.to_frame(index=False, name=["first", "second"])
    lines = edges.pop(LINE).to_numpy() if LINE in edges else None
    attributes = {fold(column): column for column in edges.columns}
    for role, wanted in (("weight", weight), ("layer", layer)):
        if wanted and fold(wanted) not in attributes:
            hint = suggest(wanted, edges.columns) if attributes else "its edges have none"
            raise InputError(f"{name} has no edge attribute {wanted!r}; {hint}")
        if column := attributes.get(fold(wanted or role)):
            contacts[role] = edges[column].to_numpy()
            notes.append(f"{name}: each edge's {role} is its {column!r}.")
            if absent := contacts[role].isna().sum():
                default = 1 if role == "weight" else "network"
                contacts[role] = contacts[role].astype(object).fillna(default)
                notes.append(f"{name}: {absent:,} edges have no {role}, and get {default!r}.")
    if "weight" in contacts:
        weights = pd.to_numeric(contacts["weight"], errors="coerce").astype(float)
        for row, edge in contacts[~np.isfinite(weights) | (weights < 0)].iterrows():
            where = name if lines is None else f"{name}, line {lines[row]}"
            raise InputError(
                f"{where}: the edge from {edge['first']!r} to {edge['second']!r} has weight "
                f"{edge['weight']!r}; it must be a number, 0 or more"
            )
        contacts["weight"] = weights
    elif unused := [c for c in edges if is_number(str(edges[c].dropna().iloc[0]))]:
        notes.append(
            f"{name}: every edge has weight 1; name one of the unused numeric attributes "
            f"({', '.join(unused[:10])}) as the weight column to change that."
        )
    return contacts


def _others(
    known: set[str],
    people: int | str | Path | None,
    options: ReadOptions,
    name: str,
    notes: list[str],
) -> set[str]:
    """The labels of the people whom the network's own file leaves out."""
    if people is None:
        return set()
    if isinstance(people, int):
        if not len(known) <= people <= MAX_PEOPLE:
            raise InputError(
                f"people is {people:,}; it must be from {len(known):,}, the number that {name} "
                f"names, to {MAX_PEOPLE:,}"
            )
        numbered = all(label.isdigit() for label in known)
        spare = (f"{k}" if numbered else f"unlisted {k}" for k in count(1))
        others = set(islice((label for label in spare if label not in known), people - len(known)))
    else:
        listed = _listed_people(people, known, options.replace(sheet=None), notes)
        if not listed & known:
            raise InputError(
                f"{Path(people).name} lists nobody who is in {name}; its first column should "
                f"hold labels such as {min(known)!r}"
            )
        if unlisted := known - listed:
            notes.append(
                f"{Path(people).name} leaves out {len(unlisted):,} people of {name}, such as "
                f"{min(unlisted)!r}; they are kept."
            )
        others = listed - known
    notes.append(f"{len(others):,} people without contacts are added to {name}.")
    return others


def _listed_people(
    path: str | Path, known: set[str], options: ReadOptions, notes: list[str]
) -> set[str]:
    table = Table(path, _PERSON_COLUMNS.__contains__, options, notes)
    first = table.columns[0]
    cells = table.select([first], keep_total=True)[first]
    table.refuse(cells, cells == "", "stands where a person belongs")
    return set(cells) | ({first} & known)


def _note_odd_labels(labels: Iterable[str], name: str, notes: list[str]) -> None:
    """Spreadsheets turn 007 into 7, or Ann into ANN, in one column but not in another."""
    seen: dict[str | float, str] = {}
    alike = None
    for label in labels:
        plain = unicodedata.normalize("NFKC", label).casefold()
        if plain in MISSING:
            notes.append(f"{name}: {label!r} is taken as a person, not as a missing value.")
        number = to_number(plain, "point") if len(plain) < 16 else None
        if (
            other := seen.setdefault(plain.rstrip(".") if number is None else number, label)
        ) != label:
            alike = alike or f"{name}: {other!r} and {label!r} are taken as different people."
    notes.extend(filter(None, [alike]))
