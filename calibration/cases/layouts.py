"""Where a case table keeps its dates, regions and strata."""

from dataclasses import dataclass

from calibration.cases.dating import DATE_NAMES, date_columns
from calibration.cases.names import COLUMNS, VALUES, Measure, measure_called
from calibration.cases.strata import STRATUM_NAMES, holds_strata
from calibration.tables.dates import is_date, is_serial
from calibration.tables.numbers import is_number
from calibration.tables.options import Counts, DateOrder
from calibration.tables.table import Table, are_dates, fold

# From the largest regions to the smallest. Each level lists names first, then codes.
_REGION_LEVELS = (
    "countryregion country location countriesandterritories countryname entity stato "
    "isocode iso3 countrycode countryterritorycode geoid code",
    "provincestate state bundesland denominazioneregione region regionname areaname area canton "
    "geography jurisdiction",
    "province denominazioneprovincia admin2 county district bezirk landkreis",
    "city",
)
_INDICATORS = ("indicator", "measure", "metric", "variable", "type", "casetype", "status")
NAMES = {
    *(name for names in COLUMNS.values() for name in names),
    *" ".join(_REGION_LEVELS).split(),
    *DATE_NAMES,
    *STRATUM_NAMES,
    *_INDICATORS,
    *VALUES,
}

_CASE_BATCHES = {"meldedatum", "anzahlfall", "neuerfall"}
# A publisher, the columns that give it away, and what its plain "cases" and its dates mean.
_PUBLISHERS: tuple[tuple[str, set[str], Counts | None, DateOrder | None], ...] = (
    ("Johns Hopkins", {"provincestate", "countryregion"}, "cumulative", "mdy"),
    ("Our World in Data", {"location", "totalcases", "newcases"}, None, None),
    ("New York Times", {"date", "state", "fips", "cases", "deaths"}, "cumulative", None),
    ("ECDC", {"daterep", "countriesandterritories"}, "daily", "dmy"),
    ("ECDC", {"yearweek", "indicator", "weeklycount"}, "weekly", None),
    ("Italian Civil Protection", {"data", "stato", "totalecasi"}, None, None),
    ("Austrian AGES", {"time", "anzahlfaellesum"}, None, "dmy"),
    ("Robert Koch Institute", _CASE_BATCHES, "daily", None),
)


@dataclass(frozen=True)
class Layout:
    """Where a table keeps its dates and regions."""

    dates: list[str]
    """The columns that date a row of a long table: one, or a year with its week, month or day."""
    dated_columns: list[str]
    """The columns of a wide table, each headed by its date."""
    regions: list[list[str]]
    """For each level of region, largest first: the column of names, then any of codes."""
    strata: list[str]
    """The columns, such as age and sex, whose rows are added up."""
    indicator: str | None
    """The column that says which measure a row holds."""
    counts: Counts | None
    date_order: DateOrder | None
    has_batches: bool
    """Whether a row is a batch of like cases, and a negative one has been withdrawn."""

    @property
    def keys(self) -> list[str]:
        """The columns that say what a row is about."""
        places = [column for level in self.regions for column in level]
        return [*self.dates, *places, *self.strata, *filter(None, [self.indicator])]


def find_layout(table: Table, main: Measure) -> Layout:
    folded = set(map(fold, table.columns))
    counts, order = None, None
    for publisher, telltale, usual_counts, usual_order in _PUBLISHERS:
        if telltale <= folded:
            table.note(f"it has the {publisher} layout")
            counts, order = usual_counts, usual_order
            break
    wide = not table.options.date_column and are_dates(table.columns)
    dated = [name for name in table.columns if is_date(name) or is_serial(name)] if wide else []
    dates = [] if wide else date_columns(table, main)
    indicator = table.find(_INDICATORS)
    has_values = wide or table.options.value_column or table.find([*VALUES, "cases"])
    if indicator and not (has_values and any(map(measure_called, table.sample(indicator)))):
        indicator = None
    taken = {*dates, indicator, *dated}
    if table.options.region_column:
        taken.add(table.require(table.options.region_column))
    asked = [table.require(name) for name in table.options.add_up]
    strata = [c for c in table.columns if c not in taken and (c in asked or holds_strata(table, c))]
    regions = _region_columns(table, taken.union(strata))
    return Layout(dates, dated, regions, strata, indicator, counts, order, folded >= _CASE_BATCHES)


def _region_columns(table: Table, taken: set[str | None]) -> list[list[str]]:
    if table.options.region_column:
        return [[table.require(table.options.region_column)]]
    levels = [
        [column for name in level.split() if (column := table.find([name])) and column not in taken]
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
