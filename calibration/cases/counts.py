"""Dated counts: telling running totals from new cases, and naming what is odd in them."""

import numpy as np
import pandas as pd

from calibration.tables.options import Counts
from calibration.tables.table import Table
from planner.settings import InputError
from planner.units import WEEK_DAYS


def step_days(dates: pd.Index) -> int:
    """The usual number of days between one date and the next."""
    return int(dates.to_series().diff().dt.days.mode().iloc[0]) if len(dates) > 1 else 1


def infer_counts(table: Table, grid: pd.DataFrame, what: str) -> Counts:
    """The kind of count in `grid` (dates by places), where no name or option tells it."""
    filled = grid.ffill()
    changes = filled.diff()
    falls, moves = int((changes < 0).sum().sum()), int((changes.abs() > 0).sum().sum())
    # Publishers revise their totals now and then, by little; new cases go up and down by much.
    slight = bool((filled >= 0.75 * filled.cummax())[filled.notna()].all(axis=None))
    if falls == 0 or (falls <= max(1, 0.05 * moves) and moves >= 10 and slight):
        table.note(
            f"{what} {'seldom' if falls else 'never'} falls, so it is read as running totals; "
            "give --counts daily, weekly or active if it is not"
        )
        return "cumulative"
    if falls >= max(2, 0.15 * moves):
        kind: Counts = "weekly" if step_days(grid.index) == WEEK_DAYS else "daily"
        table.note(
            f"{what} often falls, so it is read as {kind} new counts; give --counts cumulative "
            "or active if it is not"
        )
        return kind
    first = changes.index[(changes < 0).any(axis=1)][0]
    raise InputError(
        f"{table.name}: {what} falls on {first.date()} but mostly rises, so it could be new counts "
        "or falling totals; give --counts daily, weekly, cumulative or active"
    )


def add_places(grid: pd.DataFrame, kind: Counts) -> pd.Series:
    """The sum over places, with new counts turned into running totals."""
    if kind in ("daily", "weekly"):
        return grid.sum(axis=1).cumsum()
    # A place that skips a report still has its earlier total.
    return grid.ffill().sum(axis=1)


def note_oddities(table: Table, grid: pd.DataFrame, kind: Counts, what: str) -> None:
    """Name gaps, falling totals and fractions."""
    values = add_places(grid, kind)
    step = step_days(values.index)
    if step > 1:
        table.note(f"{what} is reported every {step} days")
    expected = pd.date_range(values.index[0], values.index[-1], freq=f"{step}D")
    if step <= WEEK_DAYS and len(missing := expected.difference(values.index)):
        effect = "; their counts are not in the totals" if kind in ("daily", "weekly") else ""
        table.note(
            f"{what} is missing on {len(missing):,} of {len(expected):,} dates, first on "
            f"{missing[0].date()}{effect}"
        )
    if skipped := int((grid.isna() & grid.ffill().notna()).sum().sum()):
        effect = "count as 0" if kind in ("daily", "weekly") else "keep their last value"
        table.note(f"parts of {what} are missing {skipped:,} times, and {effect}")
    if kind != "active" and len(falls := values.index[values.diff() < 0]):
        table.note(
            f"{what} has a falling total on {len(falls):,} of its dates, first on "
            f"{falls[0].date()}; it is kept as published"
        )
    if kind != "active" and np.any(values % 1):
        table.note(
            f"{what} is not in whole numbers; if points mark thousands, give --decimal comma"
        )


def note_oddities_somewhere(table: Table, values: pd.Series, kind: Counts, what: str) -> None:
    """The same for one of many regions, in words that do not change from one to the next."""
    if len(np.unique(np.diff(values.index))) > 1:
        table.note(f"{what} is missing on some dates in some regions; --region shows where")
    if kind != "active" and (values.diff() < 0).any():
        table.note(f"{what} has falling totals in some regions; --region shows where")
