"""The linear noise approximation and branching theory, against closed forms and the agents."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

from abm import Simulation, World
from abm.theory.branching import extinction_chance
from abm.theory.noise import infected_spread
from planner import Constant, Orders, Schedule


def theory(model, params, policy, days):
    world = World(model, params, population={"agents": 1}, simulation={"days": days})
    return world.epidemic, world.model.mean_field(world.params, policy, days=days), world.weekly


def test_without_transmission_the_cases_left_are_binomial():
    epidemic, path, weekly = theory("timing", {"r0": 0, "initial_infected": 0.2}, Constant(), 60)
    left = np.exp(-path["day"] / 18)
    expected = np.sqrt(0.2 * left * (1 - left))
    assert infected_spread(epidemic, path, weekly) == pytest.approx(expected, rel=1e-5)


def test_without_transmission_the_weekly_cases_left_are_binomial():
    params = {"work_transmission_per_week": 0, "home_transmission_per_week": 0}
    epidemic, path, weekly = theory("testing", params, Constant(Orders(test=0.5)), 70)
    left = (1 - 7 / 18) ** (path["day"] / 7)
    expected = np.sqrt(path["infected"][0] * left * (1 - left))
    assert infected_spread(epidemic, path, weekly) == pytest.approx(expected, rel=1e-5)


def test_early_growth_has_the_variance_of_a_birth_and_death_process():
    params = {"initial_infected": 1e-8, "initial_susceptible": 1 - 1e-8}
    epidemic, path, weekly = theory("lockdown", params, Constant(0.4), 40)
    birth, death = 0.2 * 0.8**2, 1 / 18
    growth = np.exp((birth - death) * path["day"])
    expected = np.sqrt(1e-8 * (birth + death) / (birth - death) * growth * (growth - 1))
    assert infected_spread(epidemic, path, weekly) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "params", "orders", "days"),
    [
        (
            "vaccine",
            {"diagnosed_share": 0.5, "waning_per_week": 0.1, "vaccine_week": 0},
            Orders(0.1, 0.1, 0.1, vaccination_per_week=0.05),
            42,
        ),
        ("testing", {"antibody_test": False}, Orders(0.2, 0.2, 0.1, test=0.3, isolate=0.4), 84),
    ],
)
def test_the_agents_spread_as_predicted(model, params, orders, days):
    agents, runs, policy = 10_000, 400, Constant(orders)
    world = World(model, params, population={"agents": agents}, simulation={"days": days})
    infected = np.array(
        [Simulation(world, policy, k).run().path()["infected"] for k in range(runs)]
    )
    predicted = infected_spread(*theory(model, params, policy, days)) / math.sqrt(agents)
    rows = [1, len(predicted) // 2, -1]
    assert infected.std(axis=0, ddof=1)[rows] == pytest.approx(
        predicted[rows], rel=4 / math.sqrt(2 * runs)
    )


def test_extinction_by_a_date_is_kendalls():
    epidemic, path, weekly = theory("timing", {"initial_infected": 0}, Constant(1.0), 30)
    birth, death = 2.5 * 0.64 / 18, 1 / 18
    growth = math.exp((birth - death) * 30)
    expected = death * (growth - 1) / (birth * growth - death)
    assert extinction_chance(epidemic, path, weekly) == pytest.approx(expected)
    assert extinction_chance(epidemic, path, weekly, 3) == pytest.approx(expected**3)


def test_extinction_follows_the_dates_of_a_plan():
    """While nobody can be infected, the first case either recovers or carries on afresh."""
    params, plan = {"initial_infected": 0, "effectiveness": 1}, Schedule([0, 10], [1.0, 0.0])
    lasts = math.exp(-10 / 18)
    chance = extinction_chance(*theory("timing", params, plan, 300))
    assert chance == pytest.approx(1 - lasts + lasts / 2.5)


def test_cases_diagnosed_at_once_leave_no_offspring():
    params = {"initial_infected": 0, "initial_susceptible": 1, "vaccine_week": 100}
    chance = extinction_chance(*theory("vaccine", params, Constant(), 400))
    assert chance == pytest.approx(0.1 + 0.9 / 2.8)


def test_weekly_extinction_is_the_root_of_a_geometric_sum_of_poissons():
    orders = Orders(0.1, 0.1, 0.1, test=0.25)
    epidemic, path, weekly = theory(
        "testing", {"initial_unknown_infected": 0}, Constant(orders), 1400
    )
    missed, stays = 1 - 0.25 * 0.38, (1 - 7 / 18) * (1 - 13 / 36)

    def generating(q):
        week = missed * (0.9 * math.exp(1.5 * (q - 1)) + 0.1 * math.exp(0.01 * (q - 1)))
        return (1 - missed + week * (1 - stays)) / (1 - week * stays)

    expected = brentq(lambda q: generating(q) - q, 0, 0.99)
    assert extinction_chance(epidemic, path, weekly) == pytest.approx(expected)
    assert extinction_chance(epidemic, path, weekly, 2, known=1) == pytest.approx(expected**2)
