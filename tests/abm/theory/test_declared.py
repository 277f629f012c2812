"""Both theories for declared models, against closed forms, the SIR theory and a chain of counts."""

import math

import numpy as np
import pytest
from scipy.optimize import fixed_point
from scipy.stats import gamma

from abm import World
from abm.theory import branching, noise
from abm.theory.declared.branching import extinction_by_group
from abm.theory.declared.noise import infected_spread
from planner import Constant, GroupOrders, Schedule, with_measures
from planner.registry import with_params

ILL = {"ill": {"days": 5, "infectiousness": 1}}


def theory(rule, days, **params):
    model, parsed = with_params("declared", params)
    return model.system(parsed), model.mean_field(parsed, rule, days=days)


@pytest.mark.parametrize("shares", [[1.0], [0.2, 0.5, 0.3]])
def test_like_groups_follow_the_sir_theory_under_a_plan_and_measures(shares):
    plan = Schedule([0, 8, 20], [0.0, 0.6, 0.2])
    measures = (
        {"transmission": 1.3, "from_day": 4},
        {"stay_home": 0.3, "to_day": 12},
        {"doses_per_day": 0.01, "from_day": 10},
    )
    sir = {"initial_susceptible": 0.9, "initial_infected": 0.01, "effectiveness": 0.5}
    sir |= {"transmission_per_day": 0.4}
    world = World("lockdown", sir | {"infectious_days": 5}, population={"agents": 1})

    def both(count):
        rule = with_measures(plan, measures[:count])
        path = world.model.mean_field(world.params, rule, days=30)
        return path, theory(rule, 30, stages=ILL, population_share=shares, **sir)

    path, declared = both(2)
    expected = noise.infected_spread(world.epidemic, path, False)
    assert infected_spread(*declared) == pytest.approx(expected, rel=1e-3)
    path, declared = both(3)
    chance = branching.extinction_chance(world.epidemic, path, False)
    assert extinction_by_group(*declared) == pytest.approx(chance, rel=1e-3)


def test_without_transmission_the_cases_left_are_binomial_in_each_group():
    """A first case is equally likely to be in any of the stage's three parts."""
    stages = {"ill": {"days": 9, "shape": 3, "infectiousness": 1}}
    start = {"population_share": [0.25, 0.75], "initial_infected": [0.2, 0.04]}
    system, path = theory(Constant(), 20, r0=0, stages=stages, **start)
    left = np.mean([gamma.sf(path["day"], parts, scale=3) for parts in (1, 2, 3)], axis=0)
    assert infected_spread(system, path) == pytest.approx(
        np.sqrt(0.08 * left * (1 - left)), rel=1e-3
    )
    assert extinction_by_group(system, path) == pytest.approx(1 - left[-1], rel=1e-4)


def test_a_fixed_number_of_doses_reaches_a_hypergeometric_number_of_the_susceptible():
    """Nobody meets until the doses end. Then all who are left are infected, and stay so."""
    system, path = theory(
        lambda seen: GroupOrders(lockdown=float(seen.day < 1), doses=0.4 * (seen.day < 1)),
        3,
        transmission_per_day=20,
        stages={"ill": {"days": 365, "shape": 4, "infectiousness": 1}},
        effectiveness=1,
        max_lockdown=1,
        doses_per_day=0.4,
        vaccine_efficacy=0.8,
        initial_susceptible=0.6,
        initial_infected=0.2,
        initial_stages="ill",
    )
    variance = 0.8**2 * (0.4 * 0.6) * (0.6 * 0.4) + (0.8 * 0.2) * 0.4 * 0.6
    assert infected_spread(system, path)[-1] ** 2 == pytest.approx(variance, rel=1e-4)


def test_extinction_is_the_root_of_the_offspring_of_two_groups():
    """Those who are not isolated leave a negative multinomial number of cases in each group."""
    contacts, first = np.array([[3.0, 1.0], [1.0, 0.5]]), np.array([0.9, 0.6])
    stages = {
        "latent": {"days": 2, "then": {"ill": first.tolist(), "away": (1 - first).tolist()}},
        "ill": {"days": 4, "shape": 2, "infectiousness": 1},
        "away": {"days": 3, "infectiousness": 1, "withdrawn": True},
    }
    system, path = theory(
        lambda seen: GroupOrders(lockdown=[0.4, 0.0]),
        200,
        transmission_per_day=1.6,
        stages=stages,
        population_share=[1, 1],
        contacts={"all": contacts.tolist()},
        initial_infected=0,
        initial_susceptible=[0.8, 1.0],
        initial_stages="latent",
    )
    present = np.array([1 - 0.75 * 0.4, 1.0])
    daily = 1.6 * contacts / max(np.linalg.eigvals(contacts)) * np.outer(present, present)
    offspring = 4 * daily * [0.8, 1.0]
    expected = fixed_point(
        lambda q: 1 - first + first * (1 + offspring @ (1 - q) / 2) ** -2.0,
        np.zeros(2),
        method="iteration",
    )
    assert expected.max() < 0.9
    assert extinction_by_group(system, path) == pytest.approx(expected, rel=1e-5)


def chain_of_counts(people, runs, days, step):
    """The infected share in the model of the next test, written out by hand.

    The counts are [run, group, whether dosed].
    """
    rng, sizes = np.random.default_rng(1), people * np.array([0.5, 0.5])
    counts = {name: np.zeros((runs, 2, 2), np.int64) for name in "SIHRD"}
    counts["I"][:, :, 0] = 0.05 * sizes
    counts["S"][:, :, 0] = sizes - counts["I"][0, :, 0]
    home, work = np.array([[1.0, 0.0], [0.0, 1.0]]), np.array([[0.0, 1.0], [1.0, 0.0]])
    open_work = np.array([1 - 0.75 * 0.6, 1.0])
    meetings = 1.5 * (home + work * np.outer(open_work, open_work)) / 2

    def leaving(name, rate):
        return rng.binomial(counts[name], np.minimum(rate * step, 1))

    for _ in range(round(days / step)):
        hazard = counts["I"].sum(axis=2) / sizes @ meetings.T
        load = counts["H"].sum(axis=(1, 2))[:, None, None] / people
        infected, waned = leaving("S", hazard[:, :, None]), leaving("R", 1 / 2)
        ended, left = leaving("I", 1 / 2), leaving("H", 1 / 2)
        at_home = rng.binomial(ended, np.minimum(0.05 * (1 + 40 * load), 1))
        admitted = rng.binomial(ended - at_home, np.array([[0.3], [0.8]]))
        died = rng.binomial(left, np.minimum(0.1 * (1 + 40 * load), 1))
        counts["S"] += waned - infected
        counts["I"] += infected - ended
        counts["H"] += admitted - left
        counts["R"] += ended - at_home - admitted + left - died - waned
        counts["D"] += died + at_home

        waiting = sum(each[:, :, 0] for each in counts.values())
        doses = np.minimum(np.round(people * step * np.array([0.01, 0.09])).astype(int), waiting)
        for name in "RDIHS":
            waiting = waiting - counts[name][:, :, 0]
            reached = rng.hypergeometric(counts[name][:, :, 0], waiting, doses)
            protected = rng.binomial(reached, 0.8) * (name == "S")
            counts[name] += np.stack([-reached, reached - protected], axis=2)
            counts["R"][:, :, 1] += protected
            doses = doses - reached
        yield (counts["I"] + counts["H"]).sum(axis=(1, 2)) / people


@pytest.mark.slow
def test_a_chain_of_counts_spreads_as_predicted():
    """With a hospital, a rising fatality, waning, one setting closed, and a queue that runs out."""
    people, runs, step = 1_000_000, 2500, 0.04
    admitted = {"dead": 0.05, "hospital": [0.285, 0.76], "recovered": [0.665, 0.19]}
    system, path = theory(
        lambda seen: GroupOrders(lockdown=[0.6, 0.0], doses=[0.01, 0.09]),
        12,
        transmission_per_day=1.5,
        stages={
            "ill": {"days": 2, "infectiousness": 1, "then": admitted},
            "hospital": {"days": 2, "hospital": True, "then": {"dead": 0.1, "recovered": 0.9}},
        },
        population_share=[1, 1],
        contacts={"home": [[1, 0], [0, 1]], "work": [[0, 1], [1, 0]]},
        output_by_setting={"work": 1},
        fatality_rise=40,
        immunity_days=2,
        doses_per_day=0.1,
        vaccine_efficacy=0.8,
        initial_infected=0.05,
        initial_stages="ill",
    )
    daily = np.array(list(chain_of_counts(people, runs, 12, step)))[24::25]
    spread = daily.std(axis=1, ddof=1) * math.sqrt(people)
    assert spread == pytest.approx(infected_spread(system, path)[1:], rel=4 / math.sqrt(2 * runs))
