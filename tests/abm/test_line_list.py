"""A line list is the same whenever it is asked for, and agrees with every other view of a run."""

import copy
import pickle
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import Constant, Orders, Threshold
from tests.abm.designs import binomial_agrees, until
from tests.abm.tools import NO_POLICY, assert_mean

PROGRAMME = {
    "disease": {"latent_days": 2, "incubation_days": "gamma(4, 1)", "infectious_days": 5}
    | {"r0": 4, "asymptomatic_share": 0.3, "imports_per_day": 0.5, "offspring_dispersion": 0.5},
    "testing": {"confirm_symptoms": True, "delay_days": "gamma(2, 2)", "screening_per_day": 0.02},
    "tracing": {"coverage": 0.2, "delay_days": "gamma(2, 1)", "quarantine_days": 4},
}
WANING = {"waning_per_week": 0.5, "vaccine_week": 4}
DESIGNS = {
    "plain": ("lockdown", {"fatality": 0.1}, {}, Threshold(0.5, 0.1, 0.05)),
    "traced": ("lockdown", {"fatality": 0.1}, PROGRAMME, Threshold(0.3, 0.03, 0.02)),
    "town": ("lockdown", {}, PROGRAMME | {"population": {"contacts": "town"}}, NO_POLICY),
    "quarter days": ("timing", {"initial_infected": 0.01}, PROGRAMME, NO_POLICY),
    "waning": ("vaccine", WANING, PROGRAMME, Constant(Orders(vaccination_per_week=0.05))),
    "weekly": ("testing", {}, {"testing": {"delay_days": 2}}, Constant(Orders(test=0.5))),
}
DAYS = 84


@cache
def world_of(name):
    model, params, tables, _ = DESIGNS[name]
    population = {"agents": 2000} | tables.get("population", {})
    simulation = {"days": DAYS, "step_days": 0.25 if name == "quarter days" else None}
    return World(model, params, **tables | {"population": population, "simulation": simulation})


def start(name, **options):
    return Simulation(world_of(name), DESIGNS[name][-1], replicate=3, **options)


def assert_same_run(one, other):
    for view in (Simulation.counts, Simulation.people, Simulation.line_list):
        pd.testing.assert_frame_equal(view(one), view(other), check_exact=True)


@pytest.mark.parametrize("first_cases", [None, range(0, 2000, 50)], ids=["random", "named"])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_list_asked_for_later_equals_one_kept_and_leaves_the_run_unchanged(name, first_cases):
    kept = until(start(name, first_cases=first_cases, line_list=True), 28)
    midway = until(start(name, first_cases=first_cases), 28)
    pickled = pickle.loads(pickle.dumps(midway))
    assert_same_run(midway, kept)
    copies = [midway, pickled, copy.deepcopy(midway), pickle.loads(pickle.dumps(kept))]
    kept.run()
    for other in [*copies, start(name, first_cases=first_cases)]:
        assert_same_run(other.run(), kept)
    assert len(kept.line_list()) > 200


def test_a_list_asked_for_on_day_0_has_the_first_cases():
    simulation = start("traced", first_cases=[7, 3])
    cases = simulation.line_list()
    assert cases[["person", "infected_day", "outcome"]].to_numpy().tolist() == [
        [3, 0, "infected"],
        [7, 0, "infected"],
    ]
    assert_same_run(simulation.run(), start("traced", first_cases=[7, 3]).run())


def test_a_replay_does_not_ask_the_policy_again():
    days_asked = []

    def policy(seen):
        days_asked.append(seen.day)
        return 0.6 * (seen.previous.home_unknown == 0)

    simulation = Simulation(world_of("plain"), policy).run()
    people = simulation.people()
    simulation.line_list()
    assert days_asked == list(range(DAYS))
    pd.testing.assert_frame_equal(simulation.people(), people)


@pytest.mark.parametrize("day", [28, DAYS])
@pytest.mark.parametrize("name", DESIGNS)
def test_the_list_agrees_with_the_counts(name, day):
    simulation = until(start(name), day)
    cases, counts = simulation.line_list(), simulation.counts()
    assert cases["infected_day"].is_monotonic_increasing
    assert not (cases.filter(like="_day") > day).any(axis=None)

    def by_record(days):
        """On the weekly clock, what happens during a week is dated at its end."""
        side = "right" if simulation.world.weekly else "left"
        return np.searchsorted(np.sort(days.dropna()), counts["day"], side)

    def totals(column):
        return np.append(0, counts[column].cumsum()[:-1])

    first = int(counts["infected"][0])
    new, ended = by_record(cases["infected_day"][first:]), by_record(cases["ended_day"])
    assert new.tolist() == totals("new_infections").tolist()
    assert (first + new - ended).tolist() == counts["infected"].tolist()
    deaths = by_record(cases["ended_day"][cases["outcome"] == "dead"])
    assert deaths.tolist() == totals("new_deaths").tolist()
    assert cases["diagnosed_day"].count() == counts["diagnoses"].sum()
    if not simulation.world.weekly:
        assert by_record(cases["diagnosed_day"]).tolist() == totals("diagnoses").tolist()


@pytest.mark.parametrize("name", DESIGNS)
def test_each_person_s_latest_row_agrees_with_their_state(name):
    simulation = until(start(name), 42)
    cases, people = simulation.line_list(), simulation.people()
    assert cases["person"].value_counts().to_dict() == dict(
        people["infections"][people["infections"] > 0]
    )
    latest = cases.drop_duplicates("person", keep="last").set_index("person")
    people = people.loc[latest.index]
    assert latest["infected_day"].to_numpy() == pytest.approx(people["infected_day"], abs=1e-4)
    assert latest["infector"].tolist() == people["infected_by"].tolist()
    assert latest["layer"].tolist() == people["infected_in"].tolist()
    ill = latest["outcome"] == "infected"
    assert ill.equals(people["state"].isin(["latent", "infectious"]))
    if name != "waning":  # There, newcomers take the places of the dead.
        assert (latest["outcome"] == "dead").equals(people["state"] == "dead")
    assert people["traced"][latest["notified_day"].notna()].all()
    assert people["known"][ill].equals(latest["diagnosed_day"][ill].notna())


@pytest.mark.parametrize("name", DESIGNS)
def test_nothing_precedes_its_infection_and_each_infector_was_infected_at_the_time(name):
    cases = start(name).run().line_list()
    for column in ("onset_day", "diagnosed_day", "notified_day", "ended_day"):
        assert not (cases[column] < cases["infected_day"] - 1e-4).any(), column
    infectees = cases.dropna(subset="infector").astype({"infector": int})
    sources = cases.rename(columns={"person": "source", "infected_day": "from"})
    pairs = pd.merge_asof(
        infectees[["infected_day", "infector"]],
        sources[["source", "from", "ended_day"]].astype({"source": int}),
        left_on="infected_day",
        right_on="from",
        left_by="infector",
        right_by="source",
    )
    assert pairs["from"].notna().all()
    assert not (pairs["ended_day"] < pairs["infected_day"]).any()


def test_on_the_weekly_clock_infections_last_a_geometric_number_of_weeks():
    world = World("testing", population={"agents": 20_000})
    cases = Simulation(world, NO_POLICY).run().line_list().query("0 < infected_day < 300")
    days = cases[["infected_day", "onset_day", "diagnosed_day", "ended_day"]]
    assert ((days % 7).fillna(0) == 0).all(axis=None)
    assert cases["onset_day"].equals(cases["diagnosed_day"])
    weeks = (cases["ended_day"] - cases["infected_day"]) / 7
    ends, shows = 7 / 18, 13 / 36
    binomial_agrees((weeks == 1).sum(), len(cases), ends)
    assert_mean(weeks, 1 / ends)
    ever_ill = (1 - ends) * shows / (1 - (1 - ends) * (1 - shows))
    binomial_agrees(cases["onset_day"].count(), len(cases), ever_ill)


def test_with_waning_the_tree_has_a_node_for_each_infection():
    world = World(
        "vaccine", {"waning_per_week": 0.05}, population={"agents": 2000}, simulation={"days": 600}
    )
    simulation = Simulation(world, NO_POLICY).run()
    tree, people, counts = simulation.transmission_tree(), simulation.people(), simulation.counts()
    infections = counts["infected"][0] + counts["new_infections"].sum()
    print(f"{len(tree)} nodes for {infections:.0f} infections")
    assert len(tree) == len(simulation.line_list()) == infections > 2 * world.agents
    assert nx.is_branching(tree)
    assert nx.number_weakly_connected_components(tree) == counts["infected"][0]
    assert set(tree) == {
        person if number == 1 else f"{person} #{number}"
        for person, times in people["infections"].items()
        for number in range(1, times + 1)
    }
    days = tree.nodes(data="infected_day")
    assert all(days[infector] <= days[infectee] for infector, infectee in tree.edges)
    assert sorted(simulation.offspring()[0]) == sorted(degree for _, degree in tree.out_degree)


def test_a_late_report_goes_to_the_infection_that_it_is_about():
    world = World(
        "vaccine",
        {"waning_per_week": 1, "diagnosed_share": 0},
        population={"agents": 2000},
        disease={"incubation_days": 1, "infectious_days": 3},
        testing={"reporting_delay_days": 20},
        simulation={"days": 100},
    )
    cases = Simulation(world, NO_POLICY).run().line_list().query("infected_day < 78")
    assert (cases.groupby("person")["infected_day"].diff() < 20).sum() > 1000
    waits = (cases["diagnosed_day"] - cases["infected_day"]).to_numpy()
    assert waits == pytest.approx(21, abs=1e-3)


@pytest.mark.parametrize(
    "label", [lambda k: f"p{k}", lambda k: (k // 10, k % 10), lambda k: (k, "x") if k % 2 else k]
)
def test_labels_take_the_place_of_numbers(label):
    graph = nx.random_regular_graph(6, 100, seed=0)
    labelled = nx.relabel_nodes(graph, label)

    def run(network, first):
        world = World("vaccine", WANING, network=network, simulation={"days": 150})
        return Simulation(world, NO_POLICY, first_cases=first).run()

    numbers = run(graph, range(10)).line_list()
    simulation = run(labelled, [label(k) for k in range(10)])
    cases = simulation.line_list()
    assert cases["person"].tolist() == [label(k) for k in numbers["person"]]
    assert cases["infector"].tolist() == [k if k is None else label(k) for k in numbers["infector"]]
    tree = simulation.transmission_tree()
    assert len(tree) == len(cases) > 100
    assert set(cases["person"]) <= set(tree)
