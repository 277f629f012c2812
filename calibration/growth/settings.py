"""What an estimate of growth is told."""

from datetime import date
from typing import Annotated

from pydantic import Field

from planner.durations import MOST_DAYS
from planner.settings import Positive, Settings, with_parameters

MIN_REPORTS = 3


@with_parameters
class GrowthSettings(Settings):
    """Which days are fitted, and how growth becomes transmission.

    Examples
    --------
    >>> settings = epiplan.GrowthSettings(threshold=50, window_days=10)
    >>> len(epiplan.estimate_growth("examples/simulated_cases.csv", settings=settings).window)
    10
    """

    threshold: Positive = 100.0
    """The window opens on the first day with this many active cases."""
    window_days: Annotated[int, Field(ge=MIN_REPORTS, le=10_000)] = 25
    """The length of the window, counting its first day."""
    infectious_days: Annotated[float, Field(ge=0.1)] = 18.0
    """Mean length of an infection (1/gamma)."""
    last_date: date | None = None
    """Later reports are ignored."""
    latent_days: Annotated[float, Field(ge=0, le=MOST_DAYS)] = 0.0
    """Mean time from infection to becoming infectious."""
