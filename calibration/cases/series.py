"""One region's dated series of cases, deaths and the like."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from calibration.cases.casefile import CaseFile
from calibration.cases.counts import (
    add_places,
    infer_counts,
    note_oddities,
    note_oddities_somewhere,
    step_days,
)
from calibration.cases.layouts import COLUMNS, Measure, names_countries
from calibration.cases.regions import find_national, find_region, is_aggregate, same_region
from calibration.tables.options import DEFAULTS, Counts, ReadOptions
from planner.settings import InputError, suggest
from planner.units import WEEK_DAYS


@dataclass(frozen=True)
class Reading:
    """One measure in one region.

    Attributes
    ----------
    values : pandas.Series
        By rising date, without the dates that have no report. They are running totals, unless
        `counts` is "active".
    counts : {'daily', 'weekly', 'cumulative', 'active'}
        How the file gave them. Positivity and population are "active" too: they hold for a day.
    region : str or None
        The region's name, if the file or the options give one.
    population : float or None
        The number of people, if the file gives it.
    notes : list of str
        How the file was read, and what is odd in it.

    Examples
    --------
    >>> cases = epiplan.read_series("examples/simulated_cases.csv")
    >>> cases.counts, cases.step_days
    ('daily', 1)
    >>> bool(cases.new.sum() == cases.values.iloc[-1])
    True
    """

    values: pd.Series
    counts: Counts
    region: str | None
    population: float | None
    notes: list[str]

    @property
    def new(self) -> pd.Series:
        """The change since the report before. A file's first running total has none."""
        changes = self.values.diff()
        if self.counts in ("daily", "weekly"):
            return changes.fillna(self.values)
        return changes.iloc[1:]

    @property
    def first_days(self) -> pd.Series:
        """By the date of each report, which is the last day that it covers: the first such day."""
        dates = self.values.index.to_series()
        days = dates.diff().dt.days
        if self.counts != "cumulative":
            # A running total catches up after a gap. A new count does not.
            usual = 1 if self.counts == "active" else self.step_days
            days = days.fillna(usual).clip(upper=usual)
        return (dates - pd.to_timedelta(days - 1, unit="D")).dropna()

    @property
    def step_days(self) -> int:
        """The usual number of days between reports."""
        return step_days(self.values.index)


def read_series(
    path: str | Path, measure: Measure = "cases", options: ReadOptions = DEFAULTS
) -> Reading:
    """Read one measure for one region, adding up the region's parts.

    Parameters
    ----------
    path : str or Path
        A table of dated counts, wide or long.
    measure : str, default 'cases'
        One of cases, deaths, recovered, active, tests, positivity and population.
    options : ReadOptions, optional
        The region, and how to read a file that leaves a doubt.

    Returns
    -------
    Reading
        The values by date, and notes on how they were read.

    Examples
    --------
    >>> cases = epiplan.read_series("examples/simulated_cases.csv", "cases")
    >>> cases.region, cases.population, len(cases.values)
    ('Simulated town', 100000.0, 90)
    """
    if measure not in COLUMNS:
        raise InputError(f"unknown measure {measure!r}; {suggest(measure, COLUMNS)}")
    return Region(CaseFile(path, measure, options), options.region).read(measure)


def separate_regions(file: CaseFile) -> list[str]:
    """The file's largest regions, or none if it is about one region or has a national row."""
    if not file.layout.regions:
        return []
    largest = file.layout.regions[0]
    names = sorted(set(file.places[largest[0]]))
    regions = [name for name in names if name and not is_aggregate(name)]
    # A file of countries may have a row for the world, but the world has no one outbreak.
    if len(regions) > 1 and any(map(names_countries, largest)):
        return regions
    if len(names) == 1 or _national_place(file, file.places.index) is not None:
        return []
    return regions or names


class Region:
    """The places of a case file that make up one region.

    With `one_of_many`, what concerns this region alone is left out of the file's notes.
    """

    def __init__(self, file: CaseFile, name: str | None, *, one_of_many: bool = False) -> None:
        self.file, self.one_of_many = file, one_of_many
        table, levels = file.table, file.layout.regions
        self.name, self._places = name, file.places.index
        if name and levels:
            self._places, self.name = find_region(table, file.places, levels, name)
        elif name and not any(same_region(columns[0], name) for columns in file.sources.values()):
            table.note(
                f"no column names regions, so all rows are taken as {name!r}; "
                "--region-column names one"
            )
        elif choices := separate_regions(file):
            raise InputError(
                f"{table.name} covers {len(choices)} regions; give --region with one of "
                + ", ".join(choices[:12])
                + (", ..." if len(choices) > 12 else "")
            )
        elif levels:
            self.name = file.places.iloc[0, 0] or None
        if len(self._places) == 1:
            return
        if (national := _national_place(file, self._places)) is not None:
            label = _place_name(file, national)
            table.note(f"the row {label!r} is the total of the others, so it is used alone")
            self._places = pd.Index([national])
            self.name = self.name if name else file.places.iloc[national, 0] or None
        elif not one_of_many:
            table.note(f"the {len(self._places):,} parts of {self.name!r} are added up")

    def has(self, measure: Measure) -> bool:
        return self.file.has(measure, self._places)

    def population(self) -> float | None:
        if not self.has("population"):
            return None
        latest = self.file.grid("population", self._places).ffill().iloc[-1]
        return (
            float(latest.sum()) if len(latest) == len(self._places) and latest.sum() > 0 else None
        )

    def read(self, measure: Measure) -> Reading:
        file, table = self.file, self.file.table
        if measure not in file.sources:
            columns = [column for column in table.columns if column != file.layout.date]
            raise InputError(
                f"{table.name} has no column known to hold {measure}; name one with "
                f"--value-column (it has {', '.join(columns[:12]) or 'only dates'}"
                + (", ...)" if len(columns) > 12 else ")")
            )
        what, where = file.describe(measure), f" for {self.name!r}" if self.name else ""
        if not self.has(measure):
            raise InputError(f"{table.name}: {what} has no values{where}")
        grid = file.grid(measure, self._places)
        if measure == "positivity" and grid.shape[1] > 1:
            raise InputError(f"{table.name}: positivity cannot be summed; give a smaller --region")
        kind = self._counts(measure, grid)
        values = add_places(grid, kind).rename(measure)
        if self.one_of_many:
            note_oddities_somewhere(table, values, kind, what)
        else:
            table.note(
                f"{what} is read as {'current values' if kind == 'active' else f'{kind} counts'}"
                f"{where}, from {values.index[0].date()} to {values.index[-1].date()}"
            )
            note_oddities(table, grid, kind, what)
        return Reading(values, kind, self.name, self.population(), list(table.notes))

    def _counts(self, measure: Measure, grid: pd.DataFrame) -> Counts:
        file, step = self.file, step_days(grid.index)
        what = file.describe(measure)
        kind = file.stated_counts(measure)
        if kind is None and self.one_of_many:
            # Every region of one file is read alike, so all of them bear on the inference.
            if measure not in file.inferred_counts:
                everywhere = file.grid(measure, file.places.index)
                file.inferred_counts[measure] = infer_counts(file.table, everywhere, what)
            kind = file.inferred_counts[measure]
        kind = kind or infer_counts(file.table, grid, what)
        if kind == "weekly" and step < WEEK_DAYS and len(grid) > 1:
            raise InputError(
                f"{file.table.name}: {what} is read as weekly counts, but its dates are less than "
                "a week apart; keep one row a week, or give other --counts"
            )
        if kind in ("cumulative", "active") and (negative := grid.sum(axis=1) < 0).any():
            raise InputError(
                f"{file.table.name}: {what} is negative on {negative.idxmax().date()}; only new "
                "counts can be (--counts daily)"
            )
        return "weekly" if kind == "daily" and step == WEEK_DAYS else kind


def _place_name(file: CaseFile, place: int) -> str:
    names = [file.places.loc[place, level[0]] for level in file.layout.regions]
    return next(filter(None, reversed(names)), "")


def _national_place(file: CaseFile, places: pd.Index) -> int | None:
    """Decided on one measure, so that every measure is then read from the same rows."""
    counted: tuple[Measure, ...] = ("cases", "active", "deaths", "recovered", "tests")
    for measure in counted:
        if file.has(measure, places):
            grid = file.grid(measure, places)
            return find_national(grid, {place: _place_name(file, place) for place in grid.columns})
    return None
