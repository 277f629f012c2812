"""Faults that other simulators have shipped. Each test is named after what must hold instead."""

import copy
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

from abm import Simulation, World
from planner.policy import Constant, Orders, Threshold
from planner.settings import InputError
from tests.abm.kernels.test_tracing import NO_POLICY, binomial, overlaid, pairs, scene, star, traced

TOWN = {
    "params": {"infectious_days": 7, "transmission_per_day": 0.4, "fatality": 0.1},
    "population": {"agents": 4000, "contacts": "town"},
    "disease": {"latent_days": 2, "presymptomatic_days": 2, "asymptomatic_share": 0.3},
    "testing": {"screening_per_day": 0.05, "delay_days": 2, "specificity": 0.99},
    "tracing": {"depth": 2, "release_test_day": 5, "dropout_per_day": 0.02, "app_uptake": 0.3},
    "simulation": {"days": 60},
}
BUSY = Constant(Orders(home_unknown=0.2, test=0.5, isolate=0.2))


def town(**changes):
    return World("lockdown", **overlaid(TOWN, changes))


def infections(world, replicates, policy=NO_POLICY):
    runs = (Simulation(world, policy, k).run() for k in range(replicates))
    return np.array([run.counts()["new_infections"].sum() for run in runs])


def standard_error(values):
    return np.std(values, ddof=1) / math.sqrt(len(values))


def same_run(one, other):
    return one.counts().equals(other.counts()) and one.people().equals(other.people())


def stepped(simulation, steps):
    for _ in range(steps):
        simulation.step()
    return simulation


@pytest.mark.parametrize("trigger", ["on_symptoms", "on_positive_test"])
def test_each_trigger_alone_traces_people_and_lowers_infections(trigger):
    alone = {"on_symptoms": False, "on_positive_test": False, trigger: True}
    world = town(tracing=alone)
    assert traced(Simulation(world, NO_POLICY))
    averted = infections(town(tracing=None), 10) - infections(world, 10)
    assert averted.mean() > 4 * standard_error(averted)


@pytest.mark.parametrize("delay_days", [0, 2])
@pytest.mark.parametrize("depth", range(4))
def test_depths_0_to_3_reach_exactly_that_far_along_a_chain(depth, delay_days):
    simulation = scene(nx.path_graph(8), tracing={"depth": depth, "delay_days": delay_days})
    assert traced(simulation) == set(range(1, depth + 1))


def test_deep_tracing_of_a_dense_graph_finishes_and_notifies_each_person_once():
    simulation = scene(nx.complete_graph(200), tracing={"depth": 10})
    assert simulation.run().counts()["traced"].sum() == len(traced(simulation)) == 199


@pytest.mark.parametrize("contacts", ["mixed", "town"])
def test_delays_of_0_to_10_days_notify_the_same_contacts_only_later(contacts):
    population = {"agents": 2000, "contacts": contacts}
    at_once = traced(scene(None, cases=range(5), population=population))
    assert len(at_once) > 100
    for delay in range(11):
        late = scene(None, cases=range(5), population=population, tracing={"delay_days": delay})
        assert traced(late) == at_once
        assert np.flatnonzero(late.counts()["traced"]).tolist() == [3 + delay]


@pytest.mark.parametrize("step_days", [1, 0.25])
@pytest.mark.parametrize("days", [0, 1, 5, 14])
def test_quarantine_lasts_exactly_as_set(days, step_days):
    simulation = scene(
        star(10), tracing={"quarantine_days": days}, simulation={"step_days": step_days}
    )
    assert simulation.run().counts()["quarantined"].sum() * step_days == 10 * days


def test_true_and_detected_infections_are_separate_series():
    simulation = Simulation(town(params={"antibody_test": False}), BUSY).run()
    counts, people = simulation.counts(), simulation.people()
    assert counts["infected"][0] + counts["new_infections"].sum() == people["infections"].sum()
    assert 0 < counts["diagnoses"].sum() == people["known"].sum() < people["infections"].sum()


def test_states_and_places_sum_to_the_population_at_every_step():
    counts = Simulation(town(), BUSY).run().counts()
    assert counts["dead"].iloc[-1] > 0
    assert (counts[["susceptible", "infected", "recovered", "dead"]].sum(axis=1) == 4000).all()
    placed = counts[["at_work", "at_home", "isolated"]].sum(axis=1).to_numpy()[:-1]
    assert (placed + counts["dead"].rolling(2).mean().to_numpy()[1:] == 4000).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"disease": {"presymptomatic_days": None}},
        {"disease": {"asymptomatic_share": 1}},
        {"testing": {"reporting_share": 0}},
        {"tracing": {"on_symptoms": False}},
        {
            "tracing": {"on_symptoms": False, "on_positive_test": False},
            "testing": {"screening_per_day": 1},
        },
    ],
)
def test_tracing_with_nothing_to_trigger_it_is_refused(changes):
    with pytest.raises(InputError, match="nothing would start tracing"):
        scene(star(3), **changes)


def test_with_no_symptoms_and_no_tests_nobody_is_traced():
    """The model's signals could lead to tests, so the scenario stands, but none is ordered."""
    tables = {"population": {"agents": 2000}, "tracing": {"coverage": 1}}
    world = World("testing", {"symptoms_per_week": 0}, simulation={"days": 70}, **tables)
    counts = Simulation(world, NO_POLICY).run().counts().sum()
    assert counts["new_infections"] > 500
    assert counts["traced"] == counts["diagnoses"] == 0
    assert traced(Simulation(world, Constant(Orders(test=1))))


@pytest.mark.slow
def test_results_converge_as_the_step_halves():
    """A coarse step makes interviews late by half a step, so the error halves with the step."""
    changes = {"population": {"agents": 20_000}, "tracing": {"capacity_per_day": 400}}
    runs = {
        step: infections(town(simulation={"step_days": step}, **changes), 100)
        for step in (1, 0.5, 0.25, 0.125, 0.0625)
    }
    finest = runs.pop(0.0625)
    for step, coarse in runs.items():
        error = coarse - finest
        # No more than if every infection, which lasts a week, were found a whole step later.
        assert abs(error.mean()) < finest.mean() * step / 7 + 4 * standard_error(error)
    assert abs(np.mean(runs[0.125] - finest)) < abs(np.mean(runs[1] - finest))


@pytest.mark.parametrize("step_days", [1, 0.5, 0.1])
@pytest.mark.parametrize("rate", [0.05, 0.6])
def test_a_two_person_contact_transmits_by_the_exponential_law_at_any_step(rate, step_days):
    """The contact ends with isolation after 2.5 days, part of the way through a daily step."""
    simulation = scene(
        pairs(20_000),
        cases=range(20_000),
        population={"transmission_per_contact_day": rate},
        simulation={"step_days": step_days, "days": 5},
    )
    infected = simulation.run().counts()["new_infections"].sum()
    assert infected == binomial(20_000, 1 - math.exp(-rate * 2.5))


def test_replicates_differ_and_any_one_can_be_rerun_alone():
    world = town()
    runs = [Simulation(world, BUSY, k).run() for k in range(4)]
    assert len({run.path().tobytes() for run in runs}) == 4
    assert same_run(Simulation(town(), BUSY, 2).run(), runs[2])


def test_the_number_of_workers_changes_nothing():
    world = town()

    def paths(workers):
        with ThreadPoolExecutor(workers) as pool:
            runs = pool.map(lambda k: Simulation(world, BUSY, k).run(), range(6))
            return [run.path().tobytes() for run in runs]

    assert paths(1) == paths(3)


def labelled_run():
    """Text labels and layers are what a hash seed could reorder."""
    graph = nx.relabel_nodes(nx.gnm_random_graph(300, 1500, seed=1), "person {}".format)
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["layer"] = ("household", "work", "club")[number % 3]
    world = World("lockdown", network=graph, **overlaid(TOWN, {"population": None}))
    simulation = Simulation(world, BUSY, first_cases={f"person {k}" for k in range(9)}).run()
    return simulation.counts().to_csv() + simulation.people().to_csv()


@pytest.mark.slow
def test_the_hash_seed_and_the_process_change_nothing(pytestconfig):
    another_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import {__name__} as m; print(m.labelled_run(), end='')"],
        env=os.environ | {"PYTHONHASHSEED": another_seed},
        cwd=pytestconfig.rootpath,
        text=True,
    )
    assert printed.splitlines() == labelled_run().splitlines()


def test_stepping_two_models_alternately_equals_running_each_alone():
    """They share one policy object, which has a memory of sorts."""
    policy = Threshold(0.5, on=0.012, off=0.008)
    worlds = town(), town(tracing={"coverage": 0.2}, population={"agents": 3000})
    alone = [Simulation(world, copy.deepcopy(policy)).run() for world in worlds]
    together = [Simulation(world, policy) for world in worlds]
    while not together[0].finished:
        for simulation in together:
            simulation.step()
    assert all(map(same_run, alone, together))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_with_tests_and_traces_pending_continues_identically(clone):
    original = stepped(Simulation(town(params={"initial_infected": 0.02}), BUSY), 8)
    assert (original.counts()[["tests", "diagnoses"]][5:8].sum() > 0).all()
    twin = clone(original)
    original.run()
    assert twin.day == 8
    assert same_run(twin.run(), original)


def test_the_record_of_a_day_never_changes_afterwards():
    simulation, days = Simulation(town(), BUSY), []
    while not simulation.finished:
        simulation.step()
        days.append(simulation.path()[-2])
    assert simulation.path()[:-1].tolist() == [day.tolist() for day in days]


def who_infected_whom(world, policy):
    people = Simulation(world, policy).run().people()
    assert people["infections"].sum() > 100
    return people[["state", "infected_day", "infected_by", "infected_in"]]


@pytest.mark.parametrize("model", ["lockdown", "testing", "vaccine", "timing"])
@pytest.mark.parametrize("contacts", ["mixed", "town"])
@pytest.mark.parametrize(
    "idle",
    [
        {"coverage": 0},
        {"coverage": 1, "depth": 2, "quarantine_days": 0, "dropout_per_day": 0.5},
        {"coverage": 1, "compliance": 0, "release_test_day": 3},
    ],
    ids=["coverage 0", "no quarantine", "nobody complies"],
)
def test_a_programme_that_does_nothing_gives_exactly_the_infections_of_none(model, contacts, idle):
    tables = overlaid(TOWN, {"params": None, "tracing": None})
    tables = overlaid(
        tables, {"population": {"contacts": contacts}, "disease": {"imports_per_day": 2}}
    )
    policy = Constant(Orders(home_unknown=0.1))
    without = who_infected_whom(World(model, **tables), policy)
    assert who_infected_whom(World(model, tracing=idle, **tables), policy).equals(without)
