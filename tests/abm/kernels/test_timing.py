"""Epidemics whose size rests on the timing of diagnosis, against theory and an event queue."""

import math
from functools import cache

import numpy as np
import pytest

from abm import Simulation, World
from planner import Observation, solve
from tests.abm.designs import (
    NOBODY_DIES_OR_IS_IMMUNE,
    binomial_agrees,
    ever_infected,
    exactly,
    final_size,
    slow_except,
)
from tests.abm.event_queue import Design, Outbreak
from tests.abm.tools import NO_POLICY, assert_mean, assert_same_mean, runs

CASES = 10_000


def harmless_cases(disease, params=None, **tables):
    world = World(
        "lockdown",
        NOBODY_DIES_OR_IS_IMMUNE | {"transmission_per_day": 0} | (params or {}),
        population={"agents": 100 * CASES, "meetings_per_day": 1},
        disease=disease,
        simulation={"days": 60},
        **tables,
    )
    return Simulation(world, NO_POLICY, first_cases=range(CASES)).run()


@pytest.mark.parametrize("fatality", [0, 1])
@pytest.mark.parametrize(
    "testing", [{"reporting_delay_days": 4}, {"confirm_symptoms": True, "delay_days": 4}], ids=str
)
def test_a_diagnosis_after_recovery_or_death_counts_and_starts_tracing(testing, fatality):
    """Tracers look back to day 0, and each case met one stranger a day."""
    disease = {"infectious_days": exactly(3), "presymptomatic_days": exactly(1)}
    tracing = {"coverage": 1, "delay_days": 0, "lookback_days": 5}
    params = {"fatality": fatality}
    counts = harmless_cases(disease, params, testing=testing, tracing=tracing).counts()
    print(f"{counts['diagnoses'].sum():.0f} diagnosed, {counts['traced'].sum():.0f} traced")
    assert counts["diagnoses"].sum() == counts["diagnoses"][4:6].sum() == CASES
    # The dead meet nobody after day 3. Someone who is named twice at once gets one notice.
    days_of_meetings = 3 if fatality else 5
    binomial_agrees(counts["traced"].sum(), 99 * CASES, -math.expm1(-days_of_meetings / 100))
    assert counts["known_infected"].max() == 0


@pytest.mark.parametrize(
    ("key", "share"), [("presymptomatic_days", 3 / (3 + 2)), ("incubation_days", 1)]
)
def test_only_an_incubation_period_gives_symptoms_to_every_case(key, share):
    cases = harmless_cases({key: 2}, {"infectious_days": 3}).line_list()
    ill = cases["onset_day"].notna()
    print(f"{ill.mean():.2%} show symptoms, against {share:.0%}")
    binomial_agrees(ill.sum(), CASES, share)
    assert ill.equals(cases["diagnosed_day"].notna())


@pytest.mark.parametrize(
    ("notice_delay_days", "replicates"),
    [
        (0, 40),
        pytest.param(0, 300, marks=pytest.mark.slow),
        pytest.param(0.3, 60, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_prompt_tracing_matches_an_event_queue(notice_delay_days, replicates):
    design = Design(
        people=20_000,
        first_cases=200,
        transmission_per_day=1.2,
        infectious_days=5,
        presymptomatic_days=2,
        meetings_per_day=1,
        coverage=0.9,
        notice_delay_days=notice_delay_days,
        lookback_days=3,
        quarantine_days=14,
        days=60,
    )
    world = World(
        "lockdown",
        NOBODY_DIES_OR_IS_IMMUNE
        | {"transmission_per_day": 1.2, "infectious_days": 5, "antibody_test": False},
        population={"agents": 20_000, "meetings_per_day": 1},
        disease={"presymptomatic_days": 2},
        tracing={"coverage": 0.9, "delay_days": notice_delay_days, "lookback_days": 3},
        simulation={"days": 60},
    )
    ours = np.array(
        [
            (ever_infected(run), *run.counts()[["diagnoses", "traced"]].sum())
            for run in runs(world, replicates=replicates)
        ]
    )
    outbreaks = (Outbreak(design, seed) for seed in range(replicates))
    theirs = np.array([(len(o.infected) / 20_000, len(o.diagnosed), o.notices) for o in outbreaks])
    for one, other in zip(ours.T, theirs.T, strict=True):
        assert_same_mean(one, other)
    assert_same_mean(ours[:, 2] / ours[:, 1], theirs[:, 2] / theirs[:, 1])


@pytest.mark.parametrize("delay_days", [0, 0.25, 1.5])
def test_screening_with_a_delay_gives_the_final_size_of_its_reproduction_number(delay_days):
    """A case transmits until it recovers, or until the result of its first test."""
    world = World(
        "lockdown",
        {"transmission_per_day": 0.7, "infectious_days": 5},
        population={"agents": 20_000},
        testing={"screening_per_day": 0.3, "delay_days": delay_days},
        simulation={"days": 100},
    )
    outlasts_delay = math.exp(-delay_days / 5)
    active_days = 5 * (1 - outlasts_delay) + outlasts_delay / (1 / 5 + 0.3)
    attack = [run.metrics()["attack_pct"] for run in runs(world, replicates=16)]
    assert_mean(attack, 1 + 100 * final_size(0.7 * active_days, susceptible=0.98))


@cache
def optimal_testing():
    return solve("testing")


def weekly_attack_pct(policy, delay_days):
    """The paper's recursion, where a case who tests positive mixes until the result comes.

    A result that takes the whole week comes just after the next orders are given.
    """
    p = World("testing").params
    ends, shows, waiting = 7 / p.infectious_days, p.symptoms_per_week, delay_days / 7
    unknown = p.initial_unknown_infected
    infected = unknown / (1 - shows)
    susceptible, recovered, dead, awaited = 1 - infected, 0.0, 0.0, 0.0
    for week in range(p.horizon_weeks):
        known = max(infected - unknown - awaited, 0.0)
        orders = policy(Observation(7 * week, susceptible, infected, recovered, dead, known))
        positive = orders.test * p.signal_if_infected * unknown
        mixing = unknown - (1 - waiting) * positive
        new = 0.0
        for transmission, share, immune_share in (
            (p.work_transmission_per_week, 1 - orders.home_unknown, 1 - orders.home_recovered),
            (p.home_transmission_per_week, orders.home_unknown, orders.home_recovered),
        ):
            present = share * (susceptible + mixing) + immune_share * recovered
            if present > 0:
                new += share * susceptible * min(1, transmission * share * mixing / present)
        recovered += (1 - p.fatality) * ends * infected
        dead += p.fatality * ends * infected
        unknown = (1 - ends) * (1 - shows) * (unknown - positive) + new
        awaited = (1 - ends) * (1 - shows) * positive if delay_days == 7 else 0.0
        infected = (1 - ends) * infected + new
        susceptible -= new
    return 100 * (1 - susceptible)


@pytest.mark.parametrize("delay_days", slow_except([0, 0.1, 1, 6.9, 7], 1))
@pytest.mark.parametrize("form", slow_except(["plan", "policy"], "policy"))
def test_a_result_within_a_week_removes_the_case_for_the_rest_of_it(form, delay_days):
    policy = getattr(optimal_testing(), form)
    world = World("testing", population={"agents": 200_000}, testing={"delay_days": delay_days})
    assert world.step_days == 7
    attack = [run.metrics()["attack_pct"] for run in runs(world, policy, 16)]
    assert_mean(attack, weekly_attack_pct(policy, delay_days))


@pytest.mark.parametrize("diagnosed_share", [0, 0.001, 0.5])
def test_symptoms_cut_transmission_whatever_share_is_diagnosed_at_once(diagnosed_share):
    """The rest carry the whole R0 of 2.8, for the 2 / (21 + 2) of it that precedes onset."""
    world = World(
        "vaccine",
        {"diagnosed_share": diagnosed_share, "waning_per_week": 0, "vaccination_per_week": 0},
        disease={"presymptomatic_days": 2},
        simulation={"days": 100},
    )
    attack = [100 * ever_infected(run) for run in runs(world, replicates=30)]
    assert_mean(attack, 100 * final_size(2.8 * 2 / 23))


def test_naming_the_first_cases_leaves_the_immune_immune():
    params = {"initial_susceptible": 0.19, "initial_infected": 0.01}
    world = World("lockdown", params, population={"agents": 10_000})
    simulation = Simulation(world, NO_POLICY, first_cases=range(10))
    before = simulation.people()["state"]
    print(f"{(before == 'recovered').sum()} immune, against 8000")
    assert (before == "recovered").sum() == simulation.state().recovered == 8000
    assert np.flatnonzero(before == "infectious").tolist() == list(range(10))
    assert not simulation.run().people()["infections"][before == "recovered"].any()
