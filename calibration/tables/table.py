"""The one reader of users' tables: it finds the header, and turns cells into numbers and dates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from calibration.tables.dates import is_date, is_serial, parse_dates
from calibration.tables.frames import frame_rows
from calibration.tables.numbers import (
    MISSING,
    CellError,
    evident_decimal,
    is_ambiguous,
    is_number,
    parse_numbers,
)
from calibration.tables.options import DateOrder, DecimalMark, ReadOptions, Source, source_name
from calibration.tables.rows import MAX_CELLS, SEPARATORS, Row, split_rows
from calibration.tables.text import read_bytes
from planner.settings import InputError, suggest
from planner.units import WEEK_DAYS

_SAMPLE_ROWS = 200
_TITLE_ROWS = 30
_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt):?", re.I)
_FOOTNOTE = re.compile(r"(sources?|notes?|quelle|fonte) ?:|[*©] ?[a-z]", re.I)


def fold(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation, for comparing."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def are_dates(names: Sequence[str]) -> bool:
    """Whether a row is the header of a wide table: mostly a run of dates."""
    serials = [float(name.replace(",", ".")) for name in names if is_serial(name)]
    steps = set(np.abs(np.diff(serials)))
    return sum(map(is_date, names[:40])) >= 3 or (len(serials) >= 5 and steps in ({1}, {WEEK_DAYS}))


class Table:
    """A table whose columns are read on request, as text indexed by line number.

    `is_name` tells the folded column names that the caller knows; they mark the header.
    Without a header, the columns are called "column 1", "column 2", and so on.
    """

    def __init__(
        self,
        path: Source,
        is_name: Callable[[str], object],
        options: ReadOptions,
        notes: list[str] | None = None,
        data: bytes | None = None,
    ) -> None:
        self.name, self.options = source_name(path), options
        self.notes = [] if notes is None else notes
        self._is_frame = isinstance(path, pd.DataFrame | pd.Series)
        if isinstance(path, pd.DataFrame | pd.Series):
            self._rows = frame_rows(path, options.decimal or "point")
        else:
            data = read_bytes(path, self.notes) if data is None else data
            self._rows = split_rows(data, self.name, options, self.notes)
        head = [(line, _trim(cells)) for line, cells in islice(self._rows.read(), _SAMPLE_ROWS)]
        if not head:
            raise InputError(f"{self.name} is empty; it should hold a table")
        start, self.has_header = (0, True) if self._is_frame else _find_start(head, is_name)
        self.first_line = head[start][0]
        self._skipped_rows = start + self.has_header
        self._sample = [cells for _, cells in head[self._skipped_rows :]]
        if not self._sample:
            raise InputError(f"{self.name} has a header but no rows of data")
        names = head[start][1] if self.has_header else [""] * _usual_width(self._sample)
        self.columns = [" ".join(n.split()) or f"column {k}" for k, n in enumerate(names, 1)]
        self._by_name = {key(c): c for key in (_stem, fold) for c in reversed(self.columns)}
        if self._is_frame:
            return
        separator = self._rows.separator
        self.note(
            (f"cells are separated by {SEPARATORS[separator]}" if separator else "it is a workbook")
            + (", with the header on" if self.has_header else ", with no header and data from")
            + f" line {self.first_line}"
            + ("; what stands above it is taken as a title" if start else "")
        )

    def note(self, remark: str) -> None:
        if (sentence := f"{self.name}: {remark}.") not in self.notes:
            self.notes.append(sentence)

    def error(self, cells: pd.Series, wrong: pd.Series | np.ndarray, reason: str) -> InputError:
        """A message about the first of `cells` that is `wrong`, with its line and column."""
        first = int(np.argmax(np.asarray(wrong)))
        text = cells.iloc[first]
        shown = repr(text[:40]) if text else "an empty cell"
        column = f", column {cells.name!r}" if self.has_header and cells.name else ""
        line = f"{'row' if self._is_frame else 'line'} {cells.index[first]}"
        return InputError(f"{self.name}, {line}{column}: {shown} {reason}")

    def refuse(self, cells: pd.Series, wrong: pd.Series | np.ndarray, reason: str) -> None:
        if wrong.any():
            raise self.error(cells, wrong, reason)

    def find(self, names: Iterable[str]) -> str | None:
        """The column that has the earliest of these names, with or without a unit in brackets."""
        return next(filter(None, (self._by_name.get(fold(name)) for name in names)), None)

    def require(self, name: str) -> str:
        """The column that the user named."""
        if column := name if name in self.columns else self.find([name]):
            return column
        raise InputError(f"{self.name} has no column {name!r}; {suggest(name, self.columns)}")

    def sample(self, column: str) -> list[str]:
        """The column's first cells that are not missing."""
        k = self.columns.index(column)
        return [row[k] for row in self._sample if k < len(row) and row[k].lower() not in MISSING]

    def mostly(self, column: str, test: Callable[[str], bool]) -> bool:
        cells = self.sample(column)
        return sum(map(test, cells)) > len(cells) / 2

    def select(self, columns: Iterable[str], *, keep_total: bool = False) -> pd.DataFrame:
        """These columns' cells, trimmed. Footnotes and a last row of totals are left out."""
        columns = list(dict.fromkeys(columns))
        repeats = Counter(self.columns)
        if twice := [column for column in columns if repeats[column] > 1]:
            raise InputError(f"{self.name} has two columns called {twice[0]!r}; rename one")
        place = {column: k for k, column in enumerate(self.columns)}
        places, width = [place[column] for column in columns], len(self.columns)
        lines: list[int] = []
        kept: list[str] = []
        last: list[str] = []
        for line, cells in islice(self._rows.read(), self._skipped_rows, None):
            if _FOOTNOTE.match(cells[0]) and len(_trim(cells)) == 1:
                self.note(f"line {line} is taken as a footnote")
                continue
            if cells[0] == self.columns[0] and _trim(cells) == self.columns:
                self.note("the header comes again further down, and is left out there")
                continue
            if len(cells) != width:
                cells = self._fit(line, cells)
            lines.append(line)
            kept += [cells[k].strip() for k in places]
            last = cells
            if len(kept) > MAX_CELLS:
                raise InputError(f"{self.name} has more than the limit of {MAX_CELLS:,} cells")
        values = np.array(kept, dtype=object).reshape(len(lines), len(columns))
        frame = pd.DataFrame(values, index=lines, columns=columns, dtype=object)
        if not keep_total and self._is_total(last, frame):
            self.note(f"line {lines[-1]} is a row of totals, and is left out")
            frame = frame.iloc[:-1]
        if len(frame) == 0:
            raise InputError(f"{self.name} has no rows of data")
        return frame

    def numbers(self, cells: pd.Series, *, counts: bool = False) -> pd.Series:
        """The cells as floats, NaN where missing. `counts` says that they should be whole."""
        codes, texts = pd.factorize(cells.to_numpy())
        decimal = self.options.decimal or self._find_decimal(texts, counts)
        try:
            values = np.array(parse_numbers(texts, decimal), dtype=float)
        except CellError as error:
            raise self.error(cells, cells == error.text, error.reason) from None
        return pd.Series(values[codes], index=cells.index, name=cells.name)

    def amounts(self, cells: pd.Series, *, counts: bool = False) -> pd.Series:
        """Numbers that must all be present, and none negative."""
        values = self.numbers(cells, counts=counts)
        self.refuse(cells, values.isna(), "stands where a number is needed")
        self.refuse(cells, values < 0, "is negative; it must be 0 or more")
        return values

    def as_shares(self, cells: pd.Series, values: pd.Series) -> pd.Series:
        """`values` between 0 and 1: a percent sign counts in the cell or in the column's name."""
        if re.search(r"%|per ?cent|pct", str(cells.name), re.I):
            self.note(f"column {cells.name!r} is in percent")
            values = values.where(cells.str.endswith("%").to_numpy(bool), values / 100)
        self.refuse(
            cells,
            (values < 0) | (values > 1),
            "is not a share between 0 and 1; for percentages, put % in the cells or the header",
        )
        return values

    def dates(self, cells: pd.Series, usual: DateOrder | None = None) -> pd.Series:
        codes, texts = pd.factorize(cells.to_numpy())
        try:
            days, remark = parse_dates(list(texts), self.options.date_order, usual)
        except CellError as error:
            raise self.error(cells, cells == error.text, error.reason) from None
        if remark:
            self.note(remark)
        return pd.Series(np.array(days, "datetime64[ns]")[codes], index=cells.index)

    def _find_decimal(self, texts: Sequence[str], counts: bool) -> DecimalMark | None:
        """By these cells, else the rest of the table, else the habit that the separator shows."""
        if self._is_frame:
            return "point"
        decimal = evident_decimal(texts)
        if doubtful := next(filter(is_ambiguous, texts), None):
            decimal = decimal or evident_decimal(cell for row in self._sample for cell in row)
            habit: DecimalMark = "comma" if self._rows.separator == ";" else "point"
            marks_thousands = ("," in doubtful) == (habit == "point")
            # The habit is trusted only where it gives whole counts, or fractions of anything else.
            if decimal is None and marks_thousands == counts:
                decimal = habit
            if decimal and (counts or decimal == "comma" or "," in doubtful):
                self.note(f"numbers have a decimal {decimal}; --decimal says otherwise")
        elif decimal == "comma":
            self.note("numbers have a decimal comma; --decimal says otherwise")
        return decimal

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        width = len(self.columns)
        if len(_trim(cells)) > width:
            raise InputError(
                f"{self.name}, line {line}: {len(_trim(cells))} cells, but the table has {width} "
                "columns; remove the extra ones, or put quotes round a cell that holds a separator"
            )
        if len(cells) < width and self._rows.separator:
            self.note("some lines are short, and their last cells are taken as empty")
        return cells + [""] * (width - len(cells))

    def _is_total(self, last: list[str], frame: pd.DataFrame) -> bool:
        # A "Total" that earlier rows have too is a region or a person.
        label = next(filter(_TOTAL.fullmatch, _trim(last)), None)
        return label is not None and not (frame.iloc[:-1] == label).any(axis=None)


def _stem(name: str) -> str:
    return fold(re.sub(r"[(\[].*", "", name))


def _trim(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _find_start(head: list[Row], is_name: Callable[[str], object]) -> tuple[int, bool]:
    """The row at which the table begins, and whether that row is a header."""
    rows = [cells for _, cells in head]
    width = _usual_width(rows)

    def fresh(k: int) -> set[str]:
        """Row k's cells that no later row repeats: data recur, and column names do not."""
        return set(rows[k]).difference(*(row for row in rows[k:] if row != rows[k])) - {""}

    def known_names(k: int) -> float:
        if are_dates(rows[k]):
            # A line list has several dates in a row too, but more of them below.
            dated = [j for j, cell in enumerate(rows[k][:40]) if is_date(cell)][-3:]
            below = [row[j] for row in rows[k + 1 : k + 20] for j in dated if j < len(row)]
            return 0 if k + 1 == len(rows) > 1 or any(map(is_date, below)) else len(rows[k])
        # Labels such as p1 and p2 could be names, but not above p3 and p4.
        shapes = [re.sub(r"\d+", "0", "\t".join(row)) for row in rows[k : k + 2]]
        if len(rows[k]) < min(width, 2) or shapes[1:] == shapes[:1]:
            return 0
        known = sum(bool(is_name(_stem(cell))) for cell in fresh(k))
        # "Date, 2020-06-30" above a table is a detail of the export.
        return known - any(map(_is_value, rows[k])) - len(set(rows[k]) - fresh(k) - {""}) / 2

    # No header comes after the data have begun: three full rows running that hold values.
    full = [len(row) >= width and any(map(_is_value, row)) for row in rows]
    begun = next((k for k in range(len(rows)) if width > 2 and all(full[k : k + 3])), len(rows))
    best = max(range(min(len(rows), begun + 1, _TITLE_ROWS)), key=known_names)
    if known_names(best) >= (1 if best == 0 or any(full) else 2):
        return best, True
    start = next(k for k, row in enumerate(rows) if len(row) >= width or _is_value(row[0]))
    words = [cell for cell in rows[start] if cell]
    return start, (
        any(full[start + 1 :]) and not any(map(_is_value, words)) and fresh(start) == set(words)
    )
