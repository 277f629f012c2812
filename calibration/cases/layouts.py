"""The column names of well-known case files, and which layout a table has."""

import re
from dataclasses import dataclass
from typing import Literal

from calibration.tables.dates import is_date, is_serial
from calibration.tables.numbers import is_number
from calibration.tables.options import Counts, DateOrder
from calibration.tables.table import Table, are_dates, fold
from planner.settings import InputError

Measure = Literal["cases", "deaths", "recovered", "active", "tests", "positivity", "population"]


def _spellings(words: str, total: str, new: str) -> dict[str, Counts | None]:
    """A count's column names, best first, with what each says about the kind of count."""
    stems = words.split()
    names: dict[str, Counts | None] = dict.fromkeys(total.split(), "cumulative")
    kinds: dict[str, Counts] = {"total": "cumulative", "cumulative": "cumulative"}
    kinds |= {"cum": "cumulative", "new": "daily", "daily": "daily", "weekly": "weekly"}
    for word, kind in kinds.items():
        names |= {name: kind for stem in stems for name in (word + stem, stem + word)}
    names.update(dict.fromkeys(new.split(), "daily"))
    return names | dict.fromkeys(stems)


COLUMNS: dict[Measure, dict[str, Counts | None]] = {
    "cases": _spellings(
        "cases confirmed confirmedcases casecount infections positive positives falle faelle casos",
        total="totalecasi anzahlfaellesum cumcasesbyspecimendate cumcasesbypublishdate",
        new="nuovipositivi anzahlfaelle incidence newcasesbyspecimendate newcasesbypublishdate",
    ),
    "deaths": _spellings(
        "deaths death dead deceased fatalities",
        total="deceduti anzahltotsum",
        new="anzahltottaeglich",
    ),
    "recovered": _spellings(
        "recovered recoveries cured",
        total="dimessiguariti anzahlgeheiltsum",
        new="anzahlgeheilttaeglich",
    ),
    "tests": _spellings("tests tested testsdone", total="tamponi totaltestresults", new=""),
    "active": dict.fromkeys(
        ("active", "activecases", "prevalence", "totalepositivi", "infected", "inbed"), "active"
    ),
    "positivity": dict.fromkeys(("positivity", "positiverate", "positivityrate"), "active"),
    "population": dict.fromkeys(
        ("population", "popdata2020", "popdata2019", "popdata2018", "anzeinwohner"), "active"
    ),
}

# From the largest regions to the smallest. Each level lists names first, then codes.
_REGION_LEVELS = (
    "countryregion country location countriesandterritories countryname entity stato "
    "isocode iso3 countrycode countryterritorycode geoid code",
    "provincestate state bundesland denominazioneregione region regionname areaname area canton",
    "province denominazioneprovincia admin2 county district bezirk",
    "city",
)
_DATES = (
    *("date", "daterep", "datereported", "reportdate", "data", "datum", "fecha", "time"),
    *("timestamp", "yearweek", "weekending", "week", "day", "days", "t"),
)
_INDICATORS = ("indicator", "measure", "metric", "variable", "type", "casetype", "status")
_VALUES: dict[str, Counts | None] = {
    "cumulativecount": "cumulative",
    "weeklycount": "weekly",
    "value": None,
    "count": None,
}
NAMES = {
    *(name for names in COLUMNS.values() for name in names),
    *" ".join(_REGION_LEVELS).split(),
    *_DATES,
    *_INDICATORS,
    *_VALUES,
}

# A publisher, the columns that give it away, and what its plain "cases" and its dates mean.
_PUBLISHERS: tuple[tuple[str, set[str], Counts | None, DateOrder | None], ...] = (
    ("Johns Hopkins", {"provincestate", "countryregion"}, "cumulative", "mdy"),
    ("Our World in Data", {"location", "totalcases", "newcases"}, None, None),
    ("New York Times", {"date", "state", "fips", "cases", "deaths"}, "cumulative", None),
    ("ECDC", {"daterep", "countriesandterritories"}, "daily", "dmy"),
    ("ECDC", {"yearweek", "indicator", "weeklycount"}, "weekly", None),
    ("Italian Civil Protection", {"data", "stato", "totalecasi"}, None, None),
    ("Austrian AGES", {"time", "anzahlfaellesum"}, None, "dmy"),
)


@dataclass(frozen=True)
class Layout:
    """Where a table keeps its dates and regions."""

    date: str | None
    """The column of dates in a long table."""
    dated_columns: list[str]
    """The columns of a wide table, each headed by its date."""
    regions: list[list[str]]
    """For each level of region, largest first: the column of names, then any of codes."""
    indicator: str | None
    """The column that says which measure a row holds."""
    counts: Counts | None
    date_order: DateOrder | None


def find_layout(table: Table) -> Layout:
    folded = set(map(fold, table.columns))
    counts, order = None, None
    for publisher, telltale, usual_counts, usual_order in _PUBLISHERS:
        if telltale <= folded:
            table.note(f"it has the {publisher} layout")
            counts, order = usual_counts, usual_order
            break
    wide = not table.options.date_column and are_dates(table.columns)
    dated = [name for name in table.columns if is_date(name) or is_serial(name)] if wide else []
    date = None if wide else _date_column(table)
    indicator = table.find(_INDICATORS)
    if indicator and not any(map(measure_called, table.sample(indicator))):
        indicator = None
    regions = _region_columns(table, {date, indicator, *dated})
    return Layout(date, dated, regions, indicator, counts, order)


def measure_called(name: str) -> Measure | None:
    return next((measure for measure, names in COLUMNS.items() if fold(name) in names), None)


def known_column(table: Table, measure: Measure) -> str | None:
    """The measure's column. Where there are several, --counts picks among them."""
    names = COLUMNS[measure]
    return table.find(sorted(names, key=lambda name: names[name] != (table.options.counts or "")))


def value_column(table: Table) -> str | None:
    """The column of values in a table whose rows say what they measure."""
    return table.find([*_VALUES, "cases"])


def counts_called(name: str) -> Counts | None:
    """What a column's name says about the kind of count, if anything."""
    folded = fold(name)
    for names in (*COLUMNS.values(), _VALUES):
        if folded in names:
            return names[folded]
    words = set(re.findall("[a-z]+", name.lower()))
    if words & {"cum", "cumulative", "cumulated"}:
        return "cumulative"
    # "New" is also the start of place names, which head the columns of some tables.
    is_new = "new" in words and any(map(measure_called, words))
    return "daily" if is_new or "daily" in words else None


def _date_column(table: Table) -> str:
    if table.options.date_column:
        return table.require(table.options.date_column)
    dated = [column for column in table.columns if table.mostly(column, is_date)]
    named = [column for name in _DATES if (column := table.find([name]))]
    if found := [column for column in named if column in dated]:
        return found[0]
    if len(dated) == 1 or (named and not dated):
        return (dated or named)[0]
    raise InputError(
        f"{table.name} has {'several columns' if dated else 'no column'} of dates among "
        f"{', '.join(table.columns[:10])}; name one with --date-column"
    )


def _region_columns(table: Table, taken: set[str | None]) -> list[list[str]]:
    if table.options.region_column:
        return [[table.require(table.options.region_column)]]
    levels = [
        [column for name in level.split() if (column := table.find([name]))]
        for level in _REGION_LEVELS
    ]
    if any(levels):
        return [level for level in levels if level]
    if not (table.options.region or are_dates(table.columns)):
        return []
    words = [
        column
        for column in table.columns
        if column not in taken and table.mostly(column, lambda cell: not is_number(cell))
    ]
    return [words] if len(words) == 1 else []


def names_countries(column: str) -> bool:
    return fold(column) in _REGION_LEVELS[0].split() and fold(column) not in ("location", "code")
