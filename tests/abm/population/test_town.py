"""The synthetic town, seen through its exports."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

from abm import Simulation, World
from abm.kernels.data import RECORD
from abm.settings import Town
from planner import Constant, InputError, Orders, solve
from tests.abm.tools import NO_POLICY, assert_mean, assert_share, runs, scores
from tests.papers import PAPERS

PEOPLE = 10_000
BANDS = [0, 18, 40, 65]


def town_of(agents=PEOPLE, params=None, model="lockdown", population=None, **tables):
    population = {"agents": agents, "contacts": "town"} | (population or {})
    return World(model, params, population=population, **tables)


def groups(**town):
    """The ages in each household, workplace and class of two or more, and everybody's ages."""
    graph = Simulation(town_of(town=town), NO_POLICY).contact_graph()
    ages = np.array([age for _, age in graph.nodes(data="age")])
    layers = {name: nx.Graph() for name in ("household", "work", "school")}
    for one, other, layer in graph.edges(data="layer"):
        layers[layer].add_edge(one, other)
    parts = {k: [ages[list(c)] for c in nx.connected_components(g)] for k, g in layers.items()}
    return parts, ages


@pytest.fixture(scope="module")
def usual():
    return groups()


def test_household_sizes_and_ages_follow_their_tables(usual):
    parts, ages = usual
    homes = np.bincount([len(home) for home in parts["household"]])
    homes[1] = PEOPLE - homes @ np.arange(homes.size)
    for count, share in zip(homes[1:], Town().household_sizes, strict=True):
        assert_share(count, homes.sum(), share)
    for count, share in zip(np.bincount(ages // 10), Town().age_shares, strict=True):
        assert_share(count, PEOPLE, share)


def test_every_child_lives_with_an_adult(usual):
    parts, ages = usual
    assert sum(sum(home < 18) for home in parts["household"] if home.max() >= 18) == sum(ages < 18)


def test_workplaces_and_classes_hold_the_right_people(usual):
    parts, ages = usual
    workers, pupils = np.concatenate(parts["work"]), np.concatenate(parts["school"])
    assert (workers.min(), workers.max(), pupils.min(), pupils.max()) == (18, 64, 5, 17)
    assert_share(workers.size, np.sum((ages >= 18) & (ages < 65)), 0.75)
    assert np.sum((ages >= 5) & (ages < 18)) - pupils.size <= 1  # The last class may be of one.
    assert_mean([len(group) for group in parts["work"]], 12)
    assert_mean([len(group) for group in parts["school"]], 20)
    assert max(np.ptp(group) for group in parts["school"]) <= 1


def test_a_users_tables_shape_the_groups():
    alike = np.eye(4).tolist()
    parts, ages = groups(
        household_sizes=[0, 1],
        age_bands=[18, 40, 65],
        age_shares=[2, 2, 1],
        workplace_size=4,
        mixing_bands=BANDS,
        age_mixing={"home": alike, "work": alike},
    )
    assert [len(home) for home in parts["household"]] == [2] * (PEOPLE // 2)
    assert_share(np.sum(ages >= 65), PEOPLE, 0.2)
    for layer in ("household", "work"):
        assert np.mean([np.ptp(np.digitize(group, BANDS)) == 0 for group in parts[layer]]) > 0.9


def test_community_infections_follow_the_reciprocal_mixing_matrix():
    matrix = np.array([[6, 1], [3, 2]])
    town = {"age_bands": [0, 40], "age_shares": [1, 3], "mixing_bands": [0, 40]}
    world = town_of(
        200_000,
        {"initial_infected": 0.01, "initial_susceptible": 0.99},
        town=town | {"age_mixing": {"other": matrix.tolist()}},
        population={"layer_weights": {"household": 0, "work": 0, "school": 0}},
        disease={"latent_days": 1, "duration_shape": 1e6},
        simulation={"days": 2},
    )
    infections = np.zeros((2, 2))
    for run in runs(world, replicates=6):
        people = run.people()
        old, source = (people["age"] >= 40).astype(int), people["infected_by"].dropna()
        np.add.at(infections, (old[source.tolist()], old[source.index.tolist()]), 1)
    meetings = np.array([[0.25], [0.75]]) * matrix
    expected = (meetings + meetings.T) / (2 * meetings.sum())
    for count, share in zip(infections.flat, expected.flat, strict=True):
        assert_share(count, infections.sum(), share)


def test_fatality_by_age_follows_the_profile_and_keeps_the_average():
    params = {
        "initial_infected": 1,
        "initial_susceptible": 0,
        "fatality": 0.05,
        "fatality_slope": 0,
    }
    town = {"fatality_by_age": True, "fatality_bands": [0, 60], "fatality_profile": [1, 10]}
    people = Simulation(town_of(100_000, params, town=town), NO_POLICY).run().people()
    old, dead = people["age"] >= 60, people["state"] == "dead"
    young_chance = 0.05 / (1 + 9 * old.mean())
    assert_share(dead[~old].sum(), (~old).sum(), young_chance)
    assert_share(dead[old].sum(), old.sum(), 10 * young_chance)


def test_people_sent_home_still_meet_their_household():
    params = {"effectiveness": 1, "max_lockdown": 1}
    people = Simulation(town_of(params=params), Constant(1.0)).run().people()
    assert set(people["infected_in"].dropna()) == {"outside", "household"}


@pytest.mark.parametrize("agents", [1, 2, 3, 30])
def test_a_tiny_town_runs(agents):
    town = {"mixing_bands": BANDS, "age_mixing": dict.fromkeys(("home", "work"), [[1] * 4] * 4)}
    run = Simulation(town_of(agents, town=town), NO_POLICY).run()
    assert sum(run.state()[:4]) == agents


def test_a_table_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match=r"age_mixing\.home needs one entry for each of the 4"):
        town_of(town={"mixing_bands": BANDS, "age_mixing": {"home": [[1, 2], [3, 4]]}})


@pytest.mark.parametrize("model", PAPERS)
@pytest.mark.slow
def test_the_solved_policy_saves_lives_in_a_town(model):
    world = town_of(20_000, {"initial_infected": 0.005} if model == "timing" else {}, model)
    policy = solve(model, world.params.model_dump()).plan
    solved, none = (scores(world, p, 3) for p in (policy, NO_POLICY))
    assert np.isfinite(solved.to_numpy()).all()
    assert (solved["attack_pct"] < none["attack_pct"]).all()


def test_memory_grows_with_days_only_by_a_row_of_totals():
    """The disease is endemic and traced throughout, so a log of cases or contacts would show."""

    def peak_bytes(days):
        world = town_of(
            5000,
            {"waning_per_week": 0.2, "vaccine_week": 1e4},
            "vaccine",
            tracing={"coverage": 0.3},
            simulation={"days": days},
        )
        tracemalloc.start()
        # Plain orders, as amending those of a policy fills the interpreter's own list of tuples.
        run = Simulation(world, Constant(Orders())).run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert run.state().infected > 500
        return peak

    by_age = 9 * 3 * 8  # Three totals of confinement for each band.
    peak_bytes(100)  # Compiling takes memory too.
    assert peak_bytes(1100) - peak_bytes(100) < 1000 * (RECORD.itemsize + by_age + 50)


@pytest.mark.slow
def test_a_town_of_a_million_has_an_epidemic_of_the_same_size_as_a_small_one():
    large = Simulation(town_of(1_000_000), NO_POLICY).run().metrics()["attack_pct"]
    assert_mean(scores(town_of(100_000), replicates=10)["attack_pct"], large, slack=0.2)
