"""The rows of one place, in a table that may hold countries, their regions and their towns."""

import re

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
            names = sorted(set(found[column]) - {""})
            raise InputError(
                f"{table.name} has several regions in its column {column!r} "
                f"({', '.join(names[:25])}{', ...' * (len(names) > 25)}); name one with --region, "
                "or remove the column if they are not regions"
            )
    name = ", ".join(filter(None, (whole[level[0]] for level in reversed(levels))))
    table.note(
        f"the rows of {repr(name) if name else 'no named region'} are read"
        + ("; --region picks one of its parts" if len(found) > 1 else "")
    )
    return cells[(places == whole).all(axis=1)]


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
        if overlap and "" not in spans.index and (in_blocks or varied):
            raise InputError(
                f"{table.name} seems to hold a schedule for each {column!r} "
                f"({', '.join(labels[column].unique()[:10])}); name that column with "
                "--region-column and one of them with --region, or remove the column"
            )
