"""A declared model's paths by group: its orders over time, and each group's totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm import breakdown
from abm.breakdown import ATTACK, CONFINED, DEATHS, VACCINATED, Split
from experiments.analysis.series import band_columns
from experiments.analysis.wording import ALL_SETTINGS, DOSES_GIVEN, LOCKDOWN
from experiments.execution.arms import Arm
from experiments.execution.journal import Arrays
from planner.declared.paths import by_groups, in_setting
from planner.declared.system import System
from planner.trajectory import Floats, Trajectory, detail

SPLITS = tuple(s._replace(rate=s.rate.replace("band", "group")) for s in breakdown.SPLITS)


def system_in(arm: Arm) -> System | None:
    system: System | None = arm.scenario.problem.system(arm.scenario.parameters())
    return system


def totals(system: System, path: Trajectory) -> dict[Split, Floats]:
    """For each group, in people or person-days for each member of the whole population."""

    def of(quantity: str) -> Floats:
        return by_groups(system, path, quantity)

    found = {
        ATTACK.total: (of("infected") + of("recovered") + of("dead"))[0] + of("infections")[-1],
        DEATHS.total: of("dead")[-1] - of("dead")[0],
        CONFINED.total: np.diff(path["day"]) @ of("idle")[:-1],
        VACCINATED.total: of("vaccinated")[-1],
    }
    return {split: found[split.total] for split in SPLITS}


def totals_table(arm: Arm, system: System, path: Trajectory) -> pd.DataFrame:
    """Of a mean field, which keeps no count by group of the doses that measures give."""
    shares, by_measures = system.law.shares, detail(path, "measure_doses").sum()
    metrics = {breakdown.POPULATION: 100 * shares}
    for split, total in totals(system, path).items():
        rate = total / shares if split.total else np.minimum(total / shares + by_measures, 1.0)
        metrics[split.rate] = split.scale * rate
        if split.total:
            metrics[split.part] = split.scale * total
    return pd.DataFrame(
        {"policy": arm.name, "group": group, "metric": metric, "mean_field": values[place]}
        for place, group in enumerate(system.layout.groups)
        for metric, values in metrics.items()
    )


def orders(system: System, path: Trajectory) -> dict[tuple[str, str], Floats]:
    """[step, group], by series and setting. Doses are those given, not those ordered."""
    columns = {ALL_SETTINGS: "lockdown"}
    if system.levers.output_by_setting is not None:
        lockable = np.array(system.settings)[system.levers.lockable].tolist()
        columns = {setting: in_setting(setting) for setting in lockable}
    found = {(LOCKDOWN, k): 100 * by_groups(system, path[:-1], c) for k, c in columns.items()}
    given = np.diff(by_groups(system, path, "vaccinated"), axis=0)
    return found | {(DOSES_GIVEN, ALL_SETTINGS): 100 * given / np.diff(path["day"])[:, None]}


def orders_table(
    arm: Arm, system: System, path: Trajectory, simulated: NDArray[Any] | None = None
) -> pd.DataFrame:
    """`simulated` is the `orders` of some runs, as [run, series and setting, step, group]."""
    parts = []
    for row, ((series, setting), values) in enumerate(orders(system, path).items()):
        for place, group in enumerate(system.layout.groups):
            keys = {"policy": arm.name, "series": series, "setting": setting, "group": group}
            bands = {} if simulated is None else band_columns(simulated[:, row, :, place])
            over_time = {"day": path["day"][:-1], "mean_field": values[:, place], **bands}
            parts.append(pd.DataFrame(keys | over_time))
    return pd.concat(parts, ignore_index=True)


def group_tables(
    arms: list[Arm], paths: Mapping[str, Trajectory], simulated: Arrays
) -> dict[str, pd.DataFrame]:
    """`by_group`, with the mean field alone, and `orders_by_group`. The papers have neither."""
    declared = [(arm, system, paths[arm.name]) for arm in arms if (system := system_in(arm))]
    if not declared:
        return {}
    given = pd.concat(orders_table(*each, simulated.get(each[0].name)) for each in declared)
    doses = given["series"] == DOSES_GIVEN
    if not given[doses].filter(["mean_field", "mean"]).any(axis=None):
        given = given[~doses]
    return {
        "by_group": pd.concat((totals_table(*each) for each in declared), ignore_index=True),
        "orders_by_group": given.reset_index(drop=True),
    }
