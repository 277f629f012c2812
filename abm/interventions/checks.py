"""Whether measures can be carried out in a world."""

from collections.abc import Iterable

from abm.world import World
from planner.measures.attached import Carried
from planner.measures.timetable import has_a_step
from planner.settings import InputError, suggest


def layer_numbers(world: World, names: Iterable[str], key: str) -> list[int]:
    known = world.contacts.layer_names
    for name in names:
        if name not in known:
            town = (
                ""
                if world.contacts.layers.members.size
                else '; a town has more: set population.contacts = "town"'
            )
            raise InputError(
                f"{key} names an unknown layer {name!r}; {suggest(str(name), known)}{town}"
            )
    return sorted({known.index(name) for name in names})


def closable(world: World, name: str, key: str) -> int:
    (layer,) = layer_numbers(world, [name], key)
    if world.contacts.layers.is_household[layer : layer + 1].any():
        raise InputError(f"{key} is {name!r}, but homes cannot be closed; scale their transmission")
    return layer


def need_ages(world: World, key: str) -> None:
    if world.contacts.ages is None:
        raise InputError(f'{key} needs ages; set population.contacts = "town"')


def check_measures(world: World, carried: Carried, where: str = "measures") -> None:
    for number, measure in enumerate(carried.measures):
        key = f"{where}.{number}."
        if measure.close is not None:
            closable(world, measure.close, key + "close")
        layer_numbers(world, measure.layers or (), key + "layers")
        if measure.ages or measure.priority != "random":
            need_ages(world, key + ("ages" if measure.ages else "priority"))
        if measure.programme:
            changed = world.conditions.under([measure], key)
            starts = has_a_step(measure, world.steps, world.step_days)
            if starts and world.weekly and not world.keeps_weeks(changed):
                raise InputError(
                    f"{key}{measure.kind} is timed in days, and this world moves a week at a time; "
                    "set simulation.continuous_time = true, for every policy that you compare"
                )
            world.under([measure])
    programmes = [measure for measure in carried.measures if measure.programme]
    if not (carried.interventions or world.interventions):
        for measure in programmes:
            if measure.tracing is not None:
                tests = (each for each in programmes if each.testing is not None)
                _check_trigger(
                    [world.under([measure]), *(world.under([t, measure]) for t in tests)]
                )


def _check_trigger(worlds: list[World]) -> None:
    """Tracing must have something to start it in one of them."""
    if not any(world.starts_tracing for world in worlds):
        worlds[0].check_trigger()
