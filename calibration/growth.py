"""Transmission from the early growth of active cases, after Alvarez, Argente and Lippi.

While nearly everyone is susceptible, I'/I = beta - gamma. So the slope of log active cases is
growth, and transmission is growth plus the recovery rate.
"""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from calibration.cases.casefile import CaseFile
from calibration.cases.layouts import Measure
from calibration.cases.series import Region, separate_regions
from calibration.tables.options import DEFAULTS, ReadOptions
from planner.settings import InputError, Positive, Settings, with_parameters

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
        Growth plus the recovery rate.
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


class _NoWindowError(InputError):
    """A region has too few cases or reports to fit. When pooling, it is left out."""


def estimate_growth(
    path: str | Path,
    deaths: str | Path | None = None,
    recovered: str | Path | None = None,
    options: ReadOptions = DEFAULTS,
    settings: GrowthSettings | None = None,
) -> Growth:
    """Estimate transmission from the early growth of active cases.

    If no region is named and the file has many, all of them are pooled.

    Parameters
    ----------
    path : str or Path
        A table of cases or active cases.
    deaths, recovered : str or Path, optional
        Files whose counts are taken off the cases in `path`.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.
    settings : GrowthSettings, optional
        The window of days to fit, and the length of an infection.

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
    paths: dict[Measure, str | Path | None] = {"deaths": deaths, "recovered": recovered}
    removed = {m: companion_file(other, m, options) for m, other in paths.items() if other}
    pooled = [] if options.region else separate_regions(cases)
    regions = [Region(cases, name, one_of_many=True) for name in pooled]
    regions = regions or [Region(cases, options.region)]
    windows, left_out = [], []
    remarks: list[str] = []
    for region in regions:
        try:
            windows.append(_window(_active(region, removed, remarks), region, settings, remarks))
        except _NoWindowError:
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
    growth, error = _common_slope(windows)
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


def companion_file(path: str | Path, measure: Measure, options: ReadOptions) -> CaseFile:
    """A file of deaths or recoveries. --value-column applies only if it is needed."""
    counts = None if options.counts == "active" else options.counts
    file = CaseFile(path, measure, options.replace(value_column=None, counts=counts))
    if measure in file.sources or not options.value_column:
        return file
    return CaseFile(path, measure, options.replace(counts=counts))


def _active(region: Region, removed: dict[Measure, CaseFile], remarks: list[str]) -> pd.Series:
    """Active cases by date, NaN where a part is missing; cumulative cases if there are none."""
    options = region.file.table.options
    if region.has("active") and not (removed and region.has("cases")):
        main = region.read("active")
    elif region.one_of_many and "cases" in region.file.sources and not region.has("cases"):
        raise _NoWindowError
    else:
        main = region.read("cases")
    if main.counts == "active":
        remarks.append("The file gives active cases, so nothing is taken off them.")
        return main.values
    parts = {m: matching_region(region, file, options.region) for m, file in removed.items()}
    if removed or region.has("recovered"):
        own: tuple[Measure, ...] = ("deaths", "recovered")
        parts = {m: region for m in own if region.has(m)} | parts
    if not parts:
        remarks.append("There are no counts of recoveries, so cumulative cases stand for active.")
        return main.values
    remarks.append(f"Active cases are cases less {' and '.join(sorted(parts))}.")
    active = main.values
    for measure, part in parts.items():
        if part.one_of_many and measure in part.file.sources and not part.has(measure):
            raise _NoWindowError
        totals = part.read(measure).values
        if totals.index.intersection(active.index).empty:
            raise InputError(
                f"{part.file.table.name} has no {measure} on any date of the cases; give files "
                "that cover the same dates"
            )
        totals = totals.reindex(active.index)
        # Publishers leave the days before the first death or recovery empty.
        if (early := totals.ffill().isna() & (active > 0)).any():
            remarks.append(f"Before their first report, {measure} are taken as 0.")
        active = active - totals.mask(early, 0)
    return active


def matching_region(region: Region, file: CaseFile, asked: str | None) -> Region:
    try:
        name = asked or (region.name if file.layout.regions else None)
        return Region(file, name, one_of_many=region.one_of_many)
    except InputError:
        if region.one_of_many and file.layout.regions:
            raise _NoWindowError from None
        raise


def _population(region: Region, removed: dict[Measure, CaseFile]) -> float | None:
    """Johns Hopkins gives the US population only in its file of deaths."""
    asked = region.file.table.options.region
    others = (matching_region(region, file, asked) for file in removed.values())
    return region.population() or next(filter(None, map(Region.population, others)), None)


def _window(
    active: pd.Series, region: Region, settings: GrowthSettings, remarks: list[str]
) -> pd.DataFrame:
    where = region.file.table.name + (f", {region.name!r}" if region.name else "")
    active = active.dropna()
    if settings.last_date:
        active = active[active.index <= pd.Timestamp(settings.last_date)]
    if not (reached := active >= settings.threshold).any():
        raise _NoWindowError(
            f"{where}: active cases never reach {settings.threshold:g}"
            + (f" by {settings.last_date}" if settings.last_date else "")
            + f" (the most is {max(active, default=0):g}); lower --threshold"
        )
    first = reached.idxmax()
    day = (active.index - first).days
    inside = (day >= 0) & (day < settings.window_days)
    kept = inside & (active > 0)
    if kept.sum() < MIN_REPORTS:
        raise _NoWindowError(
            f"{where}: only {kept.sum()} report(s) with cases in the {settings.window_days} days "
            f"from {first.date()}, and {MIN_REPORTS} are needed; lower --threshold, or raise "
            "--window-days"
        )
    if not region.one_of_many:
        remarks.append(
            f"Growth is fitted to {kept.sum()} reports in the {settings.window_days} days from "
            f"{first.date()}, the first day with {settings.threshold:g} active cases."
        )
        if first == active.index[0]:
            remarks.append("The series begins above the threshold, so its start may be missing.")
        if empty := inside.sum() - kept.sum():
            remarks.append(f"{empty} reports in the window have no active cases, and are left out.")
    columns = {"date": active.index[kept], "day": day[kept], "active": active[kept].to_numpy()}
    return pd.DataFrame({"region": region.name or ""} | columns)


def _common_slope(windows: list[pd.DataFrame]) -> tuple[float, float]:
    """The least-squares slope of log active cases, with an intercept for each window."""
    days = [(w["day"] - w["day"].mean()).to_numpy() for w in windows]
    logs = [np.log(w["active"].to_numpy()) for w in windows]
    spread = sum(x @ x for x in days)
    slope = sum(x @ (y - y.mean()) for x, y in zip(days, logs, strict=True)) / spread
    residuals = [y - y.mean() - slope * x for x, y in zip(days, logs, strict=True)]
    if len(windows) == 1:
        variance = residuals[0] @ residuals[0] / (len(days[0]) - 2) / spread
    else:
        scores = np.array([x @ e for x, e in zip(days, residuals, strict=True)])
        variance = scores @ scores / spread**2 * len(windows) / (len(windows) - 1)
    return float(slope), math.sqrt(variance)


def _transmission(growth: float, settings: GrowthSettings) -> float:
    if (transmission := growth + 1 / settings.infectious_days) < 0:
        raise InputError(
            f"active cases fall by {-growth:.3g} a day, faster than infections of "
            f"{settings.infectious_days:g} days can end; lower --infectious-days or --window-days"
        )
    return transmission


def _summary(window: pd.DataFrame) -> dict[str, object]:
    growth, error = _common_slope([window])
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
