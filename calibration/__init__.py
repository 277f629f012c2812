"""Data in, parameters out: users' case series, networks, schedules and demography."""

from typing import TYPE_CHECKING

from calibration.cases.series import Reading, read_series
from calibration.demography import (
    read_age_mixing,
    read_ages,
    read_fatality_by_age,
    read_household_sizes,
)
from calibration.fit.settings import FitSettings
from calibration.growth import Growth, GrowthSettings, estimate_growth
from calibration.schedule import read_schedule
from calibration.signals import Signals, SignalSettings, estimate_signals
from calibration.tables.options import ReadOptions

if TYPE_CHECKING:
    from calibration.fit.estimate import Fit, estimate_fit
else:

    def __getattr__(name: str) -> object:
        """A fit needs Numba and SciPy, which reading a file need not wait for."""
        if name in ("Fit", "estimate_fit"):
            from calibration.fit import estimate

            return getattr(estimate, name)
        raise AttributeError(f"module 'calibration' has no attribute {name!r}")


__all__ = [
    "Fit",
    "FitSettings",
    "Growth",
    "GrowthSettings",
    "ReadOptions",
    "Reading",
    "SignalSettings",
    "Signals",
    "estimate_fit",
    "estimate_growth",
    "estimate_signals",
    "read_age_mixing",
    "read_ages",
    "read_fatality_by_age",
    "read_household_sizes",
    "read_schedule",
    "read_series",
]
