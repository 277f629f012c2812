"""The mean field's account, and what it charges after a run, against other integrations."""

from functools import partial

import numpy as np
import pytest

from planner import Constant, InputError, Orders, Schedule, mean_field
from planner.costs import Costs
from planner.registry import get_model
from tests.planner import equations

LOSS, COST = "welfare_loss_pct", "cost_per_person"
EARLY_VACCINE = {"vaccine_week": 10}
LARGE_SEED = {"initial_infected": 0.01}
ACCOUNTS = {
    "lockdown": (
        "lockdown",
        {},
        Schedule([20, 80], [0.6, 0.0]),
        120,
        partial(equations.lockdown, 0.6, (20, 80), days=120),
    ),
    "lockdown of the recovered too": (
        "lockdown",
        {"antibody_test": False},
        Schedule([20, 80], [0.6, 0.0]),
        120,
        partial(equations.lockdown, 0.6, (20, 80), days=120, antibody_test=False),
    ),
    "vaccine": (
        "vaccine",
        EARLY_VACCINE,
        Schedule([20, 80], [0.3, 0.0]),
        200,
        partial(equations.vaccine, 0.3, (20, 80), days=200, **EARLY_VACCINE),
    ),
    "timing": (
        "timing",
        LARGE_SEED,
        Schedule([20, 80], [1.0, 0.0]),
        150,
        partial(equations.timing, (20, 80), days=150, **LARGE_SEED),
    ),
    "testing, no policy": ("testing", {}, Constant(0.0), 546, equations.weekly),
    "testing, with orders": (
        "testing",
        {},
        Constant(Orders(0.1, 0.1, 0.1, test=0.5)),
        546,
        partial(equations.weekly, home=0.1, test=0.5),
    ),
}
"""A model, its parameters, a policy and the days of a run, and the account that is right."""


def metrics_of(name, params, policy, days):
    model = get_model(name)
    params = model.params.parse(params, "params")
    return model.metrics(params, model.mean_field(params, policy, days=days), Costs())


@pytest.mark.parametrize(
    ("integrated", "name", "published"),
    [
        (equations.lockdown, LOSS, 1.906),
        (equations.weekly, LOSS, 6.659),
        (equations.timing, LOSS, 0.884),
        (partial(equations.timing, (7 * 11.05, 7 * 39.17)), LOSS, 0.767),
    ],
)
def test_the_other_integrations_give_the_reference_losses(integrated, name, published):
    assert integrated()[name] == pytest.approx(published, abs=0.0005)


@pytest.mark.parametrize("case", ACCOUNTS)
def test_the_account_equals_another_integration(case):
    """The tolerance is for taking a day's head count as the mean of its two ends."""
    *run, integrated = ACCOUNTS[case]
    metrics, expected = metrics_of(*run), integrated()
    names = [*equations.account(), "days_confined_per_person", "infected_at_end_pct"]
    expected = {name: expected[name] for name in names}
    assert {name: metrics[name] for name in names} == pytest.approx(expected, rel=2e-4, abs=1e-9)


def test_testing_charges_the_deaths_after_its_first_year():
    params = {"work_transmission_per_week": 0.7, "initial_unknown_infected": 1e-4}
    _, metrics = mean_field("testing", Constant(0.0), params)
    deaths = equations.weekly(**params)["total_deaths_pct"]
    assert metrics["deaths_pct"] < deaths / 2
    assert metrics[COST] - metrics["economic_cost_per_person"] == pytest.approx(28_000 * deaths)


def test_discounting_and_work_from_home_have_a_closed_form():
    """Nobody is infected, and half of the people are at home for the whole run."""
    params = {"initial_susceptible": 1, "initial_infected": 0}
    costs = {"work_day": 200, "discount_per_year": 0.5, "work_from_home": 0.3}
    path, metrics = mean_field("lockdown", Constant(0.5), params, costs=costs)
    days = path["day"].iloc[-1]
    discounted_days = 365 * (1 - 1.5 ** -(days / 365)) / np.log(1.5)
    assert metrics["days_confined_per_person"] == pytest.approx(0.5 * days)
    assert metrics["work_days_lost_per_person"] == pytest.approx(0.7 * 0.5 * days)
    assert metrics[COST] == pytest.approx(200 * 0.7 * 0.5 * discounted_days)


@pytest.mark.parametrize(
    ("key", "value"),
    [("test", -1), ("death", np.nan), ("dose", np.inf), ("work_from_home", 1.5), ("tests", 5)],
)
def test_a_bad_price_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        mean_field("lockdown", Constant(0.0), costs={key: value})


@pytest.mark.parametrize("antibody_test", [True, False])
@pytest.mark.parametrize(
    ("days", "start", "end"),
    [(365, 363, 365), (30, 28, 30), (365, 180, 365 + 185 - 14), (450, 80, np.inf), (30, 0, np.inf)],
    ids=["two days", "two days of a short run", "second half", "over a year", "all of a short run"],
)
def test_only_a_standing_lockdown_is_charged_after_the_run(days, start, end, antibody_test):
    params = {"antibody_test": antibody_test}
    metrics = metrics_of("lockdown", params, Schedule([start], [0.7]), days)
    expected = equations.lockdown(0.7, (start, end), **params)
    assert metrics[LOSS] == pytest.approx(expected[LOSS], rel=2e-4)


def test_a_lockdown_that_ends_with_the_run_earns_no_credit_after_it():
    """At this value of a life, a lockdown for ever would be far better than the one ordered."""
    params, policy = {"value_of_life": 140}, Schedule([13, 15], [0.7, 0.0])
    short, long = (metrics_of("lockdown", params, policy, days)[LOSS] for days in (15, 365))
    assert short == pytest.approx(long, rel=1e-3)


@pytest.mark.parametrize(("start", "end"), [(58, 60), (0, np.inf)], ids=["two days", "whole run"])
def test_only_a_standing_lockdown_earns_credit_after_a_timing_run(start, end):
    params = {"regime": "infected"}
    metrics = metrics_of("timing", params, Schedule([start, end], [1.0, 0.0]), 60)
    expected = equations.timing((start, end), **params)
    for name in (LOSS, "debt_pp"):
        assert metrics[name] == pytest.approx(expected[name], rel=2e-4)


@pytest.mark.parametrize(
    ("model", "nothing", "gain"),
    [("testing", 0.0, "welfare_gain_pct"), ("vaccine", Orders(), "deaths_averted_pct")],
)
def test_doing_nothing_gains_nothing(model, nothing, gain):
    assert mean_field(model, Constant(nothing))[1][gain] == pytest.approx(0, abs=1e-9)
