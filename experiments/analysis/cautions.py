"""Reasons why a reader might misjudge any study of a scenario."""

import math
from collections.abc import Iterable

from abm import World
from experiments.analysis.formatting import listed
from experiments.analysis.notes.groups import group_notes
from experiments.analysis.notes.measures import measure_notes
from experiments.analysis.notes.spread import by_name, spread_of
from experiments.analysis.settings import overridden_transmission, settings_notes
from experiments.execution.arms import Arm, watching
from experiments.execution.reading import (
    has_models_tests,
    reports_cases,
    reports_read,
    tests_beyond_model,
)
from experiments.scenario.grid import Point
from experiments.scenario.schema import Scenario

FEW_PEOPLE = 10
SOLUTIONS_QUOTED = 3


def cautions(scenario: Scenario) -> list[str]:
    return [*_of_design(scenario), *settings_notes(scenario.world()).values()]


def rounded_first_cases(world: World) -> list[str]:
    first_cases = world.start.infected * world.agents
    if not 0 < first_cases < FEW_PEOPLE or abs(first_cases - round(first_cases)) <= 0.05:
        return []
    start = world.initial_numbers()
    return [
        f"The initial share stands for {first_cases:.2g} people; runs start with "
        f"{start.unknown_cases + start.known_cases}."
    ]


def _of_design(scenario: Scenario) -> list[str]:
    world = scenario.world()
    model, layers, notes = world.model, world.contacts.layers, rounded_first_cases(world)
    if world.tracing or layers.members.size:
        whose = "the model's" if world.system else "the paper's"
        notes.append(f"The mean field is {whose}: it is well mixed, and knows no tracing.")
    notes += group_notes(world)
    if model.period_days and not world.weekly:
        notes.append("People move in continuous time here, and the mean field a week at a time.")
        if (days := scenario.simulation.days) and days % model.period_days:
            whole = math.ceil(days / model.period_days) * model.period_days
            notes.append(
                f"The mean field runs to day {whole:g}, and the agents to day {days:g}. To compare "
                "them, set simulation.days to whole weeks."
            )
    for name, spec in scenario.policy_specs().items():
        if own := [key for key in model.severity if key in spec.params]:
            notes.append(
                f"'{name}' has its own {listed(own)}, so its welfare loss differs from the others' "
                "for more than its orders. To change only what the planner assumes, use believes."
            )
    if (days := scenario.simulation.days) and days < model.horizon_days(world.params):
        stops = f"Runs stop on day {days:g}, and so do the counts of infections and deaths"
        notes.append(
            f"{stops}, and the cost. The welfare loss has no end date, and includes what follows, "
            "with any testing, isolation and tracing still in force."
            if model.endless
            else f"{stops}, the cost and the welfare loss."
        )
    return notes


def grid_cautions(points: list[Point]) -> list[str]:
    """Those of a spread of points: building every town again would take too long."""
    first, last = points[0], points[-1]
    by_topic: dict[str, str] = {}
    for point in spread_of(points):
        for topic, note in settings_notes(point.scenario.world()).items():
            by_topic.setdefault(topic, note)
    of_design = dict.fromkeys(_of_design(first.scenario) + _of_design(last.scenario))
    return [*of_design, *by_topic.values(), *overridden_transmission(first.scenario, first.cells)]


def policy_notes(arms: Iterable[Arm], *, forecasts: bool = True) -> list[str]:
    """On the solutions that these arms use, the reports that they read, and their measures.

    `forecasts` is whether the study sets each policy beside its mean field.
    """
    everyone = list(arms)
    notes = solver_notes(everyone) + _report_notes(everyone, forecasts)
    return notes + measure_notes(everyone, forecasts)


def _report_notes(arms: list[Arm], forecasts: bool) -> list[str]:
    """Of a grid, a spread of each policy's worlds is checked."""
    about: dict[str, dict[str, None]] = {}
    for name, own in by_name(arms).items():
        read = reports_read(own[0]) | (reports_read(own[-1]) if own[1:] else set())
        for arm in spread_of(own) if read else ():
            for note in _of_reader(arm.scenario, read, forecasts):
                about.setdefault(note, {})[f"'{name}'"] = None
    return [note.format(listed(list(names))) for note, names in about.items()]


def _of_reader(scenario: Scenario, read: set[str], forecasts: bool) -> list[str]:
    """Each has a place for the names of the policies."""
    given, seeing, notes = scenario.surveillance, scenario.observation, []
    reads_cases, testing = "cases" in read, scenario.testing
    if reads_cases and not reports_cases(scenario):
        notes.append(
            "No case is ever reported in this world, so the cases read by {} are always 0. Set "
            "surveillance.case_share to the share of infections that are reported."
        )
    elif reads_cases and given.case_share is None:
        traced = scenario.tracing is not None and scenario.tracing.finds_anyone
        tested = testing.screening_per_day or testing.confirm_symptoms
        if traced or tested or watching(scenario).surveillance != given:
            notes.append(
                "The cases read by {} are diagnoses that the model lacks. The mean field only "
                "approximates them, by a fixed share and delay, without signals, tracing or a "
                "limit on tests."
            )
    if read & {"tests", "positives"}:
        notes += _of_tests(scenario)
    if seeing.delay_days or seeing.survey_size:
        notes.append(
            "[observation] acts on the true shares, and not on the reports read by {}. To delay "
            "or blur those, use [surveillance]."
        )
    if forecasts and given.dispersion is not None:
        notes.append(
            "The noise of surveillance.dispersion does not shrink with population, and the mean "
            "field has none. So under {} the agents' mean need not be the mean field's, however "
            "many they are."
        )
    return notes


def _of_tests(scenario: Scenario) -> list[str]:
    if sources := tests_beyond_model(scenario):
        return [
            f"The mean field's tests and positives leave out those from {listed(sources)}. So it "
            "does not forecast the orders of {}, and a gap to the agents need not be chance."
        ]
    if has_models_tests(scenario):
        return []
    return [
        "Nobody is ever tested in this world, so the tests and positives read by {} are always 0. "
        "Set testing.screening_per_day to test people."
    ]


def solver_notes(arms: Iterable[Arm]) -> list[str]:
    """The warnings of the solutions that these arms use. Nothing is solved to find them."""
    users: dict[tuple[str, ...], list[Arm]] = {}
    everyone = list(arms)
    for arm in everyone:
        if arm.solution and arm.solution.warnings:
            users.setdefault(arm.solution.warnings, []).append(arm)
    notes = []
    for warnings, own in list(users.items())[:SOLUTIONS_QUOTED]:
        names = listed([f"'{name}'" for name in dict.fromkeys(arm.name for arm in own)])
        notes.append(f"Warning for {names}{_where(own[0], everyone)}. {' '.join(warnings)}")
    if len(users) > SOLUTIONS_QUOTED:
        notes.append(f"The solver has warnings for {len(users)} sets of parameters in all.")
    return notes


def _where(arm: Arm, arms: list[Arm]) -> str:
    """The parameters that tell this arm from the others of its model."""
    same_model = (other for other in arms if other.scenario.model == arm.scenario.model)
    own, others = arm.scenario.parameters(), [other.scenario.parameters() for other in same_model]
    varied = [
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in own
        if any(getattr(other, key) != value for other in others)
    ]
    return f" at {', '.join(varied)}" if varied else ""


def rare_deaths(deaths_pct: float, scenario: Scenario) -> list[str]:
    """`deaths_pct` is the mean field's forecast."""
    expected = deaths_pct / 100 * scenario.population.agents * scenario.simulation.replicates
    if not 0 < expected < FEW_PEOPLE:
        return []
    return [
        f"All the runs of a policy together expect only {expected:.2g} deaths, so intervals that "
        "depend on deaths are wide; use more agents or replicates."
    ]
