"""The optional natural history, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from abm import Simulation, World
from tests.abm.kernels.test_tracing import NO_POLICY, binomial, pairs, scene, star

CASES = 20_000


def cohort(infectious_days, rate=0.0, **disease):
    """Many cases infected on day 0, each with one contact."""
    return scene(
        pairs(CASES),
        cases=range(CASES),
        params={"infectious_days": infectious_days},
        population={"transmission_per_contact_day": rate},
        disease={"presymptomatic_days": None} | disease,
        tracing=None,
        simulation={"days": 100},
    ).run()


def duration(mean, shape):
    return stats.gamma(shape, scale=mean / shape)


@pytest.mark.parametrize("shape", [0.5, 1, 4])
def test_the_infectious_period_is_gamma(shape):
    infected = cohort(6, duration_shape=shape).counts()["infected"]
    for day in (1, 4, 8, 15):
        assert infected[day] == binomial(CASES, duration(6, shape).sf(day))


@pytest.mark.parametrize("shape", [1, 3])
def test_the_latent_period_is_gamma_and_comes_before_the_infectious_one(shape):
    """Two gamma periods with one scale add up to a gamma of twice the shape."""
    simulation = scene(
        pairs(CASES),
        cases=range(CASES),
        params={"infectious_days": 4},
        disease={"presymptomatic_days": None, "latent_days": 4, "duration_shape": shape},
        tracing=None,
        simulation={"days": 6},
    )
    states = simulation.run().people()["state"].value_counts()
    assert states["latent"] == binomial(CASES, duration(4, shape).sf(6))
    assert states["recovered"] == binomial(CASES, duration(8, 2 * shape).cdf(6))


def test_nobody_is_infected_by_a_latent_case():
    days = cohort(2, rate=1, latent_days=3, duration_shape=1e6).people()["infected_day"][CASES:]
    assert days.count() == binomial(CASES, -math.expm1(-2))
    assert (days.min(), days.max()) == pytest.approx((3, 5), abs=0.03)


@pytest.mark.parametrize("shape", [1, 4])
def test_symptoms_come_if_the_presymptomatic_period_ends_before_the_infection(shape):
    diagnosed = cohort(6, presymptomatic_days=3, duration_shape=shape).counts()["diagnoses"]
    onset, end = duration(3, shape), duration(6, shape)
    for day in (2, 5, 100):
        chance, _ = integrate.quad(lambda t: onset.pdf(t) * end.sf(t), 0, day)
        assert diagnosed[:day].sum() == binomial(CASES, chance)


def test_asymptomatic_cases_stay_unknown_and_transmit_at_their_own_rate():
    silent = {"asymptomatic_share": 0.4, "asymptomatic_infectiousness": 0.25}
    people = cohort(6, 0.2, presymptomatic_days=2, duration_shape=1e6, **silent).people()
    known, passed_on = people["known"].to_numpy()[:CASES], people["infections"].to_numpy()[CASES:]
    assert known.sum() == binomial(CASES, 0.6)
    assert passed_on[known].sum() == binomial(known.sum(), -math.expm1(-0.2 * 2))
    assert passed_on[~known].sum() == binomial((~known).sum(), -math.expm1(-0.2 * 0.25 * 6))


@pytest.mark.parametrize("dispersion", [0.1, 1, 5])
def test_superspreading_gives_negative_binomial_offspring(dispersion):
    """The latent period keeps later generations from using up the susceptible."""
    cases, mean, agents = 2000, 2.0, 500_000
    world = World(
        "lockdown",
        {"infectious_days": 4, "transmission_per_day": mean / 4},
        population={"agents": agents},
        disease={"latent_days": 5, "duration_shape": 1e6, "dispersion": dispersion},
        simulation={"days": 10},
    )
    people = Simulation(world, NO_POLICY, first_cases=range(cases)).run().people()
    infectors = people["infected_by"].dropna().to_numpy(int)
    offspring = np.bincount(infectors, minlength=cases)[:cases]
    law = stats.nbinom(dispersion, dispersion / (dispersion + mean))
    assert offspring.mean() == pytest.approx(mean, abs=4 * law.std() / math.sqrt(cases))
    for most in (0, 2, 6):
        assert (offspring <= most).sum() == binomial(cases, law.cdf(most))


@pytest.mark.parametrize("step_days", [1, 0.25])
def test_imports_reach_each_person_at_an_equal_share_of_their_rate(step_days):
    simulation = scene(
        star(CASES - 1),
        cases=[],
        disease={"imports_per_day": 500},
        simulation={"step_days": step_days, "days": 20},
    )
    people = simulation.run().people()
    assert people["infections"].sum() == binomial(CASES, -math.expm1(-500 * 20 / CASES))
    assert set(people["infected_in"].dropna()) == {"outside"}
