"""The engine's arrays for groups: making them, and writing a step's orders into them."""

import numpy as np
from numpy.typing import NDArray

from abm.disease.histories import mean_infectious_days
from abm.kernels import data
from abm.population.groups import setting_shares
from abm.world import World
from planner.declared.orders import detail_of
from planner.declared.system import System
from planner.durations import distribution
from planner.policy import HOME_ORDERS, Orders
from planner.strata.groups import FIRST_STAGE, RECOVERED
from planner.trajectory import Floats

OF_ORDERS = ("home", "part", "lost", "confined", "doses")
BY_STEP = (*OF_ORDERS, "idle", "stocks")
ROLE_LAYERS = {data.EMPLOYED: "work", data.PUPIL: "school"}


def _loads(world: World, system: System) -> Floats:
    """Where a scenario changes an infectious stage's length, its cases keep their days of load.

    The last column is for a latent period that the model lacks.
    """
    infectious = np.array([part.infectiousness > 0 for part in system.parts])
    stretch, given = np.ones(infectious.size), world.conditions.disease.infectious_days
    if given is not None:
        stretch[infectious] = distribution(given).mean * system.law.exit_per_day[infectious]
    days = system.law.shares @ system.stage_days * stretch
    # A stage also waits for transmission that is timed from onset.
    waiting = mean_infectious_days(world.own_stages) - days @ ~system.latent
    stretch[infectious] *= 1 + waiting / (days @ infectious or 1.0)
    return np.pad(system.law.load / stretch.round(12), ((0, 0), (0, 1)))


def blank_groups(world: World) -> data.Groups:
    system, membership, contacts = world.system, world.contacts.groups, world.contacts
    groups, settings = (system.law.shares.size, len(system.settings)) if system else (0, 0)
    width = FIRST_STAGE + len(system.parts) + 1 if system else 0
    mixed, steps = contacts.layers.layer_weight.size == 0, world.steps * bool(system)
    return data.Groups(
        group=membership.group if membership else np.zeros(0, np.uint8),
        members=membership.members if membership else np.zeros((0, 0), np.uint64),
        in_order=membership.in_order if membership else np.zeros(0, np.int32),
        starts=membership.starts if membership else np.zeros(0, np.int64),
        effectiveness=system.law.effectiveness if system else np.zeros(0),
        setting_shares=(
            setting_shares(system, contacts.layer_names, mixed) if system else np.zeros((0,) * 4)
        ),
        load=_loads(world, system) if system else np.zeros((0, 0)),
        fatality_rise=system.law.fatality_rise if system else 0.0,
        efficacy=system.law.efficacy if system else 0.0,
        on_day_zero=np.zeros((groups, 2), np.int64),
        home=np.zeros((steps, groups, len(HOME_ORDERS))),
        part=np.zeros((steps, groups, settings)),
        lost=np.zeros((steps, groups)),
        confined=np.zeros((steps, groups, data.NO_ROLE + 1)),
        doses=np.zeros((steps, groups)),
        doses_due=np.full(groups, 0.5),
        queue_places=np.zeros(groups, np.int64),
        running=np.zeros((groups, width), np.int64),
        stocks=np.zeros((steps + 1, groups, width)),
        idle=np.zeros((steps, groups)),
    )


def going_on(groups: data.Groups, steps: int) -> data.Groups:
    """A copy with room for so many steps."""
    changing = {n: getattr(groups, n).copy() for n in ("doses_due", "queue_places", "running")}
    for name in BY_STEP if groups.group.size else ():
        old = getattr(groups, name)
        changing[name] = np.zeros((steps + (name == "stocks"), *old.shape[1:]))
        changing[name][: len(old)] = old[: len(changing[name])]
    return groups._replace(**changing)


def _whole_numbers(wanted: Floats, total: int, draw: float) -> NDArray[np.int64]:
    """They add up to `total`, and over the draws each has its share of it. This is systematic
    sampling."""
    if not wanted.any():
        return np.zeros(wanted.size, np.int64)
    running = np.minimum(np.floor(np.cumsum(wanted) * (total / wanted.sum()) + draw), total)
    running[np.flatnonzero(wanted)[-1] :] = total
    return np.diff(running, prepend=0).astype(np.int64)


def share_out(
    world: World, groups: data.Groups, numbers: data.InitialNumbers, named: list[int], draw: float
) -> None:
    """Say how many of the first cases, and of the immune, each group has."""
    system, sizes = world.system, np.diff(groups.starts)
    if system is None:
        return
    heads = sizes / system.law.shares
    room = sizes - np.bincount(groups.group[named], minlength=sizes.size)
    cases = _whole_numbers(heads * system.start.infected, numbers.unknown_cases, draw)
    immune = _whole_numbers(heads * system.start.stocks[:, RECOVERED], numbers.immune, draw)
    cases = np.minimum(cases, room)
    groups.on_day_zero[:] = np.column_stack([cases, np.minimum(immune, room - cases)])


def give(world: World, groups: data.Groups, step: int, orders: Orders) -> None:
    """In a town, a worker or a pupil is confined as far as their own setting is locked down."""
    system = world.system
    if system is None:
        return
    detail = detail_of(system, orders)
    groups.home[step], groups.part[step] = detail.home, detail.part
    groups.lost[step], groups.doses[step] = detail.lost, detail.doses
    groups.confined[step] = detail.lost[:, None]
    if world.contacts.in_groups and system.levers.output_by_setting is not None:
        for role, name in ROLE_LAYERS.items():
            shares = groups.setting_shares[world.contacts.layer_names.index(name)].mean(axis=1)
            groups.confined[step, :, role] = (shares * detail.part).sum(axis=1)
