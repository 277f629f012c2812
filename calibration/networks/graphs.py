"""Files whose edges carry named attributes: GraphML, and the edge lists of NetworkX."""

import re
import warnings

import pandas as pd

from calibration.tables.text import decode
from planner.settings import InputError

# The column that holds each edge's line number, where that is known.
LINE = ""

_ATTRIBUTE_LINE = re.compile(r"(\S+)\s+(\S+)\s+\{(.*)\}")
_ATTRIBUTE = re.compile(r"'([^']*)': (?:np\.\w+\()?(?:'([^']*)'|([^,)]*))")


def is_graphml(data: bytes) -> bool:
    head = data[:10_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return head.startswith((b"<?xml", b"<!", b"<graphml")) and b"<graphml" in head


def read_graphml(
    data: bytes, name: str, encoding: str | None, notes: list[str]
) -> tuple[list[str], pd.DataFrame]:
    """Every node's id, and the edges' attributes indexed by their two ends."""
    import networkx as nx  # Slow to import, and most networks come as tables.

    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    text = decode(data, name, encoding, notes)
    # Entities can expand without bound, or name other files.
    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities; save it as plain GraphML, without them")
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = nx.parse_graphml(text, force_multigraph=True)
    except (SyntaxError, ValueError, KeyError, TypeError, nx.NetworkXError) as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{name} is not valid GraphML ({cause}); export it again") from None
    edges = list(graph.edges(data=True))
    if not edges:
        raise InputError(f"{name} has no edges; a network needs at least one contact")
    notes.append(
        f"{name} is read as GraphML" + (", without directions." if graph.is_directed() else ".")
    )
    defaults = graph.graph.get("edge_default", {})
    return list(graph), pd.DataFrame(
        [defaults | attributes for _, _, attributes in edges],
        index=pd.MultiIndex.from_tuples([edge[:2] for edge in edges]),
    )


def has_attribute_lines(data: bytes) -> bool:
    return bool(re.search(rb"^\S+\s\S+\s\{('|\}\s*$)", data[:1000].replace(b"\0", b""), re.M))


def read_attribute_lines(
    data: bytes, name: str, encoding: str | None, notes: list[str]
) -> tuple[list[str], pd.DataFrame]:
    """The same for lines like `a b {'weight': 2}`, which are matched and never evaluated."""
    ends, attributes = [], []
    for number, line in enumerate(decode(data, name, encoding, notes).split("\n"), 1):
        if match := _ATTRIBUTE_LINE.fullmatch(line.strip()):
            ends.append((match[1], match[2]))
            found = _ATTRIBUTE.findall(match[3])
            attributes.append({key: text or bare for key, text, bare in found} | {LINE: number})
        elif line.strip() and not line.startswith("#"):
            raise InputError(f"{name}, line {number}: it should be like a b {{'weight': 2}}")
    if not ends:
        raise InputError(f"{name} has no edges; a network needs at least one contact")
    notes.append(f"{name} is read as a NetworkX edge list.")
    return [], pd.DataFrame(attributes, index=pd.MultiIndex.from_tuples(ends))
