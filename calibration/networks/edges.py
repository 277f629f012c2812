"""Edge lists, timed contact records and lists of groups' members, as a table of contacts."""

import re

import numpy as np
import pandas as pd

from calibration.networks.columns import (
    HOUSEHOLD,
    Roles,
    find_roles,
    is_edge_column,
    named_columns,
)
from calibration.networks.labels import markers, without_points
from calibration.networks.people import is_person
from calibration.networks.settings import NetworkLayout
from calibration.networks.times import days_of
from calibration.sheets import Content
from calibration.tables.numbers import MISSING, is_number
from calibration.tables.table import Table, fold
from planner.settings import InputError

MAX_GROUP_EDGES = 20_000_000


def with_header(text: str) -> str:
    """Published lists often have their header in a last comment, as `# time,user_a,user_b`."""
    match = re.match(r'(?:[^\n]*\n){0,30}?("?[#%] *)([^\n]*)\n\s*([^#%\s][^\n]*)', text)
    if not match:
        return text
    names, cells = (re.split(r"[\t,;| ]+", line.strip()) for line in match.group(2, 3))
    known = sum(is_edge_column(fold(name)) for name in names)
    if known < 2 or len(names) != len(cells) or any(is_edge_column(fold(c)) for c in cells):
        return text
    return text[: match.start(1)] + match[1].rstrip("#% ") + text[match.end(1) :]


def read_contacts(content: Content, layout: NetworkLayout) -> tuple[list[str], pd.DataFrame]:
    """Everyone named, and the columns `first` and `second` with any `weight`, `layer` and `day`."""
    table = _table(content, layout)
    roles = find_roles(table, layout)
    if roles.groups:
        roles.others = {
            role: column
            for role, column in roles.others.items()
            if role == "layer" or getattr(layout, f"{role}_column")
        }
    _check_keys(table, roles, layout)
    cells = table.select(roles.columns)
    for column in (*roles.person, *roles.contact):
        cells[column] = without_points(cells[column])
    table.note(f"{len(cells):,} rows are read, with {roles}")
    contacts = pd.DataFrame({"first": _labels(table, cells, roles.person)})
    if layer := roles.others.get("layer"):
        table.refuse(cells[layer], cells[layer] == "", "stands where a layer belongs")
        contacts["layer"] = cells[layer]
    if roles.groups:
        return _of_groups(table, cells[roles.groups], contacts, layout)
    # Labels are looked up once, since that is what slows down as a network grows.
    ends = [contacts["first"], _labels(table, cells, roles.contact)]
    codes, people = pd.factorize(np.concatenate(ends))
    for end, numbers in zip(("first", "second"), codes.reshape(2, -1), strict=True):
        contacts[end] = pd.Categorical.from_codes(numbers, pd.Index(people, dtype=object))
    nobody = markers(people, layout.not_people, table.name, table.notes)
    kept = ~(contacts["first"].isin(nobody) | contacts["second"].isin(nobody))
    if time := roles.others.get("time"):
        contacts["day"] = days_of(table, cells[time], layout)
    kept[kept] = _are_near(table, cells[kept], roles, layout)
    contacts = contacts[kept].copy()
    unused = [c for c in table.columns if c not in roles.columns and table.mostly(c, is_number)]
    if weight := roles.others.get("weight"):
        contacts["weight"] = table.amounts(cells[weight][kept])
    elif unused:
        table.note(
            "every row has weight 1; name one of the unused numeric columns "
            f"({', '.join(unused[:10])}) with `weight_column` to change that"
        )
    return [label for label in people if label not in nobody], contacts


def _table(content: Content, layout: NetworkLayout) -> Table:
    named = {fold(name) for name in named_columns(layout) if not name.isdigit()}
    earlier = len(content.notes)
    table = content.table(lambda name: name in named or is_edge_column(name))
    if header := _unknown_header(table):
        del content.notes[earlier:]
        return content.table(lambda name: name in header)
    return table


def _unknown_header(table: Table) -> set[str]:
    """The names in a first row that stand nowhere else, and are unlike the labels below them."""
    samples = [table.sample(column) for column in table.columns[:2]]
    if table.has_header or min(map(len, samples)) < 2:
        return set()
    names = [sample[0] for sample in samples]
    below = {cell for sample in samples for cell in sample[1:]}
    unlike = not set(map(_form, names)) & set(map(_form, below))
    roles = all(map(is_person, names)) and not any(map(is_person, below))
    if any(map(is_number, names)) or not (unlike or roles):
        return set()
    recur = table.select(table.columns[:2]).iloc[1:].isin(names).any(axis=None)
    return set() if recur else set(map(fold, names))


def _form(label: str) -> tuple[bool, ...]:
    return any(map(str.isdigit, label)), label[:1].isupper(), len(label) == 1


def _check_keys(table: Table, roles: Roles, layout: NetworkLayout) -> None:
    """Each key that is given must have something to act on."""
    if roles.groups and (extra := sorted(set(roles.others) - {"layer"})):
        raise InputError(f"groups have no {extra[0]}; leave out `{extra[0]}_column`")
    needs = {"time_unit": "time", "steps_per_day": "time", "max_distance": "distance"}
    for key, role in needs.items():
        if getattr(layout, key) and role not in roles.others:
            raise InputError(
                f"{table.name} has no column of {role}s for `{key}`; name one with `{role}_column`"
            )


def _labels(table: Table, cells: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Member 2 of household A is "A/2"."""
    for column in columns:
        table.refuse(cells[column], cells[column] == "", "stands where a person belongs")
    if len(columns) == 1:
        return cells[columns[0]]
    first, *rest = (cells[column].str.replace("/", r"\/") for column in columns)
    return first.str.cat(rest, sep="/")


def _are_near(table: Table, cells: pd.DataFrame, roles: Roles, layout: NetworkLayout) -> np.ndarray:
    near = np.ones(len(cells), bool)
    column = roles.others.get("distance")
    if column and layout.max_distance:
        near = table.amounts(cells[column]).to_numpy() <= layout.max_distance
        table.note(f"rows with {column!r} above {layout.max_distance:g} left out: {sum(~near):,}")
    elif column:
        table.note(f"every row is a contact, whatever its {column!r}; `max_distance` sets a limit")
    return near


def _of_groups(
    table: Table, groups: pd.DataFrame, members: pd.DataFrame, layout: NetworkLayout
) -> tuple[list[str], pd.DataFrame]:
    """Everyone in a group meets everyone else in it."""
    people = members["first"].unique()
    nobody = markers(people, layout.not_people, table.name, table.notes)
    parts = []
    for column in groups:
        names = groups[column]
        codes = markers(names[names != ""].unique(), layout.not_people, table.name, table.notes)
        grouped = ~names.str.casefold().isin(MISSING) & ~names.isin(codes)
        layer = "household" if HOUSEHOLD.fullmatch(fold(column)) else column
        part = members.assign(group=column + ":" + names, layer=members.get("layer", layer))
        part = part[grouped & ~part["first"].isin(nobody)].drop_duplicates()
        parts.append(part)
        sizes = part.groupby(["layer", "group"]).size()
        table.note(
            f"{column!r} has {len(sizes):,} groups of up to {max(sizes, default=0):,} people, who "
            f"all meet, and {sum(~grouped):,} rows in no group"
        )
    members = pd.concat(parts)
    sizes = members.groupby(["layer", "group"]).size()
    if (pairs := int((sizes * (sizes - 1) // 2).sum())) > MAX_GROUP_EDGES:
        raise InputError(
            f"{table.name}: its groups make {pairs:,} pairs, and the limit is {MAX_GROUP_EDGES:,}; "
            "name smaller groups with `group_column`"
        )
    contacts = members.merge(members.rename(columns={"first": "second"}), on=["layer", "group"])
    contacts = contacts[contacts["first"] < contacts["second"]].drop(columns="group")
    return [label for label in people if label not in nobody], contacts
