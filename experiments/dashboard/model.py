"""A scenario made ready to watch, and the Mesa model that plays it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from abm import EpidemicModel, World
from abm.settings import Conditions
from experiments.analysis.ending import loss_so_far
from experiments.analysis.series import mean_field_table
from experiments.execution.arms import Arm, make_arms
from experiments.scenario.schema import Scenario
from experiments.views.paths import last_eventful_day
from planner.trajectory import Trajectory
from planner.units import WEEK_DAYS

LOSS_POINTS = 40
"""Each point of the welfare curve scores the whole path again, so the curve has few."""


def until(path: Trajectory, day: float) -> Trajectory:
    return path[: np.searchsorted(path["day"], day, side="right")]


@dataclass(frozen=True, eq=False)
class Setup:
    """All that takes time to work out, and that a reset leaves as it is."""

    scenario: Scenario
    arm: Arm
    world: World
    path: Trajectory
    """The mean field."""
    table: pd.DataFrame
    """Its `series`."""
    eventful_days: float
    losses: dict[float, float]
    """Its `loss_so_far` on some days."""

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Solve. As in `run`, `make_arms` decides how long the epidemic is followed."""
        (arm,) = make_arms(scenario)
        world, path = arm.scenario.world(), arm.mean_field()
        table = mean_field_table(arm, path)
        eventful, last = last_eventful_day(table, None), float(path["day"][-1])
        gap = WEEK_DAYS * math.ceil(eventful / LOSS_POINTS / WEEK_DAYS)
        calm = gap * math.ceil(eventful / gap)
        days = [*range(0, calm, gap), *range(calm, int(last), 4 * gap), last]
        losses = {float(day): loss_so_far(world, until(path, day)) for day in days}
        return cls(scenario, arm, world, path, table, eventful, losses)


class Playback(EpidemicModel):
    """Replicate 0 of the setup that `latest` returns. A step is a day in every model.

    Mesa's Reset button reuses the arguments that it first saw, so it is given a function.
    """

    def __init__(self, latest: Callable[[], Setup]) -> None:
        self.setup = setup = latest()
        scenario = setup.arm.scenario
        tables: dict[str, Any] = {name: getattr(scenario, name) for name in Conditions.model_fields}
        super().__init__(
            scenario.model,
            setup.arm.policy,
            params=scenario.params,
            network=scenario.own_network,
            **tables,
        )
        self._today = 0
        self._losses: dict[float, float] = {}

    def step(self) -> None:
        simulation, self._today = self.simulation, self._today + 1
        while (
            not simulation.finished and simulation.day + simulation.world.step_days <= self._today
        ):
            super().step()
        self.running = not simulation.finished

    def losses(self, path: Trajectory) -> dict[float, float]:
        """`loss_so_far` along this run's `path`, on the mean field's days and on its own last."""
        today = float(path["day"][-1])
        days = [*(day for day in self.setup.losses if day < today), today]
        for day in days:
            if day not in self._losses:
                self._losses[day] = loss_so_far(self.setup.world, until(path, day))
        return {day: self._losses[day] for day in days}
