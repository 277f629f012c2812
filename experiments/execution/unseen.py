"""The ways in which an outbreak could go that a study's runs may have missed.

Each gets a stand-in, from a few more short runs or from the mean field, and a rough chance. Those
err on the high side, and serve only to widen intervals.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, count, cycle, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm import Simulation, World
from experiments.execution.arms import Arm
from experiments.execution.takeoff import dividing_size, takeoff
from planner.trajectory import Floats

Keep = Callable[[Simulation], Mapping[str, float | np.ndarray]]
"""All that is kept of a finished run."""
Trials = Iterable[tuple[Arm, int]]
"""Each with its replicate."""

EXTINCTION, OUTBREAK, LONG_CHAIN, LATER_WAVE = "extinction", "outbreak", "long chain", "later wave"

SAFE_CASES = 300
"""So many at once are taken never to die out by chance."""
CLEARLY_MAJOR = 3
"""Times the dividing size. An outbreak that cannot grow seldom wanders so far."""
COHORT, FOLLOWED_CASES = 40, 400
ENOUGH_OFFSPRING, MOST_REPLAYS = 300, 30
NEGLIGIBLE_CHANCE = 1e-7
FEWEST_SEEDED_RUNS, MOST_SEEDED_RUNS, SEEDED_STREAM = 6, 40, 101
TROUGH_MARGIN = 10
"""Agents with a natural history of their own can leave more cases than the mean field does."""


class StandIn(NamedTuple):
    metrics: Mapping[str, float]
    chance: float = 1.0


def stand_ins(
    arms: Sequence[Arm], keep: Keep, metrics: pd.DataFrame, takeoffs: pd.DataFrame
) -> dict[str, StandIn]:
    """`EXTINCTION` and `OUTBREAK` come together or not at all. `arms` has the arm of each run."""
    wave = _later_wave(arms[0], takeoffs)
    if not takeoffs["died_out"].all():
        return _of_survivors(arms, keep, metrics, takeoffs) | ({LATER_WAVE: wave} if wave else {})
    found = _with_more_cases(arms, keep, metrics, takeoffs)
    if wave and OUTBREAK not in found:
        found[OUTBREAK] = wave
    return found | ({EXTINCTION: StandIn(_means(metrics))} if OUTBREAK in found else {})


def _of_survivors(
    arms: Sequence[Arm], keep: Keep, metrics: pd.DataFrame, takeoffs: pd.DataFrame
) -> dict[str, StandIn]:
    died_out = takeoffs["died_out"] > 0
    survivors = takeoffs[~died_out]
    if survivors["fewest"].min() > SAFE_CASES:
        return {}
    offspring = _early_offspring(
        _trials(arms, metrics.index.tolist(), MOST_REPLAYS), float(survivors["fewest_day"].median())
    )
    grows = offspring.size and offspring.mean() > 1
    if not grows and survivors["size"].median() < CLEARLY_MAJOR:
        return {}
    # A line of descent that dies out with chance q makes q ** infected a martingale. Taking each
    # run at its lowest overstates the mean of that.
    lines = survivors["fewest"] + _early_imports(arms[0])
    chance = (died_out.sum() + (_line_dies_out(offspring) ** lines).sum()) / len(takeoffs)
    if chance < NEGLIGIBLE_CHANCE:
        return {}
    extinct = _means(metrics[died_out]) if died_out.any() else _no_outbreak(arms[0], keep)
    return {EXTINCTION: StandIn(extinct, chance), OUTBREAK: StandIn(_means(metrics[~died_out]))}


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


def _with_more_cases(
    arms: Sequence[Arm], keep: Keep, metrics: pd.DataFrame, takeoffs: pd.DataFrame
) -> dict[str, StandIn]:
    """A run with more first cases that takes off, or else a long chain of minor transmission."""
    world = arms[0].scenario.world()
    if not (cases := _seeds(world)):
        return {}
    runs = np.clip(math.ceil(5 * _variance(world) / cases), FEWEST_SEEDED_RUNS, MOST_SEEDED_RUNS)
    most, largest = -1.0, None
    for arm, replicate in _trials(arms, metrics.index.tolist(), int(runs)):
        simulation = _seeded(arm, replicate, cases)
        size = takeoff(simulation).size
        if size >= CLEARLY_MAJOR or simulation.state().infected > CLEARLY_MAJOR * cases:
            return {OUTBREAK: StandIn(_numbers(keep(simulation)))}
        if size > most:
            most, largest = size, simulation
    added = (most - takeoffs["size"].mean()) * _dividing(world) + cases - _first_cases(world)
    if largest is None or added < 1:
        return {}
    share, usual = min(_longest_chain(world, takeoffs) / added, 1.0), _means(metrics)
    more = _numbers(keep(largest))
    return {LONG_CHAIN: StandIn({n: usual[n] + share * (more[n] - usual[n]) for n in usual})}


def _seeded(arm: Arm, replicate: int, cases: int) -> Simulation:
    world = arm.scenario.world()
    stream = np.random.default_rng([arm.scenario.simulation.seed, replicate, SEEDED_STREAM])
    people = stream.choice(world.agents, min(cases, world.agents), replace=False)
    labels = [world.contacts.labels[person] for person in people]
    return Simulation(world, arm.policy, replicate, first_cases=labels).run()


def _first_cases(world: World) -> int:
    start = world.initial_numbers()
    return start.unknown_cases + start.known_cases


def _dividing(world: World) -> float:
    return dividing_size(world.agents - world.initial_numbers().immune)


def _seeds(world: World) -> int:
    """Enough cases to make a possible outbreak likely, and too few to pass for one. 0 for none."""
    own = _first_cases(world)
    if own > SAFE_CASES or not (own or world.disease.imports_per_day):
        return 0
    return min(max(own, math.ceil(_dividing(world) / 10)), SAFE_CASES)


def _variance(world: World) -> float:
    """Roughly that of a case's offspring, where their mean is 1."""
    disease = world.conditions.disease
    return 2 + 2 / (disease.offspring_dispersion or disease.dispersion or math.inf)


def _longest_chain(world: World, takeoffs: pd.DataFrame) -> float:
    """The size beyond which chains become exponentially rare, at the highest R that fits."""
    offspring = float(takeoffs["size"].sum()) * _dividing(world)
    cases = max(offspring + _first_cases(world) * len(takeoffs), 1.0)
    below_one = 1 - offspring / cases - 2 * math.sqrt(_variance(world) / cases)
    return min(2 * _variance(world) / max(below_one, 1e-9) ** 2, _dividing(world))


def _later_wave(arm: Arm, takeoffs: pd.DataFrame) -> StandIn | None:
    """The mean field, if it rises from a trough to a major wave that no run lasted to see."""
    world, last_day = arm.scenario.world(), takeoffs["last_day"].max()
    if world.disease.imports_per_day or last_day >= world.steps * world.step_days:
        return None
    path = arm.mean_field()
    later = path[path["day"] > last_day]
    if not later.size or (top := later["infected"].argmax()) == 0:
        return None
    rise = path[path["day"] <= later["day"][top]]
    fallen = rise["infected"] / np.maximum.accumulate(rise["infected"]).clip(min=1e-300)
    trough = int(fallen.argmin())
    chance = min(TROUGH_MARGIN * world.agents * rise["infected"][trough], 1.0)
    wave = path["new_infections"][trough:].sum() * world.agents
    if fallen[trough] == 1 or wave < _dividing(world) or chance < NEGLIGIBLE_CHANCE:
        return None
    return StandIn(arm.score(path), float(chance))
