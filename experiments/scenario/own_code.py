"""The user's own Python policies, which travel beside a scenario and never inside its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from experiments.scenario.arguments import UNSET, arguments_of, with_arguments
from experiments.scenario.policies import PolicySpec
from planner import InputError, Policy
from planner.control import Named


@dataclass(frozen=True)
class OwnCode:
    given: Mapping[str, Policy] = field(default_factory=dict)
    """From `policies=`. They run whether or not the scenario lists them."""

    def with_given(self, policies: Mapping[str, Policy]) -> Self:
        return replace(self, given={**self.given, **policies})

    def complete(self, tables: object) -> None:
        """A `[policy.NAME]` table for the user's code need not say its kind."""
        for name, table in tables.items() if isinstance(tables, dict) else ():
            if isinstance(table, dict) and (name in self.given or "arguments" in table):
                table.setdefault("kind", "python")

    def _find(self, name: str, spec: PolicySpec) -> Policy:
        wanted = spec.name or name
        if wanted not in self.given:
            raise InputError(f"the policy {name!r} needs the Python code of {wanted!r}")
        return self.given[wanted]

    def policy(self, name: str, spec: PolicySpec) -> Policy:
        return Named(name, with_arguments(self._find(name, spec), spec.arguments, name))

    def arguments(self, name: str, spec: PolicySpec) -> dict[str, Any]:
        values = arguments_of(self._find(name, spec)) | spec.arguments
        return {key: None if value is UNSET else value for key, value in values.items()}

    @property
    def notes(self) -> list[str]:
        if not self.given:
            return []
        return [f"scenario.toml cannot hold the Python policies: {', '.join(self.given)}."]
