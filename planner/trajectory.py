"""The record of one epidemic. The mean field and the agents write the same columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.policy import Orders

Floats = NDArray[np.float64]

Trajectory = NDArray[np.void]
"""A structured array with a row for each step, in shares of the population.

A row holds `day`, the `State` on that day, and the `Orders` and `Activity` of the step that starts
then. The last row is the final state; its orders and activity are zero.
"""


class State(NamedTuple):
    """The stocks at an instant, as described in `Observation`."""

    susceptible: float
    infected: float
    recovered: float = 0.0
    dead: float = 0.0
    known_infected: float = 0.0
    unknown_recovered: float = 0.0


class Activity(NamedTuple):
    """One step: totals of the flows, and time averages of the head counts.

    Each living person is at work, at home or isolated. Nobody dead is counted.
    """

    new_infections: float
    new_deaths: float
    at_work: float
    at_home: float
    isolated: float = 0.0
    """In isolation or quarantine: these people produce nothing."""
    infected_at_work: float = 0.0
    infected_at_home: float = 0.0
    tests: float = 0.0
    vaccinations: float = 0.0


PATH_COLUMNS = ("day", *State._fields, *Orders._fields, *Activity._fields)
PATH_DTYPE = np.dtype([(name, np.float64) for name in PATH_COLUMNS])


def epidemic_metrics(path: Trajectory) -> dict[str, float]:
    """The metrics that every model reports. Attack includes those infected before day 0."""
    return {
        "attack_pct": 100 * float(1 - path["susceptible"][0] + path["new_infections"].sum()),
        "deaths_pct": 100 * float(path["new_deaths"].sum()),
        "peak_infected_pct": 100 * float(path["infected"].max()),
    }


def discounted_days(path: Trajectory, rate_per_day: float) -> Floats:
    """The integral of exp(-rate t) over each step: the weight of a flow that holds through it."""
    days = path["day"]
    if rate_per_day == 0:
        return np.diff(days)
    return (
        np.exp(-rate_per_day * days[:-1]) * -np.expm1(-rate_per_day * np.diff(days)) / rate_per_day
    )
