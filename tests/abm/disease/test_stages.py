"""A table of stages with a branch and two infectious stages, which no scenario key can make."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm import Simulation, World, rules
from abm.disease.course import course_of
from abm.disease.histories import mean_exposure
from abm.disease.stages import Stage, StageTable
from abm.kernels import draws
from abm.kernels.data import Spread
from planner.durations import Distribution
from tests.abm.designs import (
    NOBODY_DIES_OR_IS_IMMUNE,
    assert_clustered_mean,
    assert_follows,
    binomial_agrees,
    slow_except,
    with_infectors,
)
from tests.abm.tools import NO_POLICY, assert_mean

RATE = 0.2
DEPLETION = 0.003


def branching(early=Distribution(2.0), mild=Distribution(3.0), **severe):  # noqa: B008
    """After an early stage, half are mild, a fifth severe, and the rest recover."""
    then = (("mild", 0.5), ("severe", 0.2))
    return StageTable(
        stages=(
            Stage("mild", mild, 0.5),
            Stage("early", early, 1.0, then, draw=draws.LATENT_PERIOD),
            Stage("severe", Distribution(7.0), 0.8, **severe),
            Stage("abortive", Distribution(1.0), 0.0),
        ),
        first=(("early", 0.9), ("abortive", 0.1)),
    )


EXPOSURE = 0.9 * (2 + 0.5 * 0.5 * 3 + 0.2 * 0.8 * 7)


def line_lists(table, rate=RATE, replicates=8):
    """With each case's offspring, and the length of its infection."""
    world = World(
        "lockdown",
        NOBODY_DIES_OR_IS_IMMUNE,
        population={
            "agents": 1_000_000,
            "meetings_per_day": 1,
            "transmission_per_contact_day": rate,
        },
        simulation={"days": 250},
    )
    world.stages = table
    world.disease, world.durations = rules.disease_rules(table, world.epidemic, world.conditions)
    for replicate in range(replicates):
        run = Simulation(world, NO_POLICY, replicate, first_cases=range(1000), line_list=True).run()
        cases = run.line_list().assign(offspring=run.offspring()[0])
        yield cases.assign(days=(cases["ended_day"] - cases["infected_day"]).round(3))


def test_cases_take_each_route_with_its_chance_and_transmit_by_stage():
    cases = pd.concat(line_lists(branching()))
    routes = {1: (0.1, 0), 2: (0.27, 2), 5: (0.45, 2 + 0.5 * 3), 9: (0.18, 2 + 0.8 * 7)}
    assert set(cases["days"]) == set(routes)
    for days, (chance, exposure) in routes.items():
        offspring = cases["offspring"][cases["days"] == days]
        binomial_agrees(offspring.size, len(cases), chance)
        assert_mean(offspring, RATE * exposure, slack=DEPLETION * RATE * exposure)


@pytest.mark.parametrize("by_duration", [1.0, 0.0])
@pytest.mark.parametrize("shape", slow_except([1, np.inf], 1))
def test_mean_exposure_gives_the_mean_offspring(shape, by_duration):
    table = branching(Distribution(2.0, shape), Distribution(3.0, shape))
    table = replace(table, spread=Spread(by_duration=by_duration))
    assert mean_exposure(table) == pytest.approx(EXPOSURE)
    offspring = pd.concat(line_lists(table))["offspring"]
    assert_mean(offspring, RATE * EXPOSURE, slack=DEPLETION * RATE * EXPOSURE)


def test_transmission_in_one_stage_says_nothing_of_the_next():
    """Given its route, a case's offspring are Poisson, so their variance is their mean."""
    cases = pd.concat(line_lists(branching()))
    offspring, mean = cases["offspring"][cases["days"] == 5], RATE * 3.5
    assert_mean(offspring * (offspring - 1), mean**2, slack=2 * DEPLETION * mean**2)


def test_a_withdrawn_stage_is_diagnosed_as_it_begins_and_adds_nothing_to_r0():
    table, exposure = branching(withdrawn=True), 0.9 * (2 + 0.5 * 0.5 * 3)
    assert mean_exposure(table) == pytest.approx(exposure)
    cases = pd.concat(line_lists(table))
    waits = cases["diagnosed_day"] - cases["infected_day"]
    assert waits.notna().equals(cases["days"] == 9)
    assert waits.dropna().to_numpy() == pytest.approx(2, abs=1e-3)
    assert_mean(cases["offspring"], RATE * exposure, slack=DEPLETION * RATE * exposure)


def test_the_stages_of_one_route_have_independent_lengths():
    stages = (
        Stage("early", Distribution(2.0, 1.0), 1.0, (("late", 1.0),), draw=draws.LATENT_PERIOD),
        Stage("late", Distribution(2.0, 1.0), 0.5),
    )
    cases = next(line_lists(StageTable(stages, (("early", 1.0),))))
    assert_follows(cases["days"], stats.gamma(2, scale=2))


@pytest.mark.slow
def test_the_generation_time_weighs_each_stage_by_its_transmission():
    expected = 0.9 * (2 * 1 + 0.5 * 0.5 * 3 * 3.5 + 0.2 * 0.8 * 7 * 5.5) / EXPOSURE
    assert course_of(branching(), 2.0).generation_days == pytest.approx(expected, rel=1e-3)
    pairs = pd.concat(map(with_infectors, line_lists(branching(), replicates=4)), keys=range(4))
    infectors = pairs.index.get_level_values(0) * 1_000_000 + pairs["infector"].to_numpy()
    days = pairs["infected_day"] - pairs["infected_day_of_infector"]
    assert_clustered_mean(days, infectors, expected)
