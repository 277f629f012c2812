"""Which policy is in force, in a study that runs under one."""

from experiments.analysis.formatting import listed
from experiments.scenario.policies import PolicySpec
from experiments.scenario.schema import Scenario
from planner.settings import InputError, suggest


def spec_named(scenario: Scenario, name: str) -> PolicySpec:
    known = scenario.known_policies()
    if not isinstance(name, str):
        raise InputError("policy must be a name; give your own as policies={'mine': rule}")
    if name not in known:
        raise InputError(f"unknown policy {name!r}; {suggest(name, known)}")
    return known[name]


def users_policies(scenario: Scenario) -> list[str]:
    """Those in Python that the scenario would run or, if it lists none, those of its plugins."""
    listed_names = [name for name, spec in scenario.policy_specs().items() if spec.is_own]
    return listed_names or list(scenario.unattached(scenario.own_code.offered))


def policy_in_force(scenario: Scenario, asked: str | None) -> str:
    """The one asked for, or else the user's first, or else the scenario's first."""
    if asked is not None:
        spec_named(scenario, asked)
        return asked
    return next(iter(users_policies(scenario) or scenario.policy_specs()))


def first_policy(scenario: Scenario) -> tuple[str, PolicySpec]:
    """A study puts its choice first, since the user's other policies stay with a scenario."""
    return next(iter(scenario.policy_specs().items()))


def unused_notes(scenario: Scenario, used: str) -> list[str]:
    unused = [f"'{name}'" for name in users_policies(scenario) if name != used]
    if not unused:
        return []
    return [
        f"This study ran under the policy '{used}', and not under your {listed(unused)}. Choose "
        "with --policy NAME, or policy= in Python."
    ]
