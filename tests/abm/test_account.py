"""The agents' account of costs, against counts from the line list, the people and the records."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Simulation, World
from planner import Constant, Orders, Schedule
from tests.abm.tools import NO_POLICY, assert_mean, runs
from tests.planner import equations
from tests.planner.test_costs import ACCOUNTS

COST, ILLNESS = "cost_per_person", "illness_days_per_person"
WORK, SCHOOL = "work_days_lost_per_person", "school_days_lost_per_person"
OTHER, CONFINED = "other_days_confined_per_person", "days_confined_per_person"
VILLAGE = nx.ring_of_cliques(12, 5)
PARAMS = {
    "lockdown": {"fatality": 0.2},
    "testing": {"fatality": 0.2},
    "vaccine": {"vaccine_week": 2, "diagnosed_share": 0.5, "deaths_per_diagnosed_week": 0.2},
    "timing": {"fatality": 0.2},
}
LOCKDOWN = Orders(0.3, 0.3, 0.3, vaccination_per_week=0.1)


def village(model, days=45, step_days=None, **tables):
    """Sixty people under every measure at once. The run ends while some are still ill."""
    tables = {
        "population": {"transmission_per_contact_day": 0.3},
        "disease": {"latent_days": 2, "incubation_days": 5, "asymptomatic_share": 0.2},
        "testing": {"screening_per_day": 0.03, "compliance": 0.7},
        "tracing": {"coverage": 0.5, "quarantine_days": 5},
        "simulation": {"days": days, "step_days": step_days},
    } | tables
    world = World(model, PARAMS[model], network=VILLAGE, **tables)
    policy = Schedule([0, 14, 28], [Orders(), LOCKDOWN, Orders()])
    return Simulation(world, policy, first_cases=range(2, 60, 5)).run()


def days_ill(run, since="onset_day"):
    """For each case, the days from `since` to the end of the infection or of the run."""
    cases = run.line_list()
    return (cases["ended_day"].fillna(run.day) - cases[since]).clip(lower=0).fillna(0)


def days_sent_home(run):
    """For each step. In `testing`, one person in 101 would have worked at home unasked."""
    unasked = (run.world.model.name == "testing") / 101 / LOCKDOWN.home_unknown
    return run.counts()["at_home"] * (1 - unasked) * run.world.step_days


@pytest.mark.parametrize("step_days", [None, 0.25])
@pytest.mark.parametrize("model", PARAMS)
def test_each_quantity_equals_a_count_on_a_small_network(model, step_days):
    run = village(model, step_days=step_days)
    cases, counts = run.line_list(), run.counts()
    confined = days_sent_home(run).sum() + counts["isolated"].sum() * run.world.step_days
    counted = {
        "total_deaths_pct": 100 * (cases["outcome"] == "dead").sum(),
        "infected_at_end_pct": 100 * (cases["outcome"] == "infected").sum(),
        ILLNESS: days_ill(run).sum(),
        WORK: confined,
        CONFINED: confined,
        "tests_per_person": counts["tests"].sum(),
        "interviews_per_person": (cases["diagnosed_day"] < run.day - (step_days or 0)).sum(),
        "notices_per_person": counts["traced"].sum(),
    }
    if model == "vaccine":
        counted["doses_per_person"] = counts["vaccinations"].sum()
    assert all(counted.values()), counted
    expected = equations.account(**{name: count / 60 for name, count in counted.items()})
    metrics = run.metrics()
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "disease",
    [
        {"presymptomatic_days": 6, "latent_days": 3},
        {"incubation_days": 12, "infectious_days": 6},
        {"incubation_days": 1, "latent_days": 6},
        {"incubation_days": 5, "transmission_time_days": "skewnormal(0, 2, 1.95)"},
    ],
    ids=["racing the end", "after the end", "while latent", "timed from onset"],
)
def test_illness_runs_from_onset_to_the_end(disease):
    run = village("lockdown", disease=disease)
    assert days_ill(run).sum() > 0
    assert 60 * run.metrics()[ILLNESS] == pytest.approx(days_ill(run).sum(), rel=1e-6)


@pytest.mark.parametrize("model", ["lockdown", "vaccine", "timing"])
def test_without_onsets_illness_is_the_infectious_period(model):
    run = village(model, disease={})
    counted = days_ill(run, since="infected_day").sum()
    assert 60 * run.metrics()[ILLNESS] == pytest.approx(counted, rel=1e-6)


def test_without_onsets_the_latent_and_the_asymptomatic_are_not_ill():
    world = World(
        "lockdown",
        {"initial_infected": 0.5, "initial_susceptible": 0.5, "transmission_per_day": 0},
        population={"agents": 1000},
        disease={"latent_days": 9, "asymptomatic_share": 0.4},
    )
    assert_mean([run.metrics()[ILLNESS] for run in runs(world)], 0.5 * 0.6 * 18)


@pytest.mark.parametrize("step_days", [None, 1])
@pytest.mark.parametrize(
    ("graph", "tracing", "interviews", "notices"),
    [
        (nx.star_graph(7), {}, 1, 7),
        (nx.star_graph(7), {"depth": 2}, 8, 7),
        (nx.path_graph(8), {"depth": 2}, 2, 2),
        (nx.star_graph(7), {"interview_share": 0}, 0, 0),
        (nx.star_graph(7), {"interview_share": 0, "app_uptake": 1}, 0, 7),
        (nx.star_graph(7), {"capacity_per_day": 0}, 0, 0),
        (nx.star_graph(7), {"interview_delay_days": 40}, 0, 0),
        (nx.star_graph(7), {"delay_days": 40}, 1, 0),
    ],
    ids=["star", "deep star", "path", "unreached", "app", "no staff", "too late", "late notices"],
)
def test_interviews_and_notices_by_hand(graph, tracing, interviews, notices, step_days):
    """Person 0 falls ill on day 2, and infects nobody."""
    world = World(
        "lockdown",
        {"infectious_days": 60, "initial_susceptible": 0.99},
        network=graph,
        population={"transmission_per_contact_day": 0},
        disease={"presymptomatic_days": 2.5, "duration_shape": 1e6},
        tracing={"coverage": 1, "delay_days": 1} | tracing,
        simulation={"days": 25, "step_days": step_days},
    )
    metrics = Simulation(world, NO_POLICY, first_cases=[0]).run().metrics()
    assert 8 * metrics["interviews_per_person"] == interviews
    assert 8 * metrics["notices_per_person"] == notices


def town(**tables):
    return World(
        "lockdown",
        {"antibody_test": False, "fatality": 0.1},
        population={"agents": 400, "contacts": "town", "compliance": 0.6},
        disease={"incubation_days": "gamma(4, 1.5)"},
        tracing={"coverage": 0.2, "quarantine_days": 5},
        simulation={"days": 24},
        **tables,
    )


def days_by_role(world):
    """The run's metrics, and the days that each role spent sent home and kept apart.

    From day 6 to day 18 everyone who obeys is at home. A day counts the mean of its two ends.
    """
    everyone = Orders(1, 1, 1)
    healthy = Simulation(world, Constant(everyone), first_cases=[])
    healthy.step()
    obeys = healthy.people()["place"] == "home"
    role = pd.Series("other", obeys.index)
    for one, other, layer in healthy.contact_graph().edges(data="layer"):
        if layer in ("work", "school"):
            role[[one, other]] = layer

    run = Simulation(world, Schedule([6, 18], [everyone, Orders()]), first_cases=range(0, 400, 10))
    home, apart, place = 0, 0, run.people()["place"]
    for day in range(24):
        free = place.isin(["home", "work"])
        home += (free & obeys & (6 <= day < 18)) / 2
        apart += place.isin(["isolation", "quarantine"]) / 2
        run.step()
        place = run.people()["place"]
        home += (place == "home") / 2
        apart += place.isin(["isolation", "quarantine"]) / 2
    home, apart = (days.groupby(role).sum() / 400 for days in (home, apart))
    assert len(home) == 3 and home.min() > 0 and apart.min() > 0
    return run.metrics(), home, apart


@pytest.mark.parametrize("work_from_home", [pytest.param(0, marks=pytest.mark.slow), 0.4])
def test_in_a_town_only_workers_lose_work_and_only_pupils_lose_school(work_from_home):
    metrics, home, apart = days_by_role(town(costs={"work_from_home": work_from_home}))
    expected = {
        WORK: (1 - work_from_home) * home["work"] + apart["work"],
        SCHOOL: home["school"] + apart["school"],
        OTHER: home["other"] + apart["other"],
        CONFINED: home.sum() + apart.sum(),
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("model", PARAMS)
def test_work_from_home_saves_days_under_orders_but_not_in_isolation(model):
    usual, remote = village(model), village(model, costs={"work_from_home": 0.25})
    assert usual.counts()["quarantined"].any()
    saved = 168 * 0.25 * days_sent_home(usual).sum() / 60
    assert usual.metrics()[COST] - remote.metrics()[COST] == pytest.approx(saved)


def test_each_quantity_has_its_own_price():
    prices = {
        "total_deaths_pct": ("death", 1100),
        ILLNESS: ("illness_day", 13),
        WORK: ("work_day", 17),
        SCHOOL: ("school_day", 19),
        OTHER: ("confined_day", 23),
        "tests_per_person": ("test", 29),
        "interviews_per_person": ("interview", 31),
        "notices_per_person": ("notice", 37),
        "doses_per_person": ("dose", 41),
    }
    world = World(
        "vaccine",
        PARAMS["vaccine"],
        population={"agents": 1000, "contacts": "town"},
        testing={"screening_per_day": 0.02},
        tracing={},
        simulation={"days": 60},
        costs=dict(prices.values()),
    )
    metrics = Simulation(world, Constant(0.1), first_cases=range(50)).run().metrics()
    costs = {name: price * metrics[name] for name, (_, price) in prices.items()}
    assert all(costs.values()), costs
    deaths = costs.pop("total_deaths_pct") / 100
    assert metrics["economic_cost_per_person"] == pytest.approx(sum(costs.values()))
    assert metrics[COST] == pytest.approx(sum(costs.values()) + deaths)


def test_costs_are_discounted_and_quantities_are_not():
    """The tolerance is half a day's discount, since the records do not say when in a day."""
    plain = village("vaccine", days=200).metrics()
    run = village("vaccine", days=200, costs={"discount_per_year": 1})
    cases, counts, metrics = run.line_list(), run.counts(), run.metrics()

    def factor(day):
        return 2.0 ** -(day / 365)

    daily = 168 * (counts["at_home"] + counts["isolated"]) + 50 * counts["tests"]
    daily += 10 * counts["traced"] + 20 * counts["vaccinations"]
    onset = cases["onset_day"]
    ill = (factor(onset) - factor(onset + days_ill(run))).sum() * 365 / np.log(2)
    interviews = factor(cases["diagnosed_day"]).sum()
    economic = (daily @ factor(counts["day"] + 0.5) + 100 * ill + 100 * interviews) / 60
    deaths = factor(cases["ended_day"][cases["outcome"] == "dead"]).sum() / 60
    assert deaths > 0
    assert metrics["economic_cost_per_person"] == pytest.approx(economic, rel=1e-3)
    assert metrics[COST] == pytest.approx(economic + 2_800_000 * deaths, rel=1e-3)
    assert all(metrics[name] == plain[name] for name in equations.PRICES)


@pytest.mark.slow
@pytest.mark.parametrize("case", ACCOUNTS)
def test_the_agents_mean_account_is_the_mean_fields(case):
    """The slack is for two effects of a daily step: its doses are all given in the morning, and
    those who are infected at work are then placed afresh, which leaves 0.1% more at home.
    """
    slack = {"doses_per_person": 0.01, WORK: 0.0015, CONFINED: 0.0015}
    model, params, policy, days, integrated = ACCOUNTS[case]
    world = World(model, params, population={"agents": 100_000}, simulation={"days": days})
    simulated = pd.DataFrame(run.metrics(gains=False) for run in runs(world, policy, 16))
    expected = integrated()
    for name in (*equations.PRICES, CONFINED, COST):
        print(name, end=" ")
        assert_mean(simulated[name], expected[name], slack.get(name, 0) * expected[name])
