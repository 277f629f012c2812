"""One region's dated series of cases, deaths and the like."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calibration.cases.casefile import CaseFile
from calibration.cases.counts import (
    add_places,
    infer_counts,
    named_counts,
    note_oddities,
    note_oddities_somewhere,
    stated_counts,
    until_stopped,
)
from calibration.cases.layouts import names_countries
from calibration.cases.names import (
    COLUMNS,
    NEW_COUNTS,
    Measure,
    meaning,
    measure_called,
)
from calibration.cases.periods import (
    last_days,
    new_counts,
    report_days,
    step_days,
)
from calibration.cases.regions import (
    MOST_COMPARED,
    asks_for_all,
    find_national,
    find_region,
    find_subtotals,
    is_aggregate,
    same_region,
)
from calibration.tables.options import DEFAULTS, Counts, ReadOptions, Source
from planner.settings import InputError, suggest
from planner.units import WEEK_DAYS


@dataclass(frozen=True)
class Reading:
    """One measure in one region.

    Attributes
    ----------
    values : pandas.Series
        By rising date, without the dates that have no report. They are running totals, unless
        `counts` is "active". A week or month is dated by its last day.
    counts : {'daily', 'weekly', 'monthly', 'cumulative', 'active'}
        How the file gave them. Positivity and population are "active" too: they hold for a day.
    region : str or None
        The region's name, if the file or the options give one.
    population : float or None
        The number of people, if the file gives it.
    notes : list of str
        How the file was read, and what is odd in it.
    covered_days : pandas.Series or None
        For counts, how many days each report covers, by its date. Zeros that only wait for a later
        report, as at weekends, are left out here and in `new`.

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
    covered_days: pd.Series | None = field(default=None, repr=False)

    @property
    def new(self) -> pd.Series:
        """The change since the report before. A file's first running total has none."""
        days = self.covered_days
        changes = (self.values if days is None else self.values.loc[days.index]).diff()
        if self.counts in NEW_COUNTS:
            return changes.fillna(self.values)
        return changes.iloc[1:]

    @property
    def first_days(self) -> pd.Series:
        """By the date of each report, which is the last day that it covers: the first such day."""
        days = self.covered_days
        if days is None:
            days = pd.Series(self.step_days if self.counts in NEW_COUNTS else 1, self.values.index)
            if self.counts == "cumulative":
                days = days.index.to_series().diff().dt.days
        dates = days.index.to_series()
        return (dates - pd.to_timedelta(days - 1, unit="D")).dropna()

    @property
    def step_days(self) -> int:
        """The usual number of days between reports."""
        return step_days(self.values.index)


def read_series(
    path: Source, measure: Measure = "cases", options: ReadOptions = DEFAULTS
) -> Reading:
    """Read one measure for one region, adding up the region's parts.

    Parameters
    ----------
    path : str, Path, pandas.DataFrame or pandas.Series
        A table of dated counts, wide or long, or a line list.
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
        self.stopped: dict[Measure, pd.Timestamp] = {}
        """The date from which a running total is published as 0."""
        if asks_for_all(name):
            self._places, self.name = _all_places(file), "all regions"
        elif name and levels:
            self._places, self.name = find_region(table, file.places, levels, name)
        elif name and not any(same_region(c, name) for cs in file.sources.values() for c in cs[:1]):
            table.note(
                f"no column names regions, so all rows are taken as {name!r}; "
                "--region-column names one"
            )
        elif choices := separate_regions(file):
            raise InputError(
                f"{table.name} covers {len(choices)} regions; give --region with one of "
                + ", ".join(choices[:12])
                + (", ..." if len(choices) > 12 else "")
                + "; or --region all, to add them up"
            )
        elif levels:
            self.name = file.places.iloc[0, 0] or None
        if len(self._places) == 1 or (asks_for_all(name) and separate_regions(file)):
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
        if latest.index.has_duplicates:
            # The strata of a place have their own numbers of people, or each repeats the place's.
            strata = latest.groupby(level=0)
            latest = strata.sum().where(strata.nunique() > 1, strata.first())
        return (
            float(latest.sum()) if len(latest) == len(self._places) and latest.sum() > 0 else None
        )

    def read(self, measure: Measure) -> Reading:
        file, table = self.file, self.file.table
        if measure not in file.sources:
            raise _no_column(file, measure)
        what, where = file.describe(measure), f" for {self.name!r}" if self.name else ""
        if not self.has(measure):
            raise InputError(f"{table.name}: {what} has no values{where}")
        grid = self._while_counted(measure, file.grid(measure, self._places))
        if measure == "positivity" and grid.shape[1] > 1:
            raise InputError(f"{table.name}: positivity cannot be summed; give a smaller --region")
        kind = self._counts(measure, grid)
        if not file.dated_by_end:
            grid.index = last_days(table, grid.index, "".join(file.layout.dates), kind)
        values = add_places(grid, kind).rename(measure)
        days = None
        if kind != "active" and len(values) > 1:
            days = report_days(table, values, kind, what)
            kind = new_counts(days.index) if kind in NEW_COUNTS else kind
        reading = Reading(values, kind, self.name, self.population(), [], days)
        if self.one_of_many:
            table.note(f"{what} is read as {_kind_of(measure, kind)}")
            note_oddities_somewhere(table, values, kind, what)
        else:
            table.note(
                f"{what} is read as {_kind_of(measure, kind)}{where}, from "
                f"{values.index[0].date()} to {values.index[-1].date()}"
            )
            note_oddities(table, grid, reading.first_days, kind, what)
        _note_others(file, measure)
        reading.notes.extend(table.notes)
        return reading

    def _while_counted(self, measure: Measure, grid: pd.DataFrame) -> pd.DataFrame:
        kinds = {named_counts(self.file, measure), self.file.table.options.counts} - {None}
        if not (kinds == {"cumulative"} or (measure == "recovered" and not kinds)):
            return grid
        if len(kept := until_stopped(grid)) < len(grid):
            self.stopped[measure] = first = grid.index[len(kept)]
            when = "some date in some regions" if self.one_of_many else first.date()
            self.file.table.note(
                f"{self.file.describe(measure)} is published as 0 from {when}, which is taken to "
                "mean that it was no longer counted"
            )
        return kept

    def _counts(self, measure: Measure, grid: pd.DataFrame) -> Counts:
        file, what = self.file, self.file.describe(measure)
        kind = stated_counts(file, measure, grid)
        if kind is None and self.one_of_many:
            # Every region of one file is read alike, so all of them bear on the inference.
            if measure not in file.inferred_counts:
                everywhere = file.grid(measure, file.places.index)
                everywhere = until_stopped(everywhere) if measure == "recovered" else everywhere
                file.inferred_counts[measure] = infer_counts(file, everywhere, what)
            kind = file.inferred_counts[measure]
        kind = kind or infer_counts(file, grid, what)
        least_days = {"weekly": WEEK_DAYS, "monthly": 4 * WEEK_DAYS}.get(kind, 0)
        if len(grid) > 1 and step_days(grid.index) < least_days:
            period = kind.removesuffix("ly")
            raise InputError(
                f"{file.table.name}: {what} is read as {kind} counts, but its dates are less than "
                f"a {period} apart; keep one row a {period}, or give other --counts"
            )
        if kind in ("cumulative", "active") and (negative := grid.sum(axis=1) < 0).any():
            raise InputError(
                f"{file.table.name}: {what} is negative on {negative.idxmax().date()}; only new "
                "counts can be (--counts daily)"
            )
        return kind


def _kind_of(measure: Measure, kind: Counts) -> str:
    return f"current values of {measure}" if kind == "active" else f"{kind} counts of {measure}"


def _flag_for(measure: Measure) -> str:
    return "--deaths-column" if measure == "deaths" else "--value-column"


def _no_column(file: CaseFile, measure: Measure) -> InputError:
    columns = [column for column in file.table.columns if column not in file.layout.dates]
    listed = ", ".join(columns[:12]) + (", ..." if len(columns) > 12 else "")
    return InputError(
        f"{file.table.name} has no column known to hold {measure} (it has {listed or 'only dates'}"
        f"); name one with {_flag_for(measure)}"
        + (", or give --counts linelist if each row is a case" if measure == "cases" else "")
    )


def _note_others(file: CaseFile, measure: Measure) -> None:
    """Name the columns that could have been read instead."""
    if not file.layout.dates or measure != file.main:
        return
    others = [column for column in file.unread if measure_called(column) in (measure, None)]
    others.sort(key=lambda column: (measure_called(column) is None, bool(meaning(column).rest)))
    if others:
        listed = ", ".join(map(repr, others[:6])) + (", ..." if len(others) > 6 else "")
        file.table.note(f"not read: {listed}; {_flag_for(measure)} picks another column")


def _all_places(file: CaseFile) -> pd.Index:
    """The places that make up the whole, without those that add up others."""
    table = file.table
    if (level := table.find(["areatype", "geographytype", "regiontype", "level"])) and (
        table.select([level])[level].nunique() > 1 and not table.options.where
    ):
        raise InputError(
            f"{table.name} has regions of several kinds, which may overlap; keep one with --where "
            f"'{level}={table.sample(level)[0]}'"
        )
    if not (names := separate_regions(file)):
        return file.places.index
    if "" in set(file.places.iloc[:, 0]):
        table.note("rows that name no region are left out")
    parts = [Region(file, name, one_of_many=True)._places for name in names]
    places = pd.Index(np.concatenate(parts))
    region = pd.Series(np.repeat(range(len(parts)), list(map(len, parts))), places)
    if 2 < len(names) <= MOST_COMPARED and (grid := _by_place(file, places)) is not None:
        region = region[~region.isin(find_subtotals(grid.T.groupby(region).sum().T))]
    totals = sorted(set(file.places.iloc[:, 0]) - {"", *(names[k] for k in region)})
    table.note(
        f"{region.nunique():,} regions are added up"
        + (f", without these totals of others: {', '.join(map(repr, totals))}" if totals else "")
    )
    return region.index


def _place_name(file: CaseFile, place: int) -> str:
    names = [file.places.loc[place, level[0]] for level in file.layout.regions]
    return next(filter(None, reversed(names)), "")


def _national_place(file: CaseFile, places: pd.Index) -> int | None:
    if (grid := _by_place(file, places)) is None:
        return None
    return find_national(grid, {place: _place_name(file, place) for place in grid.columns})


def _by_place(file: CaseFile, places: pd.Index) -> pd.DataFrame | None:
    """Totals are found in one measure, so that every measure is then read from the same rows."""
    counted: tuple[Measure, ...] = ("cases", "active", "deaths", "recovered", "tests")
    for measure in counted:
        if file.has(measure, places) and not file.is_line_list:
            grid = file.grid(measure, places)
            if grid.columns.has_duplicates:
                grid = grid.T.groupby(level=0).sum().T
            return grid
    return None
