"""What follows a run: the same people go on, with their isolation, tests and tracing in force."""

import math
from itertools import chain, repeat
from typing import NamedTuple

from abm.departures import OF_WHAT_IS_SEEN
from abm.engine import LONGEST_AFTER_DAYS, branch_off, in_shares, live_through
from abm.kernels import data
from abm.world import World
from planner.policy import HOME_ORDERS, Orders
from planner.trajectory import Trajectory
from planner.units import YEAR_DAYS
from planner.winding_down import orders_after

NEGLIGIBLE_WEIGHT = 1e-3
"""An endless loss is followed until it is discounted to this."""


class Ending(NamedTuple):
    """A run at its latest step."""

    world: World
    engine: data.Engine
    step: int
    vaccine_day: float


def _is_over(world: World, records: data.Records, step: int) -> bool:
    """Imports and false positives never cease."""
    false_positives = world.tests.screening_per_day > 0 and world.tests.specificity < 1
    if false_positives or (world.disease.imports_per_day and records["susceptible"][step]):
        return False
    return bool(records["infected"][step] == 0 and records["isolated"][max(step - 1, 0)] == 0)


def follow(ending: Ending, first: list[Orders], then: Orders, days: float) -> Trajectory:
    """The path from day 0, through a step for each of `first`, and on under `then`.

    It stops `days` after the ending, or when nothing more can happen, but not before `first` ends.
    """
    world, engine, step, vaccine_day = ending
    earliest = step + len(first)
    last = max(earliest, step + world.steps_in(days))

    def goes_on() -> bool:
        return step < earliest or (step < last and not _is_over(world, engine.records, step))

    if goes_on():
        engine = branch_off(engine, last)
    given, orders = engine.records[list(Orders._fields)], chain(first, repeat(then))
    while goes_on():
        given[step] = next(orders)
        if then.vaccination_per_week and step * world.step_days < vaccine_day:
            given["vaccination_per_week"][step] = 0
        engine = live_through(engine, step)
        step += 1
    return in_shares(engine.records[: step + 1], world.agents)


def endless_metrics(ending: Ending, path: Trajectory) -> dict[str, float]:
    """Those that count later time, wherever the model's own forecast of it would be wrong."""
    world = ending.world
    model, params, endless = world.model, world.params, world.model.endless
    if not endless or set(world.departures) <= OF_WHAT_IS_SEEN:
        return {}
    orders, lifted = orders_after(path), model.lifted(params)
    if orders == [lifted] and _is_over(world, ending.engine.records, ending.step):
        return {}
    horizon = -math.log(NEGLIGIBLE_WEIGHT) / endless.discount_per_day(params)
    days = min(horizon - float(path["day"][-1]), LONGEST_AFTER_DAYS)
    scores = []
    for last in dict.fromkeys([orders[-1], *[lifted] * endless.may_be_lifted]):
        # Orders for ever must have stood for a year, or the model's forecast would wind them down.
        rest_of_year = (world.steps_in(YEAR_DAYS) - ending.step) * (last != lifted)
        whole = follow(ending, orders[:-1] + [last] * max(rest_of_year, 1), last, days)
        # The model's own forecast then adds no epidemic, and keeps home only those who obey.
        whole["infected"][-1] = 0
        for name in HOME_ORDERS:
            whole[name][-2] *= world.conditions.population.compliance
        scores.append(model.score(params, whole))
    best = min(scores, key=lambda score: score[model.loss])
    return {name: best[name] for name in endless.metrics}
