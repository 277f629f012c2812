"""From symptoms to a notice, and what a contact then does, in exact time."""

import math

import networkx as nx
import numpy as np
import pytest

from abm import Network, Simulation, World
from planner import Constant, Orders
from tests.abm.designs import (
    CASES,
    away,
    binomial_agrees,
    cohort,
    exactly,
    pairs,
    scene,
    star,
    until,
)
from tests.abm.tools import NO_POLICY, assert_mean

AT_WORK = Constant(Orders())
AT_ONCE = {"tracing": {"coverage": 1, "delay_days": 0}}
CONFIRMED = {"testing": {"confirm_symptoms": True}}
CERTAIN_INFECTION = {"population": {"transmission_per_contact_day": 60}, "simulation": {"days": 8}}


def days_away(simulation, person):
    """The whole days on which someone is found in isolation or quarantine."""
    days = range(1, simulation.world.steps + 1)
    places = {day: until(simulation, day).person(person)["place"] for day in days}
    return [day for day in days if places[day] in ("isolation", "quarantine")]


def by_day(simulation, column):
    counts = simulation.run().counts()[column]
    return counts[counts > 0].to_dict()


def traced(simulation):
    people = simulation.run().people()
    return set(people.index[people["traced"]])


def lone_case(*changes, **tables):
    return scene(pairs(1), *changes, **tables)


def test_self_isolation_lasts_until_recovery_and_is_no_diagnosis():
    testing = {"self_isolation_share": 1, "self_isolation_delay_days": 1, "reporting_share": 0}
    simulation = lone_case(
        testing=testing, disease={"latent_days": 0.5, "infectious_days": 7, "duration_shape": 1e6}
    )
    assert days_away(simulation, 0) == [4, 5, 6, 7]
    assert by_day(simulation, "diagnoses") == {}
    assert not simulation.person(0)["known"]


def test_self_isolation_and_coming_forward_have_independent_shares_among_the_ill():
    testing = {"self_isolation_share": 0.3, "reporting_share": 0.6, "reporting_delay_days": 3}
    simulation = cohort(testing=testing, disease={"asymptomatic_share": 0.25})
    binomial_agrees(away(until(simulation, 4)).sum(), CASES, 0.75 * 0.3)
    binomial_agrees(away(until(simulation, 6)).sum(), CASES, 0.75 * (1 - 0.7 * 0.4))
    binomial_agrees(simulation.counts()["diagnoses"].sum(), CASES, 0.75 * 0.6)


def test_self_isolation_stops_transmission_at_its_exact_time():
    testing = {"self_isolation_share": 1, "self_isolation_delay_days": 0.35, "reporting_share": 0}
    population = {"transmission_per_contact_day": 0.3}
    simulation = scene(pairs(), cases=range(CASES), testing=testing, population=population)
    days = simulation.run().line_list()["infected_day"][CASES:]
    binomial_agrees(days.size, CASES, -math.expm1(-0.3 * 2.6))
    assert 2.55 < days.max() <= 2.6


def test_a_confirmatory_test_misses_its_share_and_is_not_repeated():
    testing = {"sensitivity": 0.7, "reporting_share": 0.8, "reporting_delay_days": 1.5}
    simulation = cohort(CONFIRMED, {"testing": {"delay_days": 0.5}}, testing=testing)
    tests = by_day(simulation, "tests")
    diagnosed = simulation.line_list()["diagnosed_day"].dropna()
    assert list(tests) == [3]
    binomial_agrees(tests[3], CASES, 0.8)
    binomial_agrees(diagnosed.size, int(tests[3]), 0.7)
    assert diagnosed.to_numpy() == pytest.approx(2.25 + 1.5 + 0.5)
    assert away(simulation).sum() == diagnosed.size


@pytest.mark.parametrize(
    ("sensitivity", "isolation_delay_days", "result_delay_days", "days"),
    [(0, 0, 3, range(3, 6)), (1, 0, 3, range(3, 31)), (0, 0, 0, []), (0, 2, 1, [])],
)
def test_nobody_stays_in_self_isolation_after_a_negative_result(
    sensitivity, isolation_delay_days, result_delay_days, days
):
    testing = {
        "self_isolation_share": 1,
        "self_isolation_delay_days": isolation_delay_days,
        "sensitivity": sensitivity,
        "delay_days": result_delay_days,
    }
    assert days_away(lone_case(CONFIRMED, testing=testing), 0) == list(days)


@pytest.mark.parametrize("latent_days", [0, exactly(10)], ids=["infectious", "latent"])
@pytest.mark.parametrize(("day", "chance"), [(0.9, 0.1), (1.1, 0.5), (2.5, 0.9), (7.5, 0.3)])
def test_sensitivity_follows_the_day_since_infection(day, chance, latent_days):
    simulation = cohort(
        CONFIRMED,
        disease={"incubation_days": day, "latent_days": latent_days},
        testing={"sensitivity": [0.1, 0.5, 0.9, 0.3]},
    )
    binomial_agrees(simulation.run().counts()["diagnoses"].sum(), CASES, chance)


def test_the_days_of_sensitivity_count_from_each_case_s_own_infection():
    simulation = scene(
        pairs(),
        cases=range(CASES),
        population={"transmission_per_contact_day": 0.5},
        disease={"incubation_days": 50},
        testing={"sensitivity": [0, 0, 1, 0], "screening_per_day": 0.7},
    )
    contacts = simulation.run().line_list()[CASES:].query("infected_day < 25")
    waits = (contacts["diagnosed_day"] - contacts["infected_day"]).dropna()
    assert waits.between(2 - 1e-4, 3 + 1e-4).all()
    binomial_agrees(waits.size, len(contacts), -math.expm1(-0.7))


@pytest.mark.parametrize(
    "disease",
    [{"latent_days": exactly(3)}, {"infectious_days": exactly(2)}],
    ids=["still latent", "recovered"],
)
def test_a_single_sensitivity_finds_only_the_infectious(disease):
    simulation = cohort(CONFIRMED, disease=disease)
    assert by_day(simulation, "tests") == {2: CASES}
    assert by_day(simulation, "diagnoses") == {}


def test_screening_is_a_poisson_process():
    simulation = cohort(disease={"incubation_days": 50}, testing={"screening_per_day": 2})
    days = simulation.run().line_list()["diagnosed_day"]
    for day in (0.1, 0.5, 1.3):
        binomial_agrees((days < day).sum(), CASES, -math.expm1(-2 * day))


def test_places_for_tests_come_evenly_through_the_day():
    simulation = cohort(CONFIRMED, testing={"capacity_per_day": 100})
    days = np.sort(until(simulation, 6).line_list()["diagnosed_day"].dropna())
    assert days.size == 375
    assert 2.25 <= days[0] <= 2.26
    assert np.diff(days) == pytest.approx(0.01, abs=1e-4)


def test_an_interview_has_its_share_and_delay_and_each_notice_its_own():
    tracing = {"interview_share": 0.6, "interview_delay_days": 1.5, "delay_days": 0.5}
    simulation = scene(pairs(), cases=range(CASES), tracing=tracing | {"coverage": 0.8})
    notices = by_day(simulation, "traced")
    assert list(notices) == [4]
    binomial_agrees(notices[4], CASES, 0.6 * 0.8)


def test_one_interview_decides_for_all_of_a_case_s_contacts():
    world = scene(star(20), AT_ONCE, tracing={"interview_share": 0.4}).world
    found = [len(traced(Simulation(world, NO_POLICY, k, first_cases=[0]))) for k in range(100)]
    assert set(found) == {0, 20}
    binomial_agrees(found.count(20), 100, 0.4)


def test_a_case_s_contacts_each_have_their_own_delay():
    notices = by_day(scene(star(), AT_ONCE, tracing={"delay_days": [1, 0, 3]}), "traced")
    assert list(notices) == [2, 4]
    binomial_agrees(notices[2], CASES, 0.25)


@pytest.mark.parametrize("layer", ["household", "work"])
def test_the_app_and_the_household_do_not_wait_for_an_interview(layer):
    tracing = {"interview_share": 0, "interview_delay_days": 3, "household_quarantine": True}
    tracing["app_uptake"] = float(layer == "work")
    assert by_day(scene(pairs(1, layer), tracing=tracing), "traced") == {2: 1}


def test_tracers_serve_the_first_comers_of_each_day():
    simulation = scene(
        pairs(300),
        AT_ONCE,
        cases=range(300),
        disease={"incubation_days": "gamma(4, 0.7)"},
        tracing={"capacity_per_day": 20},
    )
    cases = simulation.run().line_list().sort_values("diagnosed_day")
    served = cases.groupby(cases["diagnosed_day"] // 1).head(20)
    assert traced(simulation) == set(served["person"] + 300)


@pytest.mark.parametrize("other_trigger", ["on_symptoms", "on_positive_test"])
def test_a_confirmed_case_is_traced_by_either_trigger(other_trigger):
    assert traced(lone_case(CONFIRMED, AT_ONCE, tracing={other_trigger: False})) == {1}


def test_the_delays_of_the_whole_pathway_add_up():
    simulation = infected_on_day_2(
        CONFIRMED,
        testing={"reporting_delay_days": 0.3, "delay_days": 0.4},
        tracing={"interview_delay_days": 0.21, "delay_days": 0.13},
    )
    case, contact = simulation.run().line_list().itertuples()
    days = case.onset_day, case.diagnosed_day, contact.notified_day
    assert days == pytest.approx((2.25, 2.95, 3.29))


def infected_on_day_2(*changes, count=1, **tables):
    """Each case meets its one contact on day 2 alone, and infects it within minutes."""
    first = np.arange(count)
    network = Network.from_edges(
        first, first + count, people=2 * count, days=0 * first + 2, cycle_days=60
    )
    return scene(network, AT_ONCE, CERTAIN_INFECTION, *changes, cases=range(count), **tables)


def waits_for_diagnosis(simulation, since):
    contacts = simulation.run().line_list().dropna(subset="infector")
    return (contacts["diagnosed_day"] - contacts[since]).to_numpy()


@pytest.mark.parametrize("action", ["monitor", "test", "daily_tests"])
def test_only_quarantine_keeps_a_healthy_contact_away(action):
    simulation = lone_case(AT_ONCE, tracing={"action": action})
    assert days_away(simulation, 1) == []
    assert by_day(simulation, "traced") == {2: 1}
    assert by_day(simulation, "quarantined") == {}


@pytest.mark.parametrize(
    ("notice_delay_days", "monitored_days", "since", "wait"),
    [
        (0, 14, "onset_day", 0),
        (1.5, 14, "notified_day", 0),
        (3, 14, "onset_day", 2),
        (0, 1e-5, "onset_day", 2),
    ],
    ids=["told before onset", "told after onset", "told too late", "monitoring over"],
)
def test_a_monitored_contact_is_diagnosed_at_the_later_of_onset_and_notice(
    notice_delay_days, monitored_days, since, wait
):
    """Cases are diagnosed at 4.75 days, and their contacts fall ill just after."""
    tracing = {"delay_days": notice_delay_days, "quarantine_days": monitored_days}
    simulation = infected_on_day_2(
        count=5,
        disease={"incubation_days": 2.75},
        testing={"reporting_delay_days": 2},
        tracing=tracing | {"action": "monitor"},
    )
    assert simulation.run().line_list()["diagnosed_day"][0] == pytest.approx(4.75)
    assert waits_for_diagnosis(simulation, since) == pytest.approx(wait, abs=1e-4)


def test_monitoring_finds_the_compliant_who_fall_ill_and_would_not_have_come_forward():
    simulation = infected_on_day_2(
        count=CASES,
        disease={"asymptomatic_share": 0.2},
        testing={"reporting_share": 0.5},
        tracing={"action": "monitor", "compliance": 0.7},
    )
    contacts = simulation.run().line_list()[CASES:].query("notified_day < 3")
    binomial_agrees(len(contacts), CASES, 0.8 * 0.5)
    binomial_agrees(contacts["diagnosed_day"].notna().sum(), len(contacts), 0.8 * (1 - 0.3 * 0.5))


def test_a_single_test_is_taken_on_the_notice_by_those_who_comply():
    simulation = infected_on_day_2(
        count=CASES,
        testing={"sensitivity": 0.8, "delay_days": 0.3},
        tracing={"action": "test", "compliance": 0.5, "delay_days": 0.6, "on_positive_test": False},
    )
    waits = waits_for_diagnosis(simulation, "notified_day")
    tests = by_day(simulation, "tests")
    assert list(tests) == [2]
    binomial_agrees(tests[2], CASES, 0.5)
    binomial_agrees(np.isclose(waits, 0.3, atol=1e-4).sum(), CASES, 0.5 * 0.8)


@pytest.mark.parametrize(("days", "tests"), [(7, 7), (2.5, 3), (0, 0)])
def test_daily_tests_come_once_a_day_for_the_length_of_a_quarantine(days, tests):
    simulation = scene(
        star(10), AT_ONCE, tracing={"action": "daily_tests", "quarantine_days": days}
    )
    assert by_day(simulation, "tests") == dict.fromkeys(range(2, 2 + tests), 10)


def test_daily_tests_go_on_until_one_is_positive():
    simulation = infected_on_day_2(
        count=CASES,
        disease={"incubation_days": 2.9},
        testing={"sensitivity": 0.4},
        tracing={"action": "daily_tests"},
    )
    waits = waits_for_diagnosis(simulation, "notified_day")
    for day in range(3):
        binomial_agrees(np.isclose(waits, day, atol=1e-4).sum(), CASES, 0.6**day * 0.4)


def test_a_second_notice_lengthens_daily_tests_and_does_not_double_them():
    graph = nx.Graph()
    graph.add_edge(0, 1, layer="household")
    graph.add_edge(2, 1, layer="work")
    tracing = {"action": "daily_tests", "quarantine_days": 4, "household_quarantine": True}
    simulation = scene(graph, AT_ONCE, cases=[0, 2], tracing=tracing | {"delay_days": 2.5})
    assert by_day(simulation, "tests") == dict.fromkeys(range(2, 9), 1)


def daily_meetings(days=20):
    """Person 0 meets person k + 1 on day k alone."""
    day = np.arange(days)
    return Network.from_edges(0 * day, day + 1, people=days + 1, days=day, cycle_days=days)


@pytest.mark.parametrize(
    ("tracing", "days"),
    [
        ({"lookback_days": 3}, range(8, 12)),
        ({"lookback_days": 3.5}, range(7, 12)),
        ({"lookback_days": 0.3}, [11]),
        ({"lookback_days": 3, "direction": "backward", "backward_days": 2.3}, range(6, 9)),
        ({"lookback_days": 3, "direction": "both", "backward_days": 2.5}, range(5, 12)),
        ({"lookback_days": 3, "interview_delay_days": 2}, [10, 11]),
        ({"lookback_days": 3, "interview_delay_days": 3.1}, []),
        ({"lookback_days": 3, "delay_days": 5}, range(8, 12)),
    ],
    ids=str,
)
def test_the_window_ends_at_the_interview_and_leaves_out_isolation(tracing, days):
    """The case isolates at 11.4 days."""
    simulation = scene(
        daily_meetings(), AT_ONCE, disease={"incubation_days": 11.4}, tracing=tracing
    )
    assert traced(simulation) == {day + 1 for day in days}


@pytest.mark.parametrize(
    ("testing", "tracing", "days_of_meetings"),
    [
        ({}, {}, 2.25),
        ({}, {"lookback_days": 0.6}, 0.6),
        ({}, {"interview_delay_days": 0.5}, 2.25),
        ({}, {"interview_delay_days": 3.5}, 1.5),
        ({"self_isolation_share": 1, "reporting_delay_days": 2}, {}, 2.25),
        ({"reporting_delay_days": 0.5}, {}, 2.75),
        ({"compliance": 0}, {"interview_delay_days": 0.5}, 2.75),
        (
            {"self_isolation_share": 1, "self_isolation_delay_days": 0.2}
            | {"reporting_delay_days": 0.6},
            {},
            2.45,
        ),
    ],
    ids=str,
)
def test_strangers_are_traced_only_from_the_time_before_isolation(
    testing, tracing, days_of_meetings
):
    cases, meetings_per_day = 500, 8
    simulation = scene(
        None,
        AT_ONCE,
        cases=range(cases),
        population={"agents": 1_000_000, "meetings_per_day": meetings_per_day},
        testing=testing,
        tracing={"quarantine_days": 0} | tracing,
        simulation={"days": 8},
    )
    expected = cases * meetings_per_day * days_of_meetings
    notices = simulation.run().counts()["traced"].sum()
    # Someone who is named twice at once gets one notice.
    binomial_agrees(notices, 1_000_000 - cases, -math.expm1(-expected / 1_000_000))


def test_where_people_match_by_share_strangers_who_are_away_are_replaced():
    """Half of the others go into quarantine at 0.1 days. The cases are diagnosed at 0.9."""
    cases, people, meetings_per_day = 200, 200_000, 20
    world = World(
        "testing",
        population={"agents": people, "meetings_per_day": meetings_per_day},
        disease={"r0": 0, "incubation_days": 0.9, "infectious_days": exactly(5)},
        testing={"specificity": 0, "delay_days": 0.1, "sensitivity": 0},
        tracing={"coverage": 1, "delay_days": 0, "on_positive_test": False},
        simulation={"days": 1},
        params={"signal_if_susceptible": 0.5},
    )
    counts = Simulation(world, Constant(Orders(test=1)), first_cases=range(cases)).run().counts()
    chance = -math.expm1(-cases * meetings_per_day * 0.9 / (people / 2))
    binomial_agrees(counts["traced"].sum(), people // 2, chance)


@pytest.mark.parametrize(("quarantine_days", "free_days"), [(0.3, 5.7), (2.6, 3.4), (14, 2.35)])
def test_quarantine_prevents_infection_for_exactly_its_length(quarantine_days, free_days):
    """Each contact knows a case who reports and one who never does, and is told at 2.35 days."""
    contact = np.arange(3 * CASES)
    network = Network.from_edges(
        np.tile(contact, 2),
        np.arange(contact.size, 3 * contact.size),
        people=3 * contact.size,
    )
    simulation = scene(
        network,
        AT_ONCE,
        cases=range(contact.size, 3 * contact.size),
        population={"transmission_per_contact_day": 0.1},
        testing={"reporting_share": 0.5},
        tracing={"delay_days": 0.1, "quarantine_days": quarantine_days},
        simulation={"days": 6},
    )
    people = simulation.run().people()
    known = people["known"].to_numpy().reshape(3, -1)
    infected = people["infected_day"].to_numpy()[contact][known[1] != known[2]]
    binomial_agrees(np.isnan(infected).sum(), infected.size, math.exp(-0.1 * (2.25 + free_days)))
    assert not ((infected > 2.35) & (infected < 2.35 + quarantine_days)).any()


@pytest.mark.parametrize(("result_delay_days", "last_day"), [(0.6, 5), (0.7, 6)])
def test_a_release_test_ends_quarantine_at_the_time_of_its_result(result_delay_days, last_day):
    """The notice comes at 2.25 days, and the test at 5.35."""
    simulation = lone_case(
        AT_ONCE, tracing={"release_test_day": 3.1}, testing={"delay_days": result_delay_days}
    )
    assert days_away(simulation, 1) == list(range(3, last_day + 1))


def test_each_further_contact_on_a_chain_waits_for_another_interview_and_notice():
    tracing = {"depth": 3, "interview_delay_days": 0.5, "delay_days": 1.1}
    simulation = scene(nx.path_graph(6), AT_ONCE, tracing=tracing | {"quarantine_days": 0})
    assert [traced_by(simulation, day) for day in (3, 4, 5, 6, 7, 8, 30)] == [0, 1, 1, 2, 2, 3, 3]


def traced_by(simulation, day):
    return until(simulation, day).people()["traced"].sum()


def test_a_dense_graph_at_the_greatest_depth_with_random_delays_finishes():
    tracing = {"depth": 10, "delay_days": "gamma(2, 0.5)", "interview_delay_days": "gamma(1, 0.3)"}
    simulation = scene(nx.complete_graph(60), AT_ONCE, tracing=tracing, simulation={"days": 20})
    assert traced(simulation) == set(range(1, 60))


def test_no_notice_is_lost_when_very_many_are_pending():
    """Every one of 100 cases names all of 100 contacts, each with a delay of its own."""
    graph = nx.complete_bipartite_graph(100, 100)
    tracing = {"delay_days": "gamma(9, 1)"}
    simulation = scene(graph, AT_ONCE, cases=range(100), tracing=tracing, simulation={"days": 50})
    assert simulation.run().counts()["traced"].sum() == pytest.approx(100 * 100, abs=3)


@pytest.mark.parametrize(
    ("model", "params", "simulation"),
    [
        ("lockdown", {"initial_susceptible": 0.99}, {}),
        ("vaccine", {}, {}),
        ("vaccine", {"diagnosed_share": 0.6}, {}),
        ("timing", {}, {}),
        ("testing", {}, {}),
        ("testing", {}, {"continuous_time": True}),
    ],
    ids=str,
)
def test_cases_infect_the_r0_that_is_set_in_every_model(model, params, simulation):
    world = World(
        model,
        params,
        population={"agents": 1_000_000},
        disease={"r0": 0.7},
        simulation=simulation | {"days": 490},
    )
    assert world.r0 == 0.7
    assert (world.step_days == 7) == (model == "testing" and not simulation)
    offspring = []
    for replicate in range(6):
        run = Simulation(world, AT_WORK, replicate, first_cases=range(1000), line_list=True).run()
        offspring.append(run.offspring()[0])
    assert_mean(np.concatenate(offspring), 0.7, slack=0.7 * 0.003)


def test_in_the_testing_model_r0_counts_only_transmission_before_onset():
    """Without isolation, these cases would transmit for 10 days in place of 4."""

    def mean_offspring(reporting_share, r0):
        world = World(
            "testing",
            population={"agents": 1_000_000},
            disease={"r0": r0, "incubation_days": 4, "infectious_days": exactly(10)},
            testing={"reporting_share": reporting_share},
            simulation={"days": 280},
        )
        runs = (Simulation(world, AT_WORK, k, first_cases=range(1000)).run() for k in range(4))
        return np.concatenate([run.offspring()[0] for run in runs])

    assert_mean(mean_offspring(1, 0.7), 0.7, slack=0.002)
    assert_mean(mean_offspring(0, 0.28), 0.7, slack=0.002)


def test_the_vaccine_model_diagnoses_its_share_as_they_become_infectious_and_the_rest_at_onset():
    world = World(
        "vaccine",
        {"diagnosed_share": 0.3},
        population={"agents": CASES},
        disease={"latent_days": exactly(2), "incubation_days": 4.5},
        simulation={"days": 6},
    )
    cases = Simulation(world, NO_POLICY, first_cases=range(CASES)).run().line_list()
    assert (cases["onset_day"] == 4.5).all()
    days = cases["diagnosed_day"].round(5)  # A case's own times have single precision.
    assert set(days) == {2, 4.5}
    binomial_agrees((days == 2).sum(), CASES, 0.3)
