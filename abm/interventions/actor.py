"""Carries out a run's measures, through the verbs of `People`, and then its interventions."""

import copy
import math
import zlib
from collections.abc import Sequence
from typing import Self

import numpy as np

from abm.interventions.controls import Controls, Flags, Numbers
from abm.interventions.people import People, view_of
from abm.kernels import data
from abm.world import World
from planner.control import POLICY_STREAM, blame, intervention_name, unnamed
from planner.measures.attached import Intervention
from planner.measures.settings import Measure
from planner.measures.timetable import Timetable

STAY_HOME_STREAM, DOSE_STREAM, INTERVENTION_STREAM = range(POLICY_STREAM + 2, POLICY_STREAM + 5)


def widest_tracing(world: World, measures: Sequence[Measure]) -> data.Tracers:
    """At least as deep, and looking as far back, as under any mix of these measures."""
    tracing = [each for each in measures if each.tracing is not None]
    if not tracing:
        return world.tracers
    tables = [world.conditions.under([each]).tracing for each in tracing]
    known = [table for table in (*tables, world.conditions.tracing) if table]
    days = (max(t.lookback_days for t in known), max(t.backward_days for t in known))
    backward = any(table.direction != "forward" for table in known)
    oldest = sum(world.steps_in(each) * world.step_days for each in days[: 1 + backward])
    return data.Tracers(depth=max(table.depth for table in known), oldest_days=oldest)


class Actor:
    """`key` is the seed and the replicate."""

    def __init__(
        self, controls: Controls, measures: Sequence[Measure], key: tuple[int, int]
    ) -> None:
        self.controls, self._key = controls, key
        self.timetable = Timetable(measures, controls.world.steps, controls.world.step_days)
        self._due: dict[int, float] = {}
        """By the place of a measure in the timetable, the fraction of a dose that carries over."""
        self._queues: dict[tuple[object, ...], Numbers] = {}
        self.have_acted: frozenset[int] = frozenset()
        """The places of the interventions that have done anything."""
        self._bring_into_force()  # The first cases may be diagnosed on day 0.

    def branch(self, steps: int) -> Self:
        """A copy that can go on by itself up to `steps`."""
        twin = copy.copy(self)
        twin.controls, twin.timetable = self.controls.branch(steps), copy.deepcopy(self.timetable)
        twin._due = dict(self._due)
        return twin

    def view(self, name: str = "", twins_before: int = 0) -> People:
        """The stream goes by name, so that adding one intervention disturbs no other."""
        stream = (INTERVENTION_STREAM, zlib.crc32(name.encode()), twins_before)
        return view_of(self.controls, (*self._key, *stream))

    def advance(self, interventions: Sequence[Intervention]) -> None:
        """Act, and live through one step, under the orders in its record."""
        for measure in self._bring_into_force():
            self._carry_out(measure, self.view())
        if interventions:
            self._intervene(interventions)
        self.controls.advance()

    def _bring_into_force(self) -> list[Measure]:
        if not self.timetable.measures:
            return []
        in_force = self.timetable.in_force(self.controls.day, self.controls.reports)
        self.controls.run_programme([each for each in in_force if each.programme])
        return in_force

    def _intervene(self, interventions: Sequence[Intervention]) -> None:
        controls, names = self.controls, [type(unnamed(each)).__name__ for each in interventions]
        for number, (name, intervention) in enumerate(zip(names, interventions, strict=True)):
            had_acted, controls.has_acted = controls.has_acted, False
            try:
                intervention.step(self.view(name, names[:number].count(name)))
            except Exception as error:
                blame(error, f"the intervention {intervention_name(intervention)!r}", controls.day)
                raise
            finally:
                if controls.has_acted:
                    self.have_acted |= {number}
                controls.has_acted |= had_acted

    def _carry_out(self, measure: Measure, people: People) -> None:
        people.charge(measure.cost_per_person_day)
        if measure.close is not None:
            people.close(measure.close, measure.share)
        elif measure.transmission is not None:
            people.scale_transmission(measure.transmission, measure.layers)
        elif measure.stay_home:
            # All such measures share their draws, so that where two overlap the larger holds.
            tick = self.controls.step * self.controls.world.mixing.rotating
            draws = np.random.default_rng([*self._key, STAY_HOME_STREAM, tick])
            chosen = draws.random(len(people), np.float32) < measure.stay_home
            people.send_home(chosen & _of_age(people, measure))
        elif measure.doses_per_day:
            self._give_doses(measure, measure.doses_per_day, people)

    def _give_doses(self, measure: Measure, per_day: float, people: People) -> None:
        place = [each is measure for each in self.timetable.measures].index(True)
        due = self._due.get(place, 0.0) + per_day * people.step_days * len(people)
        doses = math.floor(due + 1e-6)
        self._due[place] = due - doses
        eligible = people.alive & ~(people.vaccinated | people.diagnosed | people.known_immune)
        if doses and eligible.any():
            queue = self._queue(measure, people)
            people.vaccinate(queue[eligible[queue]][:doses], measure.efficacy)

    def _queue(self, measure: Measure, people: People) -> Numbers:
        """People of one age come in a random order."""
        key = measure.priority, measure.ages
        if key not in self._queues:
            queue = np.random.default_rng([*self._key, DOSE_STREAM]).permutation(len(people))
            if measure.priority != "random":
                ages = people.age[queue] * (-1 if measure.priority == "oldest" else 1)
                queue = queue[np.argsort(ages, kind="stable")]
            self._queues[key] = queue[_of_age(people, measure)[queue]]
        return self._queues[key]


def _of_age(people: People, measure: Measure) -> Flags:
    if measure.ages is None:
        return np.ones(len(people), bool)
    ages = people.age
    return (measure.ages[0] <= ages) & (ages <= measure.ages[1])
