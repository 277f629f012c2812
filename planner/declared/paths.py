"""The columns by group that the path of a declared model has, on the mean field and the agents.

`QUANTITY:GROUP` is a share of the whole population, except that a lockdown is a share of the group.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from planner.declared.orders import Detail, detail_of, for_all_groups, for_each_group
from planner.declared.system import System
from planner.policy import Orders, Schedule
from planner.strata import groups as columns
from planner.strata.groups import FIRST_STAGE
from planner.trajectory import Floats, Trajectory

STOCKS = {
    "susceptible": columns.SUSCEPTIBLE,
    "recovered": columns.RECOVERED,
    "dead": columns.DEAD,
    "vaccinated": columns.VACCINATED,
    "infections": columns.INFECTIONS,
}
"""The last two are running totals from day 0."""


class History(NamedTuple):
    """The first axis of each array is the step."""

    stocks: Floats
    """It has one more entry. Any column after the model's stages counts only as infected."""
    orders: Detail
    idle: Floats


def by_groups(system: System, path: Trajectory, quantity: str) -> Floats:
    """[row, group]."""
    return np.column_stack([path[f"{quantity}:{name}"] for name in system.layout.groups])


def in_stage(name: str) -> str:
    return f"stage:{name}"


def in_setting(name: str) -> str:
    return f"lockdown:{name}"


def _extended(path: Trajectory, added: Mapping[str, Floats]) -> Trajectory:
    """A column that has no entry for the last row gets 0 there."""
    own = path.dtype.names or ()
    names = [*own, *(name for name in added if name not in own)]
    table = np.zeros((len(path), len(names)))
    table[:, : len(own)] = np.ascontiguousarray(path).view(np.float64).reshape(len(path), -1)
    for place, name in enumerate(names):
        if name in added:
            table[: len(added[name]), place] = added[name]
    return table.view([(name, np.float64) for name in names]).reshape(-1)


def with_history(
    system: System, path: Trajectory, history: History, totals: Mapping[str, Floats]
) -> Trajectory:
    """`totals` are further columns for the whole population."""
    stocks, orders, layout = history.stocks, history.orders, system.layout
    cases, home = stocks[:, :, FIRST_STAGE:], orders.home[:, :, 0]
    quantities = {name: stocks[:, :, column] for name, column in STOCKS.items()}
    quantities["infected"] = cases.sum(axis=2)
    for name in dict.fromkeys(layout.stages):
        parts = [part for part, stage in enumerate(layout.stages) if stage == name]
        quantities[in_stage(name)] = cases[:, :, parts].sum(axis=2)
    quantities["lockdown"] = home * orders.lost
    if system.levers.output_by_setting is not None:
        for setting in np.flatnonzero(system.levers.lockable):
            quantities[in_setting(system.settings[setting])] = home * orders.part[:, :, setting]
    quantities["doses"], quantities["idle"] = orders.doses, history.idle
    added = {
        f"{quantity}:{name}": values[:, group]
        for quantity, values in quantities.items()
        for group, name in enumerate(layout.groups)
    }
    return _extended(path, {**totals, **added})


def hospital_loads(system: System, stocks: Floats) -> Floats:
    return np.asarray((stocks[:, :, FIRST_STAGE:] * system.law.load).sum(axis=(1, 2)))


def of_mean_field(system: System, path: Trajectory, steps: Sequence[Any]) -> Trajectory:
    """Each of `steps` has the `state`, `orders` and `activity` of a row."""
    stocks = np.array([step.state.groups.stocks for step in steps])
    lived, groups = steps[:-1], len(system.layout.groups)
    means = np.reshape([step.activity.mean for step in lived], (-1, *stocks.shape[1:]))
    case_days = means[:, :, FIRST_STAGE:].sum(axis=1) * np.diff(path["day"])[:, None]
    totals = {
        "latent": stocks[:, :, FIRST_STAGE:].sum(axis=1) @ system.latent,
        "hospital_load": hospital_loads(system, stocks),
        "illness_days": case_days @ system.ill,
        "hospital_days": case_days @ system.in_hospital,
    }
    details = [detail_of(system, step.orders) for step in steps]
    stacked: list[Any] = [np.array(each)[:-1] for each in zip(*details, strict=True)]
    idle = np.reshape([step.activity.idle for step in lived], (-1, groups))
    return with_history(system, path, History(stocks, Detail(*stacked), idle), totals)


def lockdowns(system: System, path: Trajectory) -> Floats:
    """[row, group, setting]."""
    levers, whole = system.levers, by_groups(system, path, "lockdown")
    if levers.output_by_setting is None:
        return np.repeat(whole[:, :, None], len(system.settings), axis=2)
    each = [
        by_groups(system, path, in_setting(name)) if lockable else 0 * whole
        for name, lockable in zip(system.settings, levers.lockable, strict=True)
    ]
    return np.stack(each, axis=2)


def plan_along(system: System, path: Trajectory) -> Schedule:
    """The orders along `path` as a schedule. The last of them stand after the path ends."""
    steps = path[:-1]
    lockdown, doses = lockdowns(system, steps), by_groups(system, steps, "doses")
    fields = np.array(steps[list(Orders._fields)].tolist())
    rows = np.column_stack([fields, lockdown.reshape(len(steps), -1), doses])
    changes = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))

    def orders(row: int) -> Orders:
        plain = Orders(*fields[row].tolist())
        alike = for_all_groups(system, plain, doses[row])
        if np.allclose(alike.detail.lockdown, lockdown[row], rtol=1e-12, atol=0):
            return alike
        detailed = for_each_group(system, lockdown[row], doses[row])
        others = ("test", "isolate", "vaccination_per_week")
        changed: Orders = detailed._replace(**{name: getattr(plain, name) for name in others})
        return changed

    return Schedule(steps["day"][changes].tolist(), [orders(row) for row in changes.tolist()])
