"""What each policy of a study may do in its world, and so which keys it gives a chance to act."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from abm.needs import Situation, Use
from experiments.execution.arms import Arm
from experiments.execution.reading import reports_read
from experiments.scenario.policies import SOLVED, PolicySpec
from experiments.scenario.schema import Scenario
from planner.control import ReportsOnly
from planner.measures.attached import Carried, carrying
from planner.settings import InputError
from planner.surveillance.settings import Surveillance


class Trial(NamedTuple):
    """A policy in a scenario. Unlike an arm, it needs no solution."""

    scenario: Scenario
    name: str
    spec: PolicySpec
    stressed: Scenario | None = None
    """The world that it meets instead, of which its planner is not told."""


def trials_of(scenarios: Iterable[Scenario]) -> Iterator[Trial]:
    """Each scenario under each policy that it lists."""
    for scenario in scenarios:
        for name, spec in scenario.policy_specs().items():
            yield Trial(scenario, name, spec)


def situations_of(trial: Trial, study: str) -> Iterator[Situation]:
    """Each programme that it runs: as it is, and then as a mistaken planner believes."""
    scenario, spec = trial.stressed or trial.scenario, trial.spec
    if spec.params:
        own = {f"params.{key}": value for key, value in spec.params.items()}
        scenario = scenario.without_policies().with_values(own)
    use = replace(_use_of(trial, scenario), study=study, own_params=frozenset(spec.params))
    here = Situation(scenario.world(), use)
    yield from here.programmes()
    if spec.believes:
        use = replace(use, own_params=frozenset(spec.planner_params))
        believed = trial.scenario.parameters(spec.planner_params)
        yield from replace(here, use=use, believed=believed).programmes()


def _use_of(trial: Trial, own_world: Scenario) -> Use:
    scenario, name, spec, _ = trial
    try:
        rule, interventions = scenario.own_code.made(name, spec, scenario.plugins)
    except InputError:  # It was not run as it stands: a search may supply an argument.
        return Use(intervenes=True)
    carried = Carried(spec.measures, interventions + scenario.own_code.everywhere)
    if rule is not None:
        return _of_users_code(Arm(name, own_world, carrying(rule, carried)))
    instruments, allowed = scenario.problem.instruments, []
    if spec.kind in SOLVED and instruments:
        allowed = list(instruments(scenario.parameters(spec.planner_params)).values())
    on_cases = spec.kind == "threshold" and spec.trigger == "cases"
    return Use(
        locks_down=bool(spec.level or any(spec.levels or ()) or spec.kind in SOLVED),
        tests_signals=any(orders.test for orders in allowed),
        isolates_signals=any(orders.isolate for orders in allowed),
        sees_state=spec.kind in ("optimal", "threshold") and not on_cases,
        reads_cases=spec.kind == "estimated" or on_cases,
        reads_deaths=spec.kind == "estimated",
        plans=spec.kind in SOLVED,
    ).carrying(carried)


def _of_users_code(arm: Arm) -> Use:
    """It may order anything. Watching what it reads takes a run, so that is done only if needed."""
    reads = arm.scenario.surveillance == Surveillance() or bool(
        reports_read(replace(arm, policy=arm.rule))
    )
    blind = isinstance(getattr(arm.rule, "policy", None), ReportsOnly)
    use = Use(sees_state=not blind, reads_cases=reads, reads_deaths=reads, plans=False)
    return use.carrying(arm.carried)
