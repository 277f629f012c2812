"""A wide or long case table, as values by date and place."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from calibration.cases import layouts
from calibration.cases.layouts import COLUMNS, Measure
from calibration.cases.regions import same_region, unify_spellings
from calibration.tables.numbers import MISSING, is_number
from calibration.tables.options import Counts, ReadOptions
from calibration.tables.table import Table, fold
from planner.settings import InputError

# The date shown for day 0 of a file that numbers its days.
UNDATED_START = pd.Timestamp("2000-01-01")


class CaseFile:
    """A case table, read once. Values that name no measure are taken to hold `main`.

    A *place* is a smallest region with rows of its own. `places` has a row for each, with its
    names at every level; a file that names no regions has one place and no names.
    """

    def __init__(self, path: str | Path, main: Measure, options: ReadOptions) -> None:
        named = (options.date_column, options.value_column, options.region_column)
        names = layouts.NAMES | {fold(name) for name in named if name}
        self.table = table = Table(path, names.__contains__, options)
        self.layout = layout = layouts.find_layout(table)
        self._main = main
        self.inferred_counts: dict[Measure, Counts] = {}
        self.sources = self._find_sources()
        keys = [column for level in layout.regions for column in level]
        values = [column for columns in self.sources.values() for column in columns]
        columns = [*filter(None, [layout.date, layout.indicator]), *keys, *values]
        self._cells = cells = table.select(columns, keep_total=layout.date is None)
        for key in keys:
            cells[key] = unify_spellings(table, cells[key])
        self._dates = self._read_dates().to_numpy()
        self._place = cells.groupby(keys).ngroup().to_numpy() if keys else np.zeros(len(cells), int)
        self.places = cells[keys].iloc[np.unique(self._place, return_index=True)[1]]
        self.places.index = pd.RangeIndex(len(self.places))
        self._held = None
        if layout.indicator:
            labels = cells[layout.indicator]
            self._held = labels.map({x: layouts.measure_called(x) for x in labels.unique()})

    def has(self, measure: Measure, places: pd.Index | None = None) -> bool:
        """Whether the file has any value of this measure, in these places or else anywhere."""
        if measure not in self.sources:
            return False
        rows = self._rows(measure, self.places.index if places is None else places)
        columns = (self._cells[column].to_numpy()[rows] for column in self.sources[measure])
        return any(cell.casefold() not in MISSING for cells in columns for cell in cells)

    def describe(self, measure: Measure) -> str:
        """What messages call the measure's values."""
        if measure == "population" or (self.layout.date and not self.layout.indicator):
            return f"column {self.sources[measure][0]!r}"
        return f"the series of {measure}"

    def grid(self, measure: Measure, places: pd.Index) -> pd.DataFrame:
        """The measure's values, with a row for each date and a column for each place."""
        table, columns = self.table, self.sources[measure]
        rows = self._rows(measure, places)
        block, place = self._cells.iloc[rows][columns], self._place[rows]
        if self.layout.date:
            cells, dates = block[columns[0]], self._dates[rows]
        else:
            width = len(columns)
            cells = pd.Series(block.to_numpy().ravel(), block.index.repeat(width), dtype=object)
            dates, place = np.tile(self._dates[-width:], len(block)), place.repeat(width)
        values = table.numbers(cells, counts=measure != "positivity")
        if measure == "positivity":
            values = table.as_shares(cells, values)
        long = pd.DataFrame({"date": dates, "place": place, "value": values})
        long = long[long["value"].notna().to_numpy()]
        if measure != "population":
            self._check_repeats(long)
        long = long.drop_duplicates(["date", "place"])
        return long.pivot(index="date", columns="place", values="value").sort_index()

    def stated_counts(self, measure: Measure) -> Counts | None:
        """The kind of count by the user's word, else the column's name, else the publisher."""
        if measure in ("active", "positivity", "population"):
            return "active"
        option = self.table.options.counts
        if option and (option != "active" or measure == self._main):
            return option
        name = self.sources[measure][0] if self.layout.date else ""
        return layouts.counts_called(name) or self.layout.counts

    def _rows(self, measure: Measure, places: pd.Index) -> np.ndarray:
        rows = np.flatnonzero(np.isin(self._place, places))
        if self._held is None or measure == "population":
            return rows
        return rows[self._held.to_numpy(object)[rows] == measure]

    def _find_sources(self) -> dict[Measure, list[str]]:
        """The columns that hold each measure."""
        table, layout = self.table, self.layout
        known = {m: [column] for m in COLUMNS if (column := layouts.known_column(table, m))}
        people: dict[Measure, list[str]] = {m: known[m] for m in known if m == "population"}
        chosen = table.options.value_column and table.require(table.options.value_column)
        if layout.indicator:
            value = chosen or layouts.value_column(table)
            columns = layout.dated_columns or ([value] if value else [])
            return {m: columns for m in COLUMNS if columns and m != "population"} | people
        if layout.date is None:
            self._note_file_name()
            return people | {self._main: layout.dated_columns}
        if chosen:
            return people | {self._main: [chosen]}
        if known.keys() - people.keys():
            return known
        taken = {layout.date, "column 1", *people.get("population", [])}.union(*layout.regions)
        numeric = [c for c in table.columns if c not in taken and table.mostly(c, is_number)]
        if len(numeric) > 1 and (plain := layouts.value_column(table)):
            numeric = [plain]
        elif len(numeric) > 1 and (region := table.options.region) and not layout.regions:
            numeric = [c for c in numeric if same_region(c, region)] or [table.require(region)]
        return people | ({self._main: numeric} if len(numeric) == 1 else {})

    def _note_file_name(self) -> None:
        """A wide table does not say what it counts, but its file's name may."""
        words = re.findall("[a-z]+", self.table.name.lower())
        named = {measure for word in words if (measure := layouts.measure_called(word))}
        if named and self._main not in named:
            self.table.note(f"it is read as {self._main}, although its name suggests {min(named)}")

    def _read_dates(self) -> pd.Series:
        """One for each row of a long table, or for each dated column of a wide one."""
        table, layout = self.table, self.layout
        if layout.date is None:
            lines = [table.first_line] * len(layout.dated_columns)
            header = pd.Series(layout.dated_columns, index=lines, dtype=object)
            dates = table.dates(header, layout.date_order)
            table.refuse(header, dates.duplicated(), "repeats a date; give each date one column")
            return dates
        cells = self._cells[layout.date]
        if fold(layout.date) == "yearweek":
            cells = cells.str.replace(r"^(\d{4})-?(\d\d?)$", r"\1-W\2", regex=True)
        elif table.mostly(layout.date, lambda cell: bool(re.fullmatch(r"\d{1,4}(\.0)?", cell))):
            return self._numbered_dates(cells)
        return table.dates(cells, layout.date_order)

    def _numbered_dates(self, cells: pd.Series) -> pd.Series:
        table = self.table
        if table.find(["year", "month"]):
            raise InputError(
                f"{table.name} splits its dates over columns; join them in one, like 2020-03-31, "
                "and name it with --date-column"
            )
        numbers = table.amounts(cells)
        table.refuse(cells, (numbers % 1 != 0) | (numbers > 9999), "is not a whole number to 9999")
        unit = "W" if "week" in fold(str(cells.name)) else "D"
        table.note(f"{cells.name!r} holds numbers, not dates; 0 is shown as {UNDATED_START.date()}")
        return UNDATED_START + pd.to_timedelta(numbers, unit=unit)

    def _check_repeats(self, long: pd.DataFrame) -> None:
        again = long.duplicated(["date", "place"]).to_numpy()
        if not again.any():
            return
        if (clash := long[again & ~long.duplicated().to_numpy()]).empty:
            self.table.note(f"line {long.index[again][0]} repeats a row; repeats are counted once")
            return
        day, place = clash["date"].iloc[0], clash["place"].iloc[0]
        first = long.index[(long["date"] == day) & (long["place"] == place)][0]
        raise InputError(
            f"{self.table.name}, lines {first} and {clash.index[0]}: two values for {day.date()}; "
            "give each date once, or name the column that tells them apart with --region-column"
        )
