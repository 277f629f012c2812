"""What `run` shows of a policy that estimates the state."""

import numpy as np
import pytest

from abm import Simulation
from experiments import load_scenario, run
from experiments.execution.arms import make_arms

pytestmark = pytest.mark.slow

VALUES = {
    "population.agents": 5000,
    "simulation.replicates": 3,
    "simulation.days": 40,
    "policies": ["none", "estimated"],
    "surveillance": {"case_share": 1.0},
}


@pytest.fixture(scope="module")
def scenario():
    return load_scenario("lockdown", VALUES)


@pytest.fixture(scope="module")
def result(scenario):
    return run(scenario, policies={"wrapped": make_arms(scenario)[1].policy}, workers=1)


@pytest.fixture(scope="module")
def by_hand(scenario):
    policy = make_arms(scenario)[1].policy
    return [Simulation(scenario.world(), policy, k).run() for k in range(3)]


@pytest.mark.parametrize("policy", ["estimated", "wrapped"])
def test_the_table_is_the_first_run(result, by_hand, policy):
    table, counts = result.tables["estimates"].query("policy == @policy"), by_hand[0].counts()
    assert table["infected_pct"].tolist() == pytest.approx(list(counts["infected"][:-1] / 50))
    assert table["estimate_pct"].tolist() == [100 * x.infected for x in by_hand[0].policy.estimates]
    assert table["reported_cases"].tolist() == [0, *counts["new_infections"][:-2]]


def test_coverage_counts_the_epidemics_days_in_all_runs(result, by_hand):
    held = [
        belief.infected_low <= truth <= belief.infected_high
        for each in by_hand
        for belief, truth in zip(each.policy.estimates, each.path()["infected"], strict=False)
        if truth >= 0.001
    ]
    policies = result.summary["policies"]
    assert policies["estimated"]["band_held_pct"]["mean"] == pytest.approx(100 * np.mean(held))
    assert policies["none"]["band_held_pct"] is None
    assert not [name for name in result.tables["replicates"] if "band" in name]
    assert "policy_map" not in result.tables


def test_a_wrong_model_is_noted_and_drawn(result, scenario, tmp_path):
    wrong = {"kind": "estimated", "believes": {"infectious_days": 2, "transmission_per_day": 1}}
    found = run(scenario.with_values({"policy.estimated": wrong}), workers=1)
    assert "held the truth on only" in " ".join(found.summary["notes"])
    assert "held the truth on only" not in " ".join(result.summary["notes"])
    found.save(tmp_path)
    assert (tmp_path / "figure-estimates.png").is_file()
