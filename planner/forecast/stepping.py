"""One run of a policy and its measures on a mean field, a step at a time."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from planner.control import Controller
from planner.forecast.winding_down import Lull, Sequel
from planner.measures.mean_field import Effects, Follower
from planner.measures.settings import POOL_LAYER
from planner.measures.timetable import Timetable
from planner.policy import USUAL_POPULATION, Orders, Policy
from planner.settings import scaled
from planner.surveillance.reporting import Events, Reporter
from planner.surveillance.settings import Surveillance
from planner.trajectory import PATH_DTYPE, Activity, State, Trajectory

NOBODY_INFECTED = 1e-8


class Watching(NamedTuple):
    """What a mean field needs to give a policy its reports, its random numbers and its measures."""

    surveillance: Surveillance = Surveillance()
    population: int = USUAL_POPULATION
    seed: int = 1
    layers: tuple[str, ...] = (POOL_LAYER,)
    """The agents'."""


class _Step(NamedTuple):
    state: State
    orders: Orders
    activity: Activity
    effects: Effects | None
    """None while no measure is in force."""


class MeanFieldRun:
    """`model` is a `Model`, whose module imports this one. Only the timetable's measures act."""

    def __init__(
        self,
        model: Any,
        params: Any,
        policy: Policy,
        timetable: Timetable,
        step_days: float,
        vaccine_day: float,
        watching: Watching,
    ) -> None:
        self._model, self._params, self.timetable = model, params, timetable
        self._step_days, self._vaccine_day = step_days, vaccine_day
        self._people = watching.population
        self._reporter = Reporter(watching.surveillance, self._people, step_days, key=None)
        self._controller = Controller(policy, self._reporter, (watching.seed, 0), step_days)
        self._follower = Follower(model.immunity_is_known(params), step_days)
        self._lived: list[_Step] = []
        self._state: State = model.start(params)

    def advance(self, steps: int) -> None:
        model, params, controller = self._model, self._params, self._controller
        for step in range(len(self._lived), len(self._lived) + steps):
            day, state, effects = step * self._step_days, self._state, None
            seen = controller.observe(step, day, state, day >= self._vaccine_day, self._events)
            orders = model.renew(params, controller, seen)
            if self.timetable.measures:
                reports = partial(self._reporter.reports, step, self._events)
                in_force = self.timetable.in_force(day, reports)
                self._state, did, had = self._follower.advance(self._law, state, orders, in_force)
                effects = had if in_force else None
            else:
                self._state, did = model.advance(params, state, orders, self._step_days)
            self._lived.append(_Step(state, orders, did, effects))

    def path(self) -> Trajectory:
        """It has the columns of `Effects` only if a measure has been in force."""
        steps = [*self._lived, _Step(self._state, Orders(), Activity(0.0, 0.0, 0.0, 0.0), None)]
        rows: list[tuple[float, ...]] = [
            (k * self._step_days, *s.state, *s.orders, *s.activity) for k, s in enumerate(steps)
        ]
        columns = PATH_DTYPE
        if any(step.effects for step in steps):
            rows = [(*row, *(s.effects or Effects())) for row, s in zip(rows, steps, strict=True)]
            columns = np.dtype(columns.descr + [(name, np.float64) for name in Effects._fields])
        path: Trajectory = self._model.with_detail(self._params, np.array(rows, columns), steps)
        return path

    def through(self, steps: int, sequel: Sequel) -> Trajectory:
        """The path of a run of so many `steps` and its sequel, whose orders the policy gives."""
        end = steps * self._step_days
        if sequel.lifts_confinement:
            self.timetable.lift_confinement(end)
        last_date = self.timetable.last_date
        lull = Lull(sequel, last_date)
        self.advance(steps + len(sequel.first))
        while True:
            day, latest = len(self._lived) * self._step_days, self._lived[-1]
            falls_to_nothing = self._state.infected <= min(NOBODY_INFECTED, latest.state.infected)
            kept_home = (latest.effects or Effects()).kept_home
            final = lull.is_final(day, falls_to_nothing and day > last_date, kept_home)
            if final or day >= end + sequel.days:
                return lull.completed(self.path(), end + sequel.days)
            self.advance(1)

    def _events(self, step: int) -> Events:
        state, orders, activity, _ = self._lived[step]
        shares = self._model.events(self._params, state, orders, activity, step == 0)
        return Events(*(self._people * share for share in shares))

    def _law(self, factor: float, state: State, orders: Orders) -> tuple[State, Activity]:
        params = self._params
        if factor != 1:
            params = params.model_copy(update=scaled(params, self._model.transmission, factor))
        following, activity = self._model.advance(params, state, orders, self._step_days)
        return following, activity
