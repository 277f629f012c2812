import networkx as nx
import numpy as np
import pytest

from planner import InputError
from tests.calibration.linked.helpers import edges, network, schedule

PAIRS = np.array(nx.gnm_random_graph(40, 100, 1).edges) + 1
TREE = [(child, max(1, child // 3)) for child in range(2, 41)]
WARD = [(f"N{k % 5}", f"P{k % 11}") for k in range(30)]


def text(header, *columns):
    rows = zip(*(np.array(part).reshape(len(part), -1).tolist() for part in columns), strict=True)
    return "\n".join([header, *(",".join(str(x) for part in row for x in part) for row in rows)])


def joined(pairs):
    return {"-".join(sorted(map(str, pair))) for pair in pairs}


def drawn(high, size=100):
    return np.random.default_rng(1).integers(1, high, size)


@pytest.mark.parametrize("names", ["caller,callee", "a,b", "participant_id,contact_id", "cow,calf"])
def test_further_columns_do_not_hide_the_people(save, names):
    for rest, cells in (("duration", [drawn(41)]), ("duration,rank", [drawn(41), drawn(9)])):
        assert set(edges(network(save(text(f"{names},{rest}", PAIRS, *cells))))) == joined(PAIRS)


def test_unnamed_weights_may_overlap_the_people(save):
    found = network(save(text("", PAIRS, drawn(9), np.arange(100) % 40 + 1)))
    assert set(edges(found)) == joined(PAIRS)


@pytest.mark.parametrize("names", ["case_id,infected_by", "child,parent", "fall,quelle"])
def test_transmission_trees(save, names):
    for pairs in (TREE, np.fliplr(TREE)):
        assert set(edges(network(save(text(names, pairs))))) == joined(TREE)


@pytest.mark.parametrize(("name", "flags"), [("home", ["yes", "no"]), ("household", [0, 1])])
def test_a_flag_is_not_a_household(save, name, flags):
    found = network(save(text(f"source,target,{name}", PAIRS, flags * 50)))
    assert set(edges(found)) == joined(PAIRS)


@pytest.mark.parametrize("name", ["years", "course", "score"])
def test_numbers_that_overlap_by_chance_are_not_people(save, name):
    for people, values in (
        (range(1, 41), drawn(80, 40)),
        (range(1, 501), drawn(80, 500)),
        ([*range(1, 21)] * 3, drawn(8, 60)),
    ):
        with pytest.raises(InputError, match=r"network\.person_column"):
            network(save(text(f"pid,{name}", people, values)))


def test_a_flag_is_not_a_person(save):
    with pytest.raises(InputError, match=r"network\.person_column"):
        network(save(text("id,infected", range(1, 41), [0, 1] * 20)))


@pytest.mark.parametrize("header", ["nurse,patient", "x,y", "Nurse ID,Patient ID", ""])
def test_a_header_is_not_an_edge(save, header):
    found = network(save(text(header, WARD)))
    assert (found.people, set(edges(found))) == (16, joined(WARD))


def test_a_header_above_names(save):
    for header in ("Caller,Callee\n", "wer,wen\n", ""):
        assert set(edges(network(save(f"{header}Ann,Bo\nBo,Cy")))) == {"Ann-Bo", "Bo-Cy"}
    assert network(save("Ann,Bo\nCy,Di\nDi,Ed")).people == 5
    with pytest.raises(InputError, match="the columns pfleger, station"):
        network(save(text("pfleger,station", WARD)))


def test_one_day_in_seconds(save):
    found = network(save("t,i,j\n28832,1,2\n28833,2,3\n59551,1,3"))
    assert found.contact_layers.cycle_days == 1
    assert "taken as seconds" in " ".join(found.notes)


@pytest.mark.parametrize(
    "times", [(1600000000, 1600172801), (1600000000000, 1600172801000), (20200331, 20200402)]
)
def test_times_in_an_unnamed_third_column(save, times):
    found = network(save("1 2 {}\n2 3 {}".format(*times)))
    assert (found.contact_layers.cycle_days, edges(found)) == (3, {"1-2": 1, "2-3": 1})


def test_merged_cells_hold_for_the_rows_below(save):
    one = "date,level,country\n2020-03-01,0.1,UK\n2020-03-20,0.6,\n2020-04-20,0.3,\n"
    for keys in ({}, {"region": "UK"}):
        assert schedule(save(one), **keys)[:2] == ([0, 19, 50], [0.1, 0.6, 0.3])
    two = save(one + "2020-03-05,0.2,France\n2020-03-09,0,")
    assert schedule(two, region="France")[:2] == ([0, 4], [0.2, 0])
    with pytest.raises(InputError, match="France, UK"):
        schedule(two)
    assert schedule(save("day,level,country\n9,0.5,UK\n0,0,\n20,0.1,"))[0] == [0, 9, 20]
    with pytest.raises(InputError, match="North, South"):
        schedule(save("day,level,region\n0,0,\n9,0.5,North\n20,0,\n30,0.2,South"))


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("phase", "open closed open closed open"),
        ("action", "ease tighten ease tighten ease"),
        ("state", "Open Lockdown Easing Lockdown Open"),
        ("area", "schools everything schools everything everything"),
    ],
)
def test_a_column_that_describes_the_levels(save, name, labels):
    days, levels = [0, 10, 40, 60, 90], [0, 0.5, 0.1, 0.7, 0]
    found = schedule(save(text(f"day,level,{name}", days, levels, labels.split())))
    assert found[:2] == (days, levels)
    assert f"one schedule, whatever their {name!r}" in found[2]


@pytest.mark.parametrize("name", ["region", "state"])
def test_places_in_date_order_are_still_asked_for(save, name):
    with pytest.raises(InputError, match="Ohio, Utah"):
        schedule(save(f"day,level,{name}\n0,0.6,Ohio\n9,0.2,Utah\n31,0,Ohio\n40,0.1,Utah"))


@pytest.mark.parametrize(
    ("name", "keys"), [("week", {}), ("week", {"date_column": "week"}), ("Time (weeks)", {})]
)
def test_weeks_become_days(save, name, keys):
    assert schedule(save(f"{name},level\n0,0\n2,0.5\n8,0"), **keys)[0] == [0, 14, 56]


@pytest.mark.parametrize("name", ["month", "years", "epiweek"])
def test_other_units_are_refused(save, name):
    with pytest.raises(InputError, match="does not count days or weeks"):
        schedule(save(f"{name},level\n1,0\n2,0.5"), date_column=name)
