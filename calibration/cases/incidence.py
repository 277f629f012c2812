"""What new cases tell of an outbreak, where their running total would mislead."""

import numpy as np
import pandas as pd

from calibration.cases.series import Reading
from planner.units import WEEK_DAYS

BUILD_UP_REPORTS = 3
BUILD_UP_SHARE = 0.3
"""A series builds up if its first reports of cases average this share of those at the threshold."""
LEAST_MISSED = 20
"""Recoveries have stopped, and not paused by chance, once so many more were due."""


def daily_rates(cases: Reading, opens: pd.Timestamp) -> pd.Series:
    """New cases a day, from `opens`. A report of none is joined to the next.

    The first report may hold a backlog, and is left out. So is one that lowers the total, with
    the two beside it, as either may hold the error that it corrects.
    """
    days = (cases.first_days.index - pd.DatetimeIndex(cases.first_days)).days + 1
    elapsed = pd.Series(days, cases.first_days.index).cumsum()
    totals = cases.values[cases.values.diff().fillna(cases.values) != 0]
    new = totals.diff()
    rates = new / elapsed.reindex(totals.index, fill_value=0).diff()
    doubtful = (new < 0) | (new.shift(1) < 0) | (new.shift(-1) < 0)
    if (cases.new[cases.new.index < opens].iloc[-1:] == 0).any() and not builds_up(cases, opens):
        # The zeros before the window may be days on which nobody counted.
        doubtful |= totals.index == opens
    return rates[~doubtful].dropna().loc[opens:]


def builds_up(cases: Reading, opens: pd.Timestamp) -> bool:
    """Whether the series shows new cases rising from a few. One low report shows nothing."""
    new = cases.new[cases.new > 0]
    first = new[new.index < opens].iloc[:BUILD_UP_REPORTS]
    level = max(new.loc[:opens].iloc[-3:].median(), new.loc[opens:].iloc[:WEEK_DAYS].median())
    return len(first) == BUILD_UP_REPORTS and bool(first.mean() <= BUILD_UP_SHARE * level)


def from_first_cases(cases: Reading, threshold: float) -> bool:
    """Whether the file itself says that there were hardly any cases before it."""
    totals = cases.values
    told = cases.counts == "cumulative" or totals.iloc[0] == 0
    return bool(told and totals[totals > 0].iloc[0] < threshold / 10)


def summed_from_first_day(totals: pd.Series, growth: float) -> bool:
    """Whether running totals begin at once, with no more than one report's cases."""
    if not totals.iloc[:2].any():
        return False
    totals = totals[totals > 0]
    new, week_later = totals.diff(), totals.index[0] + pd.Timedelta(weeks=1)
    same_weekday = new.get(week_later, 0) * np.exp(-WEEK_DAYS * growth)
    return bool(totals.iloc[0] <= 1.5 * max(new.iloc[1:3].max(), same_weekday))


def frozen_from(recovered: pd.Series, cases: pd.Series) -> pd.Timestamp | None:
    """The date from which total recoveries only repeat their last value, while cases go on."""
    moves = recovered.index[recovered.diff() > 0]
    if len(moves) < 3 or moves[-1] == recovered.index[-1]:
        return None
    moves = moves[-WEEK_DAYS:]
    still, later = recovered.index[-1] - moves[-1], recovered.loc[moves[-1] :]
    due = (later.iloc[0] - recovered[moves[0]]) * (still / (moves[-1] - moves[0]))
    new_cases = cases.diff().loc[later.index[1] : later.index[-1]].sum()
    paused = still <= max(pd.Timedelta(days=3), (moves[1:] - moves[:-1]).max())
    return None if paused or min(due, new_cases) < LEAST_MISSED else later.index[1]


def not_recovered(totals: pd.Series, infectious_days: float) -> pd.Series:
    """Active cases, if they recover at a steady rate."""
    staying = np.exp(-totals.index.to_series().diff().dt.days.fillna(0) / infectious_days)
    active = [0.0]
    for share, new in zip(staying, totals.diff().fillna(totals), strict=True):
        active.append(share * active[-1] + new)
    return pd.Series(active[1:], totals.index)
