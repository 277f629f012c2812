"""What a policy is told, against the run's own record and against textbook distributions."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from abm import Simulation, World
from experiments import load_scenario
from experiments.execution.arms import Arm
from planner import (
    MODELS,
    InputError,
    Observation,
    Orders,
    Reports,
    Threshold,
    mean_field,
    reports_only,
)
from planner.surveillance.reporting import Events, Reporter
from planner.surveillance.settings import Surveillance

BUSY = Orders(test=0.5)
LATE = {"case_share": 0.3, "case_delay_days": "gamma(4, 3.5)"}


class LastReports:
    def __init__(self, every_day=True):
        self.every_day = every_day

    def __call__(self, seen):
        self.seen = seen
        if self.every_day:
            assert seen.reports.cases.size == int(seen.day + 1e-9)
        return BUSY


def run(model, policy=None, replicate=0, agents=20_000, **tables):
    tables = {"simulation": {"days": 71}} | tables
    population = {"agents": agents} | tables.pop("population", {})
    world = World(model, population=population, **tables)
    return Simulation(world, policy or LastReports(), replicate).run()


def on_mean_field(scenario):
    log = []
    path = Arm("", load_scenario(scenario), lambda seen: log.append(seen) or BUSY).mean_field()
    return log[-1].reports, path


def by_week(values, steps):
    return np.asarray(values)[: 10 * steps].reshape(10, steps).sum(axis=1)


@pytest.mark.parametrize("step_days", [None, 0.25])
@pytest.mark.parametrize("model", MODELS)
def test_exact_reports_are_the_runs_own_counts(model, step_days):
    tables = {"simulation": {"days": 71, "step_days": step_days}}
    tables["testing"] = {"screening_per_day": 0.01, "specificity": 0.9}
    for surveillance, source in (({}, "diagnoses"), ({"case_share": 1}, "new_infections")):
        simulation = run(model, surveillance=surveillance, **tables)
        reports, counts = simulation.policy.seen.reports, simulation.counts()
        steps = round(7 / simulation.world.step_days)
        names = {"cases": source, "deaths": "new_deaths", "tests": "tests"}
        for name, column in (names | {"positives": "positives"}).items():
            assert (by_week(getattr(reports, name), 7) == by_week(counts[column], steps)).all()
        assert reports.cases.sum() > 0
        assert (reports.positives <= reports.tests).all()


def test_positives_include_the_false_ones():
    testing = {"screening_per_day": 0.05, "specificity": 0.9, "isolation_days": 0}
    simulation = run("lockdown", params={"initial_infected": 0}, testing=testing)
    reports = simulation.policy.seen.reports
    tests = reports.tests.sum()
    assert reports.positives.sum() == pytest.approx(0.1 * tests, abs=4 * (0.09 * tests) ** 0.5)


def test_mean_field_reports_are_infections_through_the_share_and_the_delay():
    reports, path = on_mean_field({"model": "lockdown", "surveillance": LATE})
    fine = (np.arange(200) + 0.5) / 200
    chances = np.diff(stats.gamma(4, scale=3.5).cdf(np.arange(120)[:, None] - fine).mean(axis=1))
    expected = 0.3 * 100_000 * np.convolve(path["new_infections"], chances)[:150]
    assert reports.cases[:150] == pytest.approx(expected, rel=0.005, abs=0.05)


@pytest.mark.parametrize(
    ("model", "tables"),
    [
        ("testing", {}),
        ("vaccine", {}),
        ("timing", {"surveillance": LATE, "params": {"initial_infected": 0.01}}),
        ("testing", {"surveillance": LATE | {"death_share": 0.5, "death_delay_days": 10}}),
    ],
)
def test_the_agents_reports_match_the_mean_fields(model, tables):
    scenario = {"model": model, "simulation": {"days": 71}, "population": {"agents": 50_000}}
    expected, _ = on_mean_field(scenario | tables)
    runs = [run(model, None, k, 50_000, **tables).policy.seen.reports for k in range(12)]
    for name in ("cases", "deaths", "tests", "positives"):
        totals = [getattr(each, name).sum() for each in runs]
        assert np.mean(totals) == pytest.approx(
            getattr(expected, name).sum(), abs=4 * stats.sem(totals)
        )


def test_the_mean_field_stands_in_for_diagnoses_that_its_model_lacks():
    tables = {
        "disease": {"latent_days": 3, "presymptomatic_days": 4, "asymptomatic_share": 0.3},
        "testing": {"reporting_share": 0.5, "reporting_delay_days": 2, "screening_per_day": 0.01},
    }
    cases = run("lockdown", simulation={"days": 600}, **tables).line_list()
    waits = (cases["diagnosed_day"] - cases["infected_day"]).dropna()
    share = len(waits) / len(cases)
    reports, path = on_mean_field({"model": "lockdown", **tables})
    infections = 100_000 * path["new_infections"]
    assert reports.cases.sum() / infections.sum() == pytest.approx(
        share, abs=4 * (share * (1 - share) / len(cases)) ** 0.5
    )
    lag = np.average(np.arange(reports.cases.size), weights=reports.cases)
    lag -= np.average(path["day"], weights=infections)
    assert lag == pytest.approx(waits.mean(), abs=4 * waits.sem())


def steady(days, **keys):
    reporter = Reporter(Surveillance(**keys), 10**6, 1.0, key=(1,))
    return reporter.reports(days, lambda step: Events(1000, 0, 0, 0, 0)).cases


@pytest.mark.parametrize("dispersion", [2, 20])
def test_the_noise_is_negative_binomial(dispersion):
    cases = steady(2000, case_share=0.05, case_delay_days="gamma(4, 3.5)", dispersion=dispersion)
    cases, expected = cases[100:], stats.nbinom(dispersion, dispersion / (dispersion + 50))
    assert cases.mean() == pytest.approx(50, abs=4 * stats.sem(cases))
    squares = (cases - 50) ** 2
    assert squares.mean() == pytest.approx(expected.var(), abs=4 * stats.sem(squares))


def test_a_weekday_pattern_moves_reports_and_keeps_their_total():
    cases = steady(14, case_share=1, weekday_pattern=(2, 1, 1, 1, 2, 0, 0))
    assert cases.tolist() == [2000, 1000, 1000, 1000, 2000, 0, 0] * 2


def test_reports_change_no_infection_and_owe_nothing_to_when_they_are_read():
    noisy = {"surveillance": LATE | {"dispersion": 5}}
    daily, once = (run("lockdown", LastReports(each), **noisy) for each in (True, False))
    assert (daily.policy.seen.reports.cases == once.policy.seen.reports.cases).all()
    assert daily.path().tobytes() == run("lockdown").path().tobytes()


def test_reports_are_read_only_and_lead_to_no_later_ones():
    cases = run("lockdown", surveillance=LATE).policy.seen.reports.cases
    assert cases.base is None
    with pytest.raises(ValueError, match="read-only"):
        cases[0] = 1


def test_an_observation_keeps_its_ten_fields_and_carries_its_reports():
    seen = run("lockdown", surveillance=LATE).policy.seen
    day, _, infected, _, _, _, _, _, previous, hold_days = seen
    assert (day, infected, previous, hold_days) == (70, seen.infected, BUSY, 1)
    assert seen == Observation(*seen)
    for other in (seen._replace(infected=0), copy.copy(seen), pickle.loads(pickle.dumps(seen))):
        assert other.reports.cases.tolist() == seen.reports.cases.tolist()
    assert Observation(0, 1, 0).reports.cases.size == 0


@pytest.mark.parametrize("name", Observation._fields[1:7])
def test_reports_only_names_the_true_share_that_was_read(name):
    @reports_only
    def peek(seen):
        return getattr(seen, name, 0.0)

    with pytest.raises(InputError, match=f"'peek' failed on day 0: seen.{name} is a true share"):
        mean_field("lockdown", peek)


@pytest.mark.parametrize("least_days", [0, 60])
def test_a_threshold_on_cases_follows_the_weekly_rate_and_lasts_its_least_duration(least_days):
    rule = Threshold(0.7, on=1000, off=900, trigger="cases", least_days=least_days)
    tables = {"surveillance": {"case_share": 1}, "simulation": {"days": 200}}
    counts = run("lockdown", rule, params={"effectiveness": 1}, **tables).counts()[:-1]
    rates = 5 * counts["new_infections"].rolling(7, min_periods=1).sum().shift(fill_value=0)
    expected, began = [], None
    for day, rate in enumerate(rates):
        if began is None and rate >= 1000:
            began = day
        elif began is not None and rate < 900 and day >= began + least_days:
            began = None
        expected.append(0.7 * (began is not None))
    assert counts["home_unknown"].tolist() == expected
    assert np.count_nonzero(np.diff(expected)) >= 2


def test_reports_can_be_made_by_hand():
    seen = Observation(7, 0.9, 0.1, reports=Reports([20] * 7, [0] * 7, population=10_000))
    assert Threshold(0.5, on=1400, off=0, trigger="cases")(seen) == 0.5
    assert Threshold(0.5, on=1401, off=0, trigger="cases")(seen) == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"surveillance.case_share": 30}, "did you mean 0.3"),
        ({"surveillance.weekday_pattern": [1, 2]}, "seven weights"),
        ({"policy.t": {"kind": "threshold", "level": 1, "on": 200, "off": 1}}, 'trigger = "cases"'),
        ({"policy.t": {"kind": "optimal", "least_days": 3}}, "takes no least_days"),
        ({"policy.t": {"kind": "optimal", "believes": {"case_share": 1}}}, "unknown key"),
        ({"policy.t": {"kind": "estimated", "believes": {"case_share": 2}}}, "believes.case_share"),
    ],
)
def test_bad_settings_are_named(values, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"model": "lockdown"}, values)
