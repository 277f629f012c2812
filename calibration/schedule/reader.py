"""A lockdown plan from a table of days or dates, and levels."""

import math
import re
from datetime import date

import numpy as np
import pandas as pd

from calibration.schedule.places import (
    PLACE_NAMES,
    label_columns,
    place_columns,
    refuse_interleaved,
    rows_of_place,
    rows_of_plan,
)
from calibration.sheets import on_one_sheet, read_content
from calibration.tables.dates import is_date, is_serial
from calibration.tables.numbers import is_number
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from calibration.tables.table import Table, are_dates, fold
from planner.settings import InputError
from planner.units import WEEK_DAYS

_WHEN = ("day", "days", "date", "start", "startday", "startdate", "from", "time", "t")
_WEEK = ("week", "weeks", "weeknumber", "weekno", "startweek", "fromweek")
_IN_WEEKS = re.compile("week|wk|woche|semaine|semana|settimana")
_IN_OTHER_UNITS = re.compile("month|monat|year|jahr|quarter|hour|(epi|iso|mmwr|calendar|kalender)w")
_LEVEL = tuple(
    name + unit
    for name in ("level", "lockdown", "lockdownlevel", "lockdownrate", "share")
    for unit in ("", "percent", "pct")
)
_END = ("end", "endday", "enddate", "until", "to")
_LAST_DAY = 1_000_000
_INDEX = re.compile("stringency|index|baseline|change|mobility")
_SCALE_ADVICE = (
    "`scale`, the value that means a full lockdown (100 for a stringency index, -100 for a "
    "percent change in mobility)"
)


def read_schedule(
    path: Source,
    start: date | None = None,
    *,
    scale: float | tuple[float, float] | None = None,
    options: ReadOptions = DEFAULTS,
    notes: list[str] | None = None,
) -> tuple[list[float], list[float]]:
    r"""Read an open-loop plan, in the form that `Schedule` takes.

    Parameters
    ----------
    path : str, Path, pandas.DataFrame or pandas.Series
        A table of days or dates, and lockdown levels.
    start : datetime.date, optional
        The date of day 0. If unset, it is the earliest date in the table.
    scale : float or pair of float, optional
        For an index in place of levels: the value that means level 1, or those that mean 0 and 1.
    options : ReadOptions, optional
        The `value_column` and `region` to read, and whatever else the file leaves in doubt.
    notes : list of str, optional
        Remarks on how the file was read are added to this list.

    Returns
    -------
    days : list of float
        The rising days on which the level changes.
    levels : list of float
        The lockdown share that holds from each.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("plan.csv").write_text("date,level\n2020-03-23,0.7\n2020-04-22,0\n")
    >>> days, levels = epiplan.read_schedule("plan.csv")
    >>> epiplan.Schedule(days, levels)
    Schedule(days=[0.0, 30.0], levels=[0.7, 0.0])
    """
    content = on_one_sheet(read_content(path, options, notes))
    named = {fold(name) for name in (options.date_column, options.value_column) if name}
    known = {*_WHEN, *_WEEK, *_LEVEL, *PLACE_NAMES, *named}
    table = content.table(known.__contains__)
    when, values, labels = _cells(table, scale is not None)
    levels = _shares(table, values) if scale is None else _scaled(table, values, _ends(scale))
    plan = pd.DataFrame({"day": _days(table, when, start).to_numpy(), "level": levels.to_numpy()})
    refuse_interleaved(table, labels.reset_index(drop=True), plan)
    present = plan["level"].notna().to_numpy()
    plan, when = plan[present], when[present]
    table.refuse(
        when,
        plan["day"].duplicated() & ~plan.duplicated(),
        "comes twice with different levels; give each day once, or pick one region's rows with "
        "--region-column and --region",
    )
    plan = plan.drop_duplicates().sort_values("day")
    table.note(
        f"{len(plan)} levels are read from {values.name!r}, each holding from its {when.name!r}"
    )
    last_day, last_level = plan.iloc[-1]
    if last_level > 0:
        table.note(f"the last level, {last_level:.3g}, holds from day {last_day:g} for ever")
    if scale is not None:
        plan = plan[plan["level"].diff() != 0]
    return plan["day"].tolist(), plan["level"].tolist()


def _cells(table: Table, has_scale: bool) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """One place's days or dates, its values, and its other labels."""
    places = place_columns(table)
    naming = [column for level in places for column in level]
    if table.has_header and are_dates(table.columns) and not table.find(_WHEN):
        dates = [column for column in table.columns if is_date(column) or is_serial(column)]
        rows = rows_of_place(table, table.select([*naming, *dates]), places)
        if len(rows) > 1:
            raise InputError(
                f"{table.name} has a column for each date, and {len(rows)} rows; pick one with "
                "--region-column and --region"
            )
        when = pd.Series(dates, [table.first_line] * len(dates), object, "date")
        values = pd.Series(rows[dates].to_numpy()[0], rows.index.repeat(len(dates)), object, "row")
        return when, values, pd.DataFrame()
    day, level = _columns(table, naming, has_scale)
    labels = label_columns(table, [day, level, *naming])
    rows = table.select([day, level, *naming, *labels])
    rows = rows_of_plan(table, rows, places, _order(table, rows[day]), level)
    return rows[day], rows[level], rows[labels]


def _columns(table: Table, naming: list[str], has_scale: bool) -> tuple[str, str]:
    options = table.options
    when, level = table.find(_WHEN), table.find(_LEVEL)
    # Beside dates, a column called day may hold weekdays, or days of the month.
    if when and (table.find(["month"]) or not table.mostly(when, is_number)):
        when = table.find(["date"]) or when
    if not table.has_header and len(table.columns) == 2:
        when, level = table.columns
    when = table.require(options.date_column) if options.date_column else when
    level = table.require(options.value_column) if options.value_column else level
    dated = [column for column in table.columns if table.mostly(column, is_date)]
    when = when or (dated[0] if len(dated) == 1 else table.find(_WEEK))
    if when is None:
        raise InputError(
            f"{table.name} has the columns {', '.join(table.columns[:10])}; a schedule needs one "
            "called day, week or date, or one that is named with --date-column"
        )
    if fold(when) == "day" and table.find(["month"]) and not options.date_column:
        raise InputError(
            f"{table.name} seems to split its dates into month and day; write them in one column, "
            "or name a column that counts days with --date-column"
        )
    if end := table.find(_END):
        raise InputError(
            f"{table.name} has a column {end!r}, but a level holds until the next row; "
            "remove the column, and end each lockdown with a row of level 0"
        )
    if level is None:
        others = [column for column in table.columns if column not in (when, *naming)]
        if has_scale and len(others) == 1:
            return when, others[0]
        likely = [column for column in others if _INDEX.search(fold(column))] or others
        raise InputError(
            f"{table.name} has no column called level; name the one to read with --value-column "
            f"({', '.join(likely[:10]) or 'there is no other'})"
            + ("" if has_scale else f", and for an index give {_SCALE_ADVICE}")
        )
    return when, level


def _are_dates(when: pd.Series) -> bool:
    first = when.iloc[:200]
    return sum(is_date(cell) or is_serial(cell) for cell in first) > len(first) / 2


def _order(table: Table, when: pd.Series) -> pd.Series:
    """Numbers that rise with time. A fault matters only in the rows that are read."""
    try:
        if not _are_dates(when):
            return table.numbers(when)
        dates = table.dates(when)
        return (dates - dates.min()).dt.days
    except InputError:
        return pd.Series(np.nan, when.index)


def _days_in_unit(table: Table, column: str) -> int:
    name = fold(column)
    if "day" in name:
        return 1
    in_weeks = _IN_WEEKS.search(name)
    if _IN_OTHER_UNITS.search(name) or (in_weeks and table.find(["year"])):
        raise InputError(
            f"{table.name}: column {column!r} does not count days or weeks from the start; give "
            "those, or write dates like 2020-03-31"
        )
    if in_weeks:
        table.note(f"{column!r} counts weeks of {WEEK_DAYS} days, and week 0 begins on day 0")
    return WEEK_DAYS if in_weeks else 1


def _days(table: Table, when: pd.Series, start: date | None) -> pd.Series:
    if not _are_dates(when):
        days = table.amounts(when) * _days_in_unit(table, str(when.name))
        table.refuse(when, days > _LAST_DAY, "is too large for a day; write dates like 2020-03-31")
        return days
    dates = table.dates(when)
    origin = pd.Timestamp(start or dates.min()).normalize()
    table.note(f"day 0 is {origin.date()}")
    return (dates - origin).dt.days.astype(float)


def _shares(table: Table, cells: pd.Series) -> pd.Series:
    if _INDEX.search(fold(str(cells.name))) and table.find(_LEVEL) != cells.name:
        raise InputError(f"{table.name}: column {cells.name!r} is an index; give {_SCALE_ADVICE}")
    values = table.numbers(cells)
    table.refuse(cells, values.isna(), "stands where a number is needed")
    try:
        return table.as_shares(cells, values)
    except InputError as error:
        raise InputError(f"{error}, or give {_SCALE_ADVICE}") from None


def _ends(scale: object) -> tuple[float, float]:
    ends = tuple(scale) if isinstance(scale, list | tuple) else (0, scale)
    numbers = all(isinstance(x, int | float | np.number) and math.isfinite(x) for x in ends)
    if len(ends) != 2 or not numbers or ends[0] == ends[1] or isinstance(scale, bool):
        raise InputError(
            f"`scale` is {scale!r}; it must be the value that means a full lockdown, such as 100 "
            "or -100, or two different values that mean none and a full one"
        )
    return float(ends[0]), float(ends[1])


def _scaled(table: Table, cells: pd.Series, ends: tuple[float, float]) -> pd.Series:
    """Levels in proportion, NaN in a gap. A value a little beyond an end is taken as that end."""
    none, full = ends
    values = table.numbers(cells) * np.where(cells.str.endswith("%").to_numpy(bool), 100, 1)
    if values.isna().all():
        raise InputError(f"{table.name}: column {cells.name!r} has no number in the rows read")
    exact = (values - none) / (full - none)
    levels = exact.clip(0, 1) + 0.0  # Not -0.
    beyond = (exact - levels).abs().fillna(0)
    if beyond.max() > 1 or beyond.sum() > levels.sum():
        raise table.error(
            cells,
            beyond == beyond.max(),
            f"is far outside the scale from {none:g} to {full:g}; check {_SCALE_ADVICE}",
        )
    table.note(f"in {cells.name!r}, {none:g} is taken as no lockdown and {full:g} as level 1")
    for outside, level in ((exact < 0, 0), (exact > 1, 1)):
        if outside.any():
            furthest = values[outside].iloc[beyond[outside].argmax()]
            table.note(
                f"values beyond the scale are taken as level {level}: {outside.sum():,}, "
                f"as far as {furthest:g}"
            )
    if gaps := values.isna().sum():
        table.note(f"dates with no value keep the level before them: {gaps:,}")
    return levels
