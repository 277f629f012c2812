"""The agents of declared models, against their mean field and against sums done by hand."""

import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import (
    Constant,
    GroupOrders,
    InputError,
    Orders,
    Schedule,
    declare,
    mean_field,
    with_measures,
)

HOSPITAL = declare(
    r0=2.6,
    immunity_days=120,
    population_share=[0.7, 0.3],
    group_names=["young", "old"],
    lowest_age=[0, 55],
    contacts={"work": [[8, 1], [2, 3]], "other": [[1, 1], [1, 4]]},
    effectiveness={"work": 0.9, "other": 0.3},
    doses_per_day=0.01,
    vaccine_start_day=10,
    fatality_rise=40,
    horizon_days=90,
    cost_per_dose=1,
    wage=[1, 0.3],
    initial_infected=[0.03, 0.01],
    initial_susceptible=0.9,
    stages={
        "latent": {"days": 3, "shape": 2, "then": {"ill": [0.5, 0.9], "silent": [0.5, 0.1]}},
        "silent": {"days": 5, "infectiousness": 0.5, "ill": False},
        "ill": {
            "days": 5,
            "infectiousness": 1,
            "then": {"hospital": [0.05, 0.3], "recovered": [0.95, 0.7]},
        },
        "hospital": {
            "days": 8,
            "hospital": True,
            "cost_per_day": 10,
            "then": {"dead": [0.1, 0.3], "recovered": [0.9, 0.7]},
        },
    },
)
BY_GROUP = Schedule([5, 50], [GroupOrders([0.2, 0.6], doses=[0.002, 0.008]), 0.0])
BY_SETTING = Constant(GroupOrders({"young": {"work": 0.6, "other": 0.1}, "old": [0.1, 0.7]}))
MEASURES = [
    {"stay_home": 0.3, "from_day": 5, "to_day": 25},
    {"transmission": 0.8, "from_day": 20},
]
SETTINGS = {"output_by_setting": {"work": 0.7, "other": 0.2}}
DYING_BEFORE_HOSPITAL = {
    "stages": {"ill": {"then": {"dead": 0.1, "hospital": 0.3, "recovered": 0.6}}}
}
SEEDED = {"initial_infected": 0.1, "initial_susceptible": 0.9}
SMALL = {"agents": 3000}
TOWN = {"agents": 20_000, "contacts": "town"}


def totals(path, metrics):
    """What a run adds up to, in all and in each group."""
    path = pd.DataFrame(path)
    sums = {name: path[name].sum() for name in path if name.startswith(("idle:", "stage:"))}
    ends = {name: path[name].iloc[-1] for name in path if name.startswith(("dead:", "infections:"))}
    return sums | ends | {name: value for name, value in metrics.items() if "peak" not in name}


@pytest.mark.parametrize(
    ("policy", "params"),
    [
        (BY_GROUP, {}),
        pytest.param(BY_GROUP, DYING_BEFORE_HOSPITAL, marks=pytest.mark.slow),
        pytest.param(BY_SETTING, SETTINGS, marks=pytest.mark.slow),
        pytest.param(BY_GROUP, {"antibody_test": False}, marks=pytest.mark.slow),
        pytest.param(with_measures(BY_SETTING, MEASURES), SETTINGS, marks=pytest.mark.slow),
    ],
)
def test_agents_follow_the_mean_field(policy, params):
    """Within 4 standard errors, and 0.5% for a step of a day."""
    world = World(HOSPITAL, params, population={"agents": 60_000})
    runs = (Simulation(world, policy, replicate).run() for replicate in range(12))
    table = pd.DataFrame(totals(run.path(), run.metrics()) for run in runs)
    expected = pd.Series(totals(*mean_field(HOSPITAL, policy, params)))
    allowed = 4 * table.sem() + 0.005 * expected.abs()
    assert (table.mean() - expected).abs().sub(allowed).max() <= 0
    assert expected["hospital_days_per_person"] > 0.1


def test_a_lockdown_reaches_the_people_of_those_ages():
    world = World("groups", population=TOWN, simulation={"days": 3})
    shielding = Constant(GroupOrders({"old": 1.0, "middle-aged": 0.5}))
    simulation = Simulation(world, shielding).run()
    people = simulation.people().query("state == 'susceptible'")
    home = (people["place"] == "home").groupby(pd.cut(people["age"], [-1, 49, 64, 200])).mean()
    assert home.tolist() == pytest.approx([0, 0.5, 1], abs=4 * 0.5 / 3000**0.5)
    assert home.iloc[[0, 2]].tolist() == [0, 1]
    assert set(people.query("age >= 65")["group"]) == {"old"}


def test_in_a_town_each_age_has_its_groups_fatality():
    params = {"fatality": [0, 0, 0.5], "fatality_rise": 0, "transmission_per_day": 0.3}
    simulation = Simulation(World("groups", params, population=TOWN), Constant()).run()
    people = simulation.people().query("infections > 0")
    old = people["age"] >= 65
    assert not (people[~old]["state"] == "dead").any()
    dead = (people[old]["state"] == "dead").mean()
    assert dead == pytest.approx(0.5, abs=4 * 0.5 / old.sum() ** 0.5)


def test_a_lockdown_of_one_setting_acts_on_the_layer_of_that_name():
    params = {
        "contacts": {
            name: np.ones((3, 3)).tolist() for name in ("home", "school", "work", "other")
        },
        "output_by_setting": {"school": 0.2, "work": 0.6},
        "effectiveness": 1,
        "max_lockdown": 1,
        "antibody_test": False,
        "isolated_share": 0,
        "transmission_per_day": 0.25,
        "horizon_days": 60,
    }
    programme = {"testing": {"screening_per_day": 0.005}, "tracing": {"coverage": 1}}
    world = World("groups", params, population=TOWN, warn=False, **programme)
    simulation = Simulation(world, Constant(GroupOrders([{"school": 1.0}] * 3))).run()
    infections = simulation.line_list()["layer"].value_counts()
    assert "school" not in infections
    assert infections["work"] > 100
    ages = simulation.people()["age"]
    pupils = ages.between(5, 17).mean()
    assert simulation.metrics()["school_days_lost_per_person"] == pytest.approx(
        60 * pupils, rel=0.002
    )


def test_tracers_find_no_strangers_in_a_setting_that_is_shut():
    params = {"effectiveness": 1, "max_lockdown": 1, "horizon_days": 20, "antibody_test": False}
    world = World("groups", params | SEEDED, population=SMALL, tracing={})
    people = Simulation(world, Constant(GroupOrders({"old": 1.0}))).run().people()
    traced = people.groupby("group", observed=True)["traced"].sum()
    assert traced["old"] == 0
    assert traced["young"] > 50


def test_doses_go_to_their_group_from_their_day_until_all_have_had_one():
    params = {"doses_per_day": 0.02, "vaccine_start_day": 5, "horizon_days": 30}
    world = World("groups", params, population=SMALL)
    path = Simulation(world, Constant(GroupOrders(doses={"old": 0.02}))).run().path()
    expected = np.clip(0.02 * (np.arange(31) - 5), 0, 0.21)
    assert path["vaccinated:old"] == pytest.approx(expected, abs=1 / 3000)
    assert not path["vaccinated:young"].any()


@pytest.mark.parametrize(
    "tables",
    [
        {"testing": {"compliance": 0, "reporting_share": 0, "reporting_delay_days": 5}},
        {"disease": {"latent_days": 2, "incubation_days": 4, "asymptomatic_share": 0.5}},
    ],
)
def test_everyone_in_hospital_is_isolated(tables):
    world = World(HOSPITAL, population=SMALL, simulation={"days": 30}, warn=False, **tables)
    simulation = Simulation(world, Constant()).run()
    last = simulation.path()[-1]
    in_hospital = last["stage:hospital:young"] + last["stage:hospital:old"]
    assert in_hospital > 0
    assert last["hospital_load"] == pytest.approx(in_hospital)
    assert (simulation.people()["place"] == "isolation").mean() >= in_hospital - 1e-12


@pytest.mark.study
@pytest.mark.parametrize(
    "disease",
    [
        {},
        {"latent_days": 6, "asymptomatic_share": 0.4, "asymptomatic_infectiousness": 0.5},
        {"infectious_days": 2, "duration_shape": 3},
        {"offspring_dispersion": 0.5},
    ],
)
def test_r0_is_the_growth_from_one_generation_to_the_next(disease):
    """The leading eigenvalue of who infected whom, while nearly everyone is susceptible."""
    params = {"doses_per_day": 0, "initial_susceptible": None, "immunity_days": None}
    tables = {"population": {"agents": 2_000_000}, "simulation": {"days": 60}, "disease": disease}
    world = World(HOSPITAL, params, warn=False, **tables)
    first = [*range(1500), *range(1_998_500, 2_000_000)]
    simulation = Simulation(world, Constant(), first_cases=first, line_list=True)
    rates = []
    while not simulation.finished:
        # Stopping the second generation keeps the population susceptible.
        people = simulation.view()
        cases = np.flatnonzero(np.isin(people.true_state(), ["latent", "infectious"]))
        people.isolate(np.setdiff1d(cases, first), 100)
        simulation.step()
    cases = simulation.line_list()
    second = cases[cases["infector"].isin(first)]
    for part in range(10):
        own = second[second["infector"] % 10 == part]
        counts = pd.crosstab(own["infector"] >= 1_400_000, own["person"] >= 1_400_000) / 150
        rates.append(np.linalg.eigvals(counts).real.max())
    assert np.mean(rates) == pytest.approx(2.6, abs=4 * np.std(rates, ddof=1) / 10**0.5)
    assert world.r0 == pytest.approx(2.6)


def test_cases_who_are_not_reported_go_on_infecting():
    """With nobody isolated, the final size is that of R0 = beta / gamma."""
    params = {"isolated_share": 0.5, "transmission_per_day": 0.4, "infectious_days": 5}
    params |= {"horizon_days": 150}
    world = World("groups", params, population={"agents": 30_000}, testing={"reporting_share": 0})
    attacks = [Simulation(world, Constant(), k).run().metrics()["attack_pct"] for k in range(6)]
    _, free = mean_field("groups", Constant(), params | {"isolated_share": 0})
    assert np.mean(attacks) == pytest.approx(free["attack_pct"], abs=4 * pd.Series(attacks).sem())


def test_a_programme_that_starts_late_changes_who_is_reported():
    params = {"isolated_share": 0.5, "latent_days": 2, "horizon_days": 60} | SEEDED
    hidden = with_measures(Constant(), [{"testing": {"reporting_share": 0}, "from_day": 20}])
    cases = Simulation(World("groups", params, population=SMALL), hidden).run().line_list()
    assert 19 < cases["diagnosed_day"].max() <= 20
    assert (cases["infected_day"] > 20).sum() > 100


def test_a_run_can_be_copied_replayed_and_followed_on():
    world = World(HOSPITAL, SETTINGS, population=SMALL)
    simulation = Simulation(world, BY_SETTING)
    for _ in range(30):
        simulation.step()
    twins = [copy.deepcopy(simulation), pickle.loads(pickle.dumps(simulation))]
    later = simulation.path_after(10)
    assert later["vaccinated:old"][-1] > later["vaccinated:old"][30] > 0
    assert not later["lockdown:old"][30:].any()
    simulation.line_list()
    path = simulation.run().path()
    assert all(np.array_equal(twin.run().path(), path) for twin in twins)


def test_a_policy_sees_each_group_as_it_was_when_the_data_were_taken():
    seen_by_day = {}

    def watch(seen):
        seen_by_day[seen.day] = seen.groups
        return 0.0

    world = World(HOSPITAL, population=SMALL, observation={"delay_days": 7})
    path = Simulation(world, watch).run().path()
    groups = seen_by_day[40]
    assert groups.names == ("young", "old")
    assert groups.stages["hospital"][1] == pytest.approx(path["stage:hospital:old"][33])
    assert groups.susceptible[0] == pytest.approx(path["susceptible:young"][33])
    assert groups.population_share == pytest.approx([0.7, 0.3])


def test_on_a_network_the_groups_have_their_shares():
    graph = nx.gnm_random_graph(1000, 6000, seed=1)
    simulation = Simulation(World(HOSPITAL, network=graph), Constant(Orders(0.3))).run()
    groups = simulation.people()["group"]
    assert groups.value_counts().tolist() == [700, 300]
    assert 0 < (groups[:100] == "old").sum() < 100


@pytest.mark.parametrize("agents", [1, 2, 5])
def test_a_group_may_be_empty(agents):
    world = World(
        "groups", {"doses_per_day": 0.1, "horizon_days": 30}, population={"agents": agents}
    )
    path = Simulation(world, Constant(0.5)).run().path()
    assert path["infected"][0] == 1 / agents
    assert path["vaccinations"].sum() <= 1


@pytest.mark.parametrize(
    ("params", "tables", "cause"),
    [
        ({"lowest_age": None}, {"population": TOWN}, "set params.lowest_age"),
        (
            {"stages": {"ill": {"shape": 2}}},
            {"disease": {"infectious_days": 3}},
            "several infectious stages",
        ),
        (
            {"stages": {"hospital": {"then": {"dead": 0.9, "recovered": 0.1}}}},
            {"population": TOWN, "town": {"fatality_by_age": True}},
            "chance of death",
        ),
    ],
)
def test_what_the_agents_cannot_do_is_refused(params, tables, cause):
    with pytest.raises(InputError, match=cause):
        World(HOSPITAL, params, **tables)
