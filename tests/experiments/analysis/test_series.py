"""The reproduction number that a report plots."""

import numpy as np
import pytest

from abm import Simulation
from experiments import load_scenario
from experiments.analysis.series import simulated_series
from planner import Constant

AGENTS = 100_000
TIMED = {
    "disease.incubation_days": 5.5,
    "disease.transmission_time_days": "skewnormal(0, 2, 1.95)",
    "testing.reporting_share": 0,
}


@pytest.mark.parametrize(
    ("values", "spans"),
    [
        ({"disease.latent_days": 8}, [(3, 15), (15, 35), (35, 50), (50, 70)]),
        (TIMED, [(3, 15), (15, 25), (25, 35)]),
    ],
    ids=["latent", "timed from onset"],
)
def test_r_is_r0_times_the_susceptible_share_from_early_growth_to_decline(values, spans):
    """Each infectious person infects 3 / 5 x S a day, for 5 days: 2.99 while S is 0.997."""
    design = {"params.r0": 3, "params.infectious_days": 5, "params.initial_infected": 0.003}
    design |= {"population.agents": AGENTS, "simulation.days": 70}
    simulation = Simulation(load_scenario("timing", design | values).world(), Constant()).run()
    path, plotted = simulation.path(), simulated_series(simulation)["series:reproduction_number"]
    for start, end in spans:
        cases = AGENTS * path["new_infections"][start:end]
        susceptible = (
            path["susceptible"][start:end] + path["susceptible"][start + 1 : end + 1]
        ) / 2
        # Each day's R is a Poisson count over its expectation.
        error = np.sqrt(np.sum((3 * susceptible) ** 2 / cases)) / (end - start)
        assert plotted[start:end].mean() == pytest.approx(3 * susceptible.mean(), abs=4 * error)
