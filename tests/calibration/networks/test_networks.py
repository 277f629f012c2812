import gzip
import random

import networkx as nx
import pytest

from abm.population.network import Network
from calibration.networks import read_network
from planner import InputError


@pytest.fixture
def read(monkeypatch):
    """Read a network, and give the edges that it was built from, by label."""
    build, given = Network.from_edges, {}

    def watch(first, second, **rest):
        ends = [(rest["labels"][a], rest["labels"][b]) for a, b in zip(first, second, strict=True)]
        given.update(rest, ends=ends)
        return build(first, second, **rest)

    def read(*args, **keywords):
        notes = " ".join(read_network(*args, **keywords).notes)
        plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items()}
        return plain | {"notes": notes}

    monkeypatch.setattr(Network, "from_edges", watch)
    return read


@pytest.mark.parametrize(
    "text",
    [
        "p1,p2,0.5\np2,p3,2",
        "Weight;Target;Source\n0,5;p2;p1\n2;p2;p3",
        "# a comment\np1 p2  0.5\n\np3\tp2 2",
        ",who,whom,weight\n0,p1,p2,0.5\n1,p2,p3,2",
        "p1 p2 {'weight': 0.5}\np2 p3 {'weight': 2}",
    ],
)
def test_edge_lists(read, save, text):
    found = read(save(gzip.compress(text.encode())))
    assert (found["ends"], found["weights"]) == ([("p1", "p2"), ("p2", "p3")], [0.5, 2])


def test_labels_stay_text(read, save):
    found = read(save("source,target\n7,007\n<script>,=1+1"))
    assert found["labels"] == ["007", "7", "<script>", "=1+1"]
    assert "'007' and '7' are taken as different people" in found["notes"]


def test_self_loops_are_dropped_and_duplicates_merged(save):
    network = read_network(save("i,j,weight\na,b,1\nc,c,5\nb,a,2"))
    assert (network.labels, network.contact_layers.members.tolist()) == (list("abc"), [1, 0])
    assert "Self-loops dropped: 1." in network.notes
    assert "Duplicate edges merged, adding weights: 1." in network.notes


def test_row_order_does_not_matter(read, save):
    rng = random.Random(1)
    rows = [f"{rng.randrange(9)},{rng.randrange(9)},{rng.random()}" for _ in range(300)]
    assert read(save("\n".join(rows))) == read(save("\n".join(rng.sample(rows, len(rows)))))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2\n\n3\n4 5", "line 3: an empty cell"),
        ("7\n1 2\n4 5", "line 1: an empty cell"),
        ("1 2\n3 4 5\n4 5", "line 2: 3 cells"),
        ("i,j,weight\na,b,1\nb,c,-1", "line 3.*negative"),
        ("a,b,heavy\nb,c,1\nc,d,2", "line 1: 'heavy' is not a number"),
        ("i,j,weight\na,b,nan", "line 2.*a number is needed"),
        ("a b {'weight': -1}", "line 1.*0 or more"),
        ("a,a", "no contact between two different people"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "XML entities"),
        ("<graphml>\n<graph>", "not valid GraphML.*line 2"),
    ],
)
def test_refusals_name_the_cause(save, text, message):
    with pytest.raises(InputError, match=message):
        read_network(save(text))


def test_timed_records_keep_their_days(read, save):
    found = read(save("86420 1 2\n86440 2 3\n259220 3 1"))
    assert found["ends"] == [("1", "2"), ("1", "3"), ("2", "3")]
    assert (found["days"], found["cycle_days"]) == ([0, 2, 0], 3)
    long = read(save("day,i,j\n0,a,b\n64,b,a"))
    assert (long["days"], long["weights"]) == (None, [1, 1])
    assert "spans 65 days" in long["notes"]


def test_graphml_keeps_isolated_people_weights_and_layers(read, tmp_path):
    graph = nx.Graph([("b", "a", {"hours": 1.5, "layer": "home"})])
    graph.add_node("c")
    nx.write_graphml(graph, path := tmp_path / "town.graphml")
    found = read(path, "hours")
    assert (found["labels"], found["weights"], found["layers"]) == (list("abc"), [1.5], ["home"])
    assert "(hours)" in read(path)["notes"]


def test_people_without_contacts(read, save):
    edges = save("1,3")
    assert read(edges, people=4)["labels"] == ["1", "2", "3", "4"]
    assert read(edges, people=save("id,team\n1,A\n9,B", "staff.csv"))["labels"] == ["1", "3", "9"]
    with pytest.raises(InputError, match="must be from 2"):
        read(edges, people=1)


@pytest.mark.parametrize(
    ("name", "records", "people", "pairs"),
    [
        ("workplace_InVS_tij.dat.zip", 9827, 92, 755),
        ("workplace_InVS15_tij.dat.gz", 78249, 217, 4274),
    ],
)
def test_workplace_recordings(read, public_data, name, records, people, pairs):
    found = read(public_data / name)
    assert (len(found["ends"]), found["people"]) == (records, people)
    assert (len(set(found["ends"])), len(set(found["days"]))) == (pairs, 10)


def test_haslemere(read, public_data):
    path = public_data / "haslemere_firth2020_edges.csv"
    assert "days_in_contact" in read(path)["notes"]
    found = read(path, "days_in_contact", people=468)
    assert (len(found["ends"]), found["people"], set(found["weights"])) == (1257, 468, {1, 2, 3})
