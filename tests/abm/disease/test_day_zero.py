import numpy as np
import pytest

from abm import Simulation, World
from planner import Constant


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_first_cases_can_be_past_their_latent_period(share):
    disease = {"latent_days": 3, "initial_infectious_share": share, "asymptomatic_share": 0.4}
    start = {"initial_infected": 0.5, "initial_susceptible": 0.5}
    world = World(
        "lockdown", start, population={"agents": 4000}, disease=disease, simulation={"days": 1}
    )
    first = Simulation(world, Constant(0)).run().counts().iloc[0]
    assert first["infected"] == 2000
    spread = np.sqrt(2000 * share * (1 - share))
    assert first["latent"] == pytest.approx(2000 * (1 - share), abs=4 * spread + 1e-6)
