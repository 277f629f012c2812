"""What new cases tell of an outbreak, where their running total would mislead."""

import numpy as np
import pandas as pd

from calibration.cases.series import Reading

LATE_START = 0.2
"""A series starts mid-outbreak if its first new counts are this share of those at the threshold."""


def daily_rates(cases: Reading) -> pd.Series:
    """New cases a day. A report of none is joined to the next, and the first may hold a backlog."""
    totals = cases.values
    days = (cases.first_days.index - pd.DatetimeIndex(cases.first_days)).days + 1
    elapsed = pd.Series(days, cases.first_days.index).cumsum().reindex(totals.index, fill_value=0)
    rises = (totals > totals.cummax().shift(fill_value=0)).to_numpy()
    return (totals[rises].diff() / elapsed[rises].diff()).iloc[1:]


def starts_late(cases: Reading, opens: pd.Timestamp) -> bool:
    """Whether the series was well under way at its first report of a case."""
    new = cases.new[cases.values.reindex(cases.new.index) > 0]
    before = int((new.index < opens).sum())
    if before == 0:
        return True
    first, then = new.iloc[: max(1, before // 3)], new.iloc[before - 1 : before + 2]
    return bool(first.mean() > LATE_START * then.mean())


def not_recovered(totals: pd.Series, infectious_days: float) -> pd.Series:
    """Active cases, if they recover at a steady rate."""
    staying = np.exp(-totals.index.to_series().diff().dt.days.fillna(0) / infectious_days)
    active = [0.0]
    for share, new in zip(staying, totals.diff().fillna(totals), strict=True):
        active.append(share * active[-1] + new)
    return pd.Series(active[1:], totals.index)
