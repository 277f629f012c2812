"""Transmission that is scaled to a growth rate, against the growth of simulated early cases."""

import networkx as nx
import numpy as np
import pytest

from abm import Simulation, World
from abm.disease.course import course_of
from planner import MODELS, InputError
from tests.abm.tools import NO_POLICY, STANDARD_ERRORS, standard_error

SIR = {"transmission_per_day": 0.4, "infectious_days": 5}
SIR |= {"initial_infected": 0, "initial_susceptible": 1}
"""Cases grow by 0.2 a day."""
TOWN = {"agents": 400_000, "contacts": "town"}
LATENT = {"latent_days": 4}
TIMED = {"incubation_days": "gamma(5, 2)", "transmission_time_days": "gamma(1, 1)"}
METHOD_ERROR, UNEVEN_ERROR = 0.004, 0.015
"""A day. Members of a group are taken as independent, which is less true with superspreading."""


def world_of(disease, params=SIR, model="lockdown", **tables):
    tables = {"population": {"agents": 1000}} | tables
    return World(model, params, disease={"match_growth": True} | disease, warn=False, **tables)


def test_the_seir_formula_gives_r0():
    """R0 = (1 + r L)(1 + r D)."""
    assert world_of(LATENT).r0 == pytest.approx(1.8 * 2, rel=0.002)
    fitted = {"fitted_latent_days": 4}
    assert world_of(fitted, SIR | {"transmission_per_day": 0.72}).r0 == pytest.approx(2, rel=0.002)
    falling = world_of(LATENT, SIR | {"transmission_per_day": 0.17})
    assert falling.r0 == pytest.approx(0.88 * 0.85, rel=0.002)


def test_a_regular_graph_has_its_known_hazard():
    """Each of k - 1 edges transmits at h until it has done so: r = h (k - 2) - gamma."""
    world = world_of({}, network=nx.random_regular_graph(6, 500, seed=1))
    assert world.mixing.transmission_per_day == pytest.approx(0.4 / 4, rel=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_the_fitted_world_is_left_as_it_is(model):
    plain = World(model, population={"agents": 1000})
    assert world_of({}, {}, model).mixing == plain.mixing
    later = world_of(LATENT, {}, model)
    assert later.r0 > plain.r0
    r = later.r0 * later.start.susceptible
    assert course_of(later.own_stages, r).growth_per_day == pytest.approx(later.matched_growth)


def test_growth_is_that_among_the_people_who_are_susceptible():
    """Half are, so R is 1.2 and growth 0.04 a day."""
    half = SIR | {"transmission_per_day": 0.48, "initial_susceptible": 0.5}
    assert world_of(LATENT, half).r0 == pytest.approx(2 * 1.2 * 1.16, rel=0.002)
    world = world_of({}, half, network=nx.random_regular_graph(6, 500, seed=1))
    assert world.mixing.transmission_per_day == pytest.approx(0.24 / (5 / 2 - 1), rel=0.01)


def test_a_set_r0_overrules_it():
    assert world_of(LATENT | {"r0": 1.5}).r0 == 1.5


def test_contacts_that_are_too_slow_are_refused():
    with pytest.raises(InputError, match=r"cannot carry growth of 0\.2 a day"):
        world_of(LATENT, network=nx.cycle_graph(100))


@pytest.mark.parametrize(
    ("population", "disease", "allowed", "susceptible"),
    [
        pytest.param({"agents": 400_000}, LATENT, 0, 1, marks=pytest.mark.study),
        pytest.param(TOWN, {}, METHOD_ERROR, 1, marks=pytest.mark.study),
        pytest.param(TOWN, LATENT, METHOD_ERROR, 1, marks=pytest.mark.slow),
        pytest.param(TOWN, TIMED, METHOD_ERROR, 1, marks=pytest.mark.study),
        pytest.param(TOWN, {"offspring_dispersion": 0.3}, UNEVEN_ERROR, 1, marks=pytest.mark.study),
        pytest.param(TOWN, LATENT, METHOD_ERROR, 0.5, marks=pytest.mark.study),
        pytest.param(None, LATENT, METHOD_ERROR, 1, marks=pytest.mark.study),
    ],
)
def test_early_cases_grow_at_that_rate(population, disease, allowed, susceptible):
    """From day 14 to day 24, in 60 runs from about 5 cases. None is a random graph."""
    tables = {"population": population}
    if population is None:
        tables = {"network": nx.gnm_random_graph(200_000, 1_200_000, seed=1)}
    tables |= {"testing": {"reporting_share": 0}, "simulation": {"days": 24}}
    start = {"initial_infected": 1.25e-5, "initial_susceptible": 0.9999 * susceptible}
    world = world_of(disease, SIR | start | {"transmission_per_day": 0.4 / susceptible}, **tables)
    paths = (Simulation(world, NO_POLICY, replicate).run().path() for replicate in range(60))
    early, late = np.array([path["infected"][[14, 24]] for path in paths]).T
    factor = late.sum() / early.sum()
    growth, error = np.log(factor) / 10, standard_error(late - factor * early) / late.mean() / 10
    print(f"R0 {world.r0:.2f}: {growth:.3f} ± {error:.3f}")
    assert growth == pytest.approx(0.2, abs=STANDARD_ERRORS * error + allowed)
    assert error < 0.004
