"""What a run has recorded by group, as a policy sees it and as a path holds it."""

import numpy as np

from abm.kernels import data
from abm.world import World
from planner.declared.orders import Detail
from planner.declared.paths import History, with_history
from planner.strata.groups import FIRST_STAGE, INFECTIONS, Groups
from planner.trajectory import Floats, Trajectory, step_means


def _stocks(world: World, groups: data.Groups, rows: int | slice) -> Floats:
    stocks = groups.stocks[rows] / world.agents
    stocks[..., INFECTIONS] -= groups.stocks[0, :, INFECTIONS] / world.agents
    return np.asarray(stocks)


def groups_at(world: World, groups: data.Groups, step: int) -> Groups | None:
    """People in a latent period that the model lacks are seen in the stages where it begins."""
    if (system := world.system) is None:
        return None
    stocks = _stocks(world, groups, step)
    stocks[:, FIRST_STAGE:-1] += stocks[:, -1:] * system.law.first
    return Groups(system.layout, stocks[None, :, :-1])


def with_groups_columns(world: World, groups: data.Groups, path: Trajectory) -> Trajectory:
    if (system := world.system) is None:
        return path
    steps = len(path) - 1
    stocks = _stocks(world, groups, slice(steps + 1))
    orders = Detail(*(getattr(groups, name)[:steps] for name in ("home", "part", "lost", "doses")))
    in_hospital = stocks[:, :, FIRST_STAGE:-1].sum(axis=1) @ system.in_hospital
    history = History(stocks, orders, groups.idle[:steps] / world.agents)
    totals = {"hospital_days": step_means(in_hospital) * world.step_days}
    return with_history(system, path, history, totals)
