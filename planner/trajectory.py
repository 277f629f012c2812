"""The record of one epidemic. The mean field and the agents write the same columns."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.policy import Orders
from planner.strata.groups import Groups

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

    @property
    def groups(self) -> Groups | None:
        """A declared model's detail. After `_replace` it gives only the proportions."""
        return None


class _StateByGroup(State):
    _groups: Groups

    @property
    def groups(self) -> Groups:
        return self._groups

    def _replace(self, /, **changes: Any) -> Any:
        return with_groups(super()._replace(**changes), self._groups)


def with_groups(state: State, groups: Groups | None) -> State:
    if groups is None:
        return state
    detailed = _StateByGroup(*state)
    detailed._groups = groups
    return detailed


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

OF_MEASURES = (
    "kept_home",  # The part of `at_home` that a measure or an intervention has sent there.
    "community_closed",  # Of those at work, the ones whose community is closed to them.
    "measure_doses",  # The part of `vaccinations` that no order gave.
    "measure_cost",  # The measures' own prices, over the step.
)
"""What agents record of measures, as does a mean field on which any has acted."""
DETAIL = (
    # Stocks at the start of the step.
    "latent",
    "treated",  # Infected, and with symptoms or a diagnosis.
    "hospital_load",  # The model's cases that would bring the deaths that these can expect.
    # Totals over the step.
    "illness_days",
    "interviews",
    # Time averages. The others are neither pupils nor employed.
    "latent_at_work",
    "latent_at_home",
    "pupils_at_home",
    "pupils_isolated",
    "others_at_home",
    "others_isolated",
)
"""What agents record beside the common columns, for scores to read through `detail`."""
SAME_IN_MEAN_FIELD = {"treated": "known_infected", "hospital_load": "infected"}


def detail(path: Trajectory, name: str) -> Floats:
    """A column that only agents have. On a mean field it is another column, or else zero."""
    if name in (path.dtype.names or ()):
        return path[name]
    return path[SAME_IN_MEAN_FIELD[name]] if name in SAME_IN_MEAN_FIELD else np.zeros(path.size)


def share_kept_home(steps: Trajectory) -> Floats:
    """By measures, of the people who are not isolated."""
    kept, active = detail(steps, "kept_home"), steps["at_work"] + steps["at_home"]
    return np.asarray(np.divide(kept, active, out=np.zeros(steps.size), where=kept > 0))


def step_means(stock: Floats) -> Floats:
    """The average of a stock over each step of a path."""
    return (stock[:-1] + stock[1:]) / 2


def saving(unmitigated: float, own: float) -> float:
    """Their difference. Two ways of summing the same epidemic give exactly 0."""
    return 0.0 if math.isclose(unmitigated, own, rel_tol=1e-12) else unmitigated - own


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
