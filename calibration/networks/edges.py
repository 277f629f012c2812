"""Edge lists and timed contact records, as a table of contacts."""

import re

import numpy as np
import pandas as pd

from calibration.tables.dates import is_date
from calibration.tables.numbers import is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

SECONDS_PER_DAY = 86_400

_END = re.compile(
    r"(source|src|target|tgt|dst|from|to|ego|alter)(id|node|person)?"
    r"|(node|person|user|id|name|vertex|v|p|individual|participant|agent)_?(id)?[12abij](id)?"
    r"|(node|person|user|participant)_?(from|to)"
)
_SHORT_ENDS = (("i", "j"), ("u", "v"), ("person", "contact"), ("case", "contact"))
_TIME = ("t", "time", "timestamp", "datetime", "date", "seconds", "day")
_WEIGHT = ("weight", "weights", "w")
_OTHER_NAMES = {*_TIME, *_WEIGHT, "layer", *(name for pair in _SHORT_ENDS for name in pair)}


def is_edge_column(name: str) -> bool:
    return name in _OTHER_NAMES or bool(_END.fullmatch(name))


def read_contacts(
    table: Table, weight_column: str | None, layer_column: str | None
) -> pd.DataFrame:
    """The columns `first` and `second`, and any of `weight`, `layer` and `day`, by line."""
    if len(table.columns) < 2:
        raise InputError(
            f"{table.name}, line {table.first_line}: an edge list names two people on each line"
        )
    cells = None if table.has_header else table.select(table.columns)
    roles = _roles_by_name(table) if cells is None else _roles_by_content(table, cells)
    for role, name in (("weight", weight_column), ("layer", layer_column)):
        if name:
            column = table.require(name)
            if column in (roles["first"], roles["second"]):
                raise InputError(f"{table.name}: column {column!r} names people, not a {role}")
            roles = {key: value for key, value in roles.items() if value != column} | {role: column}
    cells = table.select(roles.values()) if cells is None else cells
    uses = ", ".join(f"{role} = {column!r}" for role, column in roles.items())
    table.note(f"{len(cells):,} rows are read, with {uses}")
    unused = [c for c in table.columns if c not in roles.values() and table.mostly(c, is_number)]
    if unused and "weight" not in roles:
        table.note(
            "every row has weight 1; name one of the unused numeric columns "
            f"({', '.join(unused[:10])}) as the weight column to change that"
        )
    contacts = pd.DataFrame({role: cells[column] for role, column in roles.items()})
    for role in ("first", "second", "layer"):
        if role in roles:
            needed = "a layer" if role == "layer" else "a person"
            table.refuse(cells[roles[role]], contacts[role] == "", f"stands where {needed} belongs")
    if "weight" in roles:
        contacts["weight"] = table.amounts(cells[roles["weight"]])
    if "day" in roles:
        contacts["day"] = _days(table, cells[roles["day"]])
    return contacts


def _roles_by_name(table: Table) -> dict[str, str]:
    found = {
        "weight": table.find(_WEIGHT),
        "layer": table.find(["layer"]),
        "day": table.find(_TIME),
    }
    roles = {role: column for role, column in found.items() if column}
    ends = [column for column in table.columns if _END.fullmatch(fold(column))]
    for pair in _SHORT_ENDS:
        if len(ends) != 2:
            ends = [column for name in pair if (column := table.find([name]))]
    if len(ends) != 2:
        # An unnamed first column is the row number that pandas and R write.
        ends = [c for c in table.columns if c not in roles.values() and c != "column 1"][:2]
    if len(ends) != 2:
        raise InputError(
            f"{table.name} has the columns {', '.join(table.columns[:10])}; an edge list needs "
            "two that name people, such as source and target"
        )
    return {"first": ends[0], "second": ends[1]} | roles


def _roles_by_content(table: Table, cells: pd.DataFrame) -> dict[str, str]:
    columns = table.columns
    roles = ["first", "second"]
    if len(columns) > 2:
        table.note("a header such as 't i j' or 'i j weight layer' would say what each column is")
        if _is_timed(table, cells):
            roles = ["day", "first", "second"]
        elif table.mostly(columns[2], is_number):
            roles += ["weight"]
        elif table.mostly(columns[2], is_date):
            roles += ["day"]
        elif table.sample(columns[2])[:1] != ["{}"]:
            roles += ["layer"]
    return dict(zip(roles, columns, strict=False))


def _is_timed(table: Table, cells: pd.DataFrame) -> bool:
    """Whether three unnamed columns are `t i j` or `i j weight`: people appear in two of them."""
    one, two, three = (cells[column] for column in table.columns[:3])
    if table.mostly(str(one.name), is_date) and not table.mostly(str(two.name), is_date):
        return True
    if not table.mostly(str(one.name), is_number):
        return False
    if "tij" in fold(table.name) or not table.mostly(str(two.name), is_number):
        return "tij" in fold(table.name) or not table.mostly(str(three.name), is_number)

    def overlap(left: pd.Series, right: pd.Series) -> float:
        return len(set(left) & set(right)) / len(set(left) | set(right))

    as_edges, as_records = overlap(one, two), overlap(two, three)
    # A recording never has someone meet themselves, but a weight may equal a label.
    if as_edges >= as_records or (two == three).mean() > 0.02:
        return False
    if as_records > 2 * as_edges and one.nunique() > 1:
        return True
    raise InputError(
        f"{table.name} could hold timed records or weighted edges; add a first line that says "
        "which: 't i j' or 'i j weight'"
    )


def _days(table: Table, cells: pd.Series) -> pd.Series:
    """Calendar days, counted from the first."""
    if table.mostly(str(cells.name), is_date):
        dates = table.dates(cells)
        return (dates - dates.min()).dt.days.astype(float)
    days = table.amounts(cells)
    if fold(str(cells.name)) not in ("day", "date"):
        table.note("times are taken as seconds from a midnight; call the column 'day' for days")
        days = days / SECONDS_PER_DAY
    return np.floor(days) - np.floor(days.min())
