"""Where two parts of the natural history or the pathway meet, or two times coincide."""

import numpy as np
import pytest
from scipy import stats

from abm import Simulation, World
from planner import InputError
from tests.abm.tools import NO_POLICY, assert_mean, assert_share

CASES = 4000
HARMLESS = {"fatality": 0, "fatality_slope": 0, "initial_susceptible": 0.99}


def line_list(disease, agents=2_000_000, days=60, cases=CASES, params=None, **tables):
    population, simulation = {"agents": agents}, {"days": days}
    params = HARMLESS | (params or {})
    world = World(
        "lockdown", params, population=population, disease=disease, simulation=simulation, **tables
    )
    return Simulation(world, NO_POLICY, first_cases=range(cases), line_list=True).run().line_list()


def offspring_of(cases, table):
    return table["infector"].value_counts().reindex(cases["person"], fill_value=0).to_numpy()


def test_a_monitored_contact_who_ignores_orders_still_isolates_on_their_own():
    """Everybody isolates at onset, so only the quarter of transmission before it is left."""
    disease = {"r0": 2, "incubation_days": 5, "transmission_time_days": "skewnormal(0, 1, 1)"}
    testing = {"compliance": 0, "self_isolation_share": 1}
    tracing = {"action": "monitor", "coverage": 1, "delay_days": 0}
    table = line_list(disease, testing=testing, tracing=tracing)
    monitored = table[table["infector"].notna()]
    assert monitored["notified_day"].notna().mean() > 0.9
    assert_mean(offspring_of(monitored, table), 2 * 0.25)


@pytest.mark.parametrize(("k", "generation_days"), [(0.2, 4), (1, 4), (2, 3), (1e6, 2)])
def test_dispersion_shortens_generations_only_beyond_what_durations_make(k, generation_days):
    """A share min(1, 1 / k) follows the exponential duration, and comes at its mean; the rest at
    half of that. The latent period keeps the second generation out."""
    disease = {"r0": 2, "offspring_dispersion": k, "latent_days": [0] * 50 + [1]}
    params, cases = {"infectious_days": 4}, 10_000
    table = line_list(disease, days=99, cases=cases, params=params)
    second = table[cases:]
    lags = (second["infected_day"] - 50 - generation_days).groupby(second["infector"]).sum()
    assert_mean(lags, 0)
    world = World("lockdown", params, disease=disease)
    assert world.course.generation_days == pytest.approx(50 + generation_days, abs=0.02)
    offspring, law = offspring_of(table[:cases], table), stats.nbinom(k, k / (k + 2))
    for most in (0, 2, 6):
        assert_share((offspring <= most).sum(), cases, law.cdf(most))


@pytest.mark.parametrize(("weights", "delay", "share"), [([1], 0, 0), ([1, 1, 1, 1], 1, 0.25)])
def test_isolation_stops_a_transmission_of_the_same_moment(weights, delay, share):
    disease = {"r0": 1.2, "incubation_days": "gamma(4, 1.25)", "transmission_time_days": weights}
    table = line_list(disease, testing={"reporting_delay_days": delay})
    assert_mean(offspring_of(table, table), 1.2 * share)


@pytest.mark.parametrize(
    ("disease", "testing"),
    [
        ({"latent_days": 3, "presymptomatic_days": [0, 0, 1], "infectious_days": [0, 0, 1]}, {}),
        ({"latent_days": [0, 0, 0, 1], "incubation_days": 3}, {"confirm_symptoms": True}),
    ],
    ids=["onset at recovery", "a test as the latent period ends"],
)
def test_times_that_coincide_are_settled_alike_on_any_day(disease, testing):
    disease = disease | {"r0": 0, "imports_per_day": 3}
    table = line_list(disease, agents=20_000, days=900, cases=50, testing=testing)
    early = table[table["infected_day"] < 800]
    assert len(early) > 1500
    assert early[["onset_day", "diagnosed_day"]].notna().all(axis=None)


def test_the_share_before_onset_is_among_cases_who_fall_ill():
    """Given that onset comes first, it takes 2.5 days on average, and 5 more follow."""
    world = World("lockdown", disease={"presymptomatic_days": 5, "infectious_days": 5})
    assert world.course.before_onset_pct == pytest.approx(100 * 2.5 / 7.5, abs=0.2)


def test_an_r0_before_onset_needs_some_transmission_before_onset():
    disease = {"incubation_days": 5, "transmission_time_days": "gamma(2, 1)"}
    with pytest.raises(InputError, match="only transmission before onset"):
        World("testing", disease=disease)


def test_each_of_hundreds_of_infections_has_its_own_duration():
    params = {"waning_per_week": 10, "infectious_days": 2, "r0": 0, "vaccine_week": 1e5}
    tables = {"population": {"agents": 3}, "disease": {"imports_per_day": 5}}
    world = World(
        "vaccine", params | {"deaths_per_diagnosed_week": 0}, simulation={"days": 2000}, **tables
    )
    table = Simulation(world, NO_POLICY).run().line_list().dropna(subset="ended_day")
    late = (table["ended_day"] - table["infected_day"])[-500:]
    assert table["person"].value_counts().min() > 450
    assert np.unique(late.round(2)).size > 200
    assert_mean(late, 2)
