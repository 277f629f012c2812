"""A cap that cannot be met is refused, with the tightest one that can."""

import re

import pytest

from planner import Constant, GroupOrders, InputError, declare, mean_field, solve
from tests.planner.declared.cases import STAGES

HOSPITAL = declare(r0=2.5, stages=STAGES, initial_stages="exposed", horizon_days=40)
METRICS = {"max_hospital_load": "peak_load_pct", "max_deaths": "deaths_pct"}


def offers(model, params):
    with pytest.raises(InputError) as refusal:
        solve(model, params)
    pattern = r"(\w+) = \S+ is infeasible: [^;]*the tightest cap that can be met is ([\d.e-]+)"
    return {key: float(cap) for key, cap in re.findall(pattern, str(refusal.value))}


def assert_met(model, params):
    solution = solve(model, params)
    assert solution.warnings == ()
    for key in METRICS.keys() & params.keys():
        assert solution.metrics[METRICS[key]] <= 100 * params[key] * 1.001


@pytest.mark.parametrize("key", METRICS)
def test_the_cap_that_is_offered_can_be_met_and_a_tighter_one_cannot(key):
    """This epidemic dies out under the deepest lockdown, so nothing does better than that."""
    least = mean_field(HOSPITAL, Constant(0.7))[1][METRICS[key]] / 100
    offered = offers(HOSPITAL, {key: 0.99 * least})
    assert least <= offered[key] <= 1.011 * least
    assert_met(HOSPITAL, offered)


@pytest.mark.slow
def test_the_tightest_cap_on_deaths_takes_the_best_use_of_doses():
    params = {"transmission_per_day": 0.3, "doses_per_day": 0.005, "horizon_days": 40}
    old_first = GroupOrders(lockdown=[0.7, 0.7, 1.0], doses={"old": 0.005})
    by_population, simple = (
        mean_field("groups", policy, params)[1]["deaths_pct"] / 100
        for policy in (Constant(1.0), lambda seen: old_first)
    )
    offered = offers("groups", params | {"max_deaths": 1e-5})
    assert offered["max_deaths"] <= 1.011 * simple < by_population
    assert_met("groups", params | offered)


@pytest.mark.slow
def test_two_offers_can_be_met_together():
    offered = offers(HOSPITAL, {"r0": 6, "max_hospital_load": 0.0, "max_deaths": 0.0})
    assert offered.keys() == METRICS.keys()
    assert_met(HOSPITAL, {"r0": 6} | offered)


def test_a_cap_that_is_broken_on_day_0_is_named_as_such():
    with pytest.raises(InputError, match=r"the load is 0\.005 on day 0, .* met is 0\.00501$"):
        solve("groups", {"max_hospital_load": 0.001, "horizon_days": 10})


def test_without_a_lockdown_the_tightest_cap_is_that_of_no_policy():
    deaths = mean_field(HOSPITAL, Constant())[1]["deaths_pct"] / 100
    offered = offers(HOSPITAL, {"max_lockdown": 0, "max_deaths": deaths / 2})
    assert deaths <= offered["max_deaths"] <= 1.011 * deaths


def test_a_cap_that_does_not_bind_changes_nothing():
    free = solve(HOSPITAL).metrics["total_loss_pct"]
    capped = solve(HOSPITAL, {"max_hospital_load": 0.5, "max_deaths": 0.5}).metrics
    assert capped["total_loss_pct"] == pytest.approx(free, rel=1e-4)
