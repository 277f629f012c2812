"""One run's engine, with what has been asked of it for the coming step."""

import copy
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from abm.engine import (
    branch_off,
    events_of,
    live_through,
    traits,
    with_events,
    with_room_for_events,
    with_room_for_lines,
)
from abm.interventions.programme import Programme, switched
from abm.kernels import data, verbs
from abm.kernels.bits import packed, unpacked
from abm.kernels.step import begin
from abm.world import World
from planner.compiled import without_dispatch
from planner.measures.settings import MOST_FACTOR, Measure
from planner.policy import Reports
from planner.settings import InputError
from planner.surveillance.reporting import Reporter

Numbers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Controls:
    """Nothing here touches the engine until it is used, so a run that uses none is unchanged.

    The arguments have been checked. `people` are distinct, and alive.
    """

    def __init__(self, world: World, engine: data.Engine, reporter: Reporter) -> None:
        self.world, self.engine, self.step = world, engine, 0
        self.has_acted = False
        self._reporter = reporter
        self._programme = Programme.of(world)
        self._ceiling = 1.0
        """Contacts fall due at this multiple of their usual rate, and are then thinned."""
        self._highest_risk, self._risks_changed = 1.0, False
        self._home_until = np.zeros(0, np.int32)
        self._clear()
        self._carried_out = self._levels()

    def _clear(self) -> None:
        layers = self.world.contacts.layers.layer_weight.size + 1
        self._closed, self._factors, self._cost = [0.0] * layers, [1.0] * layers, 0.0

    def _levels(self) -> tuple[list[float], list[float], float, int]:
        """All that decides which contacts are thinned."""
        return self._closed, self._factors, self._highest_risk, self.engine.measures.risk.size

    @property
    def day(self) -> float:
        return self.step * self.world.step_days

    def reports(self) -> Reports:
        return self._reporter.reports(self.step, partial(events_of, self.engine.records))

    def members(self, row: int) -> Flags:
        return unpacked(self.engine.people.sets[row], self.world.agents)

    def among(self, people: Numbers, row: int) -> Flags:
        if people.size > self.world.agents // 16:
            return self.members(row)[people]
        words = self.engine.people.sets[row, people >> 6]
        return np.asarray((words >> (people & 63).astype(np.uint64)) & 1 == 1)

    def branch(self, steps: int) -> Self:
        """A copy that can go on by itself up to `steps`."""
        shared = {id(each): each for each in (self.world, self._programme)}
        return copy.deepcopy(self, shared | {id(self.engine): branch_off(self.engine, steps)})

    def begin(self, named_cases: Numbers, numbers: data.InitialNumbers) -> None:
        """Set up day 0, under any programme that is already in force."""
        if self._programme.measures:
            cases = named_cases.size + numbers.unknown_cases + numbers.known_cases
            self.engine = with_room_for_events(self.engine, cases)
        begin(self.engine, traits(self._programme.world), named_cases, numbers)

    def send_home(self, people: Numbers, days: float) -> None:
        people = people[~self.among(people, data.IGNORES_ORDERS)]
        if people.size and days:
            self.has_acted = True
            if not self._home_until.size:
                self._home_until = np.zeros(self.world.agents, np.int32)
                self._set(keep_home=True)
            until = self.step + self.world.steps_in(days)
            self._home_until[people] = np.maximum(self._home_until[people], until)

    def isolate(self, people: Numbers, days: float) -> None:
        people = people[~self.among(people, data.IGNORES_ISOLATION)]
        if people.size and days:
            without_dispatch(verbs.isolate)(self._with_events(), self.step, people, float(days))

    def test(self, people: Numbers) -> None:
        if people.size:
            without_dispatch(verbs.request_tests)(self._with_events(), self.step, people)

    def vaccinate(self, people: Numbers, efficacy: float) -> None:
        if people.size:
            self.has_acted = True
            without_dispatch(verbs.vaccinate)(self.engine, self.step, people, float(efficacy))

    def infect(self, people: Numbers) -> None:
        if people.size:
            self.has_acted = True
            if self.engine.disease.waning_per_day:
                self.engine = with_room_for_lines(self.engine)
            self.engine = with_room_for_events(self.engine, people.size)
            without_dispatch(verbs.infect)(self.engine, self.step, people)

    def scale_risk(self, people: Numbers, factor: float) -> None:
        measures = self.engine.measures
        if people.size and (factor != 1 or measures.risk.size):
            self.has_acted = True
            if not measures.risk.size:
                self._set(risk=np.ones(self.world.agents, np.float32))
            self.engine.measures.risk[people] = factor
            self._risks_changed = True

    def scale_transmission(self, layers: list[int], factor: float) -> None:
        self.has_acted |= factor != 1
        self._factors = [f * factor if k in layers else f for k, f in enumerate(self._factors)]

    def close(self, layer: int, share: float) -> None:
        self.has_acted |= share > 0
        self._closed = [max(c, share) if k == layer else c for k, c in enumerate(self._closed)]

    def charge(self, per_person_day: float) -> None:
        self.has_acted |= per_person_day > 0
        self._cost += per_person_day * self.world.step_days * self.world.agents

    def run_programme(self, measures: list[Measure]) -> None:
        """Test and trace as these measures say, in place of any earlier ones."""
        before = self._programme
        if measures == before.measures:
            return
        self._programme = now = before.followed_by(measures, self.world.under(measures))
        self.engine = switched(self.engine, self.step, before, now, self.world)
        self.has_acted = True
        if self.step and traits(now.world) != traits(before.world):
            verbs.redraw_traits(self.engine, traits(now.world))

    def advance(self) -> None:
        """Live through the step, under the orders in its record."""
        if self.has_acted:
            if self._home_until.size:
                self.engine.people.sets[data.KEPT_HOME] = packed(self._home_until > self.step)
            if self._risks_changed:
                self._highest_risk = float(self.engine.measures.risk.max())
                self._risks_changed = False
            if self._levels() != self._carried_out:
                self._close()
                self._thin()
                self._carried_out = self._levels()
            if self._cost:
                self.engine.records["measure_cost"][self.step] = self._cost
            self._clear()
        self.engine = live_through(self.engine, self.step)
        self.step += 1

    def _set(self, **changes: object) -> None:
        measures = self.engine.measures._replace(**changes)  # type: ignore[arg-type]
        self.engine = self.engine._replace(measures=measures)

    def _with_events(self) -> data.Engine:
        self.has_acted = True
        if not self.engine.tests.signalling:
            self.engine = with_events(self.engine, self._programme.world.under([], signalling=True))
        self.engine = with_room_for_events(self.engine)
        return self.engine

    def _close(self) -> None:
        before, *_ = self._carried_out
        self._set(closed=np.array(self._closed))
        if self._closed != before:
            self._set(keep_home=True)
            if self.engine.layers.layer_weight.size:
                without_dispatch(verbs.close_out)(self.engine)

    def _thin(self) -> None:
        engine, factors = self.engine, np.array(self._factors)
        needed = max(self._factors) * self._highest_risk
        if needed > MOST_FACTOR:
            raise InputError(
                f"on day {self.day:g} the factors on transmission and risk come to {needed:g}; "
                f"together they can be at most {MOST_FACTOR}"
            )
        if needed > self._ceiling:
            if not self.world.weekly:
                without_dispatch(verbs.hasten_contacts)(engine, self.step, needed / self._ceiling)
            self._ceiling, rate = needed, needed * self.world.mixing.transmission_per_day
            self.engine = engine._replace(mixing=engine.mixing._replace(transmission_per_day=rate))
        transmits = factors / self._ceiling
        transmits[-1] *= 1 - self._closed[-1]  # The pool has no standing contacts to close.
        self._set(transmits=transmits)
