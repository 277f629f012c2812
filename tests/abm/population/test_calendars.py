"""Networks whose edges act only on some days still have the R0 that was asked for."""

import numpy as np
import pytest

from abm import Network, Simulation, World
from tests.abm.designs import NOBODY_DIES_OR_IS_IMMUNE, assert_clustered_mean
from tests.abm.tools import NO_POLICY

PEOPLE, DEGREE, FIRST_CASES, R0 = 100_000, 10, 20, 1.5
CUT_SHORT = 0.005
"""The end of a run takes under this share of the offspring of the generations that are counted."""


def regular_edges(rng):
    people = np.arange(PEOPLE)
    partners = [rng.permutation(people) for _ in range(DEGREE // 2)]
    return np.tile(people, DEGREE // 2), np.concatenate(partners)


def one_day_in_28(rng):
    first, second = regular_edges(rng)
    days = rng.integers(28, size=first.size)
    return Network.from_edges(first, second, people=PEOPLE, days=days, cycle_days=28)


def on_days_of_the_week(days):
    def network(rng):
        first, second = regular_edges(rng)
        columns = np.tile(first, len(days)), np.tile(second, len(days))
        when = np.repeat(days, first.size)
        return Network.from_edges(*columns, people=PEOPLE, days=when, cycle_days=7)

    return network


def offspring_by_generation(simulation):
    """Each infection counts for more as the susceptible run out."""
    lines = simulation.infections()
    infectors = lines["infector_line"]
    generation = np.zeros(lines.size, int)
    for _ in range(6):
        generation = np.where(infectors < 0, 0, generation[infectors] + 1)
    weights = 1 / (1 - np.arange(lines.size) / PEOPLE)
    return generation, np.bincount(infectors[infectors >= 0], weights[infectors >= 0], lines.size)


WEEKDAYS = on_days_of_the_week(range(5))
PEAKED = {"incubation_days": "gamma(4, 1)", "transmission_time_days": "skewnormal(0, 2, 1.95)"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "disease", "days"),
    [
        pytest.param(one_day_in_28, {"latent_days": 10, "infectious_days": 5}, 190, id="1 in 28"),
        pytest.param(WEEKDAYS, {"latent_days": 10, "infectious_days": 5}, 190, id="weekdays"),
        pytest.param(WEEKDAYS, {"infectious_days": 2}, 40, id="weekdays, brief"),
        pytest.param(
            WEEKDAYS,
            {"latent_days": 2, "infectious_days": 2, "duration_shape": 4},
            35,
            id="weekdays, latent and brief",
        ),
        pytest.param(WEEKDAYS, PEAKED, 56, id="weekdays, timed from onset"),
        pytest.param(
            on_days_of_the_week([5, 6]),
            {"latent_days": 3, "infectious_days": 5},
            100,
            id="weekends",
        ),
    ],
)
def test_generations_grow_by_r0(network, disease, days):
    """The first cases all start on a Monday, which sways the first three generations."""
    world = World(
        "lockdown",
        NOBODY_DIES_OR_IS_IMMUNE,
        network=network(np.random.default_rng(0)),
        disease=disease | {"r0": R0},
        testing={"reporting_share": 0},
        simulation={"days": days},
    )
    offspring = []
    for replicate in range(60):
        run = Simulation(
            world, NO_POLICY, replicate, first_cases=range(FIRST_CASES), line_list=True
        )
        generation, counts = offspring_by_generation(run.run())
        offspring.append(counts[(generation == 3) | (generation == 4)])
    replicates = np.repeat(range(len(offspring)), [len(each) for each in offspring])
    assert_clustered_mean(np.concatenate(offspring), replicates, R0, slack=CUT_SHORT * R0)
