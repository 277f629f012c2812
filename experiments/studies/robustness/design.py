"""The worlds and the policies of a robustness study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from experiments.analysis.settings import overridden_transmission
from experiments.analysis.wording import FEEDBACK, INFORMED, OPEN_LOOP, UNSTRESSED
from experiments.execution.arms import Arm, make_arm, planner_arm
from experiments.scenario.policies import BUILT_IN
from experiments.scenario.schema import Scenario
from experiments.studies.robustness.draws import drawn_stress, read_draws
from experiments.studies.robustness.stresses import (
    DAILY,
    Stress,
    Stressed,
    grid_stresses,
    named_stresses,
    put_under,
    usual_stresses,
)
from experiments.studies.robustness.summary import Options
from experiments.studies.robustness.threshold import best_threshold
from planner.settings import InputError

CAPACITY_OVER_PLAN = 1.25
"""Where the model has no limit of its own, it is this multiple of the planner's peak."""

Draws: TypeAlias = str | Path | pd.DataFrame | None


@dataclass(frozen=True)
class Design:
    """All that is settled before any run."""

    scenario: Scenario
    """Unstressed, and without its policies."""
    stresses: list[Stressed]
    baselines: dict[str, str]
    arms: dict[str, Arm]
    capacity: float
    capacity_source: str


def make_design(scenario: Scenario, options: Options, draws: Draws, notes: list[str]) -> Design:
    """Check every stress, and only then solve the policies."""
    plain = scenario.with_values({"policies": None, "policy": None})
    stressed, baselines = _with_baselines(plain, _stresses(plain, options, draws, notes))
    arms = _arms(scenario, notes)
    return Design(plain, stressed, baselines, arms, *_capacity(arms[FEEDBACK], options["capacity"]))


def _stresses(
    scenario: Scenario, options: Options, draws: Draws, notes: list[str]
) -> list[Stressed]:
    """The user's own doubts about the parameters replace the usual stress on transmission."""
    own = grid_stresses(options["vary"])
    if options["draw"] or draws is not None:
        table = read_draws(draws, notes) if isinstance(draws, str | Path) else draws
        count, seed = scenario.simulation.replicates, scenario.simulation.seed
        own.append(drawn_stress(options["draw"], table, count, options["max_draws"], seed))
    varied = {key for stress in own for key in stress.worlds[0]}
    notes += overridden_transmission(scenario, varied)
    if options["stresses"] is None:
        built_in = usual_stresses(scenario, ["transmission"] if own else [], notes)
    else:
        built_in = named_stresses(scenario, options["stresses"])
    return built_in + [put_under(scenario, stress) for stress in own]


def _with_baselines(
    scenario: Scenario, stresses: list[Stressed]
) -> tuple[list[Stressed], dict[str, str]]:
    """The unstressed worlds and then the stresses, and for each the name of its baseline.

    Some stresses move a weekly model to daily time. That changes the loss too, and is no harm.
    """
    unstressed = put_under(scenario, Stress(UNSTRESSED, "no stress", ({},)))
    listed, baselines = [unstressed], {UNSTRESSED: UNSTRESSED}
    for stressed in stresses:
        if (name := stressed.stress.name) in baselines:
            raise InputError(f"the stress {name!r} is given twice")
        baselines[name] = DAILY if stressed.daily and not unstressed.daily else UNSTRESSED
    if DAILY in baselines.values():
        daily = Stress(DAILY, "no stress, in daily time", ({"simulation.continuous_time": True},))
        listed.append(put_under(scenario, daily))
        baselines[DAILY] = DAILY
    return listed + stresses, baselines


def _arms(scenario: Scenario, notes: list[str]) -> dict[str, Arm]:
    """The four policies, and any that the scenario defines for the same world."""
    feedback = planner_arm(FEEDBACK, scenario)
    arms = [
        feedback,
        make_arm(OPEN_LOOP, BUILT_IN["planned"], scenario),
        Arm("threshold", feedback.scenario, best_threshold(feedback)),
        make_arm("none", BUILT_IN["none"], scenario),
    ]
    taken = {INFORMED, *(arm.name for arm in arms)}
    for name, spec in scenario.policy_specs().items():
        if spec.params:
            notes.append(f"The policy {name!r} is left out, as it changes the world's parameters.")
        elif spec != BUILT_IN.get(name):
            while name in taken:
                name = f"own {name}"
            taken.add(name)
            arms.append(make_arm(name, spec, scenario))
    return {arm.name: arm for arm in arms}


def _capacity(feedback: Arm, given: float | None) -> tuple[float, str]:
    if given:
        return given, "as given"
    if own := feedback.scenario.problem.capacity(feedback.scenario.parameters()):
        return own, "the model's hospital capacity"
    peak = float(feedback.mean_field()["infected"].max())
    return CAPACITY_OVER_PLAN * peak, f"{CAPACITY_OVER_PLAN:g} times the planner's peak"
