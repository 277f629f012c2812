"""What of an arm's measures its mean field lacks, and the arm without that, or without tracing."""

from dataclasses import replace

from experiments.execution.arms import Arm
from planner.control import intervention_name
from planner.measures.attached import Carried
from planner.measures.mean_field import as_followed, followed
from planner.measures.settings import Measure
from planner.measures.timetable import has_a_step


def starts(arm: Arm, measure: Measure) -> bool:
    """Whether its days include any step of a run."""
    world = arm.scenario.world()
    return has_a_step(measure, world.steps, world.step_days)


def unfollowed(arm: Arm) -> list[str]:
    """In words: what the agents get, and the mean field does not."""
    own = [f"the intervention {intervention_name(each)!r}" for each in arm.interventions]
    if not arm.carried.measures:
        return own
    layers, lacking = arm.scenario.world().contacts.layer_names, []
    for measure in arm.carried.measures:
        seen = as_followed(measure, layers)
        if starts(arm, measure) and seen != measure.model_copy(update={"layers": None}):
            lacking.append(_in_words(measure))
    return list(dict.fromkeys(lacking + own))


def _in_words(measure: Measure) -> str:
    if measure.doses_per_day is not None:
        return "doses for an age group" if measure.ages else "the order of the doses by age"
    if measure.close is not None:
        return f"the closure of {measure.close}"
    if measure.stay_home is not None:
        return "keeping an age group at home"
    if measure.layers:
        return f"the change of transmission in {' and '.join(measure.layers)}"
    return f"the change of {measure}"


def as_in_mean_field(arm: Arm) -> Carried:
    """What the agents could be given, in any world, to match this arm's mean field."""
    if not arm.carried.measures:
        return Carried()
    return Carried(followed(arm.carried.measures, arm.scenario.world().contacts.layer_names))


def with_only(arm: Arm, carried: Carried) -> Arm:
    """With these in place of its own measures and interventions, and of its world's."""
    return replace(arm.with_carried(carried), scenario=arm.scenario.without_interventions())


def changes_tracing(measures: tuple[Measure, ...]) -> bool:
    return any(each.tracing is not None for each in measures)


def without_tracing(arm: Arm) -> Arm:
    """Without the measures that change tracing. One that changes testing too still does that."""
    measures, interventions = arm.carried
    kept = (each for each in measures if each.tracing is None or each.testing is not None)
    plain = tuple(each.model_copy(update={"tracing": None}) for each in kept)
    return arm.with_carried(Carried(plain, interventions))
