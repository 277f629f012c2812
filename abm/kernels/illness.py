"""Running totals of who is ill, kept at the exact times at which illnesses begin and end."""

from abm.kernels.bits import add, has, remove
from abm.kernels.data import NONE, SYMPTOMATIC, Engine, Record
from abm.kernels.groups import FIRST_STAGE, group_of
from abm.kernels.lines import takes_effect
from abm.kernels.machine import inlined


@inlined
def _count_ill(e: Engine, day: float, change: int) -> None:
    totals = e.cases.totals[0]
    totals.ill += change
    totals.ends_less_onsets -= change * takes_effect(e, day)


@inlined
def count_stage(e: Engine, stage: Record, person: int, day: float, change: int) -> None:
    """`change` is 1 as someone enters a stage, and -1 as they leave it."""
    if stage.ill:
        _count_ill(e, day, change)
    if stage.part != NONE:
        e.groups.running[group_of(e, person), FIRST_STAGE + stage.part] += change
    if e.people.frailty.size and not stage.latent:
        e.cases.totals[0].frailty += change * e.people.frailty[person]


@inlined
def show_symptoms(e: Engine, person: int, day: float) -> None:
    add(e.people.sets, SYMPTOMATIC, person)
    _count_ill(e, day, 1)


@inlined
def end_symptoms(e: Engine, person: int, day: float) -> None:
    if e.disease.has_onset and has(e.people.sets, SYMPTOMATIC, person):
        remove(e.people.sets, SYMPTOMATIC, person)
        _count_ill(e, day, -1)
