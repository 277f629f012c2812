"""Policies as a scenario file describes them."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from planner import Constant, Observation, Orders, Policy, Schedule, Solution, Threshold
from planner.policy import HOME_ORDERS
from planner.registry import get_model
from planner.settings import NonNegative, Settings, Share

NEEDED = {
    "constant": {"level"},
    "schedule": {"days", "levels"},
    "threshold": {"level", "on", "off"},
}
SOLVED = ("optimal", "planned")

Scale = Annotated[float, Field(ge=0, le=1000)]


@dataclass(frozen=True)
class Adjusted:
    """A policy that sees more or fewer cases than there are, and locks down more or less deeply."""

    policy: Policy
    model: str
    params: Settings
    prevalence_scale: float
    depth_scale: float

    def __call__(self, seen: Observation) -> Orders:
        model = get_model(self.model)
        orders = model.orders(self.params, self.policy, self._magnified(seen))
        usual = model.lifted(self.params)
        deepest = model.lockdown(self.params, model.max_lockdown(self.params))
        scaled = {}
        for name in HOME_ORDERS:
            share, low, high = (getattr(each, name) for each in (orders, usual, deepest))
            wanted = low + self.depth_scale * (share - low)
            scaled[name] = min(max(wanted, min(low, share)), max(high, share))
        return orders._replace(**scaled)

    def _magnified(self, seen: Observation) -> Observation:
        """The extra cases come from everyone else alive, so that the shares still sum to 1."""
        others = seen.susceptible + seen.recovered
        if seen.infected == 0 or others == 0:
            return seen
        infected = min(self.prevalence_scale * seen.infected, seen.infected + others)
        left = max(0.0, 1 - (infected - seen.infected) / others)
        return seen._replace(
            susceptible=left * seen.susceptible,
            infected=infected,
            recovered=left * seen.recovered,
            known_infected=infected / seen.infected * seen.known_infected,
            unknown_recovered=left * seen.unknown_recovered,
        )


class PolicySpec(Settings):
    """One `[policy.NAME]` table."""

    kind: Literal["none", "optimal", "planned", "constant", "schedule", "threshold"]
    """`optimal` is the planner's feedback policy, and `planned` its open-loop plan."""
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
    prevalence_scale: Scale = 1.0
    """The policy acts as though the infected share were this many times what it sees."""
    depth_scale: Scale = 1.0
    """Multiplies the depth of every lockdown, up to the deepest that the model allows."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = NEEDED.get(self.kind, set())
        given = {key for keys in NEEDED.values() for key in keys if getattr(self, key) is not None}
        if needed - given:
            raise ValueError(f"kind {self.kind!r} needs {' and '.join(sorted(needed - given))}")
        if self.kind not in SOLVED:
            defaults = {"believes": {}, "prevalence_scale": 1, "depth_scale": 1}
            given |= {key for key, usual in defaults.items() if getattr(self, key) != usual}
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

    def adjust(self, policy: Policy, model: str, params: Settings) -> Policy:
        """`policy` with this table's scales, within the limits that the true `params` set."""
        if self.prevalence_scale == self.depth_scale == 1:
            return policy
        return Adjusted(policy, model, params, self.prevalence_scale, self.depth_scale)


BUILT_IN = {name: PolicySpec.parse({"kind": name}) for name in ("none", *SOLVED)}
