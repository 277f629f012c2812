"""Under the open-loop plan, many agents lose what the planner said that they would."""

import math

import numpy as np
import pytest

from abm import Simulation, World
from planner import solve

CASES = {
    "targeted": {},
    "latent_cap": {
        "latent_days": 5,
        "infectious_days": 13,
        "transmission_per_day": 0.16,
        "value_of_life": 10,
        "max_hospital_load": 0.016,
        "lockdown_class": [0, 0, 1],
    },
    "vaccine": {"doses_per_day": 0.003, "vaccine_start_day": 84},
}
TOLERANCE = 0.015


def gap_and_error(params, agents, runs):
    """As shares of the planner's total loss."""
    solution = solve("groups", params)
    world = World("groups", params=params, population={"agents": agents})
    losses = [
        Simulation(world, solution.plan, replicate).run().metrics()["total_loss_pct"]
        for replicate in range(runs)
    ]
    gaps = np.array(losses) / solution.metrics["total_loss_pct"] - 1
    return gaps.mean(), gaps.std(ddof=1) / math.sqrt(runs)


@pytest.mark.study
@pytest.mark.parametrize("case", CASES)
def test_a_million_agents_come_within_one_and_a_half_percent(case):
    gap, error = gap_and_error(CASES[case], 1_000_000, 60)
    print(f"{case}: {gap:+.2%}, with a standard error of {error:.2%}")
    assert 4 * error < TOLERANCE
    assert abs(gap) < TOLERANCE


@pytest.mark.slow
def test_fewer_agents_agree_under_a_cap_with_latency_and_doses():
    params = CASES["latent_cap"] | CASES["vaccine"] | {"horizon_days": 168}
    gap, error = gap_and_error(params, 100_000, 30)
    assert abs(gap) < 4 * error < 0.05
