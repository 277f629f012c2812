"""What the user can say about a file, where the file itself leaves a doubt."""

import os
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from planner.settings import InputError, Settings, with_parameters

Source: TypeAlias = str | Path | pd.DataFrame | pd.Series
"""A file, or a table that stands for one."""
Counts = Literal["daily", "weekly", "monthly", "cumulative", "active"]
DateOrder = Literal["dmy", "mdy", "ymd"]
WeekSystem = Literal["iso", "cdc"]
DecimalMark = Literal["point", "comma"]


@with_parameters
class ReadOptions(Settings):
    """What the user can say about a file, where the file itself leaves a doubt.

    Each option is a flag of the same name: `date_order` is `--date-order`.

    Examples
    --------
    >>> options = epiplan.ReadOptions(region="Simulated town", counts="daily")
    >>> epiplan.read_series("examples/simulated_cases.csv", options=options).region
    'Simulated town'
    """

    region: str | None = None
    """The country, state or other region to read, by name or code; `all` adds them up."""
    region_column: str | None = None
    """The column that names the regions."""
    date_column: str | None = None
    """The column that holds the dates."""
    value_column: str | None = None
    """The column that holds the counts."""
    counts: Counts | Literal["linelist"] | None = None
    """What the counts are: new each day, week or month, running totals, people ill now, or a line
    list, whose rows are added up by date."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/20."""
    decimal: DecimalMark | None = None
    """The decimal mark, which settles numbers such as 1,234."""
    encoding: str | None = None
    """The text encoding, such as cp1251 or shift_jis."""
    sheet: str | None = None
    """The sheet of an xlsx workbook."""
    deaths_column: str | None = None
    """The column that holds the deaths."""
    where: tuple[str, ...] = ()
    """COLUMN=VALUE: only these rows are read. Several values of one column are alternatives."""
    add_up: tuple[str, ...] = ()
    """A column of strata, such as variants, whose rows are added up. Age and sex always are."""
    dated_by: Literal["start", "end"] | None = None
    """Whether a date is the first or the last day of the week or month that it stands for."""
    weeks: WeekSystem | None = None
    """How weeks are numbered: ISO weeks end on Sunday, and the CDC's (MMWR) on Saturday."""
    gaps: Literal["covered", "missing"] | None = None
    """Whether days without a report are covered by the next new count, or are missing."""


DEFAULTS = ReadOptions()


def source_name(source: Source) -> str:
    """What messages and titles call it."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return f"the {type(source).__name__}"
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"the data are of type {type(source).__name__}; give a path, a DataFrame or a Series"
        )
    return Path(source).name
