"""The one table that is meant, in a file, in a workbook of several, or in a DataFrame."""

import io
import warnings
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import pandas as pd

from calibration.cases.regions import same_region
from calibration.tables.options import ReadOptions, Source, source_name
from calibration.tables.table import Table, fold
from calibration.tables.text import is_zip, read_bytes
from planner.settings import InputError, suggest


class Content(NamedTuple):
    name: str
    data: bytes
    options: ReadOptions
    notes: list[str]
    header: frozenset[str] = frozenset()
    """The folded names of a DataFrame's columns, which must not be taken for a row."""

    def table(self, is_name: Callable[[str], object]) -> Table:
        def is_known(name: str) -> object:
            return name in self.header or is_name(name)

        return Table(self.name, is_known, self.options, self.notes, self.data)

    def with_options(self, **changes: object) -> "Content":
        return self._replace(options=self.options.replace(**changes))


def read_content(source: Source, options: ReadOptions, notes: list[str] | None) -> Content:
    notes = [] if notes is None else notes
    if isinstance(source, pd.DataFrame | pd.Series):
        options = options.replace(encoding=None, decimal=options.decimal or "point")
        names = source.columns if isinstance(source, pd.DataFrame) else ()
        header = frozenset(fold(name) for name in names if isinstance(name, str))
        return Content(source_name(source), _as_text(source).encode(), options, notes, header)
    return Content(source_name(source), read_bytes(source, notes), options, notes)


def _as_text(given: pd.DataFrame | pd.Series) -> str:
    """The index is a column unless it only numbers the rows. A matrix keeps its labels."""
    frame = given.to_frame(given.name or "level") if isinstance(given, pd.Series) else given
    index = frame.index
    if index.names == [None] and (isinstance(given, pd.Series) or index.dtype.kind == "M"):
        frame = frame.rename_axis("date" if index.dtype.kind == "M" else "day")
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    is_matrix = set(index) == set(frame.columns) and (len(frame) > 3 or not unnamed)
    labelled = is_matrix or any(frame.index.names) or index.dtype.kind not in "iu"
    # A column with a gap holds floats, in which person 7 must not become 7.0.
    return frame.to_csv(
        index=labelled,
        header=is_matrix or not unnamed,
        float_format=lambda value: repr(float(value)).removesuffix(".0"),
    )


def table_sheets(content: Content) -> list[str]:
    """The sheets to choose from: those with a table, if this is a workbook and none is named."""
    if content.options.sheet or not is_zip(content.data):
        return []
    import openpyxl  # Slow to import, and most files are text.

    titles = []
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content.data), read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()
                filled = [sum(x is not None for x in row) for row in islice(page.values, 200)]
                if sum(cells > 1 for cells in filled) > max(1, sum(map(bool, filled)) / 2):
                    titles.append(page.title)
    except Exception:  # The table reader says what is wrong with it.
        return []
    return titles


def on_one_sheet(content: Content) -> Content:
    """With the sheet that is named after the region, which is then settled. It never guesses."""
    titles, region = table_sheets(content), content.options.region
    for title in titles:
        if region and same_region(title, region):
            content.notes.append(f"{content.name}: the sheet {title!r} is read.")
            return content.with_options(sheet=title, region=None)
    if len(titles) < 2:
        return content
    if region:
        raise InputError(
            f"{content.name} has {len(titles)} sheets, and none is called {region!r}; name one "
            f"with --sheet: {suggest(region, titles)}"
        )
    raise InputError(
        f"{content.name} has a table on each of {len(titles)} sheets ({', '.join(titles[:25])}); "
        "name one with --sheet"
    )
