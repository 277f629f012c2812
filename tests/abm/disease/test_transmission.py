"""When cases transmit and to how many, in line lists and in what a world says of its course."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from abm import Simulation, World
from tests.abm.designs import (
    NOBODY_DIES_OR_IS_IMMUNE,
    assert_clustered_mean,
    assert_follows,
    binomial_agrees,
    exactly,
    slow_except,
    with_infectors,
)
from tests.abm.tools import NO_POLICY, assert_mean

R0 = 0.8
"""Below 1, so that every chain ends, no time is censored and hardly anybody is infected."""
DEPLETION = 0.004
INCUBATION = stats.weibull_min(2.3227, scale=6.4923)
FROM_ONSET = stats.skewnorm(1.95, 0, 2)
HELLEWELL = {
    "incubation_days": "weibull(2.3227, 6.4923)",
    "transmission_time_days": "skewnormal(0, 2, 1.95)",
}
EARLY = {"incubation_days": "gamma(2, 2)", "transmission_time_days": "skewnormal(-1, 3, 0)"}
POPULATIONS = {"mixed": {"agents": 1_000_000}, "town": {"agents": 200_000, "contacts": "town"}}


def unmitigated(disease, population=POPULATIONS["mixed"], days=300):
    return World(
        "lockdown",
        NOBODY_DIES_OR_IS_IMMUNE,
        population=population,
        disease={"r0": R0} | disease,
        testing={"reporting_share": 0},
        simulation={"days": days},
    )


def outbreaks(world, replicates):
    first_cases = range(0, world.agents, 1000)
    for replicate in range(replicates):
        yield Simulation(world, NO_POLICY, replicate, first_cases=first_cases, line_list=True).run()


def transmissions(world, replicates):
    """Among strangers, who do not run out as a household does."""
    lists = [with_infectors(run.line_list()) for run in outbreaks(world, replicates)]
    pairs = pd.concat(lists, keys=range(replicates)).query("layer == 'community'")
    return pairs, pairs.index.get_level_values(0) * world.agents + pairs["infector"].to_numpy()


def redrawn(incubation, from_onset, latent_days=0, size=400_000):
    """Infectors' incubation periods, and times of transmission drawn until they are possible."""
    rng = np.random.default_rng(0)
    onset, days = incubation.rvs(size, random_state=rng), np.full(size, -1.0)
    while (early := np.flatnonzero(days < latent_days)).size:
        days[early] = onset[early] + from_onset.rvs(early.size, random_state=rng)
    return onset, days


def assert_like(values, infectors, reference):
    """The mean and five quantiles. The slack is four standard errors of the reference."""
    root = math.sqrt(reference.size)
    assert_clustered_mean(values, infectors, reference.mean(), 4 * reference.std() / root)
    for chance in (0.02, 0.2, 0.5, 0.8, 0.98):
        slack = 4 * math.sqrt(chance * (1 - chance)) / root
        assert_clustered_mean(values < np.quantile(reference, chance), infectors, chance, slack)


@pytest.mark.parametrize(
    ("disease", "incubation", "from_onset", "latent_days", "contacts"),
    [
        (HELLEWELL, INCUBATION, FROM_ONSET, 0, "mixed"),
        pytest.param(
            HELLEWELL | {"offspring_dispersion": 0.5},
            INCUBATION,
            FROM_ONSET,
            0,
            "town",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            EARLY, stats.gamma(2, scale=2), stats.norm(-1, 3), 0, "mixed", marks=pytest.mark.slow
        ),
        (
            EARLY | {"latent_days": exactly(2)},
            stats.gamma(2, scale=2),
            stats.norm(-1, 3),
            2,
            "mixed",
        ),
    ],
    ids=["Hellewell", "Hellewell in a town", "often redrawn", "redrawn if latent"],
)
def test_generation_times_and_serial_intervals_follow_from_onset(
    disease, incubation, from_onset, latent_days, contacts
):
    world = unmitigated(disease, POPULATIONS[contacts])
    pairs, infectors = transmissions(world, 6 if contacts == "mixed" else 20)
    onset, days = redrawn(incubation, from_onset, latent_days)
    later_onset = days + np.random.default_rng(1).permutation(onset)
    infected = pairs["infected_day"]
    assert_like(infected - pairs["infected_day_of_infector"], infectors, days)
    assert_like(infected - pairs["onset_day_of_infector"], infectors, days - onset)
    assert_like(pairs["onset_day"] - pairs["onset_day_of_infector"], infectors, later_onset - onset)
    assert world.course.generation_days == pytest.approx(days.mean(), rel=0.005)
    assert world.course.before_onset_pct == pytest.approx(100 * np.mean(days < onset), abs=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("contacts", POPULATIONS)
@pytest.mark.parametrize(
    ("dispersion", "mean"), [(None, 3 + 5 * 1.5 / 2), (0.5, 3 + 5 * 1.5 / 2), (4, 3 + 5 * 1.25 / 2)]
)
def test_level_infectiousness_gives_the_generation_time_of_its_periods(dispersion, mean, contacts):
    """Long infections cause more. At a k of twice their shape, only half of the total does so."""
    disease = {"latent_days": 3, "infectious_days": 5, "duration_shape": 2}
    world = unmitigated(disease | {"offspring_dispersion": dispersion}, POPULATIONS[contacts])
    pairs, infectors = transmissions(world, 6)
    days = pairs["infected_day"] - pairs["infected_day_of_infector"]
    assert_clustered_mean(days, infectors, mean)
    assert world.course.generation_days == pytest.approx(mean, rel=0.003)


def test_weights_and_a_number_time_transmission_to_the_day():
    for given, chances in (([1, 0, 3], {0: 0.25, 2: 0.75}), (-1.5, {-1.5: 1})):
        world = unmitigated({"incubation_days": "gamma(40, 0.1)", "transmission_time_days": given})
        pairs, _ = transmissions(world, 1)
        offsets = (pairs["infected_day"] - pairs["onset_day_of_infector"]).round(2)
        assert set(offsets) == set(chances)
        for offset, chance in chances.items():
            binomial_agrees((offsets == offset).sum(), len(pairs), chance)


def test_an_infection_lasts_until_its_profile_is_over():
    world = unmitigated(HELLEWELL | {"infectious_days": exactly(1)})
    cases = next(outbreaks(world, 1)).line_list().dropna(subset="ended_day")
    after_onset = (cases["ended_day"] - cases["onset_day"]).to_numpy()
    assert after_onset == pytest.approx(FROM_ONSET.ppf(0.9999), abs=0.02)


def test_durations_in_a_town_follow_their_settings_in_every_layer():
    disease = {"incubation_days": "lognormal(5, 0.4)", "infectious_days": "weibull(2, 6)"}
    world = unmitigated(disease, POPULATIONS["town"])
    cases = pd.concat(run.line_list() for run in outbreaks(world, 12))
    assert set(cases["layer"]) == {"outside", "household", "work", "school", "community"}
    for _, rows in cases.groupby("layer"):
        assert_follows(rows["onset_day"] - rows["infected_day"], stats.lognorm(0.4, scale=5))
        assert_follows(rows["ended_day"] - rows["infected_day"], stats.weibull_min(2, scale=6))


SILENT = {"asymptomatic_share": 0.4, "asymptomatic_infectiousness": 0.3, "incubation_days": 3}
PERIODS = {
    "exponential": {"infectious_days": 5},
    "fixed": {"infectious_days": exactly(5), "latent_days": 2},
    "sometimes instant": {"infectious_days": [1, 0, 0, 1]},
    "timed from onset": HELLEWELL,
    "often redrawn": EARLY,
}
STRANGERS_ONLY = POPULATIONS["town"] | {"layer_weights": {"household": 0, "work": 0, "school": 0}}


def offspring(world, replicates=8):
    return np.concatenate([run.offspring()[0] for run in outbreaks(world, replicates)])


def assert_mean_and_k(counts, k):
    """A negative binomial has E[X (X - 1)] = R0^2 (1 + 1 / k)."""
    print(f"k is {counts.mean() ** 2 / (counts.var() - counts.mean()):.3f}, against {k}")
    assert_mean(counts, R0, slack=DEPLETION * R0)
    pairs = R0**2 * (1 + 1 / k)
    assert_mean(counts * (counts - 1), pairs, slack=2 * DEPLETION * pairs)


@pytest.mark.parametrize("k", slow_except([0.16, 3], 0.16))
@pytest.mark.parametrize("periods", slow_except([*PERIODS, "town"], "exponential"))
def test_offspring_are_negative_binomial_with_the_published_k(periods, k):
    disease = PERIODS.get(periods, HELLEWELL) | {"offspring_dispersion": k}
    if periods == "town":
        counts = offspring(unmitigated(disease, STRANGERS_ONLY), 20)
    else:
        counts = offspring(unmitigated(disease))
    assert_mean_and_k(counts, k)
    if periods == "sometimes instant":
        return  # These periods are far from gamma, so only the mean and the variance can match.
    for count in range(4):
        binomial_agrees(
            (counts == count).sum(), counts.size, stats.nbinom.pmf(count, k, k / (k + R0))
        )


@pytest.mark.slow
@pytest.mark.parametrize("k", [0.3, 2])
@pytest.mark.parametrize("periods", ["exponential", "timed from onset"])
def test_cases_without_symptoms_leave_the_offspring_s_mean_and_k_as_set(periods, k):
    disease = SILENT | PERIODS[periods] | {"offspring_dispersion": k}
    assert_mean_and_k(offspring(unmitigated(disease)), k)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("disease", "k"),
    [
        (PERIODS["exponential"], 1),
        (PERIODS["fixed"], math.inf),
        (HELLEWELL, math.inf),
        (PERIODS["exponential"] | {"dispersion": 1}, 1 / 3),
    ],
    ids=["exponential", "fixed", "timed from onset", "uneven and exponential"],
)
def test_without_a_published_k_the_periods_make_the_spread(disease, k):
    assert_mean_and_k(offspring(unmitigated(disease)), k)


def test_asymptomatic_cases_have_no_onset_and_their_relative_infectiousness():
    run = next(outbreaks(unmitigated(SILENT | HELLEWELL), 1))
    counts, silent = run.offspring()[0], run.line_list()["onset_day"].isna().to_numpy()
    binomial_agrees(silent.sum(), silent.size, 0.4)
    assert_mean(counts[silent], 0.3 * R0 / 0.72)
    assert_mean(counts[~silent], R0 / 0.72)


@cache
def hellewell_growth(r0):
    days = redrawn(INCUBATION, FROM_ONSET)[1]
    return optimize.brentq(lambda r: r0 * np.exp(-r * days).mean() - 1, -0.3, 1)


def root(transform, r0):
    """Of the Euler-Lotka equation, from the Laplace transform of the generation time."""
    return optimize.brentq(lambda r: r0 * transform(r) - 1, 1e-6, 2)


GROWTH = {
    "SIR": ({"infectious_days": 5}, lambda: (2.5 - 1) / 5),
    "SEIR": (
        {"infectious_days": 5, "latent_days": 3},
        lambda: root(lambda r: 1 / (1 + 3 * r) / (1 + 5 * r), 2.5),
    ),
    "fixed": (
        {"infectious_days": exactly(5), "latent_days": exactly(1)},
        lambda: root(lambda r: math.exp(-r) * -math.expm1(-5 * r) / (5 * r), 2.5),
    ),
    "gamma": (
        {"infectious_days": 5, "latent_days": 3, "duration_shape": 3},
        lambda: root(lambda r: (1 + r) ** -3 * (1 - (1 + 5 * r / 3) ** -3) / (5 * r), 2.5),
    ),
    "Hellewell": (HELLEWELL | {"offspring_dispersion": 1}, lambda: hellewell_growth(2.5)),
}


@pytest.mark.parametrize("name", slow_except(GROWTH, "SEIR"))
def test_stated_and_measured_growth_solve_the_euler_lotka_equation(name):
    disease, expected = GROWTH[name]
    growth = expected()
    days = round(math.log(60) / growth)
    world = unmitigated(disease | {"r0": 2.5}, {"agents": 4_000_000}, days)
    assert world.course.r0 == 2.5
    assert world.course.growth_per_day == pytest.approx(growth, rel=0.005)
    window, measured = days // 4, []
    for replicate in range(20):
        run = Simulation(world, NO_POLICY, replicate, first_cases=range(200)).run()
        new = run.counts()["new_infections"].to_numpy()[:-1]
        measured.append(math.log(new[-window:].sum() / new[-2 * window : -window].sum()) / window)
    assert_mean(measured, growth, slack=0.01 * growth)


@pytest.mark.parametrize("r0", [0.5, 0.8, 1])
def test_a_shrinking_epidemic_has_its_rate_of_decline(r0):
    course = unmitigated({"infectious_days": 5, "r0": r0}).course
    assert course.growth_per_day == pytest.approx((r0 - 1) / 5, rel=0.03, abs=1e-6)


def test_the_share_of_transmission_before_onset_has_its_closed_form():
    def before_onset_pct(**disease):
        return unmitigated(disease).course.before_onset_pct

    assert before_onset_pct(infectious_days=5) is None
    fixed = {"latent_days": exactly(2), "infectious_days": exactly(5)}
    assert before_onset_pct(**fixed, incubation_days=3.5) == pytest.approx(30, abs=0.1)
    early = 100 * -math.expm1(-3 / 5)
    assert before_onset_pct(infectious_days=5, incubation_days=3) == pytest.approx(early, abs=0.1)
    before = integrate.quad(lambda day: INCUBATION.sf(day) / 5, 2, 7)[0]
    weibull = HELLEWELL["incubation_days"]
    assert before_onset_pct(**fixed, incubation_days=weibull) == pytest.approx(
        100 * before, abs=0.1
    )


def test_the_weekly_course_is_that_of_the_paper_s_recursion():
    world = World("testing")
    stays = (1 - 7 / 18) * (1 - 13 / 36)
    expected = (1.5 / (1 - stays), 7 / (1 - stays), 100, math.log(stays + 1.5) / 7)
    assert tuple(world.course) == pytest.approx(expected)
