"""The days that each report covers."""

import numpy as np
import pandas as pd

from calibration.cases.dating import named_end
from calibration.cases.names import NEW_COUNTS
from calibration.tables.options import Counts
from calibration.tables.table import Table, fold
from planner.units import WEEK_DAYS

BUSY_PER_DAY = 10
"""With so many cases, a day seldom has none by chance."""


def step_days(dates: pd.Index) -> int:
    """The usual number of days between one date and the next."""
    steps, times = np.unique(_gaps(dates), return_counts=True)
    return int(steps[times.argmax()]) if len(dates) > 1 else 1


def is_monthly(dates: pd.Index) -> bool:
    on_edges = dates.is_month_start.all() or dates.is_month_end.all()
    return len(dates) > 1 and (on_edges or step_days(dates) in (30, 31))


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


def report_days(table: Table, totals: pd.Series, kind: Counts, what: str) -> pd.Series:
    """By the date of each report, how many days it covers. A first running total has NaN."""
    new = totals.diff()
    days = totals.index.to_series().diff().dt.days
    if kind in NEW_COUNTS:
        new = new.fillna(totals)
        days = pd.Series(_covered_days(table, totals, what), totals.index)
    if table.options.gaps == "missing" or not (idle := _idle_days(new)).any():
        return days
    table.note(
        f"{what} has nothing on the same days week after week, so the next report is taken to "
        "cover them; --gaps missing keeps them as zeros"
    )
    elapsed = days.fillna(0).cumsum()[~idle]
    # The first report is taken to cover as much as that of a week later.
    covered = elapsed.diff()
    first = covered.get(covered.index[0] + pd.Timedelta(weeks=1), elapsed.iloc[0])
    return covered.fillna(first).where(days.notna())


def _idle_days(new: pd.Series) -> np.ndarray:
    """The zeros of a busy series that come on the same weekday in the weeks around."""
    zero = (new == 0).to_numpy()
    if not zero.any() or step_days(new.index) > 1:
        return np.zeros(len(new), bool)
    week = new.rolling(WEEK_DAYS, center=True, min_periods=1).mean().to_numpy()
    return np.asarray(zero & (week >= BUSY_PER_DAY) & _recurs(new.index, zero))


def _recurs(dates: pd.Index, values: np.ndarray) -> np.ndarray:
    """Whether each value comes again on its weekday, in two of the four nearest weeks."""
    series = pd.Series(values, dates)
    alike = [series.reindex(dates + pd.Timedelta(weeks=k)) == values for k in (-2, -1, 1, 2)]
    return np.asarray(np.sum(alike, axis=0) >= 2)


def _covered_days(table: Table, totals: pd.Series, what: str) -> np.ndarray:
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
    return _recurs(dates, since)


def _by_size(
    dates: pd.Index, rates: np.ndarray, periods: np.ndarray, doubtful: np.ndarray
) -> np.ndarray:
    """The doubtful counts that are nearer to all the days' worth than to one's, by those nearby."""
    day, logs = (dates - dates[0]).days.to_numpy(), np.log(np.maximum(rates, 0.5))
    nearby = pd.Series(logs[~doubtful]).rolling(3, center=True, min_periods=1).mean()
    expected = np.interp(day, day[~doubtful], nearby)
    return np.asarray(doubtful & (logs - expected > np.log(periods) / 2))
