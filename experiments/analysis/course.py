"""What the agents' natural history implies, and what of it the mean field lacks."""

import math
from typing import TypedDict

from abm import World
from experiments.analysis.formatting import listed, number
from experiments.execution.arms import Arm
from experiments.execution.measures import unfollowed
from experiments.scenario.grid import Point, describe
from planner.durations import distribution

LIKE_R0 = 0.005
"""Two values of R0 within this share of each other count as the same."""
COURSE_KEYS = ("model", "params", "disease", "population.transmission_per_contact_day")
"""How the scenario keys begin on which a course depends."""


class Course(TypedDict):
    """Among well-mixed, susceptible people, with no measure but the model's own isolation."""

    r0: float
    generation_days: float | None
    before_onset_pct: float | None
    """Of what cases with symptoms transmit."""
    growth_per_day: float | None


def course_summary(world: World) -> Course:
    course = world.course
    return {
        "r0": course.r0,
        "generation_days": course.generation_days,
        "before_onset_pct": course.before_onset_pct,
        "growth_per_day": course.growth_per_day,
    }


def course_notes(world: World, where: str = "") -> list[str]:
    """One sentence, if the scenario sets any natural history or keeps a growth rate."""
    history = world.conditions.disease
    if (growth := world.matched_growth) is not None:
        return [
            f"For the agents{where}, transmission is scaled so that cases first grow by "
            f"{growth:z.3f} a day with no measures (disease.match_growth). That takes an R0 of "
            f"{number(world.r0, 3)}, where the model has {number(world.epidemic.r0, 3)}. Later, "
            "and under a lockdown or other measures, growth can differ widely from the model's."
            + " Any triangles in the network make growth slower than that."
            * _is_network(world)
        ]
    if history.is_plain and history.r0 is None:
        return []
    course = world.course
    facts = [f"R0 is {number(course.r0, 3)}"]
    if course.generation_days is not None:
        facts.append(f"the mean generation time is {number(course.generation_days, 3)} days")
    if course.before_onset_pct is not None:
        source = " by cases with symptoms" * (history.asymptomatic_share > 0)
        facts.append(f"{course.before_onset_pct:.0f}% of transmission{source} comes before onset")
    sentence = f"For the agents{where}, {listed(facts)}"
    if course.growth_per_day is not None:
        sentence += (
            f", which implies a growth rate of {course.growth_per_day:z.3f} a day among "
            "well-mixed, susceptible people with no measures"
        )
    return [f"{sentence}."]


def _is_network(world: World) -> bool:
    return world.contacts.layers.layer_weight.size > 0 and not world.contacts.in_groups


def grid_course(points: list[Point]) -> tuple[Course, list[str]]:
    """The first point's. The sentence says so, if another's could differ."""
    world = points[0].scenario.world()
    cells = {key: cell for key, cell in points[0].cells.items() if key.startswith(COURSE_KEYS)}
    return course_summary(world), course_notes(world, f" at {describe(cells)}" if cells else "")


def forecast_lacks(arm: Arm) -> str:
    """Like `mean_field_lacks`, with the arm's measures."""
    lacking, of_world = unfollowed(arm), mean_field_lacks(arm.scenario.world())
    return f"{of_world} The mean field cannot follow {listed(lacking)}." if lacking else of_world


def mean_field_lacks(world: World) -> str:
    """A sentence to follow one that gives a gap, with its leading space; or else nothing."""
    history, testing, epidemic = world.conditions.disease, world.conditions.testing, world.epidemic
    own_symptoms = history.sets_onset and world.stages.has_symptoms
    isolates = testing.reporting_share > 0 or testing.self_isolation_share > 0
    differences = {
        "latent period": distribution(history.latent_days).mean > 0,
        f"R0 of {number(world.r0, 3)}": not math.isclose(world.r0, epidemic.r0, rel_tol=LIKE_R0),
        "timing of transmission": world.stages.spread.by_duration < 1,
        "infectious period": history.infectious_days not in (None, epidemic.infectious_days)
        or history.duration_shape != 1,
        "timing of symptoms": own_symptoms and epidemic.withdraws_at_onset,
        "isolation on symptoms": own_symptoms and isolates and not epidemic.withdraws_at_onset,
    }
    lacking = [name for name, differs in differences.items() if differs]
    return f" The mean field lacks the agents' {listed(lacking)}." if lacking else ""
