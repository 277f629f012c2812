"""A graph that is given in Python, and the rerun of its result."""

import json

import networkx as nx
import numpy as np
import pytest

from abm import Network, Simulation, World
from experiments import load_scenario, run
from experiments.scenario import own_network
from experiments.scenario.grid import make_grid
from planner import Constant, InputError

SMALL = {"model": "lockdown", "policies": ["none"], "simulation": {"replicates": 2, "days": 60}}


def grid():
    graph, rng = nx.grid_2d_graph(15, 15), np.random.default_rng(1)
    for one, other, edge in graph.edges(data=True):
        edge.update(weight=rng.random(), layer="home" if one[0] == other[0] else "work")
    graph.add_edges_from(((k, k), (14 - k, 3), {"layer": "work"}) for k in range(15))
    graph.add_edges_from(zip(list(graph), list(graph)[40:], strict=False), layer="work")
    graph.add_edges_from(zip(list(graph), list(graph)[71:], strict=False), layer="work")
    graph.add_nodes_from(["hermit", 7])
    return graph


def timed():
    one, other, days = np.random.default_rng(2).integers(0, [[99], [99], [3]], (3, 900))
    return Network.from_edges(one, other, people=120, days=days, cycle_days=3)


def saved(scenario, folder):
    for name, text in scenario.saved_files().items():
        (folder / name).write_text(text)
    return folder / "scenario.toml"


@pytest.mark.parametrize("make", [grid, timed, lambda: nx.gnm_random_graph(200, 900, seed=1)])
def test_a_saved_network_gives_the_same_infections(make, tmp_path):
    values = {"params.initial_infected": 0.05, "params.initial_susceptible": 0.9}
    scenario = load_scenario(SMALL, values, network=make())
    again = load_scenario(saved(scenario, tmp_path))
    by_hand = World("lockdown", scenario.params, network=make(), simulation={"days": 60})
    lines = [
        Simulation(world, Constant(0.2), line_list=True).run().line_list()
        for world in (by_hand, again.world())
    ]
    assert len(lines[0]) > 20 and lines[0].equals(lines[1])
    assert again.fingerprint() == scenario.fingerprint()


@pytest.mark.slow
def test_a_result_on_a_graph_reruns_in_its_own_folder(tmp_path):
    first = run(SMALL, network=grid(), line_list=True, workers=1)
    first.save(tmp_path)
    for _ in range(2):
        again = run(tmp_path / "scenario.toml", line_list=True, workers=1)
        again.save(tmp_path, overwrite=True)
        assert again.summary == first.summary and again.summary["agents"] == 227


def test_a_grid_can_leave_the_graph_and_come_back():
    scenario = load_scenario(SMALL, network=grid())
    contacts = ["mixed", scenario.population.contacts]
    town = scenario.with_values({"population.contacts": "town"})
    points = make_grid(town, {"population.contacts": contacts})
    layers = [point.scenario.world().contacts.layer_names for point in points]
    assert layers == [("community",), ("home", "work")] and town.population.agents == 227
    with pytest.raises(InputError, match="changes nothing"):
        make_grid(scenario, {"population.agents": [100, 200]})


def test_what_is_missing_or_wrong_is_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must be a NetworkX graph"):
        load_scenario(SMALL, network="edges.csv")
    file = saved(load_scenario(SMALL, network=grid()), tmp_path)
    content = json.loads((tmp_path / "network.json").read_text())
    for change in ({"running_weights": [1.0]}, {"people": 3}):
        (tmp_path / "network.json").write_text(json.dumps(content | change))
        with pytest.raises(InputError, match="damaged"):
            load_scenario(file)
    monkeypatch.setattr(own_network, "MAX_SAVED", 10)
    file = saved(load_scenario(SMALL, network=grid()), tmp_path)
    with pytest.raises(InputError, match="give it again with network="):
        load_scenario(file)
    assert load_scenario(file, network=grid()).population.agents == 227
