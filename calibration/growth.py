"""Transmission from the early growth of active cases, after Alvarez, Argente and Lippi.

While nearly everyone is susceptible, I'/I = beta - gamma. So the slope of log active cases is
growth, and transmission is growth plus the recovery rate. A latent period slows growth, so the same
growth then needs more transmission.
"""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from calibration.cases.casefile import CaseFile
from calibration.cases.companions import companion_file, matching_region, read_companion
from calibration.cases.incidence import (
    builds_up,
    daily_rates,
    from_first_cases,
    frozen_from,
    not_recovered,
    summed_from_first_day,
)
from calibration.cases.names import Measure
from calibration.cases.series import Reading, Region, separate_regions
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from planner.durations import MOST_DAYS
from planner.settings import InputError, Positive, Settings, with_parameters

MIN_REPORTS = 3
SAME_GROWTH = 0.1
"""Two slopes agree if they are within this share of each other, or two standard errors."""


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


class _NoWindowError(InputError):
    """A region has too few cases or reports to fit. When pooling, it is left out."""


class _Active(NamedTuple):
    values: pd.Series
    """By date, NaN where a part is missing."""
    cases: Reading | None = None
    """The cases, where `values` are made from their sum."""
    has_recoveries: bool = False
    are_totals: bool = False
    """Whether cases and recoveries are both published as running totals."""
    stopped: tuple[pd.Timestamp, str] | None = None
    """The date from which recoveries are no longer counted, and what is published instead."""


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
            active = _active(region, removed, settings.threshold, remarks)
            windows.append(_fitted_window(active, region, settings, remarks))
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


def _transmission(growth: float, settings: GrowthSettings) -> float:
    """R0 is (1 + rL)(1 + rD), for exponential latent and infectious periods."""
    for name, days in (("infectious", settings.infectious_days), ("latent", settings.latent_days)):
        if 1 + growth * days < 0:
            raise InputError(
                f"active cases fall by {-growth:.3g} a day, faster than {name} periods of "
                f"{days:g} days can end; lower --{name}-days or --window-days"
            )
    return (growth + 1 / settings.infectious_days) * (1 + growth * settings.latent_days)


def _active(
    region: Region, removed: dict[Measure, CaseFile], threshold: float, remarks: list[str]
) -> _Active:
    """Active cases; or cumulative cases, if there are none."""
    options = region.file.table.options
    if region.has("active") and not (removed and region.has("cases")):
        main = region.read("active")
        if main.values.max() < min(1, threshold) and region.has("cases"):
            remarks.append("Prevalence is a share, not a number of people, so the cases are used.")
            main = region.read("cases")
    elif region.one_of_many and "cases" in region.file.sources and not region.has("cases"):
        raise _NoWindowError
    else:
        main = region.read("cases")
    if main.counts == "active":
        remarks.append("The file gives active cases, so nothing is taken off them.")
        return _Active(main.values)
    try:
        parts = {m: matching_region(region, file, options.region) for m, file in removed.items()}
    except InputError:
        if region.one_of_many and all(file.layout.regions for file in removed.values()):
            raise _NoWindowError from None
        raise
    if removed or region.has("recovered"):
        own: tuple[Measure, ...] = ("deaths", "recovered")
        parts = {m: region for m in own if region.has(m)} | parts
    if parts:
        remarks.append(f"Active cases are cases less {' and '.join(sorted(parts))}.")
    active = main.values
    kinds: set[str] = {main.counts}
    stopped = None
    for measure, part in parts.items():
        if part.one_of_many and measure in part.file.sources and not part.has(measure):
            raise _NoWindowError
        reading = read_companion(part, measure, main)
        kinds.add(reading.counts)
        if reading.values.index.intersection(active.index).empty:
            raise InputError(
                f"{part.file.table.name} has no {measure} on any date of the cases; give files "
                "that cover the same dates"
            )
        totals = reading.values.reindex(active.index)
        if measure == "recovered":
            if frozen := frozen_from(reading.values, main.values):
                stopped, totals = (frozen, "unchanged"), totals.mask(totals.index >= frozen)
            elif measure in part.stopped:
                stopped = part.stopped[measure], "as 0"
        # Publishers leave the days before the first death or recovery empty.
        if (early := totals.ffill().isna() & (active > 0)).any():
            remarks.append(f"Before their first report, {measure} are taken as 0.")
        active = active - totals.mask(early, 0)
    if "recovered" not in parts:
        return _Active(active, main)
    if stopped and region.one_of_many:
        remarks.append("Where recoveries are no longer counted, the window ends with them.")
    return _Active(active, main, True, kinds == {"cumulative"}, stopped)


def _population(region: Region, removed: dict[Measure, CaseFile]) -> float | None:
    """Johns Hopkins gives the US population only in its file of deaths."""
    asked = region.file.table.options.region
    others = (matching_region(region, file, asked) for file in removed.values())
    return region.population() or next(filter(None, map(Region.population, others)), None)


def _fitted_window(
    active: _Active, region: Region, settings: GrowthSettings, remarks: list[str]
) -> pd.DataFrame:
    """The window of active cases, or of what best stands for them."""
    _check_recoveries(active, region, settings)
    if active.cases is None:
        return _window(active.values, region, settings, remarks)
    cases, days = active.cases, settings.infectious_days
    where = " in some regions" if region.one_of_many else ""
    if active.are_totals:
        _opening(active.values, region, settings)
    opens = _opening(cases.values, region, settings)
    rates = daily_rates(cases, opens) * days
    first, shows_start = max([opens, *rates.index[:1]]), builds_up(cases, opens)
    try:
        growth, error = _common_slope([_window(rates, region, settings, [], first)])
    except _NoWindowError:
        if cases.counts != "cumulative" and opens == cases.values.index[0]:
            raise
        growth = error = math.nan
    if not shows_start and _sum_misleads(active, cases, growth, error, region, settings):
        remarks.append(
            f"The sum of cases is no guide to growth{where}, as when a series starts mid-outbreak, "
            f"so new cases a day, times {days:g} infectious days, stand for active."
        )
        window = _window(rates, region, settings, remarks, first)
        if (cases.new.loc[opens : window["date"].iloc[-1]] < 0).any():
            remarks.append("A report that lowers the total is left out, with the two beside it.")
        return window
    if not active.has_recoveries and growth + 2 * error < 0:
        remarks.append(
            f"New cases fall in the window{where}, and their sum cannot, so each is taken to stay "
            f"active for {days:g} days on average."
        )
        return _window(not_recovered(cases.values, days), region, settings, remarks, opens)
    if not active.has_recoveries:
        remarks.append("There are no counts of recoveries, so cumulative cases stand for active.")
    window = _window(active.values, region, settings, remarks)
    if not region.one_of_many and growth + 2 * error < _common_slope([window])[0] / 2 > 0:
        remarks.append(
            f"New cases grow by only {growth:.3f} a day (standard error {error:.3f}), so the "
            "growth may belong to the window's first days; try another --threshold."
        )
    return window


def _sum_misleads(
    active: _Active,
    cases: Reading,
    growth: float,
    error: float,
    region: Region,
    settings: GrowthSettings,
) -> bool:
    """Whether new cases, which have this slope, should replace a sum that may lack its start."""
    if math.isnan(growth):
        return False
    if active.are_totals and not summed_from_first_day(cases.values, growth):
        return False
    begins = from_first_cases(cases, settings.threshold)
    # New counts do not tell how many came before them, and their sum can only grow.
    unknown_past = cases.counts != "cumulative" and not begins
    if unknown_past and (cases.values.iloc[0] >= settings.threshold or growth < 2 * error):
        return True
    try:
        excess = _common_slope([_window(active.values, region, settings, [])])[0] - growth
    except _NoWindowError:
        return unknown_past
    if active.are_totals and (active.values - cases.values).iloc[:2].any() and excess < growth:
        return False  # Early recoveries show that the file knows of those ill at its start.
    # Cases that are missing from a sum make it grow too fast, and those long past too slowly.
    if not (begins or active.are_totals):
        excess = abs(excess)
    return excess > max(2 * error, SAME_GROWTH * abs(growth))


def _check_recoveries(active: _Active, region: Region, settings: GrowthSettings) -> None:
    """One region's recoveries must last through its window. Pooled, the window ends with them."""
    if active.stopped is None or region.one_of_many:
        return
    stopped, published = active.stopped
    reached = active.values.index[active.values >= settings.threshold]
    if settings.last_date and settings.last_date < stopped.date():
        return
    if reached.empty or (stopped - reached[0]).days < settings.window_days:
        columns = region.file.sources["cases"]
        alone = f"--value-column {columns[0]!r}" if len(columns) == 1 else "no --recovered"
        raise InputError(
            f"{region.file.table.name}: recoveries are published {published} from "
            f"{stopped.date()}, before the window ends, so active cases are unknown from "
            f"then; give {alone} to fit the cases alone, or an earlier --last-date"
        )


def _where(region: Region) -> str:
    return region.file.table.name + (f", {region.name!r}" if region.name else "")


def _opening(active: pd.Series, region: Region, settings: GrowthSettings) -> pd.Timestamp:
    active = active.dropna().loc[: settings.last_date and pd.Timestamp(settings.last_date)]
    if not (reached := active >= settings.threshold).any():
        raise _NoWindowError(
            f"{_where(region)}: active cases never reach {settings.threshold:g}"
            + (f" by {settings.last_date}" if settings.last_date else "")
            + f" (the most is {max(active, default=0):g}); lower --threshold"
        )
    return reached.idxmax()


def _window(
    active: pd.Series,
    region: Region,
    settings: GrowthSettings,
    remarks: list[str],
    opens: pd.Timestamp | None = None,
) -> pd.DataFrame:
    active = active.dropna().loc[: settings.last_date and pd.Timestamp(settings.last_date)]
    first = opens or _opening(active, region, settings)
    day = (active.index - first).days
    inside = (day >= 0) & (day < settings.window_days)
    kept = inside & (active > 0)
    if kept.sum() < MIN_REPORTS:
        raise _NoWindowError(
            f"{_where(region)}: only {kept.sum()} report(s) with cases in the "
            f"{settings.window_days} days from {first.date()}, and {MIN_REPORTS} are needed; "
            "lower --threshold, or raise --window-days"
        )
    if not region.one_of_many:
        remarks.append(
            f"Growth is fitted to {kept.sum()} reports in the {settings.window_days} days from "
            f"{first.date()}"
            + ("." if opens else f", the first day with {settings.threshold:g} active cases.")
        )
        if first == active.index[0] and not opens:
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
