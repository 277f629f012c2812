"""What follows a run: the same people go on, with their tests, tracing and measures in force."""

from itertools import chain, repeat
from typing import NamedTuple

from abm.departures import OF_ORDERS, OF_WHAT_IS_SEEN
from abm.engine import give_orders, path_of
from abm.interventions.actor import Actor
from abm.interventions.controls import Controls
from planner.copies import fresh
from planner.forecast.winding_down import Lull, Sequel, orders_after
from planner.measures.attached import Intervention
from planner.policy import HOME_ORDERS
from planner.trajectory import Trajectory


class Ending(NamedTuple):
    """A run at its latest step."""

    actor: Actor
    interventions: tuple[Intervention, ...]
    vaccine_day: float


def _is_over(controls: Controls) -> bool:
    """Imports and false positives never cease."""
    engine, step = controls.engine, controls.step
    records, tests = engine.records, engine.tests
    false_positives = tests.screening_per_day > 0 and tests.specificity < 1
    if false_positives or (engine.disease.imports_per_day and records["susceptible"][step]):
        return False
    return bool(records["infected"][step] == 0 and records["isolated"][max(step - 1, 0)] == 0)


def _kept_home(controls: Controls) -> float:
    return float(controls.engine.records["kept_home"][max(controls.step - 1, 0)])


def follow(ending: Ending, sequel: Sequel) -> Trajectory:
    """The path from day 0."""
    actor, interventions, vaccine_day = ending
    world, end, then = actor.controls.world, actor.controls.step, sequel.then
    earliest = end + len(sequel.first)
    last = max(earliest, end + world.steps_in(sequel.days))
    lull = Lull(sequel, actor.timetable.last_date)

    def goes_on(controls: Controls) -> bool:
        final = lull.is_final(controls.day, _is_over(controls), _kept_home(controls))
        return controls.step < earliest or (controls.step < last and not final)

    if goes_on(actor.controls):
        actor, interventions = actor.branch(last), fresh(interventions, strictly=True)
        if sequel.lifts_confinement:
            actor.timetable.lift_confinement(actor.controls.day)
    controls, orders = actor.controls, chain(sequel.first, repeat(then))
    while goes_on(controls):
        given = next(orders)
        given = given if controls.day >= vaccine_day else given.without_doses()
        give_orders(world, controls.engine, controls.step, given)
        actor.advance(interventions)
    path = path_of(world, controls.engine, controls.step)
    return lull.completed(path, last * world.step_days)


def endless_metrics(ending: Ending, path: Trajectory) -> dict[str, float]:
    """Those that count later time, wherever the model's own forecast of it would be wrong."""
    controls = ending.actor.controls
    world = controls.world
    model, params = world.model, world.params
    ordered = any(path[name].any() for name in HOME_ORDERS)
    unfelt = OF_WHAT_IS_SEEN if ordered else OF_WHAT_IS_SEEN | OF_ORDERS
    as_forecast = set(world.departures) <= unfelt and not controls.has_acted
    if not model.endless or as_forecast:
        return {}
    free = orders_after(path) == [model.lifted(params)] and not _kept_home(controls)
    if free and _is_over(controls):
        return {}

    def obeyed(sequel: Sequel) -> Trajectory:
        """The model's own forecast then keeps home only those who obey."""
        whole = follow(ending, sequel)
        for name in HOME_ORDERS:
            whole[name][-2] *= world.conditions.population.compliance
        return whole

    return model.endless_metrics(params, path, obeyed)
