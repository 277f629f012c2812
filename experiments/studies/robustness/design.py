"""The worlds and the policies of a robustness study."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from experiments.analysis.formatting import listed
from experiments.analysis.notes.idle import idle_notes
from experiments.analysis.risks import Risks
from experiments.analysis.settings import overridden_transmission
from experiments.analysis.wording import ESTIMATED, FEEDBACK, INFORMED, OPEN_LOOP, UNSTRESSED
from experiments.execution.arms import Arm, make_arm, planner_arm
from experiments.execution.reading import reports_cases
from experiments.execution.uses import Trial
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.draws import drawn_stress, read_draws
from experiments.studies.robustness.stresses import (
    DAILY,
    Stress,
    Stressed,
    Values,
    grid_stresses,
    named_stresses,
    policy_in,
    put_under,
    usual_stresses,
)
from experiments.studies.robustness.summary import Options
from experiments.studies.robustness.threshold import best_threshold
from planner.model import PEAK_LOAD
from planner.settings import InputError
from planner.surveillance.settings import Surveillance

CAPACITY_OVER_PLAN = 1.25
"""Where the model has no limit of its own, it is this multiple of the planner's peak."""

USUAL_REPORTS = {"case_share": 0.3, "case_delay_days": "gamma(4, 3.5)", "dispersion": 20}
"""For a world that would report no cases."""

Draws: TypeAlias = str | Path | pd.DataFrame | None


@dataclass(frozen=True)
class Design:
    """All that is settled before any run."""

    scenario: Scenario
    """Unstressed, and without its policies."""
    stresses: list[Stressed]
    baselines: dict[str, str]
    arms: dict[str, Arm]
    own: list[str]
    """The arms that are the user's."""
    assumed_reports: str | None
    risks: Risks
    capacity_source: str
    varied: frozenset[str]
    """The keys that the user's own stresses change."""
    drawn_arms: dict[tuple[str, int], dict[str, Arm]]
    """By stress and world, the user's arms whose measures have a drawn effect there."""


def make_design(scenario: Scenario, options: Options, draws: Draws, notes: list[str]) -> Design:
    """Check every stress, and only then solve the policies."""
    scenario, assumed = _with_reports(scenario)
    if assumed:
        notes.append(
            f"This world would report no cases, so the study assumes [surveillance] has {assumed}. "
            "Other studies assume no such thing. To choose, set surveillance.case_share."
        )
    plain = scenario.without_policies()
    stresses, varied = _stresses(plain, options, draws, notes)
    stressed, baselines = _with_baselines(plain, stresses)
    usual = _usual_arms(plain, options["estimated"])
    own = _own_arms(scenario, usual, notes)
    drawn = {
        (each.stress.name, number): _drawn_arms(scenario, usual, values)
        for each in stresses
        for number, values in enumerate(each.stress.worlds)
    }
    capacity = _capacity(usual[FEEDBACK], options["capacity"])
    arms = usual | own
    return Design(plain, stressed, baselines, arms, list(own), assumed, *capacity, varied, drawn)


def idle_under_stresses(design: Design, given: Scenario) -> list[str]:
    """A key may act only under a stress. What the study itself sets is none of the user's."""
    usual = {"optimal": BUILT_IN["optimal"]}
    if ESTIMATED in design.arms:
        usual[ESTIMATED] = BUILT_IN[ESTIMATED]
    worlds = [world for each in design.stresses for world in each.scenarios]
    specs = [*usual.items(), *given.policy_specs().items()]
    tried = [Trial(given, name, spec, world) for world in worlds for name, spec in specs]
    informed = [Trial(world, "optimal", usual["optimal"]) for world in worlds]
    changed = [
        given.with_values(values)
        for each in design.stresses
        for values in each.stress.worlds
        if values and values.keys() <= design.varied
    ]
    return idle_notes("robustness", [given, *changed], tried + informed, varied=design.varied)


def _with_reports(scenario: Scenario) -> tuple[Scenario, str | None]:
    """With the usual reports if it has none, and their values. Keys that the user set stay."""
    given = scenario.surveillance
    if given.case_share is not None or given.diagnosis_share == 0 or reports_cases(scenario):
        return scenario, None
    unset = Surveillance()
    values = {k: v for k, v in USUAL_REPORTS.items() if getattr(given, k) == getattr(unset, k)}
    changed = scenario.with_values({f"surveillance.{key}": v for key, v in values.items()})
    return changed, listed([f"{key} = {json.dumps(value)}" for key, value in values.items()])


def _stresses(
    scenario: Scenario, options: Options, draws: Draws, notes: list[str]
) -> tuple[list[Stressed], frozenset[str]]:
    """With the keys that the user varies. These replace the usual stress on transmission."""
    own = grid_stresses(options["vary"])
    if not isinstance(draws, str | Path) and any(value for _, value in scenario.draws):
        notes.append("The keys of [draws] have no effect here, as no file of draws is read.")
    if options["draw"] or draws is not None:
        table = read_draws(draws, notes, scenario.draws) if isinstance(draws, str | Path) else draws
        count, seed = scenario.simulation.replicates, scenario.simulation.seed
        own.append(drawn_stress(options["draw"], table, count, options["max_draws"], seed))
    varied = frozenset(key for stress in own for key in stress.worlds[0])
    notes += overridden_transmission(scenario, varied)
    if options["stresses"] is None:
        built_in = usual_stresses(scenario, ["transmission"] if own else [], notes)
    else:
        built_in = named_stresses(scenario, options["stresses"])
    return built_in + [put_under(scenario, stress) for stress in own], varied


def _with_baselines(
    scenario: Scenario, stresses: list[Stressed]
) -> tuple[list[Stressed], dict[str, str]]:
    """The unstressed worlds and then the stresses, and for each the name of its baseline.

    Some stresses move a weekly model to daily time. That changes the loss too, and is no harm.
    """
    unstressed = put_under(scenario, Stress(UNSTRESSED, "no stress", ({},)))
    calm, baselines = [unstressed], {UNSTRESSED: UNSTRESSED}
    for stressed in stresses:
        if (name := stressed.stress.name) in baselines:
            raise InputError(f"the stress {name!r} is given twice")
        baselines[name] = DAILY if stressed.daily and not unstressed.daily else UNSTRESSED
    if DAILY in baselines.values():
        daily = Stress(DAILY, "no stress, in daily time", ({"simulation.continuous_time": True},))
        calm.append(put_under(scenario, daily))
        baselines[DAILY] = DAILY
    return calm + stresses, baselines


def _usual_arms(scenario: Scenario, estimated: bool) -> dict[str, Arm]:
    feedback = planner_arm(FEEDBACK, scenario)
    arms = [
        feedback,
        make_arm(OPEN_LOOP, BUILT_IN["planned"], scenario),
        Arm("threshold", feedback.scenario, best_threshold(feedback)),
        make_arm("none", BUILT_IN["none"], scenario),
    ]
    if estimated:
        arms.append(make_arm(ESTIMATED, BUILT_IN[ESTIMATED], scenario))
    return {arm.name: arm for arm in arms}


def _own_arms(scenario: Scenario, usual: dict[str, Arm], notes: list[str]) -> dict[str, Arm]:
    """The user's policies for the same world. One with a name that the study uses is renamed."""
    specs, arms = scenario.policy_specs(), {}
    if ESTIMATED in usual:
        # A scenario's own version, listed or not, must not seem to be the study's.
        specs.setdefault(ESTIMATED, scenario.known_policies()[ESTIMATED])
    reserved = {INFORMED, ESTIMATED, *usual}
    for name, spec in specs.items():
        if spec.params:
            notes.append(f"The policy {name!r} is left out, as it changes the world's parameters.")
        elif spec != BUILT_IN.get(name):
            shown = name
            while shown in reserved or shown in arms or (shown != name and shown in specs):
                shown = f"own {shown}"
            if shown != name:
                notes.append(f"The study has its own {name!r}, so yours is called {shown!r}.")
            arms[shown] = replace(make_arm(name, spec, scenario), name=shown)
    return arms


def _drawn_arms(scenario: Scenario, usual: dict[str, Arm], values: Values) -> dict[str, Arm]:
    effects = {key: value for key, value in values.items() if policy_in(key)}
    for key in effects:
        if (name := policy_in(key)) not in scenario.policy_specs():
            raise InputError(
                f"the draws give {key}, and this scenario does not run the policy {name!r}; use "
                "the scenario that they were made for, or list it in policies"
            )
    return _own_arms(scenario.with_values(effects), usual, []) if effects else {}


def _capacity(feedback: Arm, given: float | None) -> tuple[Risks, str]:
    model, params = feedback.scenario.problem, feedback.scenario.parameters()
    if given:
        return Risks(given), "as given"
    if (cap := model.caps(params).get(PEAK_LOAD)) is not None:
        return Risks(cap / 100, of_load=True), "the planner's cap"
    if own := model.capacity(params):
        return Risks(own), "the model's hospital capacity"
    peak = float(feedback.mean_field()["infected"].max())
    return Risks(CAPACITY_OVER_PLAN * peak), f"{CAPACITY_OVER_PLAN:g} times the planner's peak"
