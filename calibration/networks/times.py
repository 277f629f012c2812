"""The day of each timed record."""

import re

import numpy as np
import pandas as pd

from calibration.networks.settings import SECONDS_PER_DAY, NetworkLayout, seconds_in
from calibration.tables.dates import is_date
from calibration.tables.table import Table, fold
from planner.settings import InputError

# The years 1973 to 2096, in seconds since 1970.
_UNIX_TIMES = (1e8, 4e9)
_SHORTEST_RECORDING_SECONDS = 3600
_MOST_DAYS = 1e6
_ROUNDING = 1e-9


def days_of(table: Table, cells: pd.Series, layout: NetworkLayout) -> pd.Series:
    """Calendar days, counted from the first."""
    unit, steps = layout.time_unit, layout.steps_per_day
    if unit and steps:
        raise InputError("give `time_unit` or `steps_per_day`, and not both")
    if table.mostly(str(cells.name), is_date) and not (unit or steps):
        dates = table.dates(cells)
        return (dates - dates.min()).dt.days.astype(float)
    times = table.amounts(cells)
    if steps:
        first = int(times.min() >= 1)
        days = (times - first) / steps
        table.note(f"each day has {steps:,} steps, counted from step {first}")
    elif unit or (unit := _evident_unit(str(cells.name), times.to_numpy())):
        days = times * seconds_in(unit) / SECONDS_PER_DAY
        told = "" if layout.time_unit else "; `time_unit` says otherwise"
        table.note(f"times are taken as {unit} from a midnight{told}")
    else:
        raise InputError(
            f"{table.name}: {cells.name!r} runs from {times.min():.12g} to {times.max():.12g}, in "
            'a unit that is not clear; give `time_unit` (such as "seconds" or "5 minutes"), or '
            "`steps_per_day` if the steps skip the nights, or name it with `weight_column` if it "
            "holds durations"
        )
    days = np.floor(days + _ROUNDING)
    days -= days.min()
    table.note(f"days in the recording: {days.max() + 1:,.0f}")
    return days


def are_timestamps(cells: list[str]) -> bool:
    """Whether numbers are Unix times, or dates such as 20200331, and so no weights."""
    if not cells or not all(re.fullmatch(r"\d{8,}(\.\d+)?", cell) for cell in cells):
        return False
    return all(map(is_date, cells)) or bool(_unix_unit(np.array(cells, float)))


def _unix_unit(times: np.ndarray) -> str | None:
    for unit, per_second in (("seconds", 1), ("milliseconds", 1000)):
        if _UNIX_TIMES[0] <= times.min() / per_second <= times.max() / per_second < _UNIX_TIMES[1]:
            return unit
    return None


def _evident_unit(name: str, times: np.ndarray) -> str | None:
    if fold(name) in ("day", "date") and times.max() < _MOST_DAYS:
        return "days"
    if re.search(r"seconds|\bs(ec)?\b", name, re.I):
        return "seconds"
    if re.search(r"step|min|hour|day|week|\b(h|ms)\b", name, re.I):
        return None
    if times.max() >= _UNIX_TIMES[0]:
        return _unix_unit(times)
    if fold(name) in ("day", "date"):
        return None
    # Sensors report every 20 or 300 seconds. Numbered steps are 1 apart, and minutes seldom so far.
    step = np.gcd.reduce((times - times.min()).astype(np.int64))
    return "seconds" if times.max() >= _SHORTEST_RECORDING_SECONDS or step in (0, 20, 300) else None
