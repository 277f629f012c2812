from datetime import date

import numpy as np
import pytest

from abm import Simulation, World
from calibration import FitSettings
from calibration.fit.observed import Observed
from calibration.fit.outbreak import INFECTED, MOST_AGENTS, Outbreak, delay_weights
from planner.policy import Schedule


@pytest.mark.parametrize("mean_days", [0, 0.3, 5, 60])
def test_a_delay_loses_nobody_and_has_its_mean(mean_days):
    weights = delay_weights(mean_days)
    assert weights.sum() == pytest.approx(1, abs=1e-5)
    assert weights @ np.arange(len(weights)) == pytest.approx(mean_days, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("first_cases", [100, 1200])
def test_a_large_population_varies_as_it_does_wholly_on_agents(first_cases):
    """One start hands over from the agents midway, and the other needs none."""
    people, runs, lockdown = 2 * MOST_AGENTS, 150, 0.7 * (np.arange(20) >= 12)
    disease = {"transmission_per_day": 0.4, "infectious_days": 5.0, "effectiveness": 0.5}
    outbreak = Outbreak(Observed([], date.min, people, lockdown, None, []), FitSettings())
    values = disease | {"initial_cases": float(first_cases)}
    rng = np.random.default_rng(1)
    quick = np.log([outbreak.simulate(values, k, rng)[-1, INFECTED] for k in range(runs)])

    share = first_cases / people
    world = World(
        "lockdown",
        disease | {"initial_infected": share, "initial_susceptible": 1 - share},
        population={"agents": people},
        simulation={"days": 19, "step_days": 0.25, "seed": 2},
    )
    policy = Schedule([12], [0.7])
    full = np.log([Simulation(world, policy, k).run().state().infected for k in range(runs)])
    assert quick.mean() == pytest.approx(full.mean(), abs=3.5 * full.std() * np.sqrt(2 / runs))
    assert np.log(quick.std() / full.std()) == pytest.approx(0, abs=3.5 / np.sqrt(runs))
