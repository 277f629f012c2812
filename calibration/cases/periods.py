"""The days that each report covers."""

import numpy as np
import pandas as pd

from calibration.cases.dating import named_end
from calibration.cases.names import NEW_COUNTS
from calibration.tables.options import Counts
from calibration.tables.table import Table, fold
from planner.units import WEEK_DAYS

MONTH_DAYS = range(28, 32)


def step_days(dates: pd.Index) -> int:
    """The usual number of days between one date and the next."""
    steps, times = np.unique(_gaps(dates), return_counts=True)
    return int(steps[times.argmax()]) if len(dates) > 1 else 1


def is_monthly(dates: pd.Index) -> bool:
    on_edges = dates.is_month_start.all() or dates.is_month_end.all()
    return len(dates) > 1 and (on_edges or step_days(dates) in MONTH_DAYS[2:])


def new_counts(dates: pd.Index) -> Counts:
    """What new counts on these dates are called."""
    return (
        "monthly" if is_monthly(dates) else "weekly" if step_days(dates) == WEEK_DAYS else "daily"
    )


def every_period(dates: pd.Index) -> pd.Index:
    """The days, weeks or months from the first of these dates to the last."""
    if len(dates) > 2 and (dates.is_month_start.all() or dates.is_month_end.all()):
        unit = "MS" if dates[0].day == 1 else "ME"
    else:
        unit = "7D" if len(dates) > 2 and not (_gaps(dates) % WEEK_DAYS).any() else "D"
    return pd.date_range(dates[0], dates[-1], freq=unit, name=dates.name).as_unit(dates.unit)


def last_days(table: Table, dates: pd.Index, column: str, kind: Counts) -> pd.Index:
    """The last day of each report, where the file may date a week or month by its first."""
    step, monthly, is_new = step_days(dates), is_monthly(dates), kind in NEW_COUNTS
    if step < WEEK_DAYS and not table.options.dated_by:
        return dates
    end = table.options.dated_by or named_end(column)
    if end is None and monthly and dates.is_month_start.all():
        end = "start" if is_new or "month" in fold(column) else None
    elif end is None and "week" in fold(column) and (dates.day_of_week == 0).all():
        end = "start"
    period = "month" if monthly else "week" if step == WEEK_DAYS else "period"
    if end == "start":
        table.note(
            f"each date is taken as the start of its {period}, and moved to the last day; "
            "--dated-by end says otherwise"
        )
        length = pd.DateOffset(months=1) if monthly else pd.Timedelta(days=step)
        return dates + length - pd.Timedelta(days=1)
    if is_new:
        table.note(
            f"each date is taken as the end of its {period}; --dated-by start says otherwise"
        )
    return dates


def without_idle_weekdays(table: Table, totals: pd.Series, what: str) -> pd.Series:
    """Running totals, less the weekdays on which a busy series never has anything to report."""
    if (
        len(totals) < 2 * WEEK_DAYS
        or step_days(totals.index) > 1
        or table.options.gaps == "missing"
    ):
        return totals
    new, weekday = np.diff(totals.to_numpy()), totals.index.day_of_week.to_numpy()
    busy = np.convolve(new, np.ones(WEEK_DAYS), "same") >= 10 * WEEK_DAYS
    on = [weekday[1:] == day for day in range(WEEK_DAYS)]
    idle = [day for day, rows in enumerate(on) if not new[rows].any() and busy[rows].sum() >= 2]
    if not idle:
        return totals
    table.note(
        f"{what} is never reported on {len(idle)} day(s) of the week, which the next report is "
        "taken to cover; --gaps missing keeps them as zeros"
    )
    return totals[~np.isin(weekday, idle) | ((np.arange(len(totals)) == 0) & (totals != 0))]


def covered_days(table: Table, totals: pd.Series, what: str) -> np.ndarray:
    """How many days each new count covers: its own, or all those since the report before."""
    dates, step = totals.index, step_days(totals.index)
    own = np.full(len(dates), step)
    if is_monthly(dates):
        own = (dates - (dates + pd.Timedelta(days=1) - pd.DateOffset(months=1))).days.to_numpy() + 1
    since = np.append(own[0], _gaps(dates))
    own = np.minimum(own, since)
    if not (after_gap := since > own).any() or table.options.gaps == "missing":
        return own
    if table.options.gaps == "covered":
        covers = after_gap
    elif step >= WEEK_DAYS:
        return own
    else:
        covers = after_gap & _by_schedule(dates, since)
        if (same_weekday := covers & (dates.day_of_week == dates[0].weekday())).any():
            own[0] = since[same_weekday].min()
        rates = np.diff(totals.to_numpy(), prepend=0) / np.where(covers, since, own)
        covers |= _by_size(dates, rates, since / own, after_gap & ~covers)
    if covers.any():
        table.note(
            f"a count in {what} that follows days without a report, such as a weekend, is taken "
            "to cover them; --gaps missing says otherwise"
        )
    return np.where(covers, since, own)


def _gaps(dates: pd.Index) -> np.ndarray:
    return np.diff(dates.to_numpy("datetime64[D]")).astype(int)


def _by_schedule(dates: pd.Index, since: np.ndarray) -> np.ndarray:
    """The gaps that come week after week, and the holidays of a series that never has weekends."""
    if dates.day_of_week.nunique() < WEEK_DAYS and (dates[-1] - dates[0]).days >= WEEK_DAYS:
        return since <= WEEK_DAYS
    gaps = pd.Series(since, dates)
    weeks = (-2, -1, 1, 2)
    alike = [gaps.reindex(dates + pd.Timedelta(weeks=k)).to_numpy() == since for k in weeks]
    return np.asarray(np.sum(alike, axis=0) >= 2)


def _by_size(
    dates: pd.Index, rates: np.ndarray, periods: np.ndarray, doubtful: np.ndarray
) -> np.ndarray:
    """The doubtful counts that are nearer to all the days' worth than to one's, by those nearby."""
    day, logs = (dates - dates[0]).days.to_numpy(), np.log(np.maximum(rates, 0.5))
    nearby = pd.Series(logs[~doubtful]).rolling(3, center=True, min_periods=1).mean()
    expected = np.interp(day, day[~doubtful], nearby)
    return np.asarray(doubtful & (logs - expected > np.log(periods) / 2))
