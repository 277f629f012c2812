"""A scenario that comes from data gives their growth, in whatever world it is run."""

import tomllib

import numpy as np
import pytest

from abm import Simulation
from calibration import FitSettings, GrowthSettings
from experiments import calibrate_fit, calibrate_growth, load_scenario
from planner import Constant
from tests.calibration.cases.test_ordinary_files import FILES

BASE, GROWTH = FILES / "base_daily.csv", GrowthSettings(infectious_days=5)
EARLY = {"params.initial_infected": 1e-4, "params.initial_susceptible": 1 - 1e-4}
LATENT, TOWN = {"disease.latent_days": 4}, {"population.contacts": "town"}


def world_of(result, values):
    return load_scenario(tomllib.loads(result.texts["scenario.toml"]), EARLY | values).world()


def test_a_latent_period_may_be_set_before_or_after():
    before = calibrate_growth(BASE, settings=GROWTH, values=LATENT)
    after = calibrate_growth(BASE, settings=GROWTH)
    growth = after.summary["growth_per_day"]
    assert before.summary["transmission_per_day"] == pytest.approx(
        (growth + 0.2) * (1 + 4 * growth)
    )
    for world in (
        world_of(before, {}),
        world_of(before, {"disease.latent_days": 0}),
        world_of(after, LATENT),
    ):
        assert world.course.growth_per_day == pytest.approx(growth, abs=1e-3)


@pytest.mark.slow
def test_the_agents_of_a_town_grow_as_the_data_did():

    few = TOWN | {"population.agents": 200_000, "simulation.days": 16}
    settings = FitSettings(population=100_000, infectious_days=5, draws=20)
    fit, slope = (
        calibrate_fit(BASE, settings=settings, workers=1),
        calibrate_growth(BASE, settings=GROWTH),
    )
    for result, more in ((slope, {}), (fit, LATENT)):
        world = world_of(result, few | more | {"simulation.step_days": None})
        runs = (Simulation(world, Constant(), k).run().path()["infected"] for k in range(20))
        infected = np.mean(list(runs), axis=0)
        growth = np.log(infected[16] / infected[8]) / 8
        assert growth == pytest.approx(result.summary["transmission_per_day"] - 0.2, abs=0.015)
