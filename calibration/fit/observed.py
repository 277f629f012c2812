"""The reports that a fit uses, on one calendar."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration.cases.series import Reading
from calibration.fit.periods import Period, lockdowns, periods_of
from calibration.fit.settings import FitSettings, TimeSeries
from calibration.fit.sources import read_sources
from calibration.tables.options import ReadOptions, Source
from planner.settings import InputError
from planner.trajectory import Floats
from planner.units import YEAR_DAYS

MIN_REPORTS = 5
MIN_TOTAL = 10
LONGEST_DAYS = 10 * YEAR_DAYS

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Reports:
    """One series. A report counts the events of some whole days, or the people ill on one."""

    measure: TimeSeries
    dates: pd.DatetimeIndex
    counts: Floats
    report_of_day: NDArray[np.int64]
    """For each day from the start, the report that covers it, or `len(counts)` if none does."""
    earlier: pd.Series
    """The file's running totals before these reports, or before any start date. Of active cases,
    they count days of illness."""

    @cached_property
    def days(self) -> Floats:
        """How many each report covers."""
        return np.bincount(self.report_of_day)[: len(self.counts)].astype(float)


@dataclass(frozen=True)
class Observed:
    """Everything that is known of one outbreak. Day 0 is the morning of `start_date`."""

    series: list[Reports]
    start_date: date
    population: float
    days: int
    """From day 0 to the last report, with both."""
    periods: list[Period]
    region: str | None
    notes: list[str]

    @property
    def counts(self) -> Floats:
        return np.concatenate([reports.counts for reports in self.series])

    @property
    def series_of_report(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.series)), [len(r.counts) for r in self.series])

    @property
    def parts(self) -> list[slice]:
        """Where each series lies in `counts`."""
        ends = accumulate((len(reports.counts) for reports in self.series), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def last_date(self) -> date:
        return self.start_date + timedelta(self.days - 1)


def read_observed(
    path: Source, deaths: Source | None, options: ReadOptions, settings: FitSettings
) -> Observed:
    """The series in `path` and, beside it, the deaths in `deaths`."""
    _check_order(settings)
    readings = read_sources(path, deaths, options, settings.measure)
    region, _ = next(iter(readings.values()))
    remarks: list[str] = []
    tables = {
        m: _in_range(r.file.table.name, x, settings, remarks) for m, (r, x) in readings.items()
    }
    start, last = _span(list(tables.values()), settings)
    calendar = pd.date_range(start, last)
    people = settings.population or next(
        filter(None, (x.population for _, x in readings.values())), 0
    )
    if not people:
        raise InputError(f"{region.file.table.name} gives no population; give --population")
    for name, table in tables.items():
        most = table["count"].max() if name == "active" else table["count"].sum()
        if most > people:
            raise InputError(
                f"the reports count {most:,.0f} people in a population of {people:,.0f}; check "
                "--population and --counts"
            )
    notes = [note for r, _ in readings.values() for note in r.file.table.notes]
    series = [
        _on_calendar(name, table, calendar, _earlier(readings[name][1], table, settings))
        for name, table in tables.items()
    ]
    return Observed(
        series=series,
        start_date=start.date(),
        population=float(round(people)),
        days=len(calendar),
        periods=periods_of(settings, start.date(), last.date()),
        region=region.name,
        notes=list(dict.fromkeys(notes + remarks)),
    )


def _check_order(settings: FitSettings) -> None:
    lockdowns(settings)
    first, last = settings.first_date, settings.last_date
    if first and last and last <= first:
        raise InputError(f"--last-date is {last}; it must come after --first-date, {first}")


def _in_range(name: str, reading: Reading, settings: FitSettings, notes: list[str]) -> pd.DataFrame:
    """The reports to fit, by date: the `count`, and the day `since` which it runs."""
    what = "active cases" if reading.counts == "active" else str(reading.values.name)
    table = pd.DataFrame({"count": reading.values if reading.counts == "active" else reading.new})
    table["since"] = reading.first_days
    first, last = settings.first_date, settings.last_date
    table = table.loc[first and pd.Timestamp(first) : last and pd.Timestamp(last)]
    if (falls := table["count"] < 0).any():
        notes.append(f"{falls.sum()} negative report(s) of {what} are left out of the fit.")
        table = table[~falls]
    if settings.start_date:
        start = pd.Timestamp(settings.start_date)
        if early := table.loc[: start - _DAY, "count"].sum():
            raise InputError(
                f"{name} has {early:,.0f} {what} before --start-date, {settings.start_date}; give "
                "an earlier one, or leave them out with --first-date"
            )
        table = table.loc[start:].assign(since=lambda kept: kept["since"].clip(lower=start))
    else:
        table = table[table["count"].cumsum() > 0]
    if len(table) < MIN_REPORTS or table["count"].sum() < MIN_TOTAL:
        raise InputError(
            f"{name} has {table['count'].sum():.3g} {what} in {len(table)} report(s) from "
            f"{first or 'its start'} to {last or 'its end'}; a fit needs counts of people, at "
            f"least {MIN_TOTAL} in {MIN_REPORTS} reports"
        )
    notes.append(
        f"The fit uses {len(table):,} reports of {what}, from {table.index[0].date()} to "
        f"{table.index[-1].date()}."
    )
    if (table["since"] < table.index).any():
        notes.append("The fit dates a count of several days by the last of them.")
    return table


def _span(tables: list[pd.DataFrame], settings: FitSettings) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The model's first and last days. It starts no later than a lockdown, if it is free to."""
    starts = [table["since"].iloc[0] for table in tables]
    if not settings.initial_cases:
        starts += [pd.Timestamp(begins) for begins, _ in lockdowns(settings)]
    start = pd.Timestamp(settings.start_date or min(starts))
    last = max(table.index[-1] for table in tables)
    if (last - start).days >= LONGEST_DAYS:
        raise InputError(
            f"the fit would run from {start.date()} to {last.date()}, and {LONGEST_DAYS:,} days is "
            "the most; check the dates, or give --first-date and --last-date"
        )
    return start, last


def _earlier(reading: Reading, table: pd.DataFrame, settings: FitSettings) -> pd.Series:
    first = pd.Timestamp(settings.start_date or table["since"].iloc[0])
    if reading.counts == "active":
        ill = reading.values.loc[:first]
        return (ill.rolling(2).mean() * (ill.index.diff() / _DAY)).dropna().cumsum()
    return reading.values.loc[: first - _DAY]


def _on_calendar(
    measure: TimeSeries, table: pd.DataFrame, calendar: pd.DatetimeIndex, earlier: pd.Series
) -> Reports:
    periods = pd.IntervalIndex.from_arrays(
        table["since"].dt.as_unit("s"), table.index.as_unit("s"), closed="both"
    )
    report = periods.get_indexer(calendar.as_unit("s"))
    counts = table["count"].to_numpy(float)
    return Reports(measure, table.index, counts, np.where(report < 0, len(table), report), earlier)
