"""Every duration and delay follows the distribution that it was given."""

import numpy as np
import pytest
from scipy import stats

from abm import World
from planner.settings import InputError
from tests.abm.designs import (
    CASES,
    assert_follows,
    away,
    binomial_agrees,
    cohort,
    exactly,
    pairs,
    scene,
    star,
    until,
    with_infectors,
)

WEIGHTS = [0, 2, 0, 5, 1]
SKEWED = stats.skewnorm(1, 1, 2)


class AboveZero:
    """A distribution whose negative draws are drawn again."""

    def __init__(self, law):
        self.law = law

    def cdf(self, days):
        return np.maximum(self.law.cdf(days) - self.law.cdf(0), 0) / self.law.sf(0)

    def mean(self):
        return self.law.expect(lb=0, conditional=True)


LAWS = {
    "gamma(2.5, 1.2)": stats.gamma(2.5, scale=1.2),
    "weibull(1.65, 4.29)": stats.weibull_min(1.65, scale=4.29),
    "lognormal(3, 0.4)": stats.lognorm(0.4, scale=3),
    "skewnormal(1, 2, 1)": AboveZero(SKEWED),
}
LONG = {"simulation": {"days": 50}}
PRECISION_DAYS = 1e-4


def between(simulation, start, end):
    cases = simulation.run().line_list()
    return (cases[end] - cases[start]).to_numpy()


def latent_periods(given, *changes):
    disease = {"latent_days": given, "infectious_days": exactly(3)}
    return between(cohort(LONG, *changes, disease=disease), "infected_day", "ended_day") - 3


def infectious_periods(given, *changes):
    simulation = cohort(LONG, *changes, disease={"infectious_days": given})
    return between(simulation, "infected_day", "ended_day")


def incubation_periods(given, *changes):
    disease = {"incubation_days": given, "latent_days": 2, "infectious_days": 1}
    return between(cohort(LONG, *changes, disease=disease), "infected_day", "onset_day")


def presymptomatic_periods(given, *changes):
    disease = {"incubation_days": None, "presymptomatic_days": given, "latent_days": exactly(2)}
    return between(cohort(LONG, *changes, disease=disease), "infected_day", "onset_day") - 2


def reporting_delays(given, *changes):
    simulation = cohort(LONG, *changes, testing={"reporting_delay_days": given})
    return between(simulation, "onset_day", "diagnosed_day")


def result_delays(given, *changes):
    simulation = cohort(LONG, *changes, testing={"delay_days": given, "confirm_symptoms": True})
    return between(simulation, "onset_day", "diagnosed_day")


def times_to_notice(tracing, *changes):
    """From a diagnosis to the notice of an infected contact who never comes forward."""
    simulation = scene(
        pairs(),
        LONG,
        *changes,
        cases=range(CASES),
        population={"transmission_per_contact_day": 5},
        disease={"infectious_days": exactly(2)},
        testing={"reporting_share": 0.5},
        tracing={"coverage": 1, "delay_days": 0} | tracing,
    )
    contacts = with_infectors(simulation.run().line_list())
    contacts = contacts[contacts["diagnosed_day"].isna()].dropna(subset="diagnosed_day_of_infector")
    return (contacts["notified_day"] - contacts["diagnosed_day_of_infector"]).to_numpy()


def interview_delays(given, *changes):
    return times_to_notice({"interview_delay_days": given, "lookback_days": 50}, *changes)


def notice_delays(given, *changes):
    return times_to_notice({"delay_days": given}, *changes)


PERIODS = [latent_periods, infectious_periods, presymptomatic_periods]
DELAYS = [incubation_periods, reporting_delays, result_delays, interview_delays, notice_delays]


@pytest.mark.parametrize("given", LAWS)
@pytest.mark.parametrize("measured", PERIODS + DELAYS)
def test_a_time_in_the_line_list_follows_its_named_distribution(measured, given):
    assert_follows(measured(given), LAWS[given])


@pytest.mark.parametrize("measured", PERIODS + DELAYS)
def test_a_daily_weight_is_the_chance_of_exactly_that_many_days(measured):
    days = measured(WEIGHTS)
    assert days == pytest.approx(days.round(), abs=PRECISION_DAYS)
    for day, weight in enumerate(WEIGHTS):
        binomial_agrees((days.round() == day).sum(), days.size, weight / sum(WEIGHTS))


@pytest.mark.parametrize("shape", [0.7, 1, 4])
@pytest.mark.parametrize("measured", PERIODS)
def test_a_number_for_a_period_is_the_mean_of_a_gamma(measured, shape):
    days = measured(1.7, {"disease": {"duration_shape": shape}})
    assert_follows(days, stats.gamma(shape, scale=1.7 / shape))


@pytest.mark.parametrize("measured", DELAYS)
def test_any_other_number_is_a_fixed_time(measured):
    assert measured(1.7) == pytest.approx(1.7, abs=PRECISION_DAYS)


@pytest.mark.parametrize("step_days", [1, 0.25])
def test_with_a_step_interviews_wait_for_the_next_and_delays_round_up(step_days):
    """A diagnosis at 2.3 days is seen at 3 or 2.5, and a delay of 1.1 becomes 2 or 1.25."""
    changes = {"disease": {"incubation_days": 2.3}, "simulation": {"step_days": step_days}}
    notified = {1: 3 + 2, 0.25: 2.5 + 1.25}[step_days]
    assert notice_delays(1.1, changes) == pytest.approx(notified - 2.3, abs=PRECISION_DAYS)


def test_the_times_of_one_case_are_independent():
    spread = "gamma(2, 1)"
    disease = {"incubation_days": spread, "infectious_days": spread, "latent_days": spread}
    testing = {"reporting_delay_days": spread}
    cases = cohort(LONG, disease=disease, testing=testing).run().line_list()
    times = [cases["onset_day"], cases["diagnosed_day"] - cases["onset_day"], cases["ended_day"]]
    assert np.abs(np.corrcoef(times) - np.eye(3)).max() < 4 / np.sqrt(CASES)
    assert_follows(cases["ended_day"], stats.gamma(4))


def self_isolation(given):
    testing = {"self_isolation_share": 1, "self_isolation_delay_days": given, "reporting_share": 0}
    return cohort(testing=testing), lambda simulation: away(simulation).sum()


def released(simulation):
    return (~away(simulation)[1:]).sum()


def quarantine(given):
    tracing = {"coverage": 1, "delay_days": 0, "quarantine_days": given}
    return scene(star(), tracing=tracing), released


def isolation_after_a_false_positive(given):
    tracing = {"coverage": 1, "delay_days": 0, "action": "test", "on_positive_test": False}
    testing = {"specificity": 0, "isolation_days": given}
    return scene(star(), tracing=tracing, testing=testing), released


@pytest.mark.parametrize("given", [*LAWS, WEIGHTS, 2.7, 2.8], ids=str)
@pytest.mark.parametrize("design", [self_isolation, quarantine, isolation_after_a_false_positive])
def test_people_leave_and_return_after_times_from_their_distribution(design, given):
    """Each clock starts with the onset at 2.25 days."""

    def share_within(days):
        if isinstance(given, str):
            return LAWS[given].cdf(days)
        if isinstance(given, list):
            return sum(given[: int(days) + 1]) / sum(given)
        return float(given <= days)

    simulation, how_many = design(given)
    for day in (3, 4, 5, 6, 8, 12):
        binomial_agrees(how_many(until(simulation, day)), CASES, share_within(day - 2.25))


def refusal(**tables):
    with pytest.raises(InputError) as error:
        World("lockdown", **tables)
    message = str(error.value)
    assert "\n" not in message
    assert len(message) < 220
    return message


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (-1, "0"),
        (400, "365"),
        (float("nan"), "finite"),
        (True, "number"),
        ({"mean": 3}, "number"),
        ("soon", "gamma(4, 1.5)"),
        ("", "gamma(4, 1.5)"),
        ("gamma(2, 3", "gamma(4, 1.5)"),
        ("gama(2, 3)", "did you mean 'gamma'"),
        ("gamma(2)", "gamma(SHAPE, SCALE)"),
        ("gamma(2, 3, 4)", "gamma(SHAPE, SCALE)"),
        ("gamma(shape=2, scale=3)", "gamma(SHAPE, SCALE)"),
        ("weibull(0, 3)", "above 0"),
        ("weibull(2, inf)", "weibull(SHAPE, SCALE)"),
        ("lognormal(-1, 0.5)", "lognormal(MEDIAN, LOG_SD)"),
        ("lognormal(5, 500)", "365"),
        ("gamma(100, 100)", "365"),
        ("skewnormal(-5, 1, 0)", "below 0"),
        ([], "weights"),
        ([0, 0], "weights"),
        ([1, -1, 1], "negative"),
        ([1, float("nan")], "weights"),
        ([1, "two"], "numbers"),
        ([[1, 2]], "numbers"),
        ([1] * 400, "366"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_duration_gets_one_line_with_its_key_and_advice(given, advice):
    for table, key in (("disease", "incubation_days"), ("tracing", "delay_days")):
        named, _, reason = refusal(**{table: {key: given}}).partition(f"{table}.{key}")
        assert named == ""
        assert advice in reason


@pytest.mark.parametrize(
    ("tables", "keys"),
    [
        (
            {"disease": {"incubation_days": 5, "presymptomatic_days": 2}},
            ["incubation_days", "presymptomatic_days"],
        ),
        (
            {"disease": {"offspring_dispersion": 0.2, "dispersion": 1}},
            ["offspring_dispersion and dispersion"],
        ),
        ({"disease": {"transmission_time_days": 1}}, ["transmission_time_days", "incubation_days"]),
        (
            {"disease": {"r0": 2}, "population": {"transmission_per_contact_day": 0.1}},
            ["disease.r0", "population.transmission_per_contact_day"],
        ),
        ({"disease": {"infectious_days": [1]}}, ["infectious_days", "above 0"]),
        (
            {"tracing": {"quarantine_days": [0, 1, 1], "release_test_day": 2}},
            ["release_test_day", "quarantine_days"],
        ),
        ({"tracing": {"action": "watch"}}, ["tracing.action", "monitor"]),
        ({"testing": {"sensitivity": [0.5, 80]}}, ["testing.sensitivity", "between 0 and 1"]),
        ({"testing": {"sensitivity": []}}, ["testing.sensitivity"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_keys_that_conflict_are_named_in_one_line(tables, keys):
    message = refusal(**tables)
    assert all(key in message for key in keys), message
