"""Household sizes, ages, mixing between ages and fatality by age, from the user's tables.

Each reader adds its remarks to `notes`. Age bands are given by their lower bounds, in years.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from calibration.cases.regions import same_region
from calibration.sheets import Content, on_one_sheet, read_content, table_sheets
from calibration.tables.numbers import is_number
from calibration.tables.options import DEFAULTS, ReadOptions, Source
from calibration.tables.table import Table, fold
from planner.settings import InputError, suggest

MAX_HOUSEHOLD_SIZE = 100

_SIZE = ("householdsize", "size", "hhsize", "members", "persons", "people")
_HOUSEHOLDS = ("households", "count", "number", "share", "percent", "proportion", "frequency")
_AGE = ("agegroup", "ageband", "age", "ages", "agegrp", "agerange", "band", "agefrom")
_PEOPLE = ("population", "poptotal", "total", "people", "count", "n", "share", "percent")
_COUNTRY = ("iso3", "iso3c", "isocode", "countrycode", "country", "location", "region")
_FROM = ("agefrom", "agecontactor", "participantage", "from")
_TO = ("ageto", "agecontactee", "agecotactee", "contactage", "to")
_SETTING = ("setting", "locationcontact", "layer")
_CONTACTS = ("meandailycontacts", "meannumberofcontacts", "contacts", "rate", "value")
_FATALITY = ("fatality", "ifr", "fatalitypercent", "ifrpercent")
_NAMES = {*_SIZE, *_HOUSEHOLDS, *_AGE, *_PEOPLE, *_COUNTRY, *_TO, *_SETTING, *_FATALITY}
_SETTINGS = {
    "home": "home",
    "household": "home",
    "work": "work",
    "school": "school",
    "other": "other",
    "others": "other",
    "community": "other",
}
_OR_PICK = ", or pick some rows with --region-column and --region"
_BAND = re.compile(
    r"(?:aged?s? ?|x|\[|>=? ?|\u2265 ?)?(?P<low>\d{1,3})(?:\.0)?"
    r"(?: ?(?:[-\u2013\u2014_,]|to) ?(?P<high>\d{1,3})[)\]]?)?"
    r"(?:[ +]|plus|and|or|over|older|above|more|years?|yrs?|y)*"
    r"|(?:<|under) ?\d{1,2}(?: years?)?",
    re.I,
)


def read_household_sizes(
    path: Source, *, options: ReadOptions = DEFAULTS, notes: list[str] | None = None
) -> list[float]:
    r"""Read the distribution of household sizes.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        A table of sizes, and of the count or share of households with each.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
    notes : list of str, optional
        Remarks on how the file was read are added to this list.

    Returns
    -------
    list of float
        The shares of households with 1, 2, ... members.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("homes.csv").write_text("size,households\n1,25\n2,50\n4,25\n")
    >>> epiplan.read_household_sizes("homes.csv")
    [0.25, 0.5, 0.0, 0.25]
    """
    table = _table(_content(path, None, options, notes))
    size = table.find(_SIZE) or (_other_columns(table, []) or table.columns)[0]
    value = _value_column(table, _HOUSEHOLDS, [size])
    cells = _rows_of_country(table, [size, value])
    bare = cells[size].str.replace(r"(?i)(\+|or more|persons?|people|members?| )+$", "", regex=True)
    sizes = table.amounts(bare)
    table.refuse(
        cells[size],
        (sizes < 1) | (sizes > MAX_HOUSEHOLD_SIZE) | (sizes % 1 != 0),
        f"is not a household size; sizes are whole numbers from 1 to {MAX_HOUSEHOLD_SIZE}",
    )
    table.refuse(cells[size], sizes.duplicated(), f"comes twice; give each size once{_OR_PICK}")
    if cells[size].str.contains(r"\+|more").any():
        table.note(f"the largest households are taken to have exactly {sizes.max():g} members")
    shares = np.zeros(int(sizes.max()))
    shares[sizes.to_numpy(int) - 1] = _shares_of_total(table, cells[value])
    counted = "households, not people"
    if re.match("people|persons|population|residents|individuals", fold(value)):
        counted = "people, and is divided by the size to give households"
        shares /= np.arange(1, len(shares) + 1)
        shares /= shares.sum()
    table.note(f"sizes 1 to {len(shares)} are read from {size!r}; {value!r} counts {counted}")
    return shares.tolist()


def read_ages(
    path: Source,
    country: str | None = None,
    *,
    options: ReadOptions = DEFAULTS,
    notes: list[str] | None = None,
) -> tuple[list[int], list[float]]:
    r"""Read the age distribution of a population.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        A table of age bands from age 0, such as 0-4 and 80+, and the people in each.
    country : str, optional
        The country to read, by name or code, in a file that has rows or sheets for several.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
    notes : list of str, optional
        Remarks on how the file was read are added to this list.

    Returns
    -------
    bands : list of int
        The rising lower bounds of the age bands, in years.
    shares : list of float
        The share of the population in each.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ages.csv").write_text("age_group,population\n0-19,200\n20-64,600\n65+,200\n")
    >>> epiplan.read_ages("ages.csv")
    ([0, 20, 65], [0.2, 0.6, 0.2])
    """
    table = _table(_content(path, country, options, notes))
    age = _age_column(table)
    value = _value_column(table, _PEOPLE, [age])
    cells = _rows_of_country(table, [age, value])
    bounds = _distinct_bands(table, cells[age])
    shares = _shares_of_total(table, cells[value])
    table.note(f"{len(bounds)} age bands are read from {age!r}, with their sizes from {value!r}")
    return sorted(bounds.tolist()), shares[np.argsort(bounds)].tolist()


def read_fatality_by_age(
    path: Source,
    column: str | None = None,
    *,
    options: ReadOptions = DEFAULTS,
    notes: list[str] | None = None,
) -> tuple[list[int], list[float]]:
    r"""Read the infection fatality ratio of each age band.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        A table of age bands from age 0, and their fatality as shares or with percent signs.
    column : str, optional
        The column of fatality, in a table that has several.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
    notes : list of str, optional
        Remarks on how the file was read are added to this list.

    Returns
    -------
    bands : list of int
        The rising lower bounds of the age bands, in years.
    fatality : list of float
        The share of infections in each that end in death.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("ifr.csv").write_text("age_group,fatality\n0-64,0.002\n65+,0.05\n")
    >>> epiplan.read_fatality_by_age("ifr.csv")
    ([0, 65], [0.002, 0.05])
    """
    options = options.replace(value_column=column or options.value_column)
    table = _table(_content(path, None, options, notes))
    age = _age_column(table)
    value = _value_column(table, _FATALITY, [age])
    cells = _rows_of_country(table, [age, value])
    bounds = _distinct_bands(table, cells[age])
    fatality = table.as_shares(cells[value], table.amounts(cells[value])).to_numpy()
    table.note(f"{len(bounds)} age bands are read from {age!r}, with their fatality from {value!r}")
    return sorted(bounds.tolist()), fatality[np.argsort(bounds)].tolist()


def read_age_mixing(
    path: Source,
    country: str | None = None,
    *,
    options: ReadOptions = DEFAULTS,
    notes: list[str] | None = None,
) -> tuple[list[int], dict[str, np.ndarray]]:
    r"""Read contact matrices by age.

    Parameters
    ----------
    path : str, Path or pandas.DataFrame
        A long table with one row for each setting and pair of bands, a square matrix, or a workbook
        with a matrix for each country or each setting.
    country : str, optional
        The country to read, by name or code, in a file that has rows or sheets for several.
    options : ReadOptions, optional
        How to read the file, where it leaves a doubt.
    notes : list of str, optional
        Remarks on how the file was read are added to this list.

    Returns
    -------
    bands : list of int
        The rising lower bounds of the age bands, in years.
    matrices : dict of str to numpy.ndarray
        For each setting (home, work, school or other), the daily contacts of one person (row) by
        age (column). A square matrix is the setting "other".

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("mixing.csv").write_text("age,0-19,20+\n0-19,8,4\n20+,1,6\n")
    >>> bands, matrices = epiplan.read_age_mixing("mixing.csv")
    >>> bands, matrices["other"].tolist()
    ([0, 20], [[8.0, 4.0], [1.0, 6.0]])
    """
    content = _content(path, country, options, notes)
    sheets = {title: _SETTINGS.get(fold(title)) for title in table_sheets(content)}
    settings = {setting: title for title, setting in sheets.items() if setting}
    if len(settings) < 2 or len(settings) < sum(fold(title) != "all" for title in sheets):
        return _mixing(_table(content), "other")
    read = [
        _mixing(_table(content.with_options(sheet=title)), setting)
        for setting, title in settings.items()
    ]
    if any(bands != read[0][0] for bands, _ in read):
        raise InputError(f"{content.name} has different age bands on its sheets")
    return read[0][0], {name: matrix for _, each in read for name, matrix in each.items()}


def _mixing(table: Table, usual: str) -> tuple[list[int], dict[str, np.ndarray]]:
    """`usual` is the setting of a table that names none."""
    source, target = table.find(_FROM), table.find(_TO)
    if source is None or target is None:
        return _square_mixing(table, usual)
    setting = table.find(_SETTING)
    value = _value_column(table, _CONTACTS, [source, target])
    cells = _rows_of_country(table, [source, target, value, *filter(None, [setting])])
    places = pd.Series(usual, index=cells.index)
    if setting:
        cells = cells[cells[setting].map(fold) != "all"] if cells[setting].nunique() > 1 else cells
        places = cells[setting].map(fold).map(_SETTINGS | {"all": "other"})
        table.refuse(cells[setting], places.isna(), "is not one of home, work, school and other")
    long = pd.DataFrame(
        {"place": places, "row": _bands(table, cells[source]), "col": _bands(table, cells[target])}
    )
    table.refuse(
        cells[target], long.duplicated(), f"repeats a pair of bands; give each pair once{_OR_PICK}"
    )
    long["contacts"] = table.amounts(cells[value])
    bounds = sorted({*long["row"].tolist(), *long["col"].tolist()})
    matrices = {}
    for place, rows in long.groupby("place"):
        grid = rows.pivot(index="row", columns="col", values="contacts")
        matrix = grid.reindex(index=bounds, columns=bounds).to_numpy(copy=True)
        for row, col in np.argwhere(np.isnan(matrix))[:1]:
            raise InputError(
                f"{table.name} has no {place} contacts from age {bounds[row]} to age "
                f"{bounds[col]}; give every pair of bands, with 0 for none"
            )
        matrices[str(place)] = matrix
    table.note(
        f"contacts between {len(bounds)} age bands are read for {', '.join(matrices)}, with "
        f"person = {source!r}, contact = {target!r}, daily contacts = {value!r}"
        + (f", setting = {setting!r}" if setting else "")
    )
    return bounds, matrices


def _square_mixing(table: Table, setting: str) -> tuple[list[int], dict[str, np.ndarray]]:
    cells = _rows_of_country(table, table.columns).drop(columns=_country_columns(table))
    names, named = list(cells.columns), table.has_header
    # A header of bare lower bounds (0, 5, 10) looks like data, but is one row too many.
    extra_rows = len(cells) - len(names)
    if not named and (
        extra_rows > 0 or (extra_rows == 0 and not all(map(is_number, cells.iloc[0])))
    ):
        names, cells, named = cells.iloc[0].tolist(), cells.iloc[1:], True
    elif not named and extra_rows == 0:
        raise InputError(f"{table.name} names no age bands; add a header such as 0-19,20-64,65+")
    order = sorted(range(len(names)), key=lambda k: fold(names[k]) not in _AGE)
    names, cells = [names[k] for k in order], cells.iloc[:, order]
    size = len(cells)
    if len(names) - size not in (0, 1):
        raise InputError(
            f"{table.name} has {size} rows and {len(names)} columns; age mixing is a square "
            "matrix, or a table with the columns setting, age_from, age_to and contacts"
        )
    header = pd.Series(names[-size:], index=[table.first_line] * size, dtype=object)
    labelled = len(names) > size
    rows = _distinct_bands(table, cells.iloc[:, 0] if labelled else header)
    columns = _distinct_bands(table, header) if named else rows
    if sorted(rows) != sorted(columns):
        raise InputError(f"{table.name} has different age bands in its rows and its columns")
    matrix = np.column_stack([table.amounts(cells[name]) for name in cells.columns[-size:]])
    table.note(
        f"a square matrix of {size} age bands is read as the setting {setting!r}, with a row for "
        "the person and a column for the contact"
    )
    return sorted(rows.tolist()), {setting: matrix[np.ix_(np.argsort(rows), np.argsort(columns))]}


def _content(
    path: Source, country: str | None, options: ReadOptions, notes: list[str] | None
) -> Content:
    return read_content(path, options.replace(region=country or options.region), notes)


def _table(content: Content) -> Table:
    options = content.options
    named = {fold(name) for name in (options.value_column, options.region_column) if name}
    return on_one_sheet(content).table((_NAMES | named).__contains__)


def _other_columns(table: Table, taken: list[str]) -> list[str]:
    naming = _country_columns(table)
    return [c for c in table.columns if c not in (*taken, *naming)]


def _age_column(table: Table) -> str:
    """The one with a known name, else the first that holds bands such as 0-4, else the first."""

    def is_band(cell: str) -> bool:
        return bool(_BAND.fullmatch(cell)) and not is_number(cell)

    columns = _other_columns(table, []) or table.columns
    return table.find(_AGE) or next((c for c in columns if table.mostly(c, is_band)), columns[0])


def _value_column(table: Table, names: Sequence[str], taken: list[str]) -> str:
    """The column that the user named, or has a known name, or is the only one of numbers."""
    if table.options.value_column:
        return table.require(table.options.value_column)
    if (column := table.find(names)) and column not in taken:
        return column
    numeric = [c for c in _other_columns(table, taken) if table.mostly(c, is_number)]
    if len(numeric) == 1:
        return numeric[0]
    raise InputError(
        f"{table.name} needs one column of values and has {', '.join(numeric[:10]) or 'none'}; "
        f"name the one to read with --value-column, or call it {names[0]!r}"
    )


def _country_columns(table: Table) -> list[str]:
    if table.options.region_column:
        return [table.require(table.options.region_column)]
    return list(dict.fromkeys(filter(None, (table.find([name]) for name in _COUNTRY))))


def _rows_of_country(table: Table, columns: list[str]) -> pd.DataFrame:
    keys, country = _country_columns(table), table.options.region
    cells = table.select([*columns, *keys])
    if not keys:
        if country:
            table.note(f"no column names countries, so all rows are taken as {country!r}")
        return cells
    table.refuse(cells[keys[0]], cells[keys[0]] == "", "stands where a country belongs")
    choices = sorted({name for key in keys for name in cells[key]} - {""})
    if country is None:
        if cells[keys[0]].map(fold).nunique() > 1:
            raise InputError(
                f"{table.name} covers several countries ({', '.join(choices[:25])}); name one "
                "with `country`"
            )
        return cells
    for key in keys:
        if names := [name for name in cells[key].unique() if same_region(name, country)]:
            table.note(f"the rows of {names[0]!r} in column {key!r} are read")
            return cells[cells[key].isin(names)]
    raise InputError(
        f"{table.name} has no country {country!r} for `country`; {suggest(country, choices)}"
    )


def _bands(table: Table, cells: pd.Series) -> np.ndarray:
    """Each band's lower bound. The bands must start at 0 and leave no age out."""
    matches = [_BAND.fullmatch(cell) for cell in cells]
    table.refuse(
        cells,
        np.array([match is None for match in matches]),
        "is not an age band; write 0-4, 5-9, ..., 80+, formatted as text in a spreadsheet",
    )
    found = [match for match in matches if match]
    lows = np.array([int(match["low"] or 0) for match in found])
    table.refuse(cells, (lows == lows.min()) & (lows > 0), "is the youngest band; start at age 0")
    bounds = sorted(set(lows))
    following = dict(pairwise(bounds))
    joins = [
        not match["high"] or low not in following or following[low] - int(match["high"]) in (0, 1)
        for match, low in zip(found, lows, strict=True)
    ]
    table.refuse(cells, ~np.array(joins), "does not end where the next band begins")
    return lows


def _distinct_bands(table: Table, cells: pd.Series) -> np.ndarray:
    bounds = _bands(table, cells)
    table.refuse(
        cells, pd.Series(bounds).duplicated(), f"comes twice; give each age band once{_OR_PICK}"
    )
    return bounds


def _shares_of_total(table: Table, cells: pd.Series) -> np.ndarray:
    in_shares = re.search(r"%|percent|pct|share|proportion", str(cells.name), re.I)
    values = table.amounts(cells, counts=not in_shares).to_numpy()
    if values.sum() == 0:
        raise InputError(f"{table.name}: column {cells.name!r} is all zeros; give counts or shares")
    return values / np.sort(values).sum()  # Sorted, so that row order cannot move a last digit.
