"""One measure, as a scenario file or a dict describes it."""

import math
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from planner.costs import Price
from planner.settings import InputError, NonNegative, Settings, Share

POOL_LAYER = "community"
MOST_FACTOR = 100
QUALIFIERS = {
    "close": {"share"},
    "stay_home": {"ages"},
    "transmission": {"layers"},
    "doses_per_day": {"ages", "priority", "efficacy"},
    "testing": set(),
    "tracing": set(),
}
"""The key that names each kind of measure, and the keys that only it takes."""
TIMES = ("from_day", "to_day", "on", "off", "least_days")
PROGRAMMES = ("testing", "tracing")


class Measure(Settings):
    """One entry in a policy's `measures`."""

    close: str | None = None
    """The layer to close, such as school, work or community."""
    share: Share = 1.0
    """For `close`: the share of its classes, workplaces or contacts that close."""
    stay_home: Share | None = None
    """The share of people who are told to stay home, as in a lockdown."""
    ages: tuple[NonNegative, NonNegative] | None = None
    """For `stay_home` and `doses_per_day`: the lowest and highest age, both included."""
    transmission: Annotated[float, Field(ge=0, le=MOST_FACTOR)] | None = None
    """A factor on transmission. People still meet, and can be traced."""
    layers: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """For `transmission`: where it acts. If unset, everywhere."""
    doses_per_day: Share | None = None
    """Doses each day, as a share of the population. Each person gets at most one, and none goes to
    those known to be infected or immune."""
    priority: Literal["random", "oldest", "youngest"] = "random"
    """For `doses_per_day`: who comes first."""
    efficacy: Share = 1.0
    """For `doses_per_day`: the chance that a dose makes a susceptible person immune, at once."""
    testing: dict[str, Any] | None = None
    """Keys of `[testing]` that replace the scenario's."""
    tracing: dict[str, Any] | None = None
    """Keys of `[tracing]` that replace the scenario's, or the defaults if it has no tracing."""
    from_day: NonNegative = 0.0
    """The first day."""
    to_day: NonNegative | None = None
    """The day on which it is lifted. If unset, it has no end."""
    from_date: date | None = None
    """In place of `from_day`. It needs `start_date`."""
    to_date: date | None = None
    """In place of `to_day`."""
    on: NonNegative | None = None
    """A trigger: between those days, it starts when the last week's reported cases for each 100,000
    people reach this."""
    off: NonNegative | None = None
    """With `on`: it is lifted when they fall below this, and can return. If unset, it stays."""
    least_days: NonNegative = 0.0
    """With `off`: each spell lasts at least this long."""
    cost_per_person_day: Price = 0.0
    """Its own price while it is in force, for each person in the population."""

    @field_validator("from_day", "to_day", "from_date", "to_date", mode="before")
    @classmethod
    def _tell_days_from_dates(cls, value: Any, info: ValidationInfo) -> Any:
        end, unit = str(info.field_name).split("_")
        if unit == "day" and isinstance(value, date):
            raise ValueError(f"it must be a number of days; for a date, use {end}_date")
        if unit == "date" and isinstance(value, int | float):
            raise ValueError(f"it must be a date, such as 2020-03-23; for a day, use {end}_day")
        return value

    @field_validator(
        "stay_home", "transmission", "doses_per_day", "to_day", "on", "off", mode="before"
    )
    @classmethod
    def _refuse_switch(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it must be a number")
        return value

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = [key for key in QUALIFIERS if getattr(self, key) is not None]
        if not kinds:
            raise ValueError(f"a measure needs one of {', '.join(QUALIFIERS)}")
        if len(kinds) > 1 and not set(kinds) <= set(PROGRAMMES):
            raise ValueError(f"{' and '.join(kinds)} are different measures; give each its own")
        given = set(self.model_dump(exclude_defaults=True))
        if stray := given & set().union(*QUALIFIERS.values()) - QUALIFIERS[kinds[0]]:
            raise ValueError(f"{kinds[0]} takes no {' or '.join(sorted(stray))}")
        if self.ages and self.ages[0] > self.ages[1]:
            raise ValueError("ages must be the lowest age and then the highest")
        return self

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        for end, by_day in (("from", self.from_day > 0), ("to", self.to_day is not None)):
            if by_day and getattr(self, f"{end}_date"):
                raise ValueError(f"{end}_day and {end}_date say the same thing; keep one")
        if self.to_day is not None and self.to_day < self.from_day:
            raise ValueError(f"to_day ({self.to_day:g}) is before from_day ({self.from_day:g})")
        if self.from_date and self.to_date and self.to_date < self.from_date:
            raise ValueError(f"to_date ({self.to_date}) is before from_date ({self.from_date})")
        if self.off is not None and (self.on is None or self.off > self.on):
            raise ValueError("off needs an on that is at least as high")
        if self.least_days and self.off is None:
            raise ValueError("least_days needs on and off")
        return self

    @property
    def kind(self) -> str:
        return next(key for key in QUALIFIERS if getattr(self, key) is not None)

    @property
    def programme(self) -> dict[str, dict[str, Any]]:
        """The tables that it changes."""
        return {name: keys for name in PROGRAMMES if (keys := getattr(self, name)) is not None}

    @property
    def end_day(self) -> float:
        return math.inf if self.to_day is None else self.to_day

    def __str__(self) -> str:
        """Enough to find it in a scenario file."""
        value = getattr(self, self.kind)
        if self.programme:
            return " and ".join(self.programme)
        return f'{self.kind} = "{value}"' if isinstance(value, str) else f"{self.kind} = {value:g}"

    def in_days(self, start: date | None, where: str) -> Self:
        """With days in place of its dates. A date before the `start` is day 0."""
        days: dict[str, Any] = {}
        for end in ("from", "to"):
            if (given := getattr(self, f"{end}_date")) is None:
                continue
            if start is None:
                raise InputError(f"{where}.{end}_date needs start_date, the date of day 0")
            days |= {f"{end}_day": max((given - start).days, 0), f"{end}_date": None}
        return self.parse(dict(self) | days, where) if days else self
