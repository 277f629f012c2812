"""Files whose edges carry named attributes: GraphML, GEXF, GML, Pajek and NetworkX's own lists.

Each reader gives every node's label, and the edges' attributes indexed by their two ends. Nothing
in a file is evaluated.
"""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from calibration.networks.matrices import MAX_PEOPLE
from calibration.tables.numbers import is_number
from calibration.tables.table import fold
from planner.settings import InputError, suggest

# The column that holds each edge's line number, where that is known.
LINE = ""

Edges = list[tuple[str, str, dict[str, Any]]]

_ATTRIBUTE_LINE = re.compile(r"(\S+)\s+(\S+)\s+\{(.*)\}")
_ATTRIBUTE = re.compile(r"'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|([^,)]*))")
_PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SIGNS = {
    "GraphML": r"\A\s*(?=<)[\s\S]*<graphml",
    "GEXF": r"\A\s*(?=<)[\s\S]*<gexf",
    "GML": r"^[ \t]*graph\s*\[",
    "Pajek": r"(?i)^[ \t]*\*vertices[ \t]+\d",
    "a NetworkX edge list": r"^\S+\s\S+\s\{('|\}\s*$)",
}


def graph_format(text: str) -> str | None:
    return next((k for k, sign in _SIGNS.items() if re.search(sign, text[:10_000], re.M)), None)


def declared_encoding(data: bytes) -> str | None:
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def read_graph(text: str, kind: str, name: str, notes: list[str]) -> tuple[list[str], pd.DataFrame]:
    if kind in ("GraphML", "GEXF", "GML"):
        nodes, edges = _through_networkx(text, kind, name)
    else:
        nodes, edges = (_pajek if kind == "Pajek" else _attribute_lines)(text, name)
    if not edges:
        raise InputError(f"{name} has no edges; a network needs at least one contact")
    notes.append(f"{name} is read as {kind}, without directions.")
    ends = pd.MultiIndex.from_tuples([edge[:2] for edge in edges])
    attributes = pd.DataFrame([edge[2] for edge in edges], index=ends)
    if timed := [c for c in attributes if fold(c) in ("start", "spells", "time", "day", "date")]:
        notes.append(f"{name}: {timed[0]!r} is not read, so every edge holds on every day.")
    return nodes, attributes


def _through_networkx(text: str, kind: str, name: str) -> tuple[list[str], Edges]:
    import networkx as nx  # Slow to import, and most networks come as tables.

    # Entities can expand without bound, or name other files.
    if kind != "GML" and "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities; save it as plain {kind}, without them")
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "GraphML":
                graph = nx.parse_graphml(text, force_multigraph=True)
            elif kind == "GEXF":
                graph = nx.read_gexf(io.BytesIO(text.encode()))
            else:
                graph = nx.parse_gml(text.split("\n"), label=None)
    except Exception as error:  # NetworkX lets through whatever a malformed file leads to.
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{name} is not valid {kind} ({cause}); export it again") from None
    labels = {node: str(node) for node in graph}
    if kind == "GML":
        given = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
        labels = given if len(set(given.values())) == len(graph) else labels
    defaults = {} if kind == "GML" else graph.graph.get("edge_default", {})
    edges = [(labels[a], labels[b], defaults | own) for a, b, own in graph.edges(data=True)]
    for _, _, attributes in edges:
        attributes.pop("id", None)
    return list(labels.values()), edges


def _pajek(text: str, name: str) -> tuple[list[str], Edges]:
    """NetworkX's own reader takes a bad weight as none, and a list of neighbours as a weight."""
    section, size = "", 0
    given: dict[int, str] = {}
    edges: list[tuple[int, int, dict[str, Any]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _PAJEK_WORD.findall(line)]
        where = f"{name}, line {number}"
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section = words[0][1:].lower()
            if section == "vertices":
                size = _vertex("".join(words[1:2]), MAX_PEOPLE, where)
            elif section not in ("network", "edges", "arcs", "edgeslist", "arcslist"):
                raise InputError(f"{where}: {words[0][:40]} is not read; give *Edges or *Arcs")
        elif section == "vertices":
            given[_vertex(words[0], size, where)] = words[:2][-1]
        elif section.endswith("list"):
            first, *others = (_vertex(word, size, where) for word in words)
            edges += [(first, other, {LINE: number}) for other in others]
        elif section in ("edges", "arcs"):
            first, second = (_vertex(word, size, where) for word in [*words, ""][:2])
            attributes: dict[str, Any] = dict(zip(words[3::2], words[4::2], strict=False))
            attributes |= {"weight": words[2]} if words[2:] else {}
            edges.append((first, second, attributes | {LINE: number}))
    labels = [given.get(vertex, str(vertex)) for vertex in range(1, size + 1)]
    if len(set(labels)) < size:
        labels = [str(vertex) for vertex in range(1, size + 1)]
    return labels, [(labels[a - 1], labels[b - 1], attributes) for a, b, attributes in edges]


def _vertex(word: str, size: int, where: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,9}", word) and 1 <= int(word) <= size):
        raise InputError(f"{where}: {word[:40]!r} is not a vertex number from 1 to {size:,}")
    return int(word)


def _attribute_lines(text: str, name: str) -> tuple[list[str], Edges]:
    """Lines like `a b {'weight': 2}`."""
    edges: Edges = []
    for number, line in enumerate(text.split("\n"), 1):
        if match := _ATTRIBUTE_LINE.fullmatch(line.strip()):
            found = {key: text or bare for key, text, bare in _ATTRIBUTE.findall(match[3])}
            edges.append((match[1], match[2], found | {LINE: number}))
        elif line.strip() and not line.startswith("#"):
            raise InputError(f"{name}, line {number}: it should be like a b {{'weight': 2}}")
    return list({end for edge in edges for end in edge[:2]}), edges


def graph_contacts(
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
        weights = pd.to_numeric(contacts["weight"].map(_scalar), errors="coerce").astype(float)
        for row, edge in contacts[~np.isfinite(weights) | (weights < 0)].iterrows():
            where = name if lines is None else f"{name}, line {lines[row]}"
            raise InputError(
                f"{where}: the edge from {edge['first']!r} to {edge['second']!r} has weight "
                f"{edge['weight']!r}; it must be a number, 0 or more"
            )
        contacts["weight"] = weights
    elif unused := [c for c in edges if any(is_number(str(x)) for x in edges[c].dropna()[:1])]:
        notes.append(
            f"{name}: every edge has weight 1; name one of the unused numeric attributes "
            f"({', '.join(unused[:10])}) with `weight_column` to change that."
        )
    return contacts


def _scalar(value: object) -> object:
    """An attribute may be a list or a table, which is no number."""
    return value if isinstance(value, int | float | str) else None
