"""Epidemics on the user's own networks, against theory and against EoN."""

import io
from math import comb

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chisquare, ks_2samp

from abm import Network, Simulation, World
from planner import Constant, InputError
from tests.abm.tools import NO_POLICY, assert_mean, assert_same_mean, assert_share, runs

INFECTIOUS_DAYS, PAIRS = 4, 20_000
FIXED_DURATION = {"duration_shape": 1e6}


def on(network, hazard, *, params=None, population=None, days=150, step_days=1, **tables):
    return World(
        "lockdown",
        {"infectious_days": INFECTIOUS_DAYS, "max_lockdown": 1, "initial_susceptible": 0.99}
        | (params or {}),
        network=network,
        population={"transmission_per_contact_day": hazard} | (population or {}),
        simulation={"days": days, "step_days": step_days},
        **tables,
    )


def ever_infected(run):
    return run.world.agents - run.state().susceptible


@pytest.mark.parametrize("people", [20_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("fixed", [False, True], ids=["exponential", "fixed duration"])
def test_final_size_on_a_configuration_graph_is_that_of_percolation(people, fixed):
    """Newman, "Spread of epidemic disease on networks", with a share of first cases."""
    rng, degrees, shares = np.random.default_rng(0), np.array([1, 3, 8, 20]), [0.3, 0.4, 0.25, 0.05]
    hazard, seeded = 0.08, 0.005
    exposure = hazard * INFECTIOUS_DAYS
    chance = 1 - np.exp(-exposure) if fixed else exposure / (1 + exposure)
    by_edge = degrees * shares / (degrees @ shares)
    safe = brentq(
        lambda x: 1 - chance + chance * (1 - seeded) * by_edge @ x ** (degrees - 1) - x, 0, 1
    )
    stubs = np.repeat(
        np.arange(people), np.repeat(degrees, np.rint(np.multiply(shares, people)).astype(int))
    )
    params = {"initial_infected": seeded, "initial_susceptible": 1 - seeded}
    sizes = []
    for replicate in range(20):
        network = Network.from_edges(*rng.permutation(stubs).reshape(2, -1), people=people)
        world = on(network, hazard, params=params, disease=FIXED_DURATION if fixed else {})
        sizes.append(ever_infected(Simulation(world, NO_POLICY, replicate).run()) / people)
    assert_mean(sizes, 1 - (1 - seeded) * (safe**degrees @ shares))


def household_final_sizes(others, escapes):
    """Ball, "A unified approach to the distribution of total size ...": a triangular system.

    `escapes(k)` is the chance that one case infects none of k given housemates.
    """
    system = [
        [
            comb(others - k, m - k) / escapes(others - m) ** (k + 1) if k <= m else 0
            for k in range(others + 1)
        ]
        for m in range(others + 1)
    ]
    return np.linalg.solve(system, [comb(others, m) for m in range(others + 1)])


@pytest.mark.parametrize("size", [2, 3, 6])
@pytest.mark.parametrize("shape", [1, 4])
@pytest.mark.parametrize("in_town", [False, True], ids=["as edges", "as a town"])
def test_isolated_households_have_the_exact_final_size_distribution(size, shape, in_town):
    homes, hazard, disease = 10_000, 0.12, {"duration_shape": shape}
    heads = size * np.arange(homes)
    if in_town:
        weights = {"household": 1, "work": 0, "school": 0, "community": 0}
        population = {"agents": size * homes, "contacts": "town", "layer_weights": weights}
        town = {"household_sizes": [0] * (size - 1) + [1]}
        world = on(None, hazard, population=population, town=town, disease=disease)
    else:
        ends = (np.add.outer(heads, end).ravel() for end in np.triu_indices(size, 1))
        world = on(Network.from_edges(*ends, people=size * homes), hazard, disease=disease)
    people = Simulation(world, NO_POLICY, first_cases=heads.tolist()).run().people()
    later_cases = people["infections"].to_numpy().reshape(homes, size).sum(axis=1) - 1
    exact = household_final_sizes(
        size - 1, lambda k: (1 + k * hazard * INFECTIOUS_DAYS / shape) ** -shape
    )
    assert chisquare(np.bincount(later_cases, minlength=size), homes * exact).pvalue > 1e-4


@pytest.mark.parametrize("weighted", [False, True])
def test_agrees_with_eon_on_the_same_clustered_graph(weighted):
    eon = pytest.importorskip("EoN")
    graph, rng = nx.powerlaw_cluster_graph(300, 3, 0.6, seed=1), np.random.default_rng(1)
    if weighted:
        nx.set_edge_attributes(graph, {e: rng.exponential() for e in graph.edges}, "weight")
    first, hazard, ours, theirs = [20, 100, 200, 299], 0.1, [], []
    for run in runs(on(graph, hazard), replicates=150, first_cases=first):
        ours.append((ever_infected(run), round(300 * run.path()["infected"][8])))
        days, susceptible, infected, _ = eon.fast_SIR(
            graph,
            hazard,
            1 / INFECTIOUS_DAYS,
            initial_infecteds=first,
            transmission_weight="weight" if weighted else None,
            rng=rng,
        )
        theirs.append((300 - susceptible[-1], infected[np.searchsorted(days, 8) - 1]))
    for one, other in zip(np.transpose(ours), np.transpose(theirs), strict=True):
        assert_same_mean(one, other)
        assert ks_2samp(one, other, method="asymp").pvalue > 1e-4


def stars(leaves, **columns):
    """Many copies of one centre and its leaves. Each column has a value for each edge of one."""
    centres = np.arange(PAIRS) * (max(leaves) + 1)
    return Network.from_edges(
        np.repeat(centres, len(leaves)),
        np.add.outer(centres, leaves).ravel(),
        people=PAIRS * (max(leaves) + 1),
        **{k: np.tile(v, PAIRS) if isinstance(v, list) else v for k, v in columns.items()},
    )


def assert_exposures(world, exposures, policy=NO_POLICY):
    """With every centre infected, each leaf escapes with chance exp(-exposure)."""
    centres = range(0, world.agents, len(exposures) + 1)
    people = Simulation(world, policy, first_cases=centres).run().people()
    infected = people["infections"].to_numpy().reshape(PAIRS, -1).sum(axis=0)[1:]
    for count, exposure in zip(infected, exposures, strict=True):
        assert_share(count, PAIRS, -np.expm1(-exposure))


@pytest.mark.parametrize("step_days", [1, 0.25])
def test_hazard_is_the_rate_times_edge_weight_times_layer_weight(step_days):
    network = stars([1, 2, 3, 3], weights=[1, 0.2, 0.5, 1.5], layers=["a", "a", "b", "b"])
    options = {"days": 5, "step_days": step_days, "disease": FIXED_DURATION}
    world = on(network, 0.1, population={"layer_weights": {"b": 2}}, **options)
    assert_exposures(world, [0.4, 0.08, 1.6])


def test_a_lockdown_thins_every_layer_but_the_household():
    world = on(stars([1, 2], layers=["Home", "office"]), 0.2, days=5, disease=FIXED_DURATION)
    assert_exposures(world, [0.8, 0.8 * 0.5**2], Constant(1.0))


def test_timed_edges_transmit_only_on_their_days_of_the_cycle():
    network = stars([1, 2, 3, 3], days=[0, 2, 1, 2], weights=[1, 1, 2, 2], cycle_days=3)
    assert_exposures(on(network, 0.3, days=5, disease=FIXED_DURATION), [0.6, 0.3, 1.2])
    late = on(stars([1], days=[5], cycle_days=7), 0.3, days=9, disease=FIXED_DURATION)
    assert_exposures(late, [0])


def test_any_labels_name_people_and_the_isolated_escape():
    graph = nx.path_graph([("ward", 1), "b", 7, frozenset("x"), 2.5])
    graph.add_node("alone")
    run = Simulation(on(graph, 100, disease=FIXED_DURATION), NO_POLICY, first_cases=[("ward", 1)])
    assert run.run().people().index.tolist() == list(graph)
    assert run.person("b")["infected_by"] == ("ward", 1)
    assert run.person("alone")["state"] == "susceptible"
    assert list(run.transmission_tree().edges) == list(graph.edges)


def test_labels_may_come_in_an_array():
    network = Network.from_edges([0], [1], people=2, labels=np.array(["a", "b"]))
    assert Simulation(on(network, 1), NO_POLICY, first_cases=["b"]).person("b")["infections"] == 1


def edges_of(network):
    graph = Simulation(on(network, 1), NO_POLICY).contact_graph()
    return sorted((*sorted((a, b)), d["layer"], d["weight"]) for a, b, d in graph.edges(data=True))


def test_loops_and_empty_edges_are_dropped_and_repeats_add_their_weights():
    network = Network.from_edges([0, 1, 2, 1], [1, 0, 2, 2], people=3, weights=[1, 2, 5, 0])
    assert edges_of(network) == [(0, 1, "network", 3)]
    assert [note.split(":")[1] for note in network.notes] == [" 1."] * 3


def test_repeats_without_weights_count_once_and_direction_is_ignored():
    assert edges_of(nx.MultiDiGraph([(0, 1), (1, 0), (0, 1)])) == [(0, 1, "network", 1)]


def test_a_random_multigraph_is_exported_as_it_came():
    rng, graph, expected = np.random.default_rng(0), nx.MultiGraph(), {}
    for a, b, layer, weight in rng.integers([0, 0, 0, 1], [3, 150, 2, 9], (2000, 4)).tolist():
        graph.add_edge(a, b, layer="xy"[layer], weight=weight)
        key = (min(a, b), max(a, b), "xy"[layer])
        expected[key] = expected.get(key, 0) + weight
    assert edges_of(graph) == sorted((*key, w) for key, w in expected.items() if key[0] != key[1])


@pytest.mark.parametrize("weight", [-1, float("nan"), float("inf"), "heavy"])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(InputError, match="weight"):
        Network.from_networkx(nx.Graph([(0, 1, {"weight": 1}), (1, 2, {"weight": weight})]))


@pytest.mark.parametrize(
    ("graph", "message"),
    [(nx.Graph(), "no people"), (nx.empty_graph(5), "cannot carry"), (nx.path_graph(9), "cannot")],
)
def test_a_network_that_cannot_carry_the_epidemic_is_refused(graph, message):
    with pytest.raises(InputError, match=message):
        World("lockdown", network=graph)


def test_exports_can_be_written_as_graphml():
    world = World("lockdown", population={"agents": 400, "contacts": "town"})
    run = Simulation(world, NO_POLICY).run()
    contacts, tree = run.contact_graph(), run.transmission_tree()
    assert nx.is_branching(tree)
    assert tree.number_of_edges() == run.counts()["new_infections"].sum()
    for source, case, edge in tree.edges(data=True):
        assert edge["day"] >= tree.nodes[source]["infected_day"]
        if edge["layer"] != "community":
            assert edge["layer"] in {tie["layer"] for tie in contacts[source][case].values()}
    for graph in (contacts, tree):
        file = io.BytesIO()
        nx.write_graphml(graph, file)
        read = nx.parse_graphml(file.getvalue(), node_type=int)
        assert dict(read.nodes(data=True)) == dict(graph.nodes(data=True))
        assert read.number_of_edges() == graph.number_of_edges()
