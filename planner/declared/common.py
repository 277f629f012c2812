"""The keys that a declaration shares with the parameters of a model that is built on one."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from planner.declared.changes import changed
from planner.declared.given import checked, fault_of_name, with_group_names
from planner.needs import DEATHS, ORDERS, PLANNER, TOWN, Need
from planner.settings import NonNegative, Positive, Settings, Share, suggest
from planner.trajectory import Floats

MOST_GROUPS, MOST_SETTINGS, LONGEST_DAYS = 20, 8, 3650
SMALLEST_GROUP = 1e-9
ONE_SETTING = "all"


def _is_name(text: str) -> str:
    if fault := fault_of_name(text):
        raise ValueError(fault)
    return text


def _are_groups(shares: tuple[float, ...]) -> tuple[float, ...]:
    if not 1 <= len(shares) <= MOST_GROUPS:
        raise ValueError(f"it lists {len(shares):,} groups, and a model has 1 to {MOST_GROUPS}")
    if min(shares) < SMALLEST_GROUP * sum(shares):
        raise ValueError(f"each group must be at least {SMALLEST_GROUP:g} of the population")
    return shares


def _list_or_one(value: Any) -> str:
    """Tags in brackets stay out of messages."""
    return "[list]" if isinstance(value, list | tuple | np.ndarray) else "[one]"


def table_or_one(value: Any) -> str:
    return "[table]" if isinstance(value, Mapping) else "[one]"


Name = Annotated[str, AfterValidator(_is_name)]
ByGroup = float | tuple[float, ...]
"""One number for all groups, or one for each."""
ShareByGroup = Annotated[
    Annotated[Share, Tag("[one]")] | Annotated[tuple[Share, ...], Tag("[list]")],
    Discriminator(_list_or_one),
]
AmountByGroup = Annotated[
    Annotated[NonNegative, Tag("[one]")] | Annotated[tuple[NonNegative, ...], Tag("[list]")],
    Discriminator(_list_or_one),
]
BySetting = Annotated[
    Annotated[Share, Tag("[one]")] | Annotated[dict[str, Share], Tag("[table]")],
    Discriminator(table_or_one),
]
Shares = Annotated[tuple[Positive, ...], AfterValidator(_are_groups)]
StageDays = Annotated[float, Field(ge=0.1, le=365)]

DOSES = Need(
    "doses",
    "there are no doses; set params.doses_per_day",
    lambda here: here.params.doses_per_day > 0,
)


def by_group(value: ByGroup, groups: int) -> Floats:
    return np.array(np.broadcast_to(np.asarray(value, np.float64), groups))


class Common(Settings):
    """Costs are in years of output per person. A list has an entry for each group."""

    stage_keys: ClassVar[Collection[str]] = ()

    population_share: Shares = (1.0,)
    """The size of each group, rescaled to sum to 1."""
    group_names: tuple[Name, ...] | None = None
    """What tables, figures and `GroupOrders` call the groups."""
    lowest_age: Annotated[tuple[Annotated[float, Field(ge=0, le=120)], ...] | None, TOWN] = None
    """In a town, the age at which each group begins. Anyone younger joins the first."""
    contacts: dict[Name, tuple[tuple[NonNegative, ...], ...]] | None = None
    """For each setting, a matrix whose row is one person's daily contacts with each group. They are
    made reciprocal, and only their ratios matter. If unset, everyone mixes evenly."""
    max_hospital_load: Share | None = None
    """The planner's cap on the hospital load, on every day."""
    max_deaths: Share | None = None
    """The planner's cap on deaths, as a share of the population."""
    lockdown_class: Annotated[tuple[int | str, ...] | None, PLANNER] = None
    """A label for each group. Those with one label share the planner's lockdown, under their lowest
    cap. If unset, each group has its own."""
    effectiveness: Annotated[BySetting, ORDERS] = 0.75
    """Share of a locked-down person's meetings that stop: a number, or one for each setting."""
    output_by_setting: Annotated[dict[str, Share] | None, ORDERS] = None
    """Gives each named setting a lockdown of its own, at this share of a full lockdown's cost. The
    others have none. If unset, one lockdown covers all settings."""
    antibody_test: bool = True
    """Whether the recovered and the protected are known, and so exempt from lockdown."""
    output_lost_at_home: Share = 0.6
    """Share of the wage that is lost in lockdown, in isolation or in hospital."""
    value_of_life: Annotated[AmountByGroup, DEATHS] = 35.0
    """Cost of a death beyond lost earnings, in years of output per person."""
    interest_per_year: NonNegative = 0.01
    """Discount rate."""
    cure_per_year: NonNegative = 0.01
    """Arrival rate of an early cure, which ends the problem."""
    horizon_days: Annotated[float, Field(ge=1, le=LONGEST_DAYS)] = 546.0
    """The day on which a cure comes for certain. The loss counts nothing after it."""
    doses_per_day: Share = 0.0
    """The supply of doses, as a share of the population. Unused doses are lost."""
    vaccine_start_day: Annotated[NonNegative, DOSES] = 0.0
    """The day on which that supply begins."""
    vaccine_efficacy: Annotated[Share, DOSES] = 0.9
    """Chance that a dose fully protects a susceptible person."""
    initial_infected: ShareByGroup = 0.005
    """Infected share of each group on day 0."""

    def __hash__(self) -> int:
        """Tables of keys have no hash of their own, and solutions are remembered by parameters."""
        return hash(self.model_dump_json())

    def __eq__(self, other: object) -> bool:
        """The order of the stages and of the settings counts."""
        return type(other) is type(self) and other.model_dump_json() == self.model_dump_json()

    @classmethod
    def parse(cls, values: Mapping[str, Any], where: str = "") -> Self:
        if isinstance(values, Mapping):
            values = with_group_names(values, cls.names_in(values))
            values = checked(values, cls.names_in(values), cls.model_fields, cls.stage_keys, where)
        return super().parse(values, where)

    @classmethod
    def merged(cls, values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """A dotted key changes one part: a stage's key, a chance, a setting or a group's entry."""
        fields = cls.model_fields.items()
        defaults = {name: None if field.is_required() else field.default for name, field in fields}
        if values.get("group_names") is None:
            changes = with_group_names(changes, cls.names_in(values))
        return changed(values, changes, defaults, cls.names_in({**values, **changes}))

    @classmethod
    def names_in(cls, values: Mapping[str, Any]) -> Sequence[str]:
        """The names of the groups, from keys that have not been checked."""
        names = values.get("group_names")
        is_listed = isinstance(names, Collection) and not isinstance(names, str)
        return [str(name) for name in values["group_names"]] if is_listed else ()

    def lists(self) -> Iterator[tuple[str, tuple[Any, ...]]]:
        """Every list that must have an entry for each group, with its key."""
        yield from ((key, value) for key, value in self if isinstance(value, tuple))
        for setting, matrix in (self.contacts or {}).items():
            yield f"contacts.{setting}", matrix
            yield from ((f"each row of contacts.{setting}", row) for row in matrix)

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        groups = len(self.population_share)
        for key, entries in self.lists():
            if len(entries) != groups:
                has = f"has {groups}" if self.population_share != (1.0,) else "gives one group"
                raise ValueError(
                    f"{key} has {len(entries):,} {'entry' if len(entries) == 1 else 'entries'}, "
                    f"but population_share {has}; give one for each group"
                )
        if self.group_names and len(set(self.group_names)) < groups:
            raise ValueError("group_names gives two groups one name")
        if any(later <= earlier for earlier, later in pairwise(self.lowest_age or ())):
            raise ValueError("lowest_age must rise from each group to the next")
        return self

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        settings = list(self.contacts or [ONE_SETTING])
        if self.contacts is not None and not any(any(map(any, m)) for m in self.contacts.values()):
            raise ValueError("contacts has no contact in any setting")
        if len(settings) > MOST_SETTINGS:
            raise ValueError(f"contacts has {len(settings)} settings; the most is {MOST_SETTINGS}")
        for key in ("effectiveness", "output_by_setting"):
            table = getattr(self, key)
            for name in table if isinstance(table, dict) else ():
                if name not in settings:
                    hint = suggest(name, settings) if self.contacts else "contacts names none"
                    raise ValueError(f"{key} names an unknown setting {name!r}; {hint}")
        if self.output_by_setting == {}:
            raise ValueError("output_by_setting names no setting; leave it out for one lockdown")
        if (total := sum((self.output_by_setting or {}).values())) > 1 + 1e-9:
            raise ValueError(
                f"output_by_setting adds up to {total:g}; it shares out the cost of one full "
                "lockdown, so it must add up to 1 at most"
            )
        if isinstance(self.effectiveness, dict):
            for name in settings:
                if name not in self.effectiveness:
                    raise ValueError(f"effectiveness lacks the setting {name!r}")
        return self
