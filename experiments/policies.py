"""Policies as a scenario file describes them."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from planner import Constant, Policy, Schedule, Solution, Threshold
from planner.settings import NonNegative, Settings, Share

NEEDED = {
    "constant": {"level"},
    "schedule": {"days", "levels"},
    "threshold": {"level", "on", "off"},
}
SOLVED = ("optimal", "planned")


class PolicySpec(Settings):
    """One `[policy.NAME]` table."""

    kind: Literal["none", "optimal", "planned", "constant", "schedule", "threshold"]
    """`optimal` is the planner's feedback rule, and `planned` its dated plan."""
    level: Share | None = None
    """Depth of the lockdown, for `constant` and `threshold`."""
    days: tuple[NonNegative, ...] | None = None
    """For `schedule`: the days on which the lockdown changes."""
    levels: tuple[Share, ...] | None = None
    """For `schedule`: the depth from each of those days."""
    on: Share | None = None
    """For `threshold`: the infected share at which the lockdown starts."""
    off: Share | None = None
    """For `threshold`: the infected share below which it is lifted."""
    params: dict[str, Any] = Field(default_factory=dict)
    """Parameters that differ under this policy, for the planner and the people alike."""
    believes: dict[str, Any] = Field(default_factory=dict)
    """Parameters that only the planner takes to be different."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = NEEDED.get(self.kind, set())
        given = {key for keys in NEEDED.values() for key in keys if getattr(self, key) is not None}
        if needed - given:
            raise ValueError(f"kind {self.kind!r} needs {' and '.join(sorted(needed - given))}")
        if self.believes and self.kind not in SOLVED:
            given.add("believes")
        if given - needed:
            raise ValueError(f"kind {self.kind!r} takes no {' or '.join(sorted(given - needed))}")
        if self.kind not in SOLVED:
            self.build(None)
        return self

    def build(self, solution: Solution | None) -> Policy:
        """The policy itself. The solved kinds need the planner's solution."""
        if solution is not None:
            return solution.policy if self.kind == "optimal" else solution.plan
        if self.kind == "schedule":
            return Schedule(self.days or (), self.levels or ())
        if self.kind == "threshold":
            return Threshold(self.level or 0.0, self.on or 0.0, self.off or 0.0)
        return Constant(self.level or 0.0)


BUILT_IN = {name: PolicySpec.parse({"kind": name}) for name in ("none", *SOLVED)}
