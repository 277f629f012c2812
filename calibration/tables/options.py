"""What the user can say about a file, where the file itself leaves a doubt."""

from pathlib import Path
from typing import Literal

import pandas as pd

from planner.settings import Settings, with_parameters

Source = str | Path | pd.DataFrame | pd.Series
"""A file, or a table that stands for one."""
Counts = Literal["daily", "weekly", "cumulative", "active"]
DateOrder = Literal["dmy", "mdy", "ymd"]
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
    """The country, state or other region to read, by name or code."""
    region_column: str | None = None
    """The column that names the regions."""
    date_column: str | None = None
    """The column that holds the dates."""
    value_column: str | None = None
    """The column that holds the counts."""
    counts: Counts | None = None
    """What the counts are: new each day, new each week, running totals, or people ill now."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/20."""
    decimal: DecimalMark | None = None
    """The decimal mark, which settles numbers such as 1,234."""
    encoding: str | None = None
    """The text encoding, such as cp1251 or shift_jis."""
    sheet: str | None = None
    """The sheet of an xlsx workbook."""


DEFAULTS = ReadOptions()


def source_name(source: Source) -> str:
    """What messages and titles call it."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return f"the {type(source).__name__}"
    return Path(source).name
