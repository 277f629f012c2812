"""Changing a run's testing and tracing between two steps."""

from dataclasses import dataclass, replace
from typing import Self

from abm import rules
from abm.disease.stages import Stage
from abm.engine import with_events
from abm.kernels import data
from abm.kernels.screen import UNLIMITED
from abm.settings import Tracing
from abm.world import World
from planner.durations import Given
from planner.measures.settings import Measure


@dataclass(frozen=True)
class Programme:
    """The one in force, and what is still needed of those before it."""

    measures: list[Measure]
    world: World
    """With the testing and tracing that those set."""
    stages: tuple[Stage, ...]
    """Cases go by the numbers of their stages, so the list only grows."""
    isolations: tuple[Given, ...]
    """Each length of isolation that a result on its way may carry, the newest first."""
    tracing: Tracing | None
    """The latest that found anyone."""

    @classmethod
    def of(cls, world: World) -> Self:
        return cls([], world, world.stages.stages, (), world.tracing)

    def followed_by(self, measures: list[Measure], world: World) -> Self:
        days = world.conditions.testing.isolation_days
        stages = tuple({each.name: each for each in self.stages + world.stages.stages}.values())
        isolations = (days,) * (days not in self.isolations) + self.isolations
        return type(self)(measures, world, stages, isolations, world.tracing or self.tracing)


def switched(
    engine: data.Engine, step: int, before: Programme, now: Programme, base: World
) -> data.Engine:
    """`base` is the world with no measure."""
    world = now.world
    # Rows are counted from the end, so that none moves. The usual row stays the scenario's own.
    row = now.isolations.index(world.conditions.testing.isolation_days) - len(now.isolations)
    usual = {"isolation_days": base.conditions.testing.isolation_days}
    tables = {"testing": world.conditions.testing.model_copy(update=usual), "tracing": now.tracing}
    disease, durations = rules.disease_rules(
        replace(world.stages, stages=now.stages),
        world.epidemic,
        world.conditions.model_copy(update=tables),
        world.weekly,
        now.isolations,
    )
    tracers, coverage = world.tracers, world.coverage
    if now.tracing and not world.tracing:
        # The tracers take no new cases, and finish what they have begun.
        tracers = engine.tracers._replace(on_symptoms=False, on_positive_test=False)
        coverage = engine.history.coverage
    engine = with_events(engine, world)
    if world.tests.capacity_per_day != engine.tests.capacity_per_day:
        ended = [each.testing or {} for each in before.measures if each not in now.measures]
        _reopen_test_places(engine, any("capacity_per_day" in keys for keys in ended))
    if (tracers.depth, tracers.capacity_per_day) != (
        engine.tracers.depth,
        engine.tracers.capacity_per_day,
    ):
        rest_of_day = -step * world.step_days % 1
        places = min(tracers.capacity_per_day, UNLIMITED) * rest_of_day
        engine.queue.counters["interviews_left"] = int(places)
    return engine._replace(
        disease=disease,
        durations=durations,
        mixing=engine.mixing._replace(isolate_at_home=world.mixing.isolate_at_home),
        tests=world.tests._replace(signalling=engine.tests.signalling, isolation_row=row),
        tracers=tracers,
        history=engine.history._replace(coverage=coverage),
    )


def _reopen_test_places(engine: data.Engine, queue_lapses: bool) -> None:
    """Places are numbered by the capacity. Those who waited for a programme that ends go home."""
    counters = engine.queue.counters
    counters["last_test_place"], counters["test_is_booked"] = data.NONE, False
    if queue_lapses:
        counters["awaiting_test"] = 0
        engine.people.sets[[data.WANTS_TEST, data.RELEASE_IF_NEGATIVE, data.TO_CONFIRM]] = 0
