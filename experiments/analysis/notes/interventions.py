"""The warning that one of the user's interventions did nothing."""

from collections.abc import Iterable

from abm import World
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
    ]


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
