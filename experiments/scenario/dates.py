"""The date of day 0, and the dates that it gives to a result's tables."""

from contextlib import suppress
from datetime import date, datetime, time

import numpy as np
import pandas as pd

YEARS = range(1000, 3000)
ROUNDING_DAYS = 1e-9
"""Steps that add up to a whole day may fall this far short of it."""


def as_date(value: object) -> date:
    """Stricter than pydantic, which would read a number as seconds since 1970."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = date.fromisoformat(value)
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if type(value) is not date:
        raise ValueError("it must be a date as year-month-day, such as 2020-03-01")
    if value.year not in YEARS:
        raise ValueError(f"its year must be from {YEARS[0]} to {YEARS[-1]}")
    return value


def with_dates(table: pd.DataFrame, start: date) -> pd.DataFrame:
    """Put `date` after `day`, and in a line list `onset_date` after `onset_day`, and so on."""
    is_line_list = "infected_day" in table
    dated = table.copy(deep=False)
    for column in table:
        if column == "day" or (is_line_list and column.endswith("_day")):
            name = column.removesuffix("day") + "date"
            # Calibration's tables have the dates of their data.
            if name not in table:
                dated.insert(list(dated).index(column) + 1, name, _dates(table[column], start))
    return dated


def _dates(days: pd.Series, start: date) -> np.ndarray:
    """The date on which each moment falls. As text, it is the same once saved and loaded."""
    codes, whole = pd.factorize(np.floor(days.to_numpy(float) + ROUNDING_DAYS))
    texts = np.datetime_as_string(np.datetime64(start) + whole.astype("timedelta64[D]"))
    # A missing day has the code -1.
    return np.array([*texts.tolist(), np.nan], object)[codes]
