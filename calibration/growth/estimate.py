"""The growth of one region or of many pooled, and the transmission that follows."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from calibration.cases.casefile import CaseFile
from calibration.cases.companions import companion_file, matching_region
from calibration.cases.names import Measure
from calibration.cases.series import Region, separate_regions
from calibration.growth.active import NoWindowError, read_active
from calibration.growth.settings import MIN_REPORTS, GrowthSettings
from calibration.growth.windows import common_slope, fitted_window
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from planner.settings import InputError


@dataclass(frozen=True)
class Growth:
    """The fitted growth of one region, or of many pooled.

    Attributes
    ----------
    growth_per_day : float
        The slope of log active cases.
    standard_error : float
        For one region, that of least squares. Pooled, it is clustered by region.
    transmission_per_day : float
        The rate that gives this growth. Without a latent period, growth plus the recovery rate.
    first_date : datetime.date
        The window's first day. Pooled, the earliest of any region.
    first_active : float
        Active cases on `first_date`, in the region whose date it is.
    region : str or None
        The region's name. None if it has none, or if many are pooled.
    population : float or None
        The number of people, if the files give it and one region is fitted.
    window : pandas.DataFrame
        The reports fitted: region, date, day (from the region's first), active and fitted.
    by_region : pandas.DataFrame
        region, first_date, first_active, reports, growth_per_day and standard_error.
    notes : list of str
        How the files were read, and what was fitted.

    Examples
    --------
    >>> growth = epiplan.estimate_growth("examples/simulated_cases.csv")
    >>> growth.region, growth.first_active >= 100, len(growth.window)
    ('Simulated town', True, 25)
    """

    growth_per_day: float
    standard_error: float
    transmission_per_day: float
    first_date: date
    first_active: float
    region: str | None
    population: float | None
    window: pd.DataFrame
    by_region: pd.DataFrame
    notes: list[str]


def estimate_growth(
    path: Source,
    deaths: Source | None = None,
    recovered: Source | None = None,
    options: ReadOptions = DEFAULTS,
    settings: GrowthSettings | None = None,
) -> Growth:
    """Estimate transmission from the early growth of active cases.

    If no region is named and the file has many, all of them are pooled.

    Parameters
    ----------
    path : str, Path, pandas.DataFrame or pandas.Series
        A table of cases or active cases.
    deaths, recovered : str, Path, pandas.DataFrame or pandas.Series, optional
        Files whose counts are taken off the cases in `path`.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.
    settings : GrowthSettings, optional
        The window of days to fit, and the lengths of an infection and of its latent period.

    Returns
    -------
    Growth
        The growth rate, its standard error, and the transmission rate that follows.

    Examples
    --------
    >>> settings = epiplan.GrowthSettings(infectious_days=10)
    >>> growth = epiplan.estimate_growth("examples/simulated_cases.csv", settings=settings)
    >>> round(growth.transmission_per_day - growth.growth_per_day, 3)
    0.1
    """
    settings = settings or GrowthSettings()
    cases = CaseFile(path, "cases", options)
    if deaths is None and options.deaths_column:
        deaths = path
    paths: dict[Measure, Source | None] = {"deaths": deaths, "recovered": recovered}
    removed = {m: companion_file(p, m, options) for m, p in paths.items() if p is not None}
    pooled = [] if options.region else separate_regions(cases)
    regions = [Region(cases, name, one_of_many=True) for name in pooled]
    regions = regions or [Region(cases, options.region)]
    windows, left_out = [], []
    remarks: list[str] = []
    for region in regions:
        try:
            active = read_active(region, removed, settings.threshold, remarks)
            windows.append(fitted_window(active, region, settings, remarks))
        except NoWindowError:
            if not pooled:
                raise
            left_out.append(region.name)
    if not windows:
        raise InputError(
            f"{cases.table.name}: no region has {MIN_REPORTS} reports from its first day with "
            f"{settings.threshold:g} active cases; lower --threshold, or give a later --last-date"
        )
    if pooled:
        remarks.append(
            f"No --region is given, so {len(windows)} regions are pooled, each with its own level "
            f"and one common slope; {len(left_out)} with too few cases or reports are left out."
        )
    growth, error = common_slope(windows)
    by_region = pd.DataFrame(map(_summary, windows))
    first = by_region.loc[by_region["first_date"].idxmin()]
    if growth <= 0:
        remarks.append("Active cases do not grow in the window.")
    notes = [note for file in (cases, *removed.values()) for note in file.table.notes]
    return Growth(
        growth_per_day=growth,
        standard_error=error,
        transmission_per_day=_transmission(growth, settings),
        first_date=first["first_date"].date(),
        first_active=float(first["first_active"]),
        region=None if pooled else regions[0].name,
        population=None if pooled else _population(regions[0], removed),
        window=pd.concat([_with_fit(window, growth) for window in windows], ignore_index=True),
        by_region=by_region,
        notes=list(dict.fromkeys(notes + remarks)),
    )


def _transmission(growth: float, settings: GrowthSettings) -> float:
    """R0 is (1 + rL)(1 + rD), for exponential latent and infectious periods."""
    for name, days in (("infectious", settings.infectious_days), ("latent", settings.latent_days)):
        if 1 + growth * days < 0:
            raise InputError(
                f"active cases fall by {-growth:.3g} a day, faster than {name} periods of "
                f"{days:g} days can end; lower --{name}-days or --window-days"
            )
    return (growth + 1 / settings.infectious_days) * (1 + growth * settings.latent_days)


def _population(region: Region, removed: dict[Measure, CaseFile]) -> float | None:
    """Johns Hopkins gives the US population only in its file of deaths."""
    asked = region.file.table.options.region
    others = (matching_region(region, file, asked) for file in removed.values())
    return region.population() or next(filter(None, map(Region.population, others)), None)


def _summary(window: pd.DataFrame) -> dict[str, object]:
    growth, error = common_slope([window])
    first = window.iloc[0]
    return {
        "region": first["region"],
        "first_date": first["date"],
        "first_active": first["active"],
        "reports": len(window),
        "growth_per_day": growth,
        "standard_error": error,
    }


def _with_fit(window: pd.DataFrame, growth: float) -> pd.DataFrame:
    trend = growth * window["day"]
    return window.assign(fitted=np.exp(trend + (np.log(window["active"]) - trend).mean()))
