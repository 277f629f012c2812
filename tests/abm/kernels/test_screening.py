"""Each realism setting of tests and isolation, against a value worked out by hand."""

import math

import numpy as np
import pytest

from abm import Simulation, World
from planner.policy import Constant, Orders, Schedule
from tests.abm.kernels.test_tracing import binomial, overlaid, pairs, scene

PEOPLE, CASES = 40_000, 10_000
HEALTHY = PEOPLE - CASES
STILL = {
    "params": {
        "signal_if_susceptible": 1,
        "signal_if_infected": 1,
        "symptoms_per_week": 0,
        "infectious_days": 1e12,
        "work_transmission_per_week": 0,
        "home_transmission_per_week": 0,
    },
    "population": {"agents": PEOPLE},
    "simulation": {"days": 28},
}
"""Nobody is infected, falls ill or recovers, and everybody has a signal every week."""
TEST_ALL = Constant(Orders(test=1))
TEST_ONCE = Schedule([0, 7], [Orders(test=1), Orders()])

weekly_and_daily = pytest.mark.parametrize("step_days", [None, 1, 0.5])


def counts(policy=TEST_ALL, step_days=None, **changes):
    tables = overlaid(overlaid(STILL, changes), {"simulation": {"step_days": step_days}})
    run = Simulation(World("testing", **tables), policy, first_cases=range(CASES)).run()
    return run.counts().set_index("day")


def by_week(column):
    return column.groupby(column.index // 7).sum().tolist()[:-1]


@weekly_and_daily
def test_sensitivity_is_the_share_of_the_remaining_cases_that_each_round_finds(step_days):
    known = counts(step_days=step_days, testing={"sensitivity": 0.7})["known_infected"]
    assert known[7] == binomial(CASES, 0.7)
    assert known[14] == binomial(CASES, 1 - 0.3**2)


@weekly_and_daily
def test_specificity_sends_its_share_of_the_healthy_into_isolation_for_the_set_days(step_days):
    table = counts(TEST_ONCE, step_days, testing={"specificity": 0.9, "isolation_days": 14})
    assert table["quarantined"][0] == table["quarantined"][7] == binomial(HEALTHY, 0.1)
    assert table["quarantined"][14] == 0
    assert table["diagnoses"].sum() == CASES


@pytest.mark.parametrize("delay_days", [0.1, 3, 7, 10])
def test_on_the_weekly_clock_a_case_works_until_its_result_comes(delay_days):
    table = counts(testing={"delay_days": delay_days})
    assert table["diagnoses"][delay_days // 7 * 7] == table["diagnoses"].sum() == CASES
    assert 7 * table["infected_at_work"].sum() == pytest.approx(CASES * delay_days)


@pytest.mark.parametrize(("step_days", "delay_days", "day"), [(1, 3, 3), (0.5, 1.2, 1.5)])
def test_a_set_step_rounds_the_wait_for_a_result_up(step_days, delay_days, day):
    table = counts(step_days=step_days, testing={"delay_days": delay_days})
    assert table["diagnoses"][day] == table["diagnoses"].sum() == CASES
    assert (table["infected_at_work"][table.index < day] == CASES).all()


def test_a_case_goes_on_infecting_until_its_result_comes():
    simulation = scene(
        pairs(CASES),
        cases=range(CASES),
        population={"transmission_per_contact_day": 0.1},
        disease={"presymptomatic_days": None},
        testing={"screening_per_day": 100, "delay_days": 3},
        tracing=None,
    )
    assert simulation.run().counts()["new_infections"].sum() == binomial(CASES, -math.expm1(-0.3))


@weekly_and_daily
def test_capacity_gives_the_same_tests_in_a_week_at_any_step(step_days):
    table = counts(step_days=step_days, testing={"capacity_per_day": 1000})
    assert by_week(table["tests"]) == [7000] * 4
    assert table["known_infected"][7] == binomial(7000, CASES / PEOPLE)


def test_a_fraction_of_a_test_carries_over_to_later_days():
    table = counts(step_days=1, testing={"capacity_per_day": 0.25})
    assert table["tests"].sum() == 7


def test_the_queue_for_tests_is_forgotten_at_the_end_of_the_week():
    assert by_week(counts(TEST_ONCE, 1, testing={"capacity_per_day": 10})["tests"]) == [70, 0, 0, 0]


@weekly_and_daily
def test_compliance_is_the_share_of_diagnosed_cases_who_isolate(step_days):
    table = counts(step_days=step_days, testing={"compliance": 0.6})
    assert table["known_infected"][7] == CASES
    assert table["isolated"][7] == CASES - table["infected_at_work"][7] == binomial(CASES, 0.6)


@weekly_and_daily
def test_compliance_is_the_share_who_obey_an_order_to_isolate(step_days):
    table = counts(Constant(Orders(isolate=0.5)), step_days, testing={"compliance": 0.6})
    assert table["isolated"][0] == binomial(PEOPLE, 0.3)
    assert table["isolated"][7] == binomial(PEOPLE, 0.3)


@weekly_and_daily
def test_screening_finds_cases_at_its_rate(step_days):
    table = counts(Constant(0.0), step_days, testing={"screening_per_day": 0.05})
    assert table["known_infected"][14] == binomial(CASES, -math.expm1(-0.05 * 14))


def test_a_latent_infection_tests_negative():
    table = counts(disease={"latent_days": 10, "duration_shape": 1e6})
    assert by_week(table["diagnoses"]) == [0, 0, CASES, 0]


def test_a_share_of_cases_reports_symptoms_after_the_reporting_delay():
    testing = {"reporting_share": 0.8, "reporting_delay_days": 3}
    simulation = scene(pairs(CASES), cases=range(CASES), testing=testing)
    diagnoses = simulation.run().counts()["diagnoses"]
    assert np.flatnonzero(diagnoses).tolist() == [5]
    assert diagnoses[5] == binomial(CASES, 0.8)


@pytest.mark.parametrize(("at_home", "days_together"), [(True, 10), (False, 2.5)])
def test_isolation_at_home_goes_on_exposing_the_household(at_home, days_together):
    simulation = scene(
        pairs(CASES, "household"),
        cases=range(CASES),
        params={"infectious_days": 10},
        population={"transmission_per_contact_day": 0.1},
        testing={"isolate_at_home": at_home},
    )
    infected = simulation.run().counts()["new_infections"].sum()
    assert infected == binomial(CASES, -math.expm1(-0.1 * days_together))
