"""A wide or long case table, as values by date and place."""

from collections import Counter
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from calibration.cases import layouts
from calibration.cases.columns import find_sources, person_column, unnamed_counts
from calibration.cases.dating import is_undated, read_dates
from calibration.cases.names import Measure, is_derived, meaning, measure_called
from calibration.cases.periods import every_period
from calibration.cases.regions import MOST_COMPARED, find_national, find_subtotals, unify_spellings
from calibration.cases.strata import rows_to_add
from calibration.tables.dates import is_date
from calibration.tables.numbers import MISSING, is_number, to_number
from calibration.tables.options import Counts, ReadOptions, Source
from calibration.tables.table import Table, fold
from planner.settings import InputError, suggest


class CaseFile:
    """A case table, read once. Values that name no measure are taken to hold `main`.

    A *place* is a smallest region with rows of its own. `places` has a row for each, with its
    names at every level; a file that names no regions has one place and no names.
    """

    def __init__(self, path: Source, main: Measure, options: ReadOptions) -> None:
        named = (options.date_column, options.value_column, options.region_column)
        names = layouts.NAMES | {fold(name) for name in (*named, options.deaths_column) if name}
        self.table = table = Table(path, names.__contains__, options)
        self.layout = layout = layouts.find_layout(table, main)
        self.main = main
        self.inferred_counts: dict[Measure, Counts] = {}
        self.sources = find_sources(table, layout, main)
        self._cells = self._select()
        regions = [column for level in layout.regions for column in level]
        for key in regions + layout.strata:
            self._cells[key] = unify_spellings(table, self._cells[key])
        self.is_line_list = self._rows_are_cases()
        self.undated_rows = self._drop_undated()
        cells = self._cells
        self._place = _groups(cells[regions])
        self._rows_of_place = pd.Series(self._place).groupby(self._place).indices
        self.places = cells[regions].iloc[np.unique(self._place, return_index=True)[1]]
        self.places.index = pd.RangeIndex(len(self.places))
        dates, self.dated_by_end = self._read_dates()
        self._dates = dates.to_numpy()
        self._calendar = None
        if self.is_line_list:
            self._calendar = every_period(pd.DatetimeIndex(np.unique(self._dates), name="date"))
        self._held = None
        self._labels: dict[Measure | None, list[str]] = {}
        if layout.indicator:
            codes, labels = pd.factorize(cells[layout.indicator].to_numpy())
            self._held = np.array([measure_called(label) for label in labels], object)[codes]
            for label in labels:
                self._labels.setdefault(measure_called(label), []).append(label)

    def has(self, measure: Measure, places: pd.Index | None = None) -> bool:
        """Whether the file has any value of this measure, in these places or else anywhere."""
        if measure not in self.sources:
            return False
        if not self.sources[measure]:
            return True
        rows = self._rows(measure, self.places.index if places is None else places)
        columns = (self._cells[column].to_numpy()[rows] for column in self.sources[measure])
        return any(cell.casefold() not in MISSING for cells in columns for cell in cells)

    def describe(self, measure: Measure) -> str:
        """What messages call the measure's values."""
        columns = self.sources[measure]
        if not columns:
            return "the number of rows"
        if measure != "population" and not self.layout.dates:
            return f"the series of {measure}"
        if measure != "population" and self._held is not None:
            return f"the series of {measure} in column {columns[0]!r}"
        if len(columns) > 1:
            return f"the sum of {len(columns)} columns ({columns[0]!r} to {columns[-1]!r})"
        return f"column {columns[0]!r}"

    def names(self, measure: Measure) -> list[str]:
        """What the file calls the measure's values: in its rows, then in its header."""
        return self._labels.get(measure, [])[:1] + self.sources[measure][: bool(self.layout.dates)]

    @cached_property
    def unread(self) -> list[str]:
        """The columns that could hold counts, and are not known as any measure's."""
        used = {column for columns in self.sources.values() for column in columns}
        free = [c for c in self.table.columns if c not in used and not is_derived(c)]
        return unnamed_counts(self.table, self.layout, free)

    def grid(self, measure: Measure, places: pd.Index) -> pd.DataFrame:
        """The measure's values: a row for each date, and a column for each stratum of each place.

        The columns are labelled by place.
        """
        long = self._long(measure, places)
        if self.is_line_list and measure != "population":
            sums = long.groupby(["date", "place"])["value"].sum().unstack(fill_value=0.0)
            return sums.reindex(self._calendar, fill_value=0.0)
        keys = ["date", "place", "part"]
        if self.layout.strata and long.duplicated(keys).any():
            labels = self._cells.iloc[long["row"]][self.layout.strata]
            long["part"] += len(self.sources[measure]) * _groups(labels)
            long = long[rows_to_add(self.table, long, labels)]
        if (again := long.duplicated(keys).to_numpy()).any() and measure != "population":
            self._check_repeats(long, again)
        grid = long[~again].pivot(index="date", columns=["place", "part"], values="value")
        return self._without_total_column(measure, grid.sort_index()).droplevel("part", axis=1)

    def _long(self, measure: Measure, places: pd.Index) -> pd.DataFrame:
        """By line: the date, place, part, value and row of each value that is not missing."""
        table, columns = self.table, self.sources[measure]
        rows, width = self._rows(measure, places), max(1, len(columns))
        row, part = rows.repeat(width), np.tile(np.arange(width), len(rows))
        lines = self._cells.index[row]
        values = pd.Series(1.0, lines)
        if columns:
            texts = self._cells.iloc[rows][columns].to_numpy().ravel()
            cells = pd.Series(texts, lines, dtype=object, name=columns[0] if width == 1 else None)
            values = table.numbers(cells, counts=measure != "positivity")
            if measure == "positivity":
                values = table.as_shares(cells, values)
        if self.layout.has_batches and (values < 0).any():
            table.note("rows with a negative count have been withdrawn, and are left out")
            values = values.clip(lower=0)
        if self.layout.dates:
            dates = self._dates[row]
        else:
            dates, part = self._dates[part], np.zeros_like(part)
        fields = {"date": dates, "place": self._place[row], "part": part, "row": row}
        long = pd.DataFrame(fields | {"value": values.to_numpy()}, index=lines)
        return long[values.notna().to_numpy()].copy()

    def _without_total_column(self, measure: Measure, grid: pd.DataFrame) -> pd.DataFrame:
        """Among a column for each region, one may be the sum of the others."""
        columns = self.sources[measure]
        if len(columns) < 3 or not self.layout.dates or self.layout.keys != self.layout.dates:
            return grid
        if self.table.options.region is None:
            return grid
        parts = grid.droplevel("place", axis=1)
        if (total := find_national(parts, dict(enumerate(columns)))) is None:
            subtotals = find_subtotals(parts) if len(columns) <= MOST_COMPARED else []
            for k in subtotals:
                self.table.note(f"column {columns[k]!r} is a total of others, so it is left out")
            return grid.drop(columns=[(0, k) for k in subtotals])
        self.table.note(
            f"column {columns[total]!r} is the total of the others, so it is used alone"
        )
        return grid.loc[:, [(0, total)]]

    def _rows(self, measure: Measure, places: pd.Index) -> np.ndarray:
        rows = np.sort(np.concatenate([self._rows_of_place[place] for place in places]))
        if self._held is None or measure == "population":
            return rows
        return rows[self._held[rows] == measure]

    def _select(self) -> pd.DataFrame:
        """The cells that are needed, in the rows that --where keeps."""
        table = self.table
        wanted: dict[str, list[str]] = {}
        for condition in table.options.where:
            name, equals, value = map(str.strip, condition.partition("="))
            if not equals:
                raise InputError(f"--where {condition!r} must be COLUMN=VALUE, as in sex=female")
            wanted.setdefault(table.require(name), []).append(value)
        values = [column for columns in self.sources.values() for column in columns]
        columns = [*self.layout.keys, *values, *wanted]
        cells = table.select(columns, keep_total=not self.layout.dates)
        for column, kept in wanted.items():
            folded = cells[column].str.casefold()
            for value in kept:
                if not (folded == value.casefold()).any():
                    hint = suggest(value, cells[column].unique())
                    raise InputError(f"{table.name} has no row with {column}={value}; {hint}")
            cells = cells[folded.isin([value.casefold() for value in kept])].copy()
            table.note(f"only the rows whose {column!r} is {' or '.join(map(repr, kept))} are read")
        return cells

    def _rows_are_cases(self) -> bool:
        """Whether rows add up, even equal ones: each is a person, or a batch of people."""
        layout, columns = self.layout, self.sources.get(self.main)
        if columns is None or not layout.dates:
            return False
        found = not columns or layout.has_batches
        if not found and self._cells.duplicated(layout.dates).any():
            texts = islice(filter(is_number, self._cells[columns[0]].unique()), 9)
            values = {to_number(text, "point") for text in texts}
            if self.table.options.counts == "linelist":
                found = meaning(columns[0]).counts != "cumulative"
            elif len(columns) == 1:
                found = values == {1} or (values == {0, 1} and bool(person_column(self.table)))
        if found:
            self.table.note(
                "it is a line list: rows are added up by date, even equal ones, and a date without "
                "any has 0; --where picks some rows"
            )
        return found

    def _drop_undated(self) -> int:
        table, cells = self.table, self._cells
        undated = np.zeros(len(cells), bool)
        for column in self.layout.dates:
            codes, texts = pd.factorize(cells[column].to_numpy())
            undated |= np.array([is_undated(text) for text in texts])[codes]
            empty = (texts == "")[codes]
            # Merged cells leave a date on the first of its rows alone.
            if empty.sum() > max(1, len(cells) / 4) and not self.is_line_list:
                raise table.error(cells[column], empty, "is one of many; give every row its date")
        if undated.all():
            raise InputError(f"{table.name} has no dated row; name a column with --date-column")
        if undated.any():
            table.note(
                f"{undated.sum():,} of {len(cells):,} rows have no date, first on line "
                f"{cells.index[undated][0]}, and are left out"
            )
            self._cells = cells[~undated]
        return int(undated.sum())

    def _read_dates(self) -> tuple[pd.Series, bool]:
        """One for each row of a long table, or for each dated column of a wide one."""
        table, layout = self.table, self.layout
        if layout.dates:
            table.note(f"dates are read from {' and '.join(map(repr, layout.dates))}")
            series = _groups(self._cells[layout.keys[len(layout.dates) :]])
            return read_dates(table, self._cells[layout.dates], layout.date_order, series)
        lines = [table.first_line] * len(layout.dated_columns)
        header = pd.Series(layout.dated_columns, index=lines, dtype=object, name="")
        dates, by_end = read_dates(
            table, header.to_frame(), layout.date_order, np.zeros(len(lines))
        )
        table.refuse(header, dates.duplicated(), "repeats a date; give each date one column")
        return dates, by_end

    @cached_property
    def _labels_of_lines(self) -> pd.DataFrame:
        """The cells of words, which may tell apart two rows of one date."""
        table, times = self.table, Counter(self.table.columns)
        dated = {*self.layout.dates, *self.layout.dated_columns}
        others = [column for column in table.columns if column not in dated and times[column] == 1]
        words = [c for c in others if not table.mostly(c, lambda x: is_number(x) or is_date(x))]
        return table.select(words, keep_total=True)

    def _check_repeats(self, long: pd.DataFrame, again: np.ndarray) -> None:
        """Rows of one date, place and stratum must be copies of each other."""
        table, keys = self.table, ["date", "place", "part"]
        clash = again & ~long.duplicated([*keys, "value"]).to_numpy()
        second = int(np.argmax(clash if clash.any() else again))
        first = int(np.argmax((long[keys] == long[keys].iloc[second]).all(axis=1)))
        lines = [long.index[first], long.index[second]]
        pair = self._labels_of_lines.loc[lines]
        telling = [c for c in pair if fold(pair[c].iloc[0]) != fold(pair[c].iloc[1])]
        if not clash.any() and not telling and again.mean() <= 0.5:
            table.note(
                f"line {lines[1]} repeats a row; repeats are counted once, unless you give "
                "--counts linelist"
            )
            return
        advice = (
            "give each date once, or name the column that tells them apart with --region-column"
        )
        if telling:
            column, value = telling[0], pair[telling[0]].iloc[0]
            advice = (
                f"they differ in {column!r}, so give --add-up {column!r}, or --where "
                f"{f'{column}={value}'!r}, or --region-column {column!r}"
            )
        raise InputError(
            f"{table.name}, lines {lines[0]} and {lines[1]}: two values for "
            f"{long['date'].iloc[second].date()}; {advice}; if rows are cases, give "
            "--counts linelist"
        )


def _groups(cells: pd.DataFrame) -> np.ndarray:
    """A number for each row, the same where the cells are."""
    if cells.shape[1] == 0:
        return np.zeros(len(cells), int)
    return np.asarray(cells.groupby(list(cells.columns)).ngroup())
