"""What a fit is told, and what it is left to find."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from planner.settings import Settings, Share, with_parameters
from planner.units import YEAR_DAYS

TimeSeries = Literal["cases", "deaths", "active"]
Estimable = Literal[
    "infectious_days", "reporting_share", "fatality", "delay_days", "death_delay_days"
]

LONGEST_DELAY_DAYS = 60.0

_Delay = Annotated[float, Field(ge=0, le=LONGEST_DELAY_DAYS)]
_Inside = Annotated[float, Field(gt=0, le=1)]


@with_parameters
class FitSettings(Settings):
    """What a fit is told, and what it is left to find.

    Transmission is always fitted. So are the first cases and a lockdown's effect, if unknown.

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
    """Share of people who are immune at the start."""
    infectious_days: Annotated[float, Field(ge=0.25, le=YEAR_DAYS)] = 18.0
    """Mean length of an infection (1/gamma)."""
    lockdown_start: date | None = None
    """The first day of a lockdown, whose effectiveness is then fitted."""
    lockdown_end: date | None = None
    """The day on which it was lifted. If unset, it outlasts the reports."""
    lockdown_level: _Inside = 0.7
    """Share of people who were locked down. The data tell only its product with effectiveness."""
    reporting_share: _Inside | None = None
    """Share of infections that are reported. If unset, it is 1, or fitted if deaths are too."""
    delay_days: _Delay | None = None
    """Mean wait from infection to report. If unset, it is 0, or fitted if there is a lockdown."""
    fatality: _Inside = 0.01
    """Share of infections that end in a reported death when hospitals are empty."""
    fatality_slope: Share = 0.05
    """Rise in that share for each unit of the infected share."""
    death_delay_days: _Delay | None = None
    """Mean wait from the end of an infection to the report of a death. If unset, it is 0, or
    fitted if there is a lockdown or a second series."""
    draws: Annotated[int, Field(ge=20, le=100_000)] = 200
    """Outbreaks that are simulated and fitted again, for the intervals."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    """The seed of their random streams."""
