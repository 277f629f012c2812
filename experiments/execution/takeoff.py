"""Whether an outbreak takes off, and how likely it was to go the other way.

Among N susceptible people a minor outbreak has a few cases whatever N is, and a major one a share
of N. One on the edge between them has about N^(2/3), and that divides the two here.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count, cycle, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm import Simulation, World
from experiments.execution.arms import Arm
from planner.trajectory import Floats

Keep = Callable[[Simulation], Mapping[str, float | np.ndarray]]
"""All that is kept of a finished run."""
Trials = Iterable[tuple[Arm, int]]
"""Each with its replicate."""

SAFE_CASES = 300
"""So many at once are taken never to die out by chance."""
CLEARLY_MAJOR = 3
"""Times the dividing size. An outbreak that cannot grow seldom wanders so far."""
COHORT, FOLLOWED_CASES = 40, 400
ENOUGH_OFFSPRING, MOST_REPLAYS = 300, 30
NEGLIGIBLE_CHANCE = 1e-7
SEEDED_RUNS, SEEDED_STREAM = 8, 101


class Takeoff(NamedTuple):
    """Of one run."""

    died_out: float
    size: float
    """Its new infections, over the size that divides minor outbreaks from major ones."""
    fewest: float
    """The fewest people who were infected at once, before it reached that size."""
    fewest_day: float


class Fates(NamedTuple):
    """The two ways in which an outbreak can go, where both are possible."""

    chance: float
    """Of early extinction. It errs on the high side, and serves only to limit intervals."""
    extinct: Mapping[str, float]
    major: Mapping[str, float]
    """The metrics of a typical run of each kind."""


def _dividing_size(susceptible: float) -> float:
    return max(susceptible, 1.0) ** (2 / 3)


def takeoff(simulation: Simulation) -> Floats:
    """A `Takeoff`. Where cases are imported, a run that stayed minor counts as having died out."""
    world, path = simulation.world, simulation.path()
    infected = np.rint(path["infected"] * world.agents)
    sizes = np.cumsum(path["new_infections"]) * world.agents
    sizes /= _dividing_size(path["susceptible"][0] * world.agents)
    lowest = int(infected[: np.searchsorted(sizes, 1) + 1].argmin())
    over = infected[-1] == 0 or world.disease.imports_per_day > 0
    died_out = float(over and sizes[-1] < 1)
    return np.array(Takeoff(died_out, sizes[-1], infected[lowest], path["day"][lowest]))


def fates(
    arms: Sequence[Arm], keep: Keep, metrics: pd.DataFrame, takeoffs: pd.DataFrame
) -> Fates | None:
    """None if only one is possible. `arms` has the arm of each run, in the tables' order."""
    died_out = takeoffs["died_out"] > 0
    if died_out.all():
        major = _seeded_outbreak(_trials(arms, metrics.index.tolist(), SEEDED_RUNS), keep)
        return None if major is None else Fates(1.0, _means(metrics), major)
    survivors = takeoffs[~died_out]
    if survivors["fewest"].min() > SAFE_CASES:
        return None
    offspring = _early_offspring(
        _trials(arms, metrics.index.tolist(), MOST_REPLAYS), float(survivors["fewest_day"].median())
    )
    grows = offspring.size and offspring.mean() > 1
    if not grows and survivors["size"].median() < CLEARLY_MAJOR:
        return None
    # A line of descent that dies out with chance q makes q ** infected a martingale. Taking each
    # run at its lowest overstates the mean of that.
    lines = survivors["fewest"] + _early_imports(arms[0])
    chance = (died_out.sum() + (_line_dies_out(offspring) ** lines).sum()) / len(takeoffs)
    if chance < NEGLIGIBLE_CHANCE:
        return None
    extinct = _means(metrics[died_out]) if died_out.any() else _no_outbreak(arms[0], keep)
    return Fates(float(chance), extinct, _means(metrics[~died_out]))


def _trials(arms: Sequence[Arm], replicates: Sequence[int], most: int) -> Trials:
    """The study's own runs, and then further ones."""
    return islice(zip(cycle(arms), chain(replicates, count(max(replicates) + 1))), most)


def _means(metrics: pd.DataFrame) -> dict[str, float]:
    return {str(name): float(mean) for name, mean in metrics.mean().items()}


def _numbers(kept: Mapping[str, float | np.ndarray]) -> dict[str, float]:
    return {name: float(value) for name, value in kept.items() if np.ndim(value) == 0}


def _early_imports(arm: Arm) -> float:
    """Those of the first half of a run, which leaves them time to start an outbreak."""
    world = arm.scenario.world()
    return float(world.disease.imports_per_day * world.steps * world.step_days / 2)


def _early_offspring(trials: Trials, from_day: float) -> Floats:
    """Of the first people infected from that day on. One who is still infected counts itself."""
    counts: list[float] = []
    for arm, replicate in trials:
        simulation = Simulation(arm.scenario.world(), arm.policy, replicate, line_list=True)
        while simulation.day < from_day and not simulation.finished:
            simulation.step()
        earlier = int((simulation.infections()["infected_day"] < from_day).sum())
        while _is_open(simulation, earlier + FOLLOWED_CASES):
            simulation.step()
        offspring, over = (each[earlier : earlier + COHORT] for each in simulation.offspring())
        counts += (offspring + ~over).tolist()
        if len(counts) >= ENOUGH_OFFSPRING:
            break
    return np.array(counts, np.float64)


def _is_open(simulation: Simulation, most_cases: int) -> bool:
    if simulation.finished or simulation.infections().size >= most_cases:
        return False
    return bool(simulation.state().infected or simulation.world.disease.imports_per_day)


def _line_dies_out(offspring: Floats) -> float:
    """The least root of q = G(q), for the generating function G of these counts."""
    if not offspring.size:
        return 1.0
    chances = np.linspace(0.001, 1, 1000)
    counts, times = np.unique(offspring, return_counts=True)
    generated = chances[:, None] ** counts @ times / offspring.size
    return float(chances[np.argmax(generated <= chances + 1e-12)])


def _no_outbreak(arm: Arm, keep: Keep) -> dict[str, float]:
    """A run without any case stands for one that dies out."""
    if arm.scenario.disease.imports_per_day:
        arm = arm.under({"disease.imports_per_day": 0})
    return _numbers(keep(Simulation(arm.scenario.world(), arm.policy, first_cases=[]).run()))


def _seeded_outbreak(trials: Trials, keep: Keep) -> dict[str, float] | None:
    """The first of a few runs with more first cases that takes off, if any does."""
    for arm, replicate in trials:
        world = arm.scenario.world()
        if not (cases := _seeds(world)):
            continue
        stream = np.random.default_rng([arm.scenario.simulation.seed, replicate, SEEDED_STREAM])
        labels = [world.contacts.labels[k] for k in stream.choice(world.agents, cases, False)]
        simulation = Simulation(world, arm.policy, replicate, first_cases=labels).run()
        size = Takeoff(*takeoff(simulation)).size
        if size >= CLEARLY_MAJOR or simulation.state().infected > CLEARLY_MAJOR * cases:
            return _numbers(keep(simulation))
    return None


def _seeds(world: World) -> int:
    """Enough cases to make a possible outbreak likely, and too few to pass for one. 0 for none."""
    start = world.initial_numbers()
    own = start.unknown_cases + start.known_cases
    if own > SAFE_CASES or not (own or world.disease.imports_per_day):
        return 0
    return min(max(own, math.ceil(_dividing_size(world.agents - start.immune) / 10)), SAFE_CASES)
