"""Which columns of a table name the people, and what the others hold. In doubt, it asks."""

import re
from dataclasses import dataclass, field
from itertools import combinations

import pandas as pd

from calibration.networks.people import are_people, is_person
from calibration.networks.settings import NetworkLayout
from calibration.networks.times import are_timestamps
from calibration.tables.dates import is_date
from calibration.tables.numbers import MISSING, is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

_END = re.compile(
    r"(source|src|target|tgt|dst|from|to|ego|alter)(id|node|person|nodeid)?"
    r"|(node|person|user|id|name|vertex|v|p|individual|participant|agent)_?(id)?[12abij](id)?"
    r"|(node|person|user|participant)_?(from|to)"
)
_SHORT_ENDS = (
    ("i", "j"),
    ("u", "v"),
    ("person", "contact"),
    ("case", "contact"),
    ("who", "whom"),
    ("infector", "infectee"),
)
_NAMES = {
    "weight": ("weight", "weights", "w"),
    "layer": ("layer",),
    "time": ("date", "day", "t", "time", "timestamp", "datetime", "seconds", "timestep", "step"),
    "distance": ("distance", "distancem", "dist", "distancemetres", "distancemeters"),
}
HOUSEHOLD = re.compile(r"(household|hh|h|house|home|family)(id|no|number)?")
_GROUP = re.compile(
    rf"{HOUSEHOLD.pattern}|(group|class|classroom|school|team|department|workplace|office|ward|room"
    r"|village|club|event|venue|place|location|course|cluster)(id|no|number|name)?"
)
_ATTRIBUTE = re.compile(r"(part|participant|cont|cnt|contact)?(age|agegroup|years|sex|gender)")
_FLAGS = {"0", "1", "0.0", "1.0", "yes", "no", "y", "n", "true", "false", "t", "f"}
_OTHER_NAMES = {
    *(name for names in (*_NAMES.values(), *_SHORT_ENDS) for name in names),
    *("id", "name", "member", "personid", "participant"),
}
_NAME_THEM = (
    "name the columns of the two people with `person_column` and `contact_column` (lists, if a "
    "person takes several columns), or give `person_column` and `group_column` if it lists the "
    "members of groups"
)


@dataclass
class Roles:
    person: list[str]
    contact: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    others: dict[str, str] = field(default_factory=dict)
    """The columns of any weight, layer, time and distance."""

    @property
    def columns(self) -> list[str]:
        return [*self.person, *self.contact, *self.groups, *self.others.values()]

    def __str__(self) -> str:
        people = {"person": self.person, "contact": self.contact}
        uses = [f"{role} = {' with '.join(map(repr, c))}" for role, c in people.items() if c]
        uses += [f"group = {column!r}" for column in self.groups]
        return ", ".join(uses + [f"{role} = {column!r}" for role, column in self.others.items()])


def is_edge_column(name: str) -> bool:
    patterns = (_END, _GROUP, _ATTRIBUTE)
    return name in _OTHER_NAMES or (len(name) > 1 and any(p.fullmatch(name) for p in patterns))


def named_columns(layout: NetworkLayout) -> list[str]:
    others = (getattr(layout, f"{role}_column") for role in _NAMES)
    people = (layout.person_column, layout.contact_column, layout.group_column)
    return [*(name for names in people for name in names or ()), *filter(None, others)]


def find_roles(table: Table, layout: NetworkLayout) -> Roles:
    if len(table.columns) < 2:
        raise InputError(
            f"{table.name}, line {table.first_line}: an edge list names two people on each line"
        )
    named = {
        role: _require(table, name)
        for role in _NAMES
        if (name := getattr(layout, f"{role}_column"))
    }
    roles = _named_people(table, layout)
    taken = [*named.values(), *(roles.columns if roles else ())]
    found = {role: table.find(names) for role, names in _NAMES.items() if role not in named}
    others = {role: column for role, column in found.items() if column and column not in taken}
    if roles is None and table.has_header:
        roles = _people_by_name(table, [*others.values(), *taken], named.get("layer"))
    elif roles is None:
        roles = _roles_by_content(table, named)
    roles.others |= others | named
    for role, column in named.items():
        if roles.columns.count(column) > 1:
            raise InputError(f"{table.name}: column {column!r} has another use, so is not a {role}")
    return roles


def _require(table: Table, name: str) -> str:
    return table.require(f"column {name}" if name.isdigit() and not table.has_header else name)


def _named_people(table: Table, layout: NetworkLayout) -> Roles | None:
    given = (layout.person_column, layout.contact_column, layout.group_column)
    if not any(given):
        return None
    person, contact, groups = ([_require(table, name) for name in names or ()] for names in given)
    if not person or bool(contact) == bool(groups):
        raise InputError("give `person_column` with either `contact_column` or `group_column`")
    if contact and (len(person) != len(contact) or person == contact):
        raise InputError(
            "`person_column` and `contact_column` must name different columns, and as many of each"
        )
    return Roles(person, contact, groups)


def _doubt(table: Table, cause: str) -> InputError:
    listed = ", ".join(table.columns[:10]) + ", ..." * (len(table.columns) > 10)
    has = f"the columns {listed}" if table.has_header else f"{len(table.columns)} unnamed columns"
    return InputError(f"{table.name} has {has}, and {cause}; {_NAME_THEM}")


def _people_by_name(table: Table, taken: list[str], layer: str | None) -> Roles:
    # An unnamed first column is the row number that pandas and R write.
    free = [c for c in table.columns if c not in taken and c not in ("column 1", "Unnamed: 0")]
    ends = [column for column in free if _END.fullmatch(fold(column))]
    for pair in _SHORT_ENDS:
        if len(ends) != 2:
            ends = [column for name in pair if (column := table.find([name])) in free and column]
    if len(ends) != 2:
        if not _begin_with_people(table, free):
            raise _doubt(table, "it is not clear which two name people")
        ends = free[:2]
    _check_labels_stand_alone(table, ends, [c for c in free if c not in (*ends, layer)])
    _refuse_matrix(table)
    return Roles(ends[:1], ends[1:])


def _begin_with_people(table: Table, free: list[str]) -> bool:
    """Whether the first two columns name people, and no others could be meant."""
    names = [fold(column) for column in free]
    if len(free) < 2 or any(_GROUP.fullmatch(n) or _ATTRIBUTE.fullmatch(n) for n in names[:2]):
        return False
    stems = [name.rstrip("0123456789") for name in names]
    in_groups = _GROUP.fullmatch(stems[0]) and stems[2:] != names[2:]
    if in_groups or set(stems[:2]) & set(stems[2:]):
        return False
    if sum(map(is_person, names[:2])) == 1 and any(map(is_person, names[2:])):
        return False
    cells = table.select(free[:2])
    return are_people(cells[free[0]], cells[free[1]])


def _lists_members(people: pd.Series, groups: pd.Series) -> bool:
    """Whether each of `people` comes once, beside one of far fewer labels."""
    return 1 < groups.nunique() <= 2 / 3 * len(people) and people.is_unique


def _shared_labels(cells: pd.DataFrame) -> dict[tuple[str, str], int]:
    labels = {column: set(cells[column].unique()) - {""} for column in cells}
    return {(a, b): len(labels[a] & labels[b]) for a, b in combinations(labels, 2)}


def _check_labels_stand_alone(table: Table, ends: list[str], others: list[str]) -> None:
    """Members may be numbered afresh in each household, so that 1 is many people."""
    homes = [
        column
        for column in others
        if HOUSEHOLD.fullmatch(re.sub("^(source|target|from|to)|[12abij]$", "", fold(column)))
    ]
    if homes:
        cells = table.select([ends[0], homes[0]])
        pairs = cells[cells[homes[0]] != ""].drop_duplicates()
        is_flag = set(pairs[homes[0]].str.casefold()) <= _FLAGS | MISSING
        if pairs[ends[0]].duplicated().any() and not is_flag:
            raise _doubt(table, f"one {ends[0]!r} comes with more than one {homes[0]!r}")


def _refuse_matrix(table: Table) -> None:
    """One that was not read as such, since it is not square or its labels differ."""
    columns = table.columns[1:]
    if len(columns) > 2 and all(set(table.sample(c)) <= {"0", "1", "0.0", "1.0"} for c in columns):
        raise InputError(
            f"{table.name} looks like a matrix, but an adjacency matrix is square, with the same "
            f"people in its rows and columns; if it is not one, {_NAME_THEM}"
        )


def _roles_by_content(table: Table, named: dict[str, str]) -> Roles:
    _refuse_matrix(table)
    columns = [column for column in table.columns if column not in named.values()]
    if len(columns) < 2:
        raise _doubt(table, "two must name people")
    cells = table.select(columns)
    others = {}
    if len(columns) > 2:
        table.note("a header such as 't i j' or 'i j weight layer' would say what each column is")
        if "time" not in named and _is_timed(table, cells):
            others["time"] = columns.pop(0)
        elif are_timestamps(table.sample(columns[2])):
            others["time"] = columns[2]
        elif table.mostly(columns[2], is_number):
            others["weight"] = columns[2]
        elif table.mostly(columns[2], is_date):
            others["time"] = columns[2]
        elif table.sample(columns[2])[:1] != ["{}"]:
            others["layer"] = columns[2]
    first, second = columns[:2]
    shared = _shared_labels(cells.iloc[:, :12])
    unlike = table.mostly(first, is_number) != table.mostly(second, is_number)
    # A tree has that shape too, but shares labels between its columns, and has no self-loop.
    members = _lists_members(cells[first], cells[second]) and (
        not shared[first, second] or (cells[first] == cells[second]).any()
    )
    rivalled = len(cells.columns) > 3 and shared[first, second] < max(shared.values())
    if (
        members
        or (unlike and not shared[first, second])
        or (rivalled and not _meet_freely(cells[first], cells[second]))
    ):
        raise _doubt(table, "it is not clear which two name people")
    return Roles([first], [second], others={k: v for k, v in others.items() if k not in named})


def _meet_freely(one: pd.Series, other: pd.Series) -> bool:
    """A person has many contacts, but only one age."""
    pairs = pd.DataFrame({"one": one, "other": other}).drop_duplicates()
    many = not (pairs["one"].is_unique or pairs["other"].is_unique)
    return many and are_people(one.rename("one"), other.rename("other"))


def _is_timed(table: Table, cells: pd.DataFrame) -> bool:
    """Whether three unnamed columns are `t i j` or `i j weight`: people appear in two of them."""
    one, two, three = (cells[column] for column in cells.columns[:3])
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
        "which, 't i j' or 'i j weight', or number the columns with `person_column`, "
        "`contact_column`, and `time_column` or `weight_column`"
    )
