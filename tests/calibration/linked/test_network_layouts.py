import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

from calibration.networks import read_network
from experiments import load_scenario
from planner import InputError
from tests.calibration.linked.helpers import FILES, edges, linked, network, workbook

PATH = {"a-b": 1.5, "b-c": 2, "c-d": 0.25}


def said(found):
    return " ".join(found.notes)


def weighted_path():
    graph = nx.Graph([(*pair.split("-"), {"weight": weight}) for pair, weight in PATH.items()])
    graph.add_node("O'Neil alone")
    return graph


def test_scans_that_found_nobody_are_not_people():
    found = network(FILES / "cns.csv")
    assert (found.people, len(edges(found))) == (12, 12)
    assert "'-1' and '-2' stand for nobody" in said(found)
    assert "person = 'user_a', contact = 'user_b', time = 'timestamp'" in said(found)
    assert network(FILES / "cns.csv", not_people=[]).people == 14


@pytest.mark.parametrize("marker", ["-9", "NA", "unknown", "-1.0"])
def test_one_who_met_only_a_marker_stays(save, marker):
    found = network(save(f"i,j,weight\n1,2,3\n3,{marker},\n{marker},1,-1"))
    assert (found.labels, edges(found)) == (["1", "2", "3"], {"1-2": 3})


def test_a_column_that_pandas_wrote_as_floats(save):
    assert set(edges(network(save("i,j\n1,2.0\n2,3.0\n3,NaN")))) == {"1-2", "2-3"}


def test_a_code_that_could_be_a_person_is_named(save):
    path = save("i,j\n1,2\n" + "".join(f"{k},999\n" for k in range(1, 9)))
    assert "'999' meets 8 people" in said(network(path))
    assert edges(network(path, not_people=999)) == {"1-2": 1}


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "households.csv").read_text(),
        (FILES / "ids_with_attrs.csv").read_text(),
        "h1,h2,m1,m2\n1,2,1,1\n2,1,1,2",
        "hh1,id1,hh2,id2\nA,1,A,2\nB,1,B,2",
        "household,person1,person2\nA,1,2\nB,1,2",
        "person,household\n1,1\n2,1\n3,2",
        "name,team\nAnn,Red\nBo,Red\nCy,Blue",
        "pupil,form\n1,A\n2,A\n3,B",
        "person_id,cluster\n1,1\n2,1\n3,2\n4,2",
        "1,1\n2,1\n3,2\n4,2",
        "a,A\nb,A\nc,B\nd,B",
        "id,contact1,contact2\n1,2,3\n2,3,4\n3,1,2",
        "id,age,friend\n1,2,2\n2,3,3",
        "35\tDISQ\n184\tDISQ\n751\tSRH",
        "A,1,A,2\nA,1,A,3\nB,1,B,2\nB,2,B,3\nB,1,B,3",
        ",e1,e2,e3\nAnn,1,0,1\nBo,0,1,1",
    ],
)
def test_it_asks_which_columns_name_people(save, text):
    with pytest.raises(InputError, match=r"network\.person_column.*network\.group_column"):
        network(save(text))


def test_keys_name_the_columns_of_people():
    found = network(FILES / "ids_with_attrs.csv", person_column="part_id", contact_column="cont_id")
    assert set(edges(found)) == {"101-102", "101-103", "104-105", "102-103"}
    keys = {"person_column": ["h1", "m1"], "contact_column": ["h2", "m2"]}
    found = network(FILES / "households.csv", weight_column="duration", **keys)
    assert edges(found) == {"A/1-A/2": 20, "A/1-A/3": 40, "B/1-B/2": 20, "B/2-B/3": 60}
    assert "person = 'h1' with 'm1', contact = 'h2' with 'm2', weight = 'duration'" in said(found)


def test_unnamed_columns_are_numbered(save):
    found = network(save("101,34,102\n102,8,103"), person_column=1, contact_column=3)
    assert set(edges(found)) == {"101-102", "102-103"}


def test_the_members_of_a_group_all_meet(save):
    path = save("id,hh_id,class\na,1,1\nb,1,\nc,1,NA\nd,2,1\ne,3,2\nd,2,1")
    found = network(path, person_column="id", group_column=["hh_id", "class"])
    assert (found.people, set(edges(found))) == (5, {"a-b", "a-c", "b-c", "a-d"})
    assert found.layers == ("class", "household")
    crowd = save("id,town\n" + "".join(f"{k},A\n" for k in range(7000)))
    with pytest.raises(InputError, match="24,496,500 pairs"):
        network(crowd, person_column="id", group_column="town")


def test_a_bare_adjacency_matrix():
    found = network(FILES / "adjacency.csv")
    assert (found.people, len(edges(found))) == (8, 16)
    assert {"1-2", "1-3", "1-7", "1-8"} < set(edges(found))


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c,d\na,0,1.5,0,0\nb,1.5,0,2,0\nc,0,2,0,0.25\nd,0,0,0.25,0",
        "id;d;c;b;a\na;0;0;1,5;0\nb;0;2;0;1,5\nc;0,25;0;2;0\nd;0;0,25;0;0",
        "a,b,c,d\n0,1.5,0,0\n1.5,0,2,0\n0,2,0,0.25\n0,0,0.25,0",
        "a,0,1.5,0,0\nb,1.5,0,2,0\nc,0,2,0,0.25\nd,0,0,0.25,0",
        "a b c d\na 0 1.5 0 0\nb 1.5 0 2 0\nc 0 2 0 0.25\nd 0 0 0.25 0",
        ",a,b,c,d,Total\na,,1.5,,,1.5\nb,,,2,,2\nc,,,,0.25,0.25\nd,,,,,0\nTotal,0,1.5,2,0.25,3.75",
        "Contacts\n\n,a,b,c,d\na,NA,1.5,,\nb,,NA,2,\nc,,,NA,0.25\nd,,,,NA\nSource: us",
    ],
)
def test_a_labelled_matrix(save, text):
    assert edges(network(save(text))) == PATH


@pytest.mark.parametrize("size", [3, 4, 9, 60])
@pytest.mark.parametrize("labels", [{}, {"index": False}, {"index": False, "header": False}])
def test_matrices_as_pandas_writes_them(save, size, labels):
    frame = nx.to_pandas_adjacency(nx.path_graph(range(1, size + 1)))
    expected = {"-".join(sorted((str(k), str(k + 1)))): 1 for k in range(1, size)}
    assert edges(read_network(save(frame.to_csv(**labels)))) == expected
    assert edges(read_network(frame)) == expected


def test_a_square_of_numbers_that_could_be_either(save):
    path = save("\n".join(",".join(str(1 + (3 * r + c) % 7) for c in range(5)) for r in range(5)))
    with pytest.raises(InputError, match=r"network\.layout"):
        network(path)
    assert len(edges(network(path, layout="matrix"))) == 10
    assert edges(network(save("1,2,3\n2,3,1\n3,1,2"), weight_column="3"))["1-2"] == 3


def test_the_unit_of_time_is_asked_for_and_distance_limits_contact():
    path = FILES / "distance.csv"
    with pytest.raises(InputError, match=r"network\.time_unit.*network\.steps_per_day"):
        network(path)
    whole = network(path, time_unit="5 minutes")
    assert (whole.contact_layers.cycle_days, len(edges(whole))) == (2, 4)
    assert "network.max_distance sets a limit" in said(whole)
    near = network(path, steps_per_day=192, max_distance=45)
    assert (near.contact_layers.cycle_days, set(edges(near))) == (3, {"1-2", "1-3", "3-4"})
    near = network(path, steps_per_day=192, max_distance=10)
    assert (near.people, set(edges(near))) == (4, {"1-2", "1-3"})


@pytest.mark.parametrize(
    ("text", "keys", "days"),
    [
        ("t,i,j\n1,a,b\n192,a,b", {"steps_per_day": 192}, 1),
        ("t,i,j\n0,a,b\n192,a,b", {"steps_per_day": 192}, 2),
        ("when,i,j\n23,a,b\n49,a,b", {"time_column": "when", "time_unit": "hours"}, 3),
        ("timestamp,i,j\n1600000000000,a,b\n1600172800000,a,b", {}, 3),
        ("time,day,i,j\n20,1,a,b\n40,4,a,b", {}, 4),
    ],
)
def test_days_of_a_recording(save, text, keys, days):
    assert network(save(text), **keys).contact_layers.cycle_days == days


def test_matrix_market(save):
    assert set(edges(network(FILES / "pattern.mtx"))) == {"1-2", "2-3", "3-4", "1-4"}
    sparse = nx.to_scipy_sparse_array(weighted_path())
    for matrix in (sparse, sparse.toarray()):
        for symmetry in ("general", "symmetric"):
            scipy.io.mmwrite(stream := io.BytesIO(), matrix, symmetry=symmetry)
            found = network(save(stream.getvalue()))
            assert (found.people, edges(found)) == (5, {"1-2": 1.5, "2-3": 2, "3-4": 0.25})


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_gexf, nx.write_pajek, nx.write_graphml])
def test_graphs_as_networkx_writes_them(tmp_path, write):
    graph = weighted_path()
    nx.set_edge_attributes(graph, "at home", "layer")
    write(graph, path := tmp_path / "graph")
    found = network(path)
    assert (set(found.labels), edges(found), found.layers) == (set(graph), PATH, ("at home",))
    write(nx.MultiDiGraph([(1, 2), (1, 2), (3, 2)]), path)
    path.write_text(path.read_text(), "utf-16")
    assert set(edges(network(path))) == {"1-2", "2-3"}


def test_pajek_lists_and_unnamed_vertices(save):
    found = network(save("*Vertices 5\n*Arcs\n1 2\n*Edgeslist\n2 3 4"))
    assert (found.people, set(edges(found))) == (5, {"1-2", "2-3", "2-4"})


MARKET = "%%MatrixMarket matrix coordinate real general\n"
NODES = "graph [ node [ id 0 ] node [ id 1 ] "


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf/>', {}, "XML entities"),
        ("<gexf><graph>", {}, "not valid GEXF"),
        (NODES + 'edge [ source 0 target 1 weight "1+1" ] ]', {}, r"weight '1\+1'"),
        (NODES + "edge [ source 0 target 1 weight [ a 1 ] ] ]", {}, "must be a number"),
        ("graph [ " + "a [ " * 5000, {}, "not valid GML"),
        ("*Vertices 2\n*Edges\n1 2 heavy", {}, "line 3.*'heavy'"),
        ("*Vertices 2\n*Edges\n1 3", {}, "line 3.*from 1 to 2"),
        ("*Vertices 2\n*Edges\n1 2", {"max_distance": 2}, r"network\.max_distance does not"),
        (MARKET + "2 3 1\n1 2 1", {}, "2 rows and 3 columns"),
        (MARKET + "2 2 99999999999\n1 2 1", {}, "entries that it declares"),
        (MARKET + "2 2 1\n1 2 0,5", {}, "'1 2 0,5' is not an entry"),
        (MARKET + "2 2 1\n1 2 -1", {}, "0 or more"),
        (",a,b,c\na,0,1,x\nb,1,0,1\nc,0,1,0", {}, "row 1 and column 3 of the matrix: 'x'"),
        ("date,i,j\n20200331.0,a,b\n20200401.0,a,b", {}, "unit that is not clear"),
        ("i,j\na,b", {"max_distance": 2}, r"network\.distance_column"),
        ("i,j\na,b", {"time_unit": "hours"}, r"network\.time_column"),
        ("i,j\na,b", {"time_unit": "fortnights"}, r"network\.time_unit is"),
        ("i,j\na,b", {"person_column": "i"}, r"either network\.contact_column"),
        ("i,j\na,b", {"layout": "matrix"}, "not a square table"),
    ],
)
def test_refusals(save, text, keys, message):
    with pytest.raises(InputError, match=message):
        network(save(text), **keys)


def test_a_workbook_of_nodes_and_edges(save):
    path = save(workbook(nodes="id,age\n1,30\n2,40", links="from,to\n1,2\n2,3"), "net.xlsx")
    with pytest.raises(InputError, match=r"nodes, links.*network\.sheet"):
        network(path)
    assert set(edges(network(path, sheet="links"))) == {"1-2", "2-3"}


def test_a_dataframe():
    frame = nx.to_pandas_edgelist(weighted_path())
    assert edges(read_network(frame)) == edges(read_network(frame[::-1])) == PATH
    words = pd.DataFrame({"caller": ["Ann", "Bo"], "called": ["Bo", "Cy"]})
    assert set(edges(read_network(words))) == {"Ann-Bo", "Bo-Cy"}
    floats = pd.DataFrame({"i": [1, 2], "j": [2.0, 3.0], "weight": [1.234, 1]})
    assert edges(read_network(floats)) == {"1-2": 1.234, "2-3": 1}
    assert set(edges(read_network(pd.DataFrame(np.array([[5, 6], [6, 7]]))))) == {"5-6", "6-7"}


def test_the_keys_are_saved_and_run_again(save):
    keys = {"person_column": ["j"], "contact_column": "i", "not_people": [], "max_distance": 45}
    first = linked(
        "population.contacts", FILES / "distance.csv", "network.", steps_per_day=192, **keys
    )
    again = load_scenario(save(first.saved_files()["scenario.toml"], "scenario.toml"))
    assert (again.network, again.fingerprint()) == (first.network, first.fingerprint())
    assert len(edges(again.with_values({"network.max_distance": 2}).own_network)) == 1
