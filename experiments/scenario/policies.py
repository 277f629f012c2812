"""Policies as a scenario file describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from itertools import zip_longest
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from experiments.scenario.keys import flattened, overlaid
from planner import Constant, Observation, Orders, Policy, Schedule, Solution, Threshold
from planner.declared.given import by_label, plain
from planner.declared.orders import from_group_orders
from planner.declared.system import System
from planner.measures.settings import Measure
from planner.needs import Need
from planner.policy import Answer, GroupOrders
from planner.registry import get_model
from planner.settings import InputError, NonNegative, Settings, Share
from planner.surveillance.settings import Surveillance

NEEDED = {
    "constant": {"level"},
    "schedule": {"days", "levels"},
    "threshold": {"level", "on", "off"},
}
SOLVED = ("optimal", "planned", "estimated")
OPTIONAL = {
    "constant": {"doses"},
    "schedule": {"doses"},
    "threshold": {"trigger", "least_days"},
    "python": {"name", "arguments"},
} | {kind: {"believes", "prevalence_scale", "depth_scale"} for kind in SOLVED}


def _form(value: Any) -> str:
    """Tags in brackets stay out of messages."""
    if isinstance(value, Mapping):
        return "[table]"
    return "[list]" if isinstance(value, list | tuple) else "[one]"


def _no_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


_Entry = Annotated[Share, BeforeValidator(_no_switch)]
_Entries = Annotated[
    Annotated[_Entry, Tag("[one]")]
    | Annotated[tuple[_Entry, ...], Tag("[list]")]
    | Annotated[dict[str, _Entry], Tag("[table]")],
    Discriminator(_form),
]
ByGroup = Annotated[
    Annotated[Share, Tag("[one]")]
    | Annotated[tuple[_Entries, ...], Tag("[list]")]
    | Annotated[dict[str, _Entries], Tag("[table]")],
    Discriminator(_form),
    BeforeValidator(lambda given: plain(by_label(given), ("level",))),
]
"""One share; or a list, or a table by name, whose entries may be lists or tables in turn."""
Changes = Annotated[dict[str, Any], BeforeValidator(flattened)]

Scale = Annotated[float, Field(ge=0, le=1000)]
FEEDBACK = Need(
    "a feedback policy",
    'an open-loop plan sees nothing; use kind = "optimal"',
    lambda here: here.use.sees_state or here.use.reads_cases,
)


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
        return model.deepened(self.params, orders, self.depth_scale)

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

    kind: Literal[
        "none", "optimal", "planned", "estimated", "constant", "schedule", "threshold", "python"
    ]
    """`optimal` is the planner's feedback policy, and `planned` its open-loop plan. `estimated` is
    the feedback policy on an estimate from the reports. `python` is one of your own."""
    name: str | None = None
    """For `python`: its name in a plugin or in `policies=`. If unset, the name of this table."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    """Values for the keyword arguments of a `python` policy, and of the `interventions`."""
    level: ByGroup | None = None
    """Depth of the lockdown, for `constant` and `threshold`. In a model with groups, `constant`
    also takes a list or a table by group, whose entries may go by setting."""
    days: tuple[NonNegative, ...] | None = None
    """For `schedule`: the days on which the lockdown changes."""
    levels: tuple[ByGroup, ...] | None = None
    """For `schedule`: the `level` from each of those days."""
    doses: ByGroup | None = None
    """For `constant`: a list or a table of each group's doses a day, as shares of the whole
    population. For `schedule`: one of those for each of `days`. If unset, groups share by size."""
    on: NonNegative | None = None
    """For `threshold`: the value of the trigger at which the lockdown starts."""
    off: NonNegative | None = None
    """For `threshold`: the value below which it is lifted."""
    trigger: Literal["infected", "cases"] = "infected"
    """For `threshold`: the true infected share, or the last week's reported cases for each 100,000
    people."""
    least_days: NonNegative = 0.0
    """For `threshold`: a lockdown lasts at least this long."""
    params: Changes = Field(default_factory=dict)
    """Parameters that differ under this policy, for the planner and the people alike."""
    believes: Changes = Field(default_factory=dict)
    """Parameters that only the planner takes to be different. For `estimated`, keys of
    `[surveillance]` too."""
    prevalence_scale: Annotated[Scale, FEEDBACK] = 1.0
    """The policy acts as though the infected share were this many times what it sees."""
    depth_scale: Scale = 1.0
    """Multiplies the depth of every lockdown, up to the deepest that the model allows."""
    measures: tuple[Measure, ...] = ()
    """Closures, shielding, doses and the like, besides the policy's orders. Any kind takes them."""
    interventions: tuple[str, ...] = ()
    """Your own ways of acting on people, by their names in a plugin or in `interventions=`. Any
    kind takes them."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = NEEDED.get(self.kind, set())
        given = {key for keys in NEEDED.values() for key in keys if getattr(self, key) is not None}
        if needed - given:
            raise ValueError(f"kind {self.kind!r} needs {' and '.join(sorted(needed - given))}")
        for key in set().union(*OPTIONAL.values()) - OPTIONAL.get(self.kind, set()):
            if getattr(self, key) != PolicySpec.model_fields[key].get_default(
                call_default_factory=True
            ):
                given.add(key)
        if self.interventions:
            given.discard("arguments")
        for name in self.interventions:
            if self.interventions.count(name) > 1:
                raise ValueError(f"interventions names {name!r} twice")
        if given - needed:
            raise ValueError(f"kind {self.kind!r} takes no {' or '.join(sorted(given - needed))}")
        if self.trigger == "infected" and (self.on or 0) > 1:
            raise ValueError(
                f"on is {self.on:g}; it is an infected share between 0 and 1. For a week's "
                'reported cases for each 100,000 people, add trigger = "cases"'
            )
        if self.kind == "threshold" and not isinstance(self.level, float):
            raise ValueError("kind 'threshold' takes one level for all groups")
        if self.kind == "schedule" and self.doses is not None:
            each = self.doses if isinstance(self.doses, tuple) else ()
            if len(each) != len(self.levels or ()) or any(isinstance(x, float) for x in each):
                raise ValueError("doses needs a list or a table by group for each of the levels")
        if self.kind not in SOLVED:
            self.build(None)
        return self

    def _answers(self) -> list[Answer]:
        """Those of a constant policy, or of a schedule."""
        doses: Any = self.doses
        if self.kind == "schedule":
            pairs = list(zip_longest(self.levels or (), doses or ()))
        else:
            pairs = [(0.0 if self.level is None else self.level, doses)]
        return [
            level if isinstance(level, float) and given is None else GroupOrders(level, given)
            for level, given in pairs
        ]

    def check_groups(self, name: str, system: System | None) -> None:
        """That orders by group suit the model, whose `system` is None if it has no groups."""
        for number, answer in enumerate(self._answers()):
            if not isinstance(answer, GroupOrders):
                continue
            where = f"policy.{name}" + (f", from day {self.days[number]:g}" if self.days else "")
            if system is None:
                raise InputError(
                    f"{where}: this model has no groups, so a level is one number, and there are "
                    'no doses by group; use the model "groups", or declare one'
                )
            try:
                from_group_orders(system, answer)
            except InputError as error:
                raise InputError(f"{where}: {error}") from None

    @property
    def is_own(self) -> bool:
        """Whether it needs the user's code."""
        return self.kind == "python" or bool(self.interventions)

    def _believed(self, of_reports: bool) -> dict[str, Any]:
        keys = Surveillance.model_fields if self.kind == "estimated" else ()
        return {key: value for key, value in self.believes.items() if (key in keys) == of_reports}

    @property
    def planner_params(self) -> dict[str, Any]:
        """The parameters in which the planner's differ from the scenario's."""
        return overlaid(self.params, self._believed(of_reports=False))

    @property
    def believed_reports(self) -> dict[str, Any]:
        return self._believed(of_reports=True)

    def build(self, solution: Solution | None) -> Policy:
        """The policy itself. `optimal` and `planned` need the planner's solution."""
        if solution is not None:
            return solution.policy if self.kind == "optimal" else solution.plan
        if self.kind == "schedule":
            return Schedule(self.days or (), tuple(self._answers()))
        if self.kind == "threshold":
            assert isinstance(self.level, float)
            return Threshold(
                self.level, self.on or 0.0, self.off or 0.0, self.trigger, self.least_days
            )
        return Constant(*self._answers())

    def measures_in_days(self, name: str, start_date: date | None) -> tuple[Measure, ...]:
        return tuple(
            measure.in_days(start_date, f"policy.{name}.measures.{number}")
            for number, measure in enumerate(self.measures)
        )

    def adjust(self, policy: Policy, model: str, params: Settings) -> Policy:
        """`policy` with this table's scales, within the limits that the true `params` set."""
        if self.prevalence_scale == self.depth_scale == 1:
            return policy
        return Adjusted(policy, model, params, self.prevalence_scale, self.depth_scale)


BUILT_IN = {name: PolicySpec.parse({"kind": name}) for name in ("none", *SOLVED)}
PYTHON = PolicySpec(kind="python")
