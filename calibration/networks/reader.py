"""The user's own contact network, from a table, a matrix or a graph's file."""

import re
from collections.abc import Sequence
from itertools import count, islice
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from abm.population.network import MAX_CYCLE_DAYS, Network
from calibration.advice import advising
from calibration.networks.columns import named_columns
from calibration.networks.edges import read_contacts, with_header
from calibration.networks.graphs import declared_encoding, graph_contacts, graph_format, read_graph
from calibration.networks.labels import markers, note_coded_hubs, note_odd_labels
from calibration.networks.matrices import MAX_PEOPLE, read_matrix, read_matrix_market
from calibration.networks.settings import NetworkLayout
from calibration.sheets import Content, on_one_sheet, read_content
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from calibration.tables.table import Table
from calibration.tables.text import decode, is_zip
from planner.needs import keys_set
from planner.settings import InputError

_PERSON_COLUMNS = {"id", "person", "personid", "label", "name", "node", "nodeid", "participant"}


def read_network(
    path: Source,
    weight_column: str | None = None,
    layer_column: str | None = None,
    people: int | str | Path | None = None,
    options: ReadOptions = DEFAULTS,
    *,
    layout: Literal["edges", "matrix"] | None = None,
    person_column: str | Sequence[str] | None = None,
    contact_column: str | Sequence[str] | None = None,
    group_column: str | Sequence[str] | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    steps_per_day: int | None = None,
    distance_column: str | None = None,
    max_distance: float | None = None,
    not_people: Sequence[str | int] | None = None,
) -> Network:
    r"""Read a contact network. Labels stay text, and people are numbered in their sorted order.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        An edge list, timed `t i j` records, a list of groups' members, an adjacency matrix, or a
        GraphML, GEXF, GML, Pajek or Matrix Market file.
    weight_column, layer_column : str, optional
        The columns or edge attributes to use, if they are not called weight and layer.
    people : int, str or Path, optional
        Adds those without contacts: a total head count, or a file whose first column lists labels.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
    layout : {"edges", "matrix"}, optional
        What a square table of numbers is, if its cells do not tell.
    person_column, contact_column : str or list of str, optional
        The columns of the two people. A list names one person, as a household and a member do.
    group_column : str or list of str, optional
        In place of `contact_column`: columns of groups, whose members all meet. Each is a layer.
    time_column, distance_column : str, optional
        The columns to use, if they are not called time and distance, or the like.
    time_unit : str, optional
        The unit of times that count from a midnight, such as "seconds" or "5 minutes".
    steps_per_day : int, optional
        In place of `time_unit`, for numbered steps that may skip the nights.
    max_distance : float, optional
        People who are further apart than this are not in contact.
    not_people : list of str or int, optional
        Labels that stand for nobody. By default, negative numbers and missing values among numbers.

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
    given = NetworkLayout.parse(
        {
            "layout": layout,
            "person_column": person_column,
            "contact_column": contact_column,
            "group_column": group_column,
            "weight_column": weight_column or None,
            "layer_column": layer_column or None,
            "time_column": time_column,
            "time_unit": time_unit,
            "steps_per_day": steps_per_day,
            "distance_column": distance_column,
            "max_distance": max_distance,
            "not_people": not_people,
        }
    )
    content = on_one_sheet(read_content(path, options, None))
    name, notes = content.name, content.notes
    nodes, contacts = _read(content, given)
    known = set(nodes)
    labels = pd.Index(sorted(known | _others(known, people, options, name, notes)), dtype=object)
    note_odd_labels(labels, name, notes)
    coded = (contacts[end].astype("category").array for end in ("first", "second"))
    ends = np.sort([labels.get_indexer(end.categories)[end.codes] for end in coded], axis=0)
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
    note_coded_hubs(labels, network.contact_layers.spans[..., 1].sum(axis=1), name, notes)
    network.notes[:0] = notes
    return network


def _read(content: Content, layout: NetworkLayout) -> tuple[list[str], pd.DataFrame]:
    """Everyone in the file, and their contacts."""
    name, notes, text = content.name, content.notes, ""
    if not is_zip(content.data):
        encoding = content.options.encoding or declared_encoding(content.data)
        text = decode(content.data, name, encoding, notes)
        content = content._replace(data=with_header(text).encode()).with_options(encoding=None)
    if kind := graph_format(text):
        _refuse_keys(layout, f"{name} is {kind}", "weight_column", "layer_column")
        nodes, edges = read_graph(text, kind, name, notes)
        contacts = graph_contacts(edges, name, layout.weight_column, layout.layer_column, notes)
    elif re.match(r"\s*%+ ?MatrixMarket", text, re.I):
        _refuse_keys(layout, f"{name} is a matrix", "layout")
        nodes, contacts = read_matrix_market(content, text)
    else:
        asked = layout.layout == "matrix"
        may_be_matrix = asked or not (layout.layout or named_columns(layout))
        if not (matrix := may_be_matrix and read_matrix(content, asked)):
            return read_contacts(content, layout)
        _refuse_keys(layout, f"{name} is a matrix", "layout")
        nodes, contacts = matrix
    everyone = set(nodes)
    nobody = markers(everyone, layout.not_people or (), name, notes)
    marked = contacts["first"].isin(nobody) | contacts["second"].isin(nobody)
    return list(everyone - nobody), contacts[~marked]


def _refuse_keys(layout: NetworkLayout, because: str, *allowed: str) -> None:
    for key, _ in keys_set(layout):
        if key not in (*allowed, "not_people"):
            raise InputError(f"{because}, to which `{key}` does not apply; leave it out")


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
                f"`people` is {people:,}; it must be from {len(known):,}, the number that {name} "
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
    with advising({"encoding": "`encoding`"}, notes):  # The sheet that can be named is another's.
        table = Table(path, _PERSON_COLUMNS.__contains__, options, notes)
    first = table.columns[0]
    table.note(f"people are read from {first!r}")
    cells = table.select([first], keep_total=True)[first]
    table.refuse(cells, cells == "", "stands where a person belongs")
    return set(cells) | ({first} & known)
