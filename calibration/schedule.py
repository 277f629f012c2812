"""A lockdown plan from a table of days or dates, and levels."""

from datetime import date
from pathlib import Path

import pandas as pd

from calibration.tables.dates import is_date, is_serial
from calibration.tables.options import DEFAULTS, ReadOptions
from calibration.tables.table import Table
from planner.settings import InputError

_WHEN = ("day", "days", "date", "start", "startday", "startdate", "from", "time", "t")
_LEVEL = tuple(
    name + unit
    for name in ("level", "lockdown", "lockdownlevel", "lockdownrate", "share")
    for unit in ("", "percent", "pct")
)
_END = ("end", "endday", "enddate", "until", "to")


def read_schedule(
    path: str | Path,
    start: date | None = None,
    *,
    options: ReadOptions = DEFAULTS,
    notes: list[str] | None = None,
) -> tuple[list[float], list[float]]:
    r"""Read an open-loop plan, in the form that `Schedule` takes.

    Parameters
    ----------
    path : str or Path
        A table of days or dates, and lockdown levels.
    start : datetime.date, optional
        The date of day 0. If unset, it is the earliest date in the table.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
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
    table = Table(path, {*_WHEN, *_LEVEL}.__contains__, options, notes)
    when, level = table.find(_WHEN), table.find(_LEVEL)
    if not table.has_header and len(table.columns) == 2:
        when, level = table.columns
    if when is None or level is None:
        raise InputError(
            f"{table.name} has the columns {', '.join(table.columns[:10])}; a schedule needs "
            "one called day or date, and one called level"
        )
    if end := table.find(_END):
        raise InputError(
            f"{table.name} has a column {end!r}, but a level holds until the next row; "
            "remove the column, and end each lockdown with a row of level 0"
        )
    cells = table.select([when, level])
    if table.mostly(when, lambda cell: is_date(cell) or is_serial(cell)):
        dates = table.dates(cells[when])
        origin = pd.Timestamp(start or dates.min()).normalize()
        days = (dates - origin).dt.days.astype(float)
        table.note(f"day 0 is {origin.date()}")
    else:
        days = table.amounts(cells[when])
    levels = table.as_shares(cells[level], table.amounts(cells[level]))
    plan = pd.DataFrame({"day": days, "level": levels})
    table.refuse(
        cells[when],
        plan["day"].duplicated() & ~plan.duplicated(),
        "comes twice with different levels; give each day once",
    )
    plan = plan.drop_duplicates().sort_values("day")
    table.note(f"{len(plan)} levels are read from {level!r}, each holding from its {when!r}")
    return plan["day"].tolist(), plan["level"].tolist()
