"""Every study takes a declared model."""

import pytest

from experiments import Runner, load_scenario, robustness, sweep, trace, tune, validate
from planner import declare

WARD = declare(
    r0=2.5,
    stages={
        "exposed": {"days": 2, "then": "ill"},
        "ill": {"days": 4, "infectiousness": 1, "then": {"ward": 0.1, "recovered": 0.9}},
        "ward": {"days": 8, "hospital": True, "then": {"dead": 0.1, "recovered": 0.9}},
    },
    max_hospital_load=0.01,
    value_of_life=0,
    working_years=0,
    initial_infected=0.02,
    horizon_days=56,
)
"""Lives cost nothing, so only the cap calls for a lockdown."""
RULE = {"policy.rule": {"kind": "constant", "level": 0.3}}


def small(values):
    return load_scenario(WARD, {"population.agents": 3000, "simulation.replicates": 6} | values)


def test_a_sweep_says_where_its_winner_breaks_a_cap():
    scenario = small(RULE | {"policies": ["none", "rule"]})
    result = sweep(scenario, {"params.max_hospital_load": [0.01, 0.5]}, runner=Runner(1))
    assert result.summary["lowest"] == [["none"], ["none"]]
    assert any("at 1 of 2 points the policy with the lowest" in line for line in result.findings)


@pytest.mark.slow
def test_tuning_keeps_within_the_cap(tmp_path):
    scenario = small(RULE | {"policies": ["rule"], "policy.rule.level": 0.7})
    search = {"policy.rule.level": (0, 0.7)}
    result = tune(scenario, search=search, evaluations=10, runner=Runner(1))
    (budget,) = result.summary["budget"]
    assert (budget["metric"], budget["most"]) == ("peak_load_pct", 1)
    assert budget["tuned"]["ci95"][0] < 1
    assert 0.2 < result.summary["values"]["policy.rule.level"] < 0.5
    assert result.save(tmp_path).exists()


@pytest.mark.slow
def test_tracing_starts_from_the_hospital_and_prevents_infections():
    values = {"tracing.lookback_days": 7, "policies": ["none"], "population.contacts": "town"}
    vary = {"tracing.coverage": [0.2, 0.9]}
    grid = trace(small(values), vary, outbreaks=10, runner=Runner(1)).summary["grid"]
    little, much = (point["metrics"]["attack_pct"]["ci95"] for point in grid)
    assert much[1] < little[0]


@pytest.mark.slow
def test_feedback_and_estimation_hold_a_faster_epidemic_down_better_than_the_plan():
    result = robustness(small({}), stresses={"transmission": [1.2]}, runner=Runner(1))
    runs = result.tables["replicates"].query("stress == 'transmission=1.2'")
    peaks = runs.groupby("policy")["peak_load_pct"].mean()
    assert peaks["optimal"] < peaks["planned"] < peaks["none"]
    assert peaks["estimated"] < peaks["planned"]
    assert any("Breaking a cap costs nothing" in line for line in result.findings)


@pytest.mark.parametrize(
    "factor",
    [pytest.param(0.7, marks=pytest.mark.study), pytest.param(1.3, marks=pytest.mark.slow)],
)
def test_a_mean_field_with_the_oldest_groups_fatality_wrong_fails(factor):
    wrong = {"params.fatality.old": factor * load_scenario("groups").parameters().fatality[-1]}
    summary = validate("groups", mean_field=wrong, largest=10_000, runs=8).summary
    assert summary["checks"]["scenario_deaths"]["outcome"] == "fail"
    assert not summary["passed"]
