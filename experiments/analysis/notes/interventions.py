"""The warning that one of the user's interventions, or a measure with a trigger, did nothing."""

from collections.abc import Iterable

from abm import World
from experiments.execution.measures import starts
from experiments.execution.runs import Runs
from planner.control import intervention_name
from planner.copies.reach import Reach
from planner.measures.attached import Intervention


def idle_interventions(runs: Iterable[Runs], which: str = "run") -> list[str]:
    """A note on each that did nothing in any of these runs, under whichever policy."""
    everything = list(runs)
    acted = {name for each in everything for name in each.acted}
    idle = {
        name: (intervention, each.arms[0])
        for each in everything
        for intervention in each.arms[0].interventions
        if (name := intervention_name(intervention)) not in acted
    }
    return [
        f"Warning: the intervention {name!r} did nothing in any {which}."
        + _likely_causes(intervention, arm.scenario.world())
        for name, (intervention, arm) in idle.items()
    ] + _unreached_triggers(everything, which)


def _unreached_triggers(runs: list[Runs], which: str) -> list[str]:
    reached = {(each.arms[0].name, name) for each in runs for name in each.acted}
    notes = (
        f"Under '{arm.name}', the measure {measure} never started, as no {which} had "
        f"{measure.on:,g} reported cases for each 100,000 people in a week within its days."
        for arm in (each.arms[0] for each in runs)
        for measure in arm.carried.measures
        if measure.on and (arm.name, repr(measure)) not in reached and starts(arm, measure)
    )
    return list(dict.fromkeys(notes))


def _likely_causes(intervention: Intervention, world: World) -> str:
    """From what its code names, and the world lacks."""
    named, tests, stages = Reach([intervention]).uses.read, world.tests, world.stages
    causes = ""
    if "contacts" in named and not world.contacts.layers.members.size:
        causes += (
            ' Nobody has standing contacts here; set population.contacts = "town", or give a '
            "network."
        )
    by_symptoms = stages.has_withdrawal or (stages.has_symptoms and tests.reporting_share > 0)
    if "newly_diagnosed" in named and not (by_symptoms or tests.screening_per_day):
        causes += (
            " No case is diagnosed here unless a policy orders tests; set disease.incubation_days "
            "or testing.screening_per_day."
        )
    return causes
