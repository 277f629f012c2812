"""The rows of one place, in a table that may hold countries, their regions and their towns."""

import re

import numpy as np
import pandas as pd

from calibration.cases.regions import find_region, unify_spellings
from calibration.tables.numbers import is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

# From the largest places to the smallest, each with its names before its codes.
_LEVELS = (
    "countryname country countryregion location entity countrycode countryregioncode isocode iso3",
    "regionname region subregion1 state province provincestate areaname area regioncode regionid",
    "subregion2 county district cityname city town citycode",
    "metroarea",
)
# These also say what is in force, or what is closed.
_VAGUE = ("state", "area", "location")
_FEW_COLUMNS = 10
PLACE_NAMES = frozenset(" ".join(_LEVELS).split())


def place_columns(table: Table) -> list[list[str]]:
    """The columns that name places, by level."""
    found = [[c for name in names.split() if (c := table.find([name]))] for names in _LEVELS]
    levels = [list(dict.fromkeys(columns)) for columns in found if columns]
    if (named := table.options.region_column) and not any(
        table.require(named) in columns for columns in levels
    ):
        levels.append([table.require(named)])
    return levels


def rows_of_plan(
    table: Table, cells: pd.DataFrame, levels: list[list[str]], days: pd.Series, value: str
) -> pd.DataFrame:
    """Rows in the order of their days are one plan, unless they name several places."""
    columns = [column for level in levels for column in level]
    cells = cells.assign(**{column: _unmerged(table, cells[column], days) for column in columns})
    picked = table.options.region or table.options.region_column
    if picked or not _in_order(days[~cells.duplicated()]):
        return rows_of_place(table, cells, levels)
    mixed = [column for column in columns if cells[column].nunique() > 1]
    if not mixed:
        return rows_of_place(table, cells, levels)
    for column in mixed:
        if _are_places(table, cells[column], cells[value]):
            raise _several_regions(table, cells[column])
        _note_one_plan(table, column)
    return cells


def _in_order(days: pd.Series) -> bool:
    return days.is_unique and (days.is_monotonic_increasing or days.is_monotonic_decreasing)


def _note_one_plan(table: Table, column: str) -> None:
    table.note(
        f"the rows are in order of time, so they are read as one schedule, whatever their "
        f"{column!r}; if it names regions, pick one with --region-column and --region"
    )


def _unmerged(table: Table, names: pd.Series, days: pd.Series) -> pd.Series:
    """Merged cells leave a name on its first row only. It holds while the days run on."""
    given = names.where(names != "")
    if not given.dropna().is_unique:
        return names
    steps = np.sign(days.diff())
    runs = (steps != (-1 if steps.sum() < 0 else 1)).cumsum()
    if given.iloc[1:].isna().all() and days.is_unique:
        runs[:] = 0
    source = pd.Series(np.arange(len(names)), names.index).where(given.notna())
    source = source.groupby(runs).ffill().dropna().astype(int)
    filled = names.copy()
    filled[source.index] = names.to_numpy()[source]
    if not filled.equals(names):
        table.note(f"an empty cell of {names.name!r} is taken to repeat the name above it")
    return filled


def _are_places(table: Table, names: pd.Series, values: pd.Series) -> bool:
    """Under a vague heading, places have capitals, and each goes through the others' levels."""
    names = unify_spellings(table, names[names != ""])
    if names.nunique() < 2 or fold(str(names.name)) not in _VAGUE:
        return names.nunique() > 1
    spans = table.numbers(values).groupby(names).agg(["min", "max"]).sort_values(["min", "max"])
    overlap = (spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]).any()
    return bool(overlap) and all(name[0].isupper() for name in names)


def rows_of_place(table: Table, cells: pd.DataFrame, levels: list[list[str]]) -> pd.DataFrame:
    """Those of the region that was named, or of the only one. A whole stands for its parts."""
    region, named = table.options.region, table.options.region_column
    if not levels:
        if region:
            raise InputError(
                f"{table.name} has no column of regions in which to find {region!r}; name it "
                "with --region-column"
            )
        return cells
    columns = [column for level in levels for column in level]
    places = cells[columns].apply(lambda names: unify_spellings(table, names))
    found = places.drop_duplicates()
    if region:
        searched = [[table.require(named)]] if named else levels
        found = found.loc[find_region(table, found, searched, region)[0]]
    # A code may be all that tells two places apart, so every column counts.
    whole = found.loc[(found != "").sum(axis=1).idxmin()]
    filled = whole.index[whole != ""]
    for column in filled:
        if found[column].nunique() > 1:
            raise _several_regions(table, found[column])
    name = ", ".join(filter(None, (whole[level[0]] for level in reversed(levels))))
    table.note(
        f"the rows of {repr(name) if name else 'no named region'} are read"
        + ("; --region picks one of its parts" if len(found) > 1 else "")
    )
    return cells[(places == whole).all(axis=1)]


def _several_regions(table: Table, cells: pd.Series) -> InputError:
    names = sorted(set(cells) - {""})
    return InputError(
        f"{table.name} has several regions in its column {cells.name!r} "
        f"({', '.join(names[:25])}{', ...' * (len(names) > 25)}); name one with --region, "
        "or remove the column if they are not regions"
    )


def label_columns(table: Table, taken: list[str]) -> list[str]:
    """Unused columns that might name places, in terms that are not known here."""
    return [
        column
        for column in table.columns
        if column not in taken
        and table.columns.count(column) == 1
        and table.sample(column)
        and (len(table.columns) <= _FEW_COLUMNS or not table.mostly(column, is_number))
        and not re.search("day|month|dow", fold(column))
    ]


def refuse_interleaved(table: Table, labels: pd.DataFrame, plan: pd.DataFrame) -> None:
    """Labels that each have their own run of levels over the same days mark several plans."""
    for column in labels:
        by_label = plan.groupby(labels[column].map(fold))
        spans = by_label["day"].agg(["min", "max"]).sort_values("min")
        overlap = (spans["min"].to_numpy()[1:] <= spans["max"].to_numpy()[:-1]).any()
        in_blocks = (labels[column] != labels[column].shift()).sum() == len(spans) < len(plan)
        varied = (by_label["level"].nunique() > 1).sum() > 1 and not table.mostly(column, is_number)
        if not overlap or "" in spans.index:
            continue
        if _in_order(plan.drop_duplicates()["day"]):
            if not table.mostly(column, is_number):
                _note_one_plan(table, column)
        elif in_blocks or varied:
            raise InputError(
                f"{table.name} seems to hold a schedule for each {column!r} "
                f"({', '.join(labels[column].unique()[:10])}); name that column with "
                "--region-column and one of them with --region, or remove the column"
            )
