"""The user's own Python policies, which travel beside a scenario and never inside its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from experiments.scenario.policies import PolicySpec
from planner import InputError, Policy
from planner.control import Named


@dataclass(frozen=True)
class OwnCode:
    given: Mapping[str, Policy] = field(default_factory=dict)
    """From `policies=`. They run whether or not the scenario lists them."""

    def with_given(self, policies: Mapping[str, Policy]) -> Self:
        return replace(self, given={**self.given, **policies})

    def policy(self, name: str, spec: PolicySpec) -> Policy:
        wanted = spec.name or name
        if wanted not in self.given:
            raise InputError(f"the policy {name!r} needs the Python code of {wanted!r}")
        return Named(name, self.given[wanted])

    @property
    def notes(self) -> list[str]:
        if not self.given:
            return []
        return [f"scenario.toml cannot hold the Python policies: {', '.join(self.given)}."]
