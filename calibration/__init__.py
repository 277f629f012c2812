"""Data in, parameters out: users' case series, networks, schedules and demography."""

from calibration.demography import (
    read_age_mixing,
    read_ages,
    read_fatality_by_age,
    read_household_sizes,
)
from calibration.growth import Growth, GrowthSettings, estimate_growth
from calibration.options import ReadOptions
from calibration.schedule import read_schedule
from calibration.series import Reading, read_series
from calibration.signals import Signals, SignalSettings, estimate_signals

__all__ = [
    "Growth",
    "GrowthSettings",
    "ReadOptions",
    "Reading",
    "SignalSettings",
    "Signals",
    "estimate_growth",
    "estimate_signals",
    "read_age_mixing",
    "read_ages",
    "read_fatality_by_age",
    "read_household_sizes",
    "read_schedule",
    "read_series",
]
