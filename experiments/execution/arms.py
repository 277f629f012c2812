"""Policies made ready to run, each with the world in which it is tried."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial

from abm.disease.diagnosis import expected_surveillance
from abm.interventions.checks import check_measures
from abm.mappings import epidemic_of
from experiments.execution.repeatable import why_unrepeatable, why_unrepeatable_on_agents
from experiments.scenario.policies import BUILT_IN, SOLVED, PolicySpec
from experiments.scenario.schema import Scenario
from planner import Policy, Solution
from planner.control import taken_apart
from planner.estimation.estimated import Estimated
from planner.forecast.stepping import Watching
from planner.measures.attached import Carried, Intervention, carrying
from planner.measures.timetable import Timetable
from planner.registry import shared_solution
from planner.trajectory import Trajectory

MOST_TRIALS = 8
"""A search tries a policy with hundreds of values, and only the first are checked."""


def watching(scenario: Scenario) -> Watching:
    """What is reported in the scenario's world, as far as a mean field can follow it."""
    surveillance = expected_surveillance(
        scenario, epidemic_of(scenario.problem, scenario.parameters())
    )
    return Watching(surveillance, scenario.population.agents, scenario.simulation.seed)


def _watching(scenario: Scenario, policy: Policy) -> Watching:
    """The agents are built only for a measure that names their layers."""
    if not any(each.close or each.layers for each in taken_apart(policy)[1].measures):
        return watching(scenario)
    return watching(scenario)._replace(layers=scenario.world().contacts.layer_names)


@dataclass(frozen=True)
class Arm:
    """One policy, and the world in which it is tried."""

    name: str
    scenario: Scenario
    policy: Policy
    solution: Solution | None = None

    def mean_field(self, vaccine_day: float | None = None) -> Trajectory:
        return self._with_timetable(vaccine_day)[0]

    def _with_timetable(self, vaccine_day: float | None) -> tuple[Trajectory, Timetable]:
        scenario, running = self.scenario, self.scenario.simulation
        return scenario.problem.with_timetable(
            scenario.parameters(),
            self.policy,
            running.days,
            running.step_days or 1.0,
            vaccine_day,
            _watching(scenario, self.policy),
        )

    def open_loop(self) -> Policy:
        """What it does on the mean field, by date. Any trigger leaves only what is followed."""
        path, timetable = self._with_timetable(None)
        measures, interventions = self.carried
        if any(each.on is not None for each in measures):
            measures = timetable.spells()
        plan = self.scenario.problem.plan_along(self.scenario.parameters(), path)
        return carrying(plan, Carried(measures, interventions))

    def score(self, path: Trajectory) -> dict[str, float]:
        """Every metric of this arm's mean field, `path`."""
        scenario, policy = self.scenario, self.policy
        if not self.carried.measures:
            return scenario.score(path)
        return scenario.problem.forecast(
            scenario.parameters(), policy, path, scenario.costs, _watching(scenario, policy)
        )

    @property
    def rule(self) -> Policy:
        """What gives the orders: the policy, without its measures and interventions."""
        return taken_apart(self.policy)[0]

    @property
    def carried(self) -> Carried:
        return taken_apart(self.policy)[1]

    @property
    def interventions(self) -> tuple[Intervention, ...]:
        """All that act in its runs, in their order: the policy's, and then the world's."""
        return self.carried.interventions + self.scenario.own_code.everywhere

    def with_rule(self, rule: Policy) -> "Arm":
        """Other orders, beside the same measures and interventions."""
        return replace(self, policy=carrying(rule, self.carried))

    def with_carried(self, carried: Carried) -> "Arm":
        return replace(self, policy=carrying(self.rule, carried))

    def under(self, values: Mapping[str, object]) -> "Arm":
        """The same policy in a changed world, of which its planner is not told."""
        return replace(self, scenario=self.scenario.with_values(values))


def _try_twice(arm: Arm, spec: PolicySpec, scenario: Scenario) -> None:
    """This comes before any other run, which could use up a memory that they all share."""

    def record(name: str, arguments: str, trial: Callable[[], str | None]) -> None:
        found = scenario.own_code.trials.setdefault(name, {})
        if arguments not in found and len(found) < MOST_TRIALS and not any(found.values()):
            found[arguments] = trial()

    def on_agents(*interventions: Intervention) -> str | None:
        found = (why_unrepeatable_on_agents(each, arm.scenario.world()) for each in interventions)
        return next(filter(None, found), None)

    def of_policy() -> str | None:
        why = why_unrepeatable(arm.rule, arm.mean_field) if spec.kind == "python" else None
        return why or on_agents(*arm.carried.interventions)

    if spec.is_own:
        record(arm.name, repr((spec.arguments, spec.interventions)), of_policy)
    for each in scenario.own_code.everywhere:
        record(each.name, "in the world", partial(on_agents, each))


def make_arm(name: str, spec: PolicySpec, scenario: Scenario) -> Arm:
    own, interventions = scenario.own_code.made(name, spec, scenario.plugins)
    arm = _without_measures(name, spec, scenario, own)
    carried = Carried(spec.measures_in_days(name, scenario.start_date), interventions)
    arm = replace(arm, policy=carrying(arm.policy, carried))
    if arm.carried.measures:
        check_measures(arm.scenario.world(), arm.carried, f"policy.{name}.measures")
    _try_twice(arm, spec, scenario)
    return arm


def _without_measures(name: str, spec: PolicySpec, scenario: Scenario, rule: Policy | None) -> Arm:
    believed = scenario.parameters(spec.planner_params)
    solution = shared_solution(scenario.model, believed) if spec.kind in SOLVED else None
    own = {f"params.{key}": value for key, value in spec.params.items()}
    alone = scenario.without_policies().with_values(own)
    if rule is not None:
        return Arm(name, alone, rule)
    adjust = partial(spec.adjust, model=alone.model, params=alone.parameters())
    if spec.kind != "estimated":
        return Arm(name, alone, adjust(spec.build(solution)), solution)
    told = alone.replace(surveillance=alone.surveillance.replace(**spec.believed_reports))
    policy = Estimated(alone.model, believed, watching(told).surveillance, adjust)
    return Arm(name, alone, policy, solution)


def with_run_length(
    scenario: Scenario, arms: Collection[Arm], at_least_days: float = 0.0
) -> list[Arm]:
    """The arms, all run for the scenario's `simulation.days`, or else as long as any needs.

    A solved policy needs the length of its planned path, and any other the model's horizon.
    """
    needed = (
        float(arm.solution.path["day"][-1])
        if arm.solution
        else arm.scenario.problem.horizon_days(arm.scenario.parameters())
        for arm in arms
    )
    days = scenario.simulation.days or max(*needed, at_least_days)
    return [arm.under({"simulation.days": days}) for arm in arms]


def planner_arm(name: str, scenario: Scenario, at_least_days: float = 0.0) -> Arm:
    """The feedback policy of a planner who knows `scenario`."""
    arm = make_arm(name, BUILT_IN["optimal"], scenario)
    (arm,) = with_run_length(scenario, [arm], at_least_days)
    return arm


def make_arms(scenario: Scenario) -> list[Arm]:
    arms = [make_arm(name, spec, scenario) for name, spec in scenario.policy_specs().items()]
    return with_run_length(scenario, arms)
