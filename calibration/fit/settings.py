"""What a fit is told, and what it is left to find."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from planner.settings import Settings, Share, with_parameters
from planner.units import YEAR_DAYS

TimeSeries = Literal["cases", "deaths", "active"]
Estimable = Literal[
    "infectious_days", "reporting_share", "fatality", "delay_days", "death_delay_days"
]

LONGEST_DELAY_DAYS = 60.0

_Delay = Annotated[float, Field(ge=0, le=LONGEST_DELAY_DAYS)]
_Inside = Annotated[float, Field(gt=0, le=1)]


def _unwrapped(given: Any) -> Any:
    return given[0] if isinstance(given, list | tuple) and len(given) == 1 else given


def _wrapped(given: Any) -> Any:
    return [given] if isinstance(given, str | date) else given


_Dates = Annotated[
    Annotated[date, Tag("[one]")] | Annotated[tuple[date, ...], Tag("[list]")],
    Discriminator(lambda given: "[list]" if isinstance(given, list | tuple) else "[one]"),
    BeforeValidator(_unwrapped),
]


@with_parameters
class FitSettings(Settings):
    """What a fit is told, and what it is left to find.

    Transmission is always fitted, anew after each date given. So are the first cases, if unknown.

    Examples
    --------
    >>> known = epiplan.FitSettings(start_date="2020-03-01", infectious_days=10)
    >>> known.replace(lockdown_start="2020-03-23").lockdown_start
    datetime.date(2020, 3, 23)
    """

    measure: TimeSeries | None = None
    """What is fitted. If unset, it is the first of cases, active and deaths that the file has."""
    method: Literal["likelihood", "least-squares"] = "likelihood"
    """A negative binomial likelihood, or least squares."""
    estimate: tuple[Estimable, ...] = ()
    """Further parameters to fit. A value given for one of them is only a first guess."""
    population: Annotated[float, Field(ge=2, le=1e11)] | None = None
    """The number of people, for a file that does not give it."""
    first_date: date | None = None
    """Earlier reports are ignored."""
    last_date: date | None = None
    """Later reports are ignored."""
    start_date: date | None = None
    """The day on which the outbreak began. If unset, it was already growing at the first report."""
    initial_cases: Annotated[int, Field(ge=1)] | None = None
    """People infected on the start date, or else at the first report. If unset, it is fitted."""
    immune_share: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Share of people who are immune at the start. If unset, any earlier reports tell it."""
    infectious_days: Annotated[float, Field(ge=0.25, le=YEAR_DAYS)] = 18.0
    """Mean length of an infection (1/gamma), after any latent period."""
    latent_days: Annotated[float, Field(ge=0, le=YEAR_DAYS)] = 0.0
    """Mean time from infection to becoming infectious."""
    change: Annotated[tuple[date, ...], BeforeValidator(_wrapped)] = ()
    """A day from which transmission has a new rate, for any reason but a lockdown."""
    lockdown_start: _Dates | None = None
    """The first day of a lockdown, whose effect is then fitted."""
    lockdown_end: _Dates | None = None
    """The day on which one was lifted. If unset, it outlasts the reports. If it is the only change,
    transmission returns to what it was; otherwise it has a new rate."""
    lockdown_level: _Inside = 0.7
    """Share of people who were locked down. The data tell only its product with effectiveness."""
    reporting_share: _Inside | None = None
    """Share of infections that are reported. If unset, it is 1, or fitted if deaths are too."""
    delay_days: _Delay | None = None
    """Mean wait from infection to report. If unset, it is 0, or fitted if transmission changes."""
    fatality: _Inside = 0.01
    """Share of infections that end in a reported death when hospitals are empty."""
    fatality_slope: Share = 0.05
    """Rise in that share for each unit of the infected share."""
    death_delay_days: _Delay | None = None
    """Mean wait from the end of an infection to the report of a death. If unset, it is 0, or
    fitted if transmission changes or there is a second series."""
    weekday_pattern: Literal["auto", "always", "never"] = "auto"
    """Whether reports have a factor for each day of the week. With auto, if they show one."""
    draws: Annotated[int, Field(ge=20, le=100_000)] = 200
    """Outbreaks that are simulated and fitted again, for the intervals."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """The seed of their random streams."""
