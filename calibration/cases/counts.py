"""Dated counts: telling running totals from new cases, and naming what is odd in them."""

import numpy as np
import pandas as pd

from calibration.cases.casefile import CaseFile
from calibration.cases.names import NEW_COUNTS, Measure, meaning, says_cumulative
from calibration.cases.periods import new_counts, step_days
from calibration.cases.strata import has_strata_beside
from calibration.tables.options import Counts
from calibration.tables.table import Table
from planner.settings import InputError
from planner.units import WEEK_DAYS


def _falls_and_moves(grid: pd.DataFrame) -> tuple[int, int, bool]:
    """How often the values fall, how often they change, and whether every fall is slight."""
    filled = grid.ffill().to_numpy()
    changes = np.diff(filled, axis=0)
    # Publishers revise their totals now and then, by little; new cases go up and down by much.
    slight = not (filled < 0.75 * np.fmax.accumulate(filled)).any()
    return int((changes < 0).sum()), int((abs(changes) > 0).sum()), slight


def seldom_falls(grid: pd.DataFrame) -> bool:
    falls, moves, slight = _falls_and_moves(grid)
    return falls == 0 or (falls <= max(1, 0.05 * moves) and moves >= 10 and slight)


def often_falls(grid: pd.DataFrame) -> bool:
    falls, moves, slight = _falls_and_moves(grid)
    # New counts that grow fast fall only now and then, but far while they are small.
    return falls >= max(2, 0.15 * moves) or (not slight and falls >= max(3, 0.05 * moves))


def cannot_be_totals(grid: pd.DataFrame) -> bool:
    """Whether the sum falls more often, and further, than revisions could explain."""
    whole = grid.ffill().sum(axis=1).to_frame()
    falls, moves, _ = _falls_and_moves(whole)
    changes = np.diff(whole[0])
    lost, gained = -changes[changes < 0].sum(), changes[changes > 0].sum()
    return falls >= max(3, 0.15 * moves) and bool(lost > 0.1 * gained)


def named_counts(file: CaseFile, measure: Measure) -> Counts | None:
    """The kind of count by its name in the file, else by the publisher."""
    named = (
        meaning(name).counts
        for name in file.names(measure)
        if meaning(name).counts != "cumulative"
        or says_cumulative(name)
        or not (file.layout.dates and has_strata_beside(file.table.columns, name))
    )
    return next(filter(None, named), file.layout.counts)


def stated_counts(file: CaseFile, measure: Measure, grid: pd.DataFrame) -> Counts | None:
    """The kind of count by the user's word, else its name, unless the values belie either."""
    table, what, options = file.table, file.describe(measure), file.table.options
    if measure in ("active", "positivity", "population"):
        return "active"
    if file.is_line_list:
        return "daily"
    named, names = named_counts(file, measure), file.names(measure)
    asked = None if options.counts == "linelist" else options.counts
    asked = None if asked == "active" and measure != file.main else asked
    outright = any(map(says_cumulative, names))
    if asked is None:
        if named == "cumulative" and names and not outright and cannot_be_totals(grid):
            return None  # A total over ages or regions.
        return named
    # One --counts serves every column and file, and "weekly" may only mean how often.
    if asked in NEW_COUNTS and named == "cumulative" and len(grid) > 2 and seldom_falls(grid):
        if outright or measure != "cases":
            table.note(f"{what} is a running total by its name and values, whatever --counts says")
            return named
        if names and not options.value_column:
            raise InputError(
                f"{table.name}: {what} is a running total by its name and values; give --counts "
                f"cumulative, or --value-column {names[-1]!r} if it does hold {asked} counts"
            )
    if asked == "cumulative" and named in NEW_COUNTS and cannot_be_totals(grid):
        table.note(f"{what} holds new counts by its name and values, whatever --counts says")
        return named
    return asked


def infer_counts(file: CaseFile, grid: pd.DataFrame, what: str) -> Counts:
    """The kind of count in `grid` (dates by places), where no name or option tells it."""
    table = file.table
    if seldom_falls(grid):
        # Numbered weeks and months mostly hold new counts, and these too rise early in a wave.
        rises = np.diff(grid.ffill().sum(axis=1))
        by_period = file.dated_by_end and step_days(grid.index) >= WEEK_DAYS
        if by_period and rises[-1] > rises.max() / 2 and len(rises) < 26:
            raise InputError(
                f"{table.name}: {what} is still rising, so it could be new counts or running "
                f"totals; give --counts {new_counts(grid.index)} or --counts cumulative"
            )
        table.note(
            f"{what} {'seldom' if _falls_and_moves(grid)[0] else 'never'} falls, so it is read as "
            "running totals; give --counts daily, weekly or active if it is not"
        )
        return "cumulative"
    # A running total has no row for the cases whose date is unknown.
    if often_falls(grid) or (file.undated_rows and _falls_and_moves(grid)[1] < 10):
        kind = new_counts(grid.index)
        table.note(
            f"{what} rises and falls, so it is read as {kind} new counts; give --counts cumulative "
            "or active if it is not"
        )
        return kind
    first = grid.index[(grid.ffill().diff() < 0).any(axis=1)][0]
    raise InputError(
        f"{table.name}: {what} falls on {first.date()} but mostly rises, so it could be new counts "
        "or falling totals; give --counts daily, weekly, cumulative or active"
    )


def until_stopped(grid: pd.DataFrame) -> pd.DataFrame:
    """Running totals without the zeros that a publisher writes once it has stopped counting."""
    totals = np.nansum(grid.to_numpy(), axis=1)
    if not totals.any():
        return grid
    last = np.flatnonzero(totals)[-1]
    stopped = last + 1 < len(grid) and totals[last] >= max(10, 0.75 * totals.max())
    return grid.iloc[: last + 1] if stopped and not often_falls(grid.iloc[: last + 1]) else grid


def add_places(grid: pd.DataFrame, kind: Counts) -> pd.Series:
    """The sum over places, with new counts turned into running totals."""
    if kind in NEW_COUNTS:
        return grid.sum(axis=1).cumsum()
    # A place that skips a report still has its earlier total.
    return grid.ffill().sum(axis=1)


def note_oddities(
    table: Table, grid: pd.DataFrame, first_days: pd.Series, kind: Counts, what: str
) -> None:
    """Name gaps, falling totals and fractions. `first_days` is that of the reading."""
    values = add_places(grid, kind)
    step = step_days(values.index)
    if 1 < step <= 2 * WEEK_DAYS:
        table.note(f"{what} is reported every {step} days")
    expected = pd.date_range(values.index[0], values.index[-1], freq=f"{step}D")
    missing = expected.difference(values.index)
    if kind in NEW_COUNTS:
        missing = missing[~(first_days.reindex(missing, method="bfill") <= missing).to_numpy()]
    if step <= WEEK_DAYS and len(missing):
        effect = "; their counts are not in the totals, unless you give --gaps covered"
        table.note(
            f"{what} is missing on {len(missing):,} of {len(expected):,} dates, first on "
            f"{missing[0].date()}{effect if kind in NEW_COUNTS else ''}"
        )
    begun = grid.ffill().notna().to_numpy() | (kind in NEW_COUNTS)
    if skipped := int((grid.isna().to_numpy() & begun).sum()):
        effect = "count as 0" if kind in NEW_COUNTS else "keep their last value"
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
