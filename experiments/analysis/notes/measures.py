"""Where a policy's measures do less than they seem to, or are scored otherwise."""

from collections.abc import Iterator, Sequence

from abm import World
from experiments.analysis.formatting import listed
from experiments.analysis.notes.spread import by_name, spread_of
from experiments.execution.arms import Arm
from experiments.execution.measures import starts, unfollowed
from planner.costs import COST
from planner.measures.settings import POOL_LAYER, Measure
from planner.measures.timetable import INSTANT
from planner.needs import keys_set


def measure_notes(arms: Sequence[Arm], forecasts: bool) -> list[str]:
    """`forecasts` is whether the study shows mean fields. Of a grid, a spread is checked."""
    about: dict[str, dict[str, None]] = {}
    for name, own in by_name(
        arm for arm in arms if arm.carried.measures or arm.interventions
    ).items():
        for arm in spread_of(own):
            for note in _of_arm(arm, forecasts):
                about.setdefault(note, {})[f"'{name}'"] = None
    return [f"Under {listed(list(names))}, {note}" for note, names in about.items()]


def _of_arm(arm: Arm, forecasts: bool) -> Iterator[str]:
    world = arm.scenario.world()
    if forecasts and (lacking := unfollowed(arm)):
        yield (
            f"the mean field cannot follow {listed(lacking)}. Its forecast is of the policy "
            "without that."
        )
    for measure in arm.carried.measures:
        if not starts(arm, measure):
            yield (
                f"the measure {measure} from day {measure.from_day:g} has no effect, as no step of "
                f"the run begins while it is in force. Runs end on day {_last_day(world):,g}."
            )
        elif why := _why_idle(arm, world, measure):
            yield f"the measure {measure} has no effect, as {why}."
        else:
            yield from _of_dates(world, measure)
            yield from _of_replaced_keys(world, measure)
            yield from _of_scores(arm, world, measure)


def _last_day(world: World) -> float:
    return world.steps * world.step_days


def _why_idle(arm: Arm, world: World, measure: Measure) -> str:
    contacts = world.contacts
    if measure.ages and contacts.ages is not None:
        low, high = measure.ages
        if not ((low <= contacts.ages // 1) & (contacts.ages // 1 <= high)).any():
            return f"nobody is aged {low:g} to {high:g}"
    if measure.stay_home and world.conditions.population.compliance == 0:
        return "population.compliance is 0"
    names, spans = contacts.layer_names, contacts.layers.spans
    named = [names.index(name) for name in measure.layers or filter(None, [measure.close])]
    if named and max(named) < spans.shape[1] and not spans[:, named, 1].any():
        return "nobody has contacts there"
    programmes = [each for each in arm.carried.measures if each.programme]
    if measure.programme and all(_changes_nothing(world, each) for each in programmes):
        return "the scenario has those values anyway"
    return ""


def _changes_nothing(world: World, measure: Measure) -> bool:
    return world.conditions.under([measure]).model_dump() == world.conditions.model_dump()


def _of_replaced_keys(world: World, measure: Measure) -> Iterator[str]:
    if measure.from_day or measure.on or measure.end_day < _last_day(world):
        return
    given = dict(keys_set(world.conditions))
    keys = [f"{table}.{key}" for table, own in measure.programme.items() for key in own]
    for key in (key for key in keys if key in given):
        yield f"the scenario's {key} has no effect, as a measure replaces it throughout."


def _of_dates(world: World, measure: Measure) -> Iterator[str]:
    given = [day for day in (measure.from_day, measure.to_day) if day and day < _last_day(world)]
    for day in given:
        if (taken := world.steps_in(day) * world.step_days) > day + INSTANT:
            yield (
                f"a measure's day {day:g} becomes day {taken:g}, since the agents move "
                f"{world.step_days:g} days at a time."
            )


def _of_scores(arm: Arm, world: World, measure: Measure) -> Iterator[str]:
    by_paper, contacts = arm.scenario.loss != COST, world.contacts
    to_costs = f'{COST} does; to rank by it, set rank_by = "costs".'
    lowers = measure.transmission is not None and measure.transmission < 1
    if lowers and not measure.cost_per_person_day:
        yield "lower transmission costs nothing. Give that measure a cost_per_person_day."
    if by_paper and measure.cost_per_person_day:
        yield f"the paper's welfare loss does not charge cost_per_person_day. {to_costs}"
    if measure.doses_per_day and world.system and world.system.levers.doses_per_day:
        yield (
            "the measure's doses come on top of the model's own supply. Nobody has two, which the "
            "mean field does not know, so it forecasts more doses than are given."
        )
    if measure.close == POOL_LAYER:
        if by_paper:
            yield f"the paper's welfare loss does not charge for closing {POOL_LAYER}. {to_costs}"
    elif measure.close and not contacts.in_groups:
        yield (
            f"closing {measure.close} counts as lost work for those who have contacts there, as "
            "everyone in a network counts as employed."
        )
    elif by_paper and (measure.close == "school" or (measure.ages and measure.stay_home)):
        whose, what = "paper's welfare loss", "a worker who produces nothing"
        if world.system:
            whose, what = "model's loss", "a worker with their group's wage"
        yield (
            f"the {whose} counts everyone at home as {what}, and does not tell pupils or the "
            f"retired apart. {to_costs}"
        )
