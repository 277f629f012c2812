"""What follows a run: the same people go on under fixed orders, with every other measure in force.

The policy is not asked again, as it may know nothing of the days after the run.
"""

import math
from typing import NamedTuple

from abm.engine import LONGEST_AFTER_DAYS, branch_off, in_shares, live_through
from abm.kernels import data
from abm.world import World
from planner.policy import Orders
from planner.trajectory import Trajectory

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


def follow(ending: Ending, orders: Orders, days: float) -> Trajectory:
    """The path from day 0 to `days` after the ending, or until nothing more can happen."""
    world, engine, step, vaccine_day = ending
    last = step + world.steps_in(days)
    if not _is_over(world, engine.records, step):
        engine = branch_off(engine, last)
        given, waiting = (
            engine.records[list(Orders._fields)],
            orders._replace(vaccination_per_week=0),
        )
        while step < last and not _is_over(world, engine.records, step):
            given[step] = orders if step * world.step_days >= vaccine_day else waiting
            engine = live_through(engine, step)
            step += 1
    return in_shares(engine.records[: step + 1], world.agents)


def endless_metrics(ending: Ending, path: Trajectory) -> dict[str, float]:
    """Those that count later time, wherever the model's own forecast of it would be wrong."""
    world = ending.world
    model, params, endless = world.model, world.params, world.model.endless
    if not endless or not world.departures or _is_over(world, ending.engine.records, ending.step):
        return {}
    horizon = -math.log(NEGLIGIBLE_WEIGHT) / endless.discount_per_day(params)
    days = min(max(horizon - float(path["day"][-1]), 0.0), LONGEST_AFTER_DAYS)
    scores = []
    for orders in sorted(endless.endings(params, path)):
        whole = follow(ending, orders, days)
        whole["infected"][-1] = 0  # This leaves the model's own forecast no epidemic to add.
        scores.append(model.score(params, whole))
    best = min(scores, key=lambda score: score[model.loss])
    return {name: best[name] for name in endless.metrics}
