"""Policies made ready to run, each with the world in which it is tried."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from experiments.scenario.policies import BUILT_IN, SOLVED, PolicySpec
from experiments.scenario.schema import Scenario
from planner import Policy, Solution
from planner.registry import shared_solution
from planner.trajectory import Trajectory


@dataclass(frozen=True)
class Arm:
    """One policy, and the world in which it is tried."""

    name: str
    scenario: Scenario
    policy: Policy
    solution: Solution | None = None

    def mean_field(self, vaccine_day: float | None = None) -> Trajectory:
        scenario, running = self.scenario, self.scenario.simulation
        return scenario.problem.mean_field(
            scenario.parameters(),
            self.policy,
            days=running.days,
            step_days=running.step_days or 1.0,
            vaccine_day=vaccine_day,
        )

    def under(self, values: Mapping[str, object]) -> "Arm":
        """The same policy in a changed world, of which its planner is not told."""
        return replace(self, scenario=self.scenario.with_values(values))


def make_arm(name: str, spec: PolicySpec, scenario: Scenario) -> Arm:
    solution = None
    if spec.kind in SOLVED:
        solution = shared_solution(scenario.model, scenario.parameters(spec.params | spec.believes))
    own = {f"params.{key}": value for key, value in spec.params.items()}
    alone = scenario.with_values(own | {"policies": None, "policy": None})
    policy = spec.adjust(spec.build(solution), alone.model, alone.parameters())
    return Arm(name, alone, policy, solution)


def planner_arm(name: str, scenario: Scenario, at_least_days: float = 0.0) -> Arm:
    """Feedback from a planner who knows `scenario`, run until the planned epidemic is over."""
    arm = make_arm(name, BUILT_IN["optimal"], scenario)
    planned_days = float(arm.solution.path["day"][-1]) if arm.solution else 0.0
    days = scenario.simulation.days or max(planned_days, at_least_days)
    return arm.under({"simulation.days": days})


def make_arms(scenario: Scenario, extra: Mapping[str, Policy] | None = None) -> list[Arm]:
    """The scenario's policies and any `extra` ones, all run for as long as the longest needs."""
    arms = {name: make_arm(name, spec, scenario) for name, spec in scenario.policy_specs().items()}
    arms |= {name: Arm(name, scenario, policy) for name, policy in (extra or {}).items()}
    days = scenario.simulation.days or max(
        float(arm.solution.path["day"][-1])
        if arm.solution
        else scenario.problem.horizon_days(arm.scenario.parameters())
        for arm in arms.values()
    )
    return [arm.under({"simulation.days": days}) for arm in arms.values()]
