"""`trace` under a user's policy, and under policies that read reports."""

import networkx as nx
import pytest

import epiplan
from abm import Simulation
from experiments.execution.arms import make_arms
from experiments.execution.runner import Runner
from experiments.studies.trace import loop, outbreaks
from planner import Constant
from tests.experiments.own_policies import Budget
from tests.experiments.own_policy.by_hand import ON_CASES, by_hand, small

TRACED = {"tracing.coverage": 0.6, "disease.presymptomatic_days": 3, "simulation.replicates": 2}
GRID = {"tracing.coverage": [0.6]}


def traced(values=None, vary=GRID, **options):
    return epiplan.trace(small(TRACED | (values or {})), vary, outbreaks=2, workers=1, **options)


def mean(result, entries, metric):
    return result.summary[entries][0]["metrics"][metric]["mean"]


def test_the_first_given_policy_is_in_force_as_by_hand():
    rule, graph = Budget(), nx.gnm_random_graph(500, 5000, seed=1)
    result = traced(policies={"budget": rule, "other": Budget(days=5)}, network=graph)
    assert result.summary["policy"] == "budget" and rule.spent == 0
    assert "'budget'" in result.findings[0]
    assert any("not under your 'other'" in note for note in result.summary["notes"])
    for entries, values in (("grid", {}), ("no_tracing", {"tracing": None})):
        scenario = epiplan.load_scenario(small(TRACED), values, network=graph)
        losses = by_hand(scenario, Budget, range(2))
        assert mean(result, entries, scenario.loss) == pytest.approx(losses.mean())


def test_each_small_outbreak_starts_with_the_whole_budget():
    """A budget that is spent from day 0 is a schedule, which has no memory to leak."""
    two = {"budget": Budget(on=-1, days=20), "dated": epiplan.Schedule([0, 20], [0.6, 0])}
    grid = {"policies": [["budget"], ["dated"], ["none"]]}
    result = traced({"simulation.days": 5}, grid, policies=two)
    budget, dated, idle = (entry["metrics"]["r"] for entry in result.summary["grid"])
    assert budget == dated != idle
    assert "each point's own policy" in result.findings[0]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["mine", "estimated"])
def test_a_policy_on_reports_acts_on_the_diagnoses(policy, monkeypatch):
    monkeypatch.setattr(outbreaks, "LONGEST_DAYS", 20)
    values = {"policy.mine": ON_CASES | {"on": 400}, "simulation.days": 60, "tracing.coverage": 0.1}
    result = traced(values, {"tracing.coverage": [0.1]}, policy=policy)
    scenario = small(TRACED | values | {"policies": [policy]})
    (arm,) = make_arms(scenario)
    losses, idle = (by_hand(scenario, make, range(2)) for make in (lambda: arm.policy, Constant))
    assert mean(result, "grid", scenario.loss) == pytest.approx(losses.mean())
    assert losses.mean() != idle.mean()


@pytest.mark.slow
def test_the_loop_sets_the_policy_beside_the_planner(monkeypatch):
    monkeypatch.setattr(loop, "MAX_ROUNDS", 1)
    monkeypatch.setattr(loop, "MAP_IF_INFECTED", (0.5,))
    values = {"population.agents": 1000, "simulation.replicates": 2, "params.horizon_weeks": 10}
    values |= {"params.initial_unknown_infected": 0.03, "policies": ["budget"]}
    scenario = epiplan.load_scenario("tracing", values, policies={"budget": Budget()})
    findings, summary, _ = loop.close_loop(scenario, Runner(1))
    assert "'budget'" in findings[-1]
    assert Simulation(scenario.world(), Budget()).run().policy.spent > 0
    for row, changes in (("policy", {}), ("policy_no_tracing", {"tracing": None})):
        losses = by_hand(scenario.with_values(changes), Budget, range(2))
        assert summary["on_agents"][row]["loss"]["mean"] == pytest.approx(losses.mean())
