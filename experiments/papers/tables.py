"""The tables behind figures that several papers have."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from experiments.analysis.series import series
from planner import Observation, Policy
from planner.model import Model, ValueGrid
from planner.trajectory import Floats, Trajectory
from planner.units import WEEK_DAYS

MAP_ROWS, MAP_COLUMNS = 80, 60


def path_table(model: Model[Any], params: Any, path: Trajectory, **more: Floats) -> pd.DataFrame:
    """A row for each step, with any `more` series."""
    days = path["day"][:-1]
    return pd.DataFrame(
        {"day": days, "week": days / WEEK_DAYS, **series(model, params, path), **more}
    )


def stacked(tables: Mapping[str, pd.DataFrame], by: str = "line") -> pd.DataFrame:
    """One table, whose first column names the part that each row came from."""
    return pd.concat(tables, names=[by]).reset_index(by).reset_index(drop=True)


def state_grid(highest_infected_pct: float) -> pd.DataFrame:
    """The cells of a map of the possible states."""
    states = pd.MultiIndex.from_product(
        [
            (np.arange(MAP_ROWS) + 0.5) * 100 / MAP_ROWS,
            (np.arange(MAP_COLUMNS) + 0.5) * highest_infected_pct / MAP_COLUMNS,
        ],
        names=["susceptible_pct", "infected_pct"],
    ).to_frame(index=False)
    return states[states.sum(axis="columns") <= 100].reset_index(drop=True)


def value_on(states: pd.DataFrame, grid: ValueGrid) -> Floats:
    value = RegularGridInterpolator((grid.susceptible, grid.infected), grid.values)
    return np.asarray(value(states.to_numpy() / 100))


def sent_home_pct(
    states: pd.DataFrame, model: Model[Any], params: Any, policy: Policy, *, vaccine: bool = False
) -> Floats:
    """The orders for each state. They stand for an instant, so the policy does not look ahead."""
    seen = (
        Observation(0.0, s, i, 1 - s - i, vaccine_available=vaccine, hold_days=0.0)
        for s, i in (states.to_numpy() / 100).tolist()
    )
    return 100 * np.array([model.orders(params, policy, one).home_unknown for one in seen])
