"""Reasons why a reader might misjudge any study of a scenario."""

from experiments.scenario.grid import Point
from experiments.scenario.schema import Scenario

FEW_PEOPLE = 10


def cautions(scenario: Scenario) -> list[str]:
    world, notes = scenario.world(), []
    model, layers = world.model, world.contacts.layers
    first_cases = model.start(world.params).infected * world.agents
    if 0 < first_cases < FEW_PEOPLE and abs(first_cases - round(first_cases)) > 0.05:
        start = world.initial_numbers()
        notes.append(
            f"The initial share stands for {first_cases:.2g} people; runs start with "
            f"{start.unknown_cases + start.known_cases}."
        )
    if world.tracing or layers.members.size:
        notes.append("The mean field is the paper's: it is well mixed, and knows no tracing.")
    if world.tracing and world.tracing.household_quarantine and not layers.is_household.any():
        notes.append(
            "tracing.household_quarantine does nothing here, as nobody has a household. That needs "
            "a town, or a network with a layer called household or home (network.layer_column)."
        )
    if model.period_days and not world.weekly:
        notes.append("People move in continuous time here, and the mean field a week at a time.")
    if (days := scenario.simulation.days) and days < model.horizon_days(world.params):
        notes.append(
            f"Runs stop on day {days:g}, and so do counts of infections and deaths. A welfare loss "
            "with no end date adds the mean field's forecast from there; see the model's page."
        )
    return notes


def grid_cautions(points: list[Point]) -> list[str]:
    """Those of the first and the last point: building every town again would take too long."""
    return list(dict.fromkeys(cautions(points[0].scenario) + cautions(points[-1].scenario)))


def rare_deaths(deaths_pct: float, scenario: Scenario) -> list[str]:
    """`deaths_pct` is the mean field's forecast."""
    expected = deaths_pct / 100 * scenario.population.agents * scenario.simulation.replicates
    if not 0 < expected < FEW_PEOPLE:
        return []
    return [
        f"All the runs of a policy together expect only {expected:.2g} deaths, so intervals that "
        "depend on deaths may be too narrow; use more agents or replicates."
    ]
