"""Notes on settings that do less than they seem to, or nothing at all.

Each is kept under its topic, so that a grid can say a thing once.
"""

from collections.abc import Iterable

import numpy as np

from abm import World
from abm.disease.course import never_ill_share, r0_without_withdrawal
from abm.disease.histories import evenly
from abm.disease.spread import least_variance, variance_from_durations
from abm.idle import closure_notes
from experiments.analysis.formatting import listed, number
from experiments.scenario.schema import Scenario
from planner.durations import Given, distribution

Notes = dict[str, str]

COARSE_SHARE, COARSE_DAYS = 0.1, 0.05
"""A step is coarse if it adds more than this share of a delay, and more than these days."""
COARSE_SCREENING = 0.1
"""Tests a person in one step."""
FEW_NEVER_ILL = 0.005
EVEN_DURATIONS = 0.02
"""Durations with less relative variance than this hardly sway the generation time."""


def settings_notes(world: World) -> Notes:
    closures = {note: note for note in closure_notes(world)}
    timing = _step(world) | _weeks(world)
    return _symptoms(world) | _dispersion(world) | timing | _monitoring(world) | closures


def overridden_transmission(scenario: Scenario, varied: Iterable[str]) -> list[str]:
    """`varied` are the dotted keys that a study changes."""
    keys = sorted({f"params.{name}" for name in scenario.problem.transmission} & set(varied))
    if scenario.disease.r0 is None or not keys:
        return []
    return [
        f"disease.r0 fixes the agents' R0, whatever the value of {listed(keys)}. To change theirs, "
        "vary disease.r0."
    ]


def _symptoms(world: World) -> Notes:
    history, notes = world.conditions.disease, {}
    if history.presymptomatic_days is not None:
        share = never_ill_share(world.own_stages)
        whom = "the cases that are not asymptomatic" if history.asymptomatic_share else "cases"
        if share >= FEW_NEVER_ILL:
            notes["never ill"] = (
                f"With disease.presymptomatic_days = {_shown(history.presymptomatic_days)}, "
                f"{share:.0%} of {whom} never show symptoms, as their infection ends first. With "
                "disease.incubation_days in its place, all would."
            )
    if history.sets_onset and world.epidemic.withdraws_at_onset and world.stages.has_symptoms:
        whole = r0_without_withdrawal(world.own_stages, world.r0)
        notes["r0 before onset"] = (
            "In this model R0 counts only transmission before onset, as its cases then withdraw. "
            f"If none did, it would be {number(whole, 2)}."
        )
    return notes


def _dispersion(world: World) -> Notes:
    k, notes = world.conditions.disease.offspring_dispersion, {}
    if k is None:
        return {}
    table = world.own_stages
    evened = table.spread.by_duration < 1 and table.profile is None
    if evened and variance_from_durations(table) > EVEN_DURATIONS:
        notes["k above the durations'"] = (
            f"For disease.offspring_dispersion = {k:g}, offspring must be more even than "
            "infectious periods are. Long infections then transmit less each day, which shortens "
            "the generation time; a higher disease.duration_shape would avoid that."
        )
    if (variance := least_variance(table)) > 1 / k:
        reached = 1 / variance
        notes["k out of reach"] = (
            f"disease.offspring_dispersion = {k:g} cannot be reached. Asymptomatic cases, or the "
            f"model's own isolation, already make offspring as uneven as k = {number(reached, 2)}."
        )
    if world.contacts.layers.members.size:
        notes["k with contacts"] = (
            "disease.offspring_dispersion is the k of well-mixed people. Here repeated contacts "
            "and uneven numbers of them change the offspring's k; the line list shows what it is."
        )
    return notes


def _shown(days: Given) -> str:
    if isinstance(days, tuple):
        return f"[{', '.join(f'{weight:g}' for weight in days)}]"
    return days if isinstance(days, str) else f"{days:g}"


def _rounding(days: Given, step_days: float) -> float:
    """What rounding up to whole steps adds to a delay, on average."""
    drawn = distribution(days).quantile(evenly(0))
    return float(np.mean(np.ceil(drawn / step_days - 1e-9) * step_days - drawn))


def _delays_in_use(world: World) -> dict[tuple[str, ...], float]:
    """The keys of each delay, with the steps for which it waits before it begins."""
    tests, tracing, stages = world.tests, world.tracing, world.stages
    reports = stages.has_symptoms and tests.reporting_share > 0
    confirms = reports and tests.confirm_symptoms
    signalled = tests.screening_per_day + tests.signal_if_infected > 0
    tests_contacts = tracing is not None and (
        tracing.action in ("test", "daily_tests")
        or (tracing.action == "quarantine" and tracing.release_test_day is not None)
    )
    delays: dict[tuple[str, ...], float] = {}
    if confirms or signalled or tests_contacts:
        delays["testing.delay_days",] = 0.5 * confirms
    if tracing:
        interview = ("tracing.interview_delay_days",) * (tracing.interview_delay_days != 0)
        delays[*interview, "tracing.delay_days"] = 0.5
        if tracing.action != "test":
            delays["tracing.quarantine_days",] = 0.0
        if tracing.action == "quarantine" and tracing.release_test_day is not None:
            delays["tracing.release_test_day",] = 0.0
    return delays


def _step(world: World) -> Notes:
    step, coarse = world.conditions.simulation.step_days, []
    if step is None:
        return {}
    for keys, steps_waited in _delays_in_use(world).items():
        paths = (key.split(".") for key in keys)
        parts = [getattr(getattr(world.conditions, table), name) for table, name in paths]
        added = steps_waited * step + sum(_rounding(days, step) for days in parts)
        if added > max(COARSE_SHARE * sum(distribution(days).mean for days in parts), COARSE_DAYS):
            coarse.append(f"{listed(keys)}, to which it adds about {number(added, 2)} days")
    if world.tests.screening_per_day * step > COARSE_SCREENING:
        coarse.append("testing.screening_per_day, as tests come only once a step")
    if not coarse:
        return {}
    leave = "Leave step_days out for exact timing"
    if world.model.period_days:
        leave += ", with simulation.continuous_time = true"
    beside = "; and beside ".join(coarse)
    return {"coarse": f"simulation.step_days = {step:g} is coarse beside {beside}. {leave}."}


def _weeks(world: World) -> Notes:
    testing = world.conditions.testing
    given = {
        "testing.screening_per_day": testing.screening_per_day > 0,
        "testing.capacity_per_day": testing.capacity_per_day is not None,
    }
    keys = [key for key, is_set in given.items() if is_set]
    if not (world.weekly and keys):
        return {}
    return {
        "weekly": f"People move a week at a time here, so {listed(keys)} "
        f"act{'s' * (len(keys) == 1)} once a week. To spread tests over the week, set "
        "simulation.continuous_time = true."
    }


def _monitoring(world: World) -> Notes:
    if not world.tracing or world.tracing.action != "monitor" or world.stages.has_symptoms:
        return {}
    return {
        "monitor": 'tracing.action = "monitor" has no effect on those who are traced, as nobody '
        "shows symptoms; set disease.incubation_days."
    }
