"""Which columns of a case table hold each measure."""

import re

import numpy as np

from calibration.cases.dating import DATE_NAMES
from calibration.cases.layouts import Layout
from calibration.cases.names import (
    COLUMNS,
    NEW_COUNTS,
    VALUES,
    Measure,
    is_derived,
    meaning,
    measure_called,
    measure_in_file_name,
    spaced,
)
from calibration.cases.regions import asks_for_all, same_region
from calibration.cases.strata import columns_to_add, is_whole
from calibration.tables.dates import is_date
from calibration.tables.numbers import is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

Sources = dict[Measure, list[str]]
"""Several columns of a long table are added up. With none, each row is one case."""

_PERSON = re.compile(r"(case|patient|person|record|subject|participant)?(id|uid|identifier)")
_ATTRIBUTE = re.compile(
    r"\b(id|uid|code|fips|zip|postcode|lat|latitude|lon|long|longitude|index|unnamed)\b|^column 1$"
)


def find_sources(table: Table, layout: Layout, main: Measure) -> Sources:
    options = table.options
    chosen: Sources = {main: [table.require(options.value_column)]} if options.value_column else {}
    people: Sources = {}
    if column := table.find(COLUMNS["population"]):
        people["population"] = [column]
    plain = table.find([*VALUES, "cases"])
    if layout.indicator:
        columns = layout.dated_columns or chosen.get(main) or [str(plain)]
        return {m: columns for m in COLUMNS if m != "population"} | people
    if layout.dated_columns:
        if (named := measure_in_file_name(table.name)) and named != main:
            table.note(f"it is read as {main}, although its name suggests {named}")
        return people | {main: layout.dated_columns}
    if options.deaths_column and (main == "deaths" or table.find([options.deaths_column])):
        chosen["deaths"] = [table.require(options.deaths_column)]
    taken = {*layout.keys, *(c for columns in (people | chosen).values() for c in columns)}
    free = [c for c in table.columns if c not in taken and not _numbers_rows(table, layout, c)]
    known: Sources = {}
    for measure in COLUMNS:
        try:
            if found := _known(table, layout, free, measure):
                known[measure] = found
        except InputError:
            # A doubt about columns that were not asked for need not be settled.
            if measure == main and main not in chosen:
                raise
    if options.value_column:
        return people | {m: known[m] for m in known if m in ("tests", "positivity")} | chosen
    known |= chosen
    flags = dict(known)
    if main == "cases" and main in known and _is_about_each(table, layout, known[main]):
        del known[main]
    if main not in known and _is_line_list(table, layout, free, flags):
        _check_event(table, layout, main)
        return people | {main: []}
    if main not in known and known.keys() <= chosen.keys():
        numeric = unnamed_counts(table, layout, free)
        if found := _unnamed(table, layout, numeric, plain if plain in numeric else None):
            known[main] = found
    return people | known


def unnamed_counts(table: Table, layout: Layout, columns: list[str]) -> list[str]:
    """The columns of numbers that could hold counts."""
    return [
        column
        for column in columns
        if column not in layout.keys
        and fold(column) not in DATE_NAMES
        and not _ATTRIBUTE.search(spaced(column))
        and table.mostly(column, is_number)
        and not table.mostly(column, is_date)
    ]


def person_column(table: Table) -> str | None:
    return next((column for column in table.columns if _PERSON.fullmatch(fold(column))), None)


def _known(table: Table, layout: Layout, free: list[str], measure: Measure) -> list[str]:
    """The measure's column, or its strata. Where there are several, --counts picks among them."""
    if measure in ("positivity", "population"):
        return [column] if (column := table.find(COLUMNS[measure])) in free and column else []
    asked, order = table.options.counts, list(COLUMNS[measure])

    def unlike_asked(column: str) -> int:
        kind = meaning(column).counts
        if asked is None or kind == asked:
            return 0
        return 1 if kind in NEW_COUNTS and asked in NEW_COUNTS else 2 if kind is None else 3

    def rank(column: str) -> tuple[int, int]:
        return unlike_asked(column), order.index(fold(column)) if fold(column) in order else len(
            order
        )

    columns = [c for c in free if measure_called(c) == measure and _has_digits(table, c)]
    columns.sort(key=rank)
    if whole := [column for column in columns if not meaning(column).rest]:
        return whole[:1]
    alike = [column for column in columns if meaning(column).counts == meaning(columns[0]).counts]
    if len(alike) > 1 and asks_for_all(table.options.region):
        return columns_to_add(table, alike) or alike
    if len(alike) != 1:
        return columns_to_add(table, alike)
    # A name with other words, such as travel_cases, is taken only where nothing else could be.
    rivals = [c for c in unnamed_counts(table, layout, free) if not measure_called(c)]
    return alike if measure in ("cases", "deaths") and all(map(is_derived, rivals)) else []


def _unnamed(table: Table, layout: Layout, numeric: list[str], plain: str | None) -> list[str]:
    """The counts among columns whose names do not say what they count."""
    region = None if layout.regions else table.options.region
    if plain:
        return [plain]
    if len(numeric) == 1:
        # In a list of people, a number is more likely a fact about each.
        single_ages = any(table.mostly(column, is_number) for column in layout.strata)
        return (
            []
            if _repeat(table, layout.dates) and (person_column(table) or single_ages)
            else numeric
        )
    parts = columns_to_add(table, numeric)
    if parts or asks_for_all(region):
        whole = [column for column in numeric if is_whole(column)]
        return whole[:1] or parts or [column for column in numeric if not is_derived(column)]
    if numeric and region:
        return [c for c in numeric if same_region(c, region)][:1] or [table.require(region)]
    return []


def _has_digits(table: Table, column: str) -> bool:
    cells = table.sample(column)
    return not cells or any(map(is_number, cells)) or all(re.search(r"\d", x) for x in cells)


def _repeat(table: Table, columns: list[str]) -> bool:
    """Whether any two of the first rows agree in these columns."""
    rows = list(zip(*map(table.sample, columns), strict=False))
    return len(set(rows)) < len(rows)


def _numbers_rows(table: Table, layout: Layout, column: str) -> bool:
    """Whether the column is 1, 2, 3, ... down rows that share dates."""
    cells = table.sample(column)
    plural = measure_called(column) and fold(column).endswith("s")
    if meaning(column).counts or (plural and table.options.counts != "linelist"):
        return False
    if len(cells) < 5 or not all(cell.isdecimal() and len(cell) < 16 for cell in cells):
        return False
    return set(np.diff(sorted(map(int, cells)))) == {1} and _repeat(table, layout.dates)


def _is_about_each(table: Table, layout: Layout, columns: list[str]) -> bool:
    """Whether rows are people, and a column such as previous_infections is a fact about each."""
    if not all(meaning(c).rest and not meaning(c).counts for c in columns):
        return False
    person = person_column(table)
    has_ids = person is not None and not _repeat(table, [person])
    single_ages = any(table.mostly(column, is_number) for column in layout.strata)
    if table.options.counts == "linelist":
        # Rows may be batches of cases, but no batch is empty.
        people = has_ids or "0" in table.sample(columns[0])
        return people and _repeat(table, layout.dates)
    if has_ids and single_ages:
        return _repeat(table, layout.dates)
    return (has_ids or single_ages) and _repeat(table, layout.keys)


def _is_line_list(table: Table, layout: Layout, free: list[str], known: Sources) -> bool:
    """Whether the rows are people: no column could hold counts, and something says so."""
    if table.options.counts == "linelist":
        # The option also reaches a file of deaths, which may have a count for each date.
        by_date = unnamed_counts(table, layout, free) and not _repeat(table, layout.dates)
        return not (by_date or table.find(VALUES))
    flags = {column for columns in known.values() for column in columns}
    if flags and not (person_column(table) and _repeat(table, layout.dates)):
        return False
    for column in free:
        if column in flags:
            if not set(table.sample(column)) <= {"0", "1"}:
                return False
        elif (
            fold(column) in VALUES
            or (measure_called(column) and not table.sample(column))
            or (
                table.mostly(
                    column, lambda cell: bool(re.match(r"\W*\d", cell)) and not is_date(cell)
                )
                and fold(column) not in DATE_NAMES
                and not (_ATTRIBUTE.search(spaced(column)) or column == person_column(table))
            )
        ):
            return False
    # One row for each date and stratum is a table that has lost its counts.
    single_ages = any(table.mostly(column, is_number) for column in layout.strata)
    keys = layout.dates if free or single_ages else layout.keys
    return bool(person_column(table)) or _repeat(table, keys)


def _check_event(table: Table, layout: Layout, main: Measure) -> None:
    """A line list's rows are cases, unless something says that they are deaths or the like."""
    options = table.options
    named = {measure_called(word) for word in spaced(layout.dates[-1]).split()}
    told = options.where or options.counts == "linelist"
    if main in ("active", "positivity", "population"):
        raise InputError(f"{table.name} is a line list, which gives no {main}")
    if not (main == "cases" or main in named or told or measure_in_file_name(table.name) == main):
        raise InputError(
            f"{table.name} is a line list with no date of {main}; pick those rows with --where "
            "COLUMN=VALUE, or give --counts linelist if they all are"
        )
