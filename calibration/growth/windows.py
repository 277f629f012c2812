"""The reports to which growth is fitted, and the slope through them."""

import math

import numpy as np
import pandas as pd

from calibration.cases.incidence import (
    builds_up,
    daily_rates,
    from_first_cases,
    not_recovered,
    summed_from_first_day,
)
from calibration.cases.series import Reading, Region
from calibration.growth.active import Active, NoWindowError
from calibration.growth.settings import MIN_REPORTS, GrowthSettings
from planner.settings import InputError

SAME_GROWTH = 0.1
"""Two slopes agree if they are within this share of each other, or two standard errors."""


def fitted_window(
    active: Active, region: Region, settings: GrowthSettings, remarks: list[str]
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
        growth, error = common_slope([_window(rates, region, settings, [], first)])
    except NoWindowError:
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
    if not region.one_of_many and growth + 2 * error < common_slope([window])[0] / 2 > 0:
        remarks.append(
            f"New cases grow by only {growth:.3f} a day (standard error {error:.3f}), so the "
            "growth may belong to the window's first days; try another --threshold."
        )
    return window


def _sum_misleads(
    active: Active,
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
        excess = common_slope([_window(active.values, region, settings, [])])[0] - growth
    except NoWindowError:
        return unknown_past
    if active.are_totals and (active.values - cases.values).iloc[:2].any() and excess < growth:
        return False  # Early recoveries show that the file knows of those ill at its start.
    # Cases that are missing from a sum make it grow too fast, and those long past too slowly.
    if not (begins or active.are_totals):
        excess = abs(excess)
    return excess > max(2 * error, SAME_GROWTH * abs(growth))


def _check_recoveries(active: Active, region: Region, settings: GrowthSettings) -> None:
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
        raise NoWindowError(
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
        raise NoWindowError(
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


def common_slope(windows: list[pd.DataFrame]) -> tuple[float, float]:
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
