"""The files that a scenario can name in place of values.

Small tables are read into the scenario, so that a saved result stands on its own. A network stays
a path.
"""

import tomllib
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict

import calibration
from abm import Network
from calibration.advice import advising
from calibration.networks import read_network
from calibration.networks.settings import NetworkLayout
from calibration.tables.options import DateOrder, DecimalMark, ReadOptions
from calibration.tables.text import read_text
from experiments.scenario.dates import as_date
from experiments.scenario.own_network import IN_MEMORY
from planner.settings import InputError, Settings

GENERATED_CONTACTS = ("mixed", "town")
TOWN_FILES = ("household_sizes", "age_shares", "age_mixing", "fatality_profile")
MAX_TOML_BYTES = 10_000_000

Keys = TypeVar("Keys", bound="FileKeys")


class FileKeys(Settings):
    """How to read any table, where it leaves a doubt."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    encoding: str | None = None
    """The text encoding, such as `cp1251` or `shift_jis`."""
    sheet: str | None = None
    """The sheet of an xlsx workbook."""
    decimal: DecimalMark | None = None
    """The decimal mark, which settles numbers such as 1,234."""


class TownFile(FileKeys):
    """How to read one of a town's tables."""

    value_column: str | None = None
    """The column of values, in a table that has several."""
    region: str | None = None
    """The rows or the sheet to read, by name or code."""
    region_column: str | None = None
    """The column that names the regions."""


class ScheduleFile(TownFile):
    """How to read the file of a schedule."""

    date_column: str | None = None
    """The column of days or dates."""
    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/20."""
    scale: Any = None
    """For an index in place of levels: the value that means level 1, such as `100` or `-100`, or a
    list of those that mean 0 and 1."""


class NetworkFile(FileKeys, NetworkLayout):
    """How to read the file that `population.contacts` names."""

    date_order: DateOrder | None = None
    """The order of day, month and year in dates such as 01/02/20."""
    people: int | str | None = None
    """To include people without contacts: the total head count, or a file that lists everyone."""


@contextmanager
def reading(
    given: FileKeys, prefix: str, notes: list[str], **renamed: str
) -> Iterator[ReadOptions]:
    """The options of a linked file. What its reader advises is put as keys, never as flags."""
    keys = {name: prefix + name for name in type(given).model_fields} | renamed
    with advising(keys, notes):
        yield ReadOptions.parse({k: v for k, v in given if k in ReadOptions.model_fields})


def read_toml(path: Path) -> dict[str, Any]:
    with advising({}, []):
        text = read_text(path)
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{path.name} is too large for a scenario; the limit is 10 MB")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}") from None


def _table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """The named table. Anything else in its place is left for validation to report."""
    table = tables.get(name)
    return table if isinstance(table, dict) else {}


def _is_policy_file(name: object) -> bool:
    return isinstance(name, str) and name.endswith(".toml")


def anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Make the paths in a scenario file relative to the file, wherever the command is run."""
    policies = _table(tables, "policy")
    places = [
        (_table(tables, "population"), "contacts"),
        (_table(tables, "network"), "people"),
        *((_table(tables, "town"), key) for key in TOWN_FILES),
        *((_table(policies, name), "file") for name in policies),
    ]
    for table, key in places:
        if isinstance(table.get(key), str) and table[key] not in (*GENERATED_CONTACTS, IN_MEMORY):
            table[key] = str((folder / Path(table[key]).expanduser()).absolute())
    if isinstance(tables.get("policies"), list):
        tables["policies"] = [
            str(folder / p) if _is_policy_file(p) else p for p in tables["policies"]
        ]


def read_linked_tables(tables: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    """Replace each path of a small table by its content, in place."""
    anchor_paths(tables, Path())
    if isinstance(tables.get("policies"), list):
        for position, name in enumerate(tables["policies"]):
            if _is_policy_file(name):
                tables["policies"][position] = Path(name).stem
                tables["policy"] = _table(tables, "policy") | {Path(name).stem: {"file": name}}
    for name in _table(tables, "policy"):
        _read_policy(name, _table(tables["policy"], name), tables.get("start_date"), notes)
    _read_town(_table(tables, "town"), notes)
    return tables


def _date(value: object, key: str) -> date | None:
    try:
        return None if value is None else as_date(value)
    except ValueError as error:
        raise InputError(f"{key} is {value!r}; {error}") from None


def _take(table: dict[str, Any], kind: type[Keys], where: str, prefix: str = "") -> Keys:
    """Move the keys that say how to read a file out of `table`."""
    names = [name for name in kind.model_fields if prefix + name in table]
    try:
        return kind.parse({name: table.pop(prefix + name) for name in names})
    except InputError as error:
        raise InputError(f"{where}.{prefix}{error}") from None


def _refuse_unread(table: Mapping[str, Any], keys: Iterable[str], where: str, file: str) -> None:
    for key in keys:
        if key in table:
            raise InputError(
                f"{where}.{key} says how to read a file, but {file} names none; a loaded or saved "
                "scenario holds the table itself, so name the file again"
            )


def _note_keys(path: str | Path, given: FileKeys, prefix: str, notes: list[str]) -> None:
    """A saved scenario holds the table in place of its keys, so the notes record them."""
    if keys := [f"{prefix}{name} = {value!r}" for name, value in given if value is not None]:
        notes.append(f"{Path(path).name} is read with {', '.join(keys)}.")


def _read_policy(name: str, policy: dict[str, Any], start_date: object, notes: list[str]) -> None:
    where = f"policy.{name}"
    if not isinstance(policy.get("file"), str):
        _refuse_unread(policy, ScheduleFile.model_fields, where, f"{where}.file")
        return
    path = Path(policy.pop("file"))
    if _is_policy_file(path.name):
        policy.update(read_toml(path) | policy)
        return
    own_start = _date(policy.pop("start_date", None), f"{where}.start_date")
    start = own_start or _date(start_date, "start_date")
    given = _take(policy, ScheduleFile, where)
    _note_keys(path, given, f"{where}.", notes)
    with reading(given, f"{where}.", notes) as options:
        days, levels = calibration.read_schedule(
            path, start, scale=given.scale, options=options, notes=notes
        )
    if days and days[0] < 0:
        in_force = bisect_right(days, 0) - 1
        days, levels = [0.0, *days[in_force + 1 :]], levels[in_force:]
        notes.append(f"{path.name}: it begins before day 0, when its level is {levels[0]:g}")
    policy["days"], policy["levels"] = days, levels
    policy.setdefault("kind", "schedule")


def _read_town(town: dict[str, Any], notes: list[str]) -> None:
    paths = {key: town[key] for key in TOWN_FILES if isinstance(town.get(key), str)}
    if "fatality_profile" in paths and "fatality_column" in town:
        town.setdefault("fatality_profile_value_column", town.pop("fatality_column"))
    if not paths:
        _refuse_unread(town, ["country", "fatality_column"], "town", "the town")
    town.pop("fatality_column", None)
    country = town.pop("country", None)
    for key in TOWN_FILES:
        if key not in paths:
            names = (f"{key}_{name}" for name in TownFile.model_fields)
            _refuse_unread(town, names, "town", f"town.{key}")
            continue
        given, prefix = _take(town, TownFile, "town", f"{key}_"), f"town.{key}_"
        _note_keys(paths[key], given, prefix, notes)
        renamed = {"country": f"{prefix}region" if given.region else "town.country"}
        if given.region is None and country is not None:
            given = given.replace(region=str(country))
        with reading(given, prefix, notes, **renamed) as options:
            town.update(_town_table(key, paths[key], options, notes))
    if "fatality_profile" in paths:
        town.setdefault("fatality_by_age", True)


def _town_table(key: str, path: str, options: ReadOptions, notes: list[str]) -> dict[str, Any]:
    if key == "household_sizes":
        return {key: calibration.read_household_sizes(path, options=options, notes=notes)}
    if key == "age_shares":
        bands, shares = calibration.read_ages(path, options=options, notes=notes)
        return {"age_bands": bands, key: shares}
    if key == "age_mixing":
        bands, matrices = calibration.read_age_mixing(path, options=options, notes=notes)
        return {"mixing_bands": bands, key: {name: m.tolist() for name, m in matrices.items()}}
    bands, profile = calibration.read_fatality_by_age(path, options=options, notes=notes)
    return {"fatality_bands": bands, key: profile}


def read_linked_network(contacts: str, given: NetworkFile) -> Network | None:
    if contacts in GENERATED_CONTACTS:
        return None
    if contacts == IN_MEMORY:
        raise InputError(
            "this scenario ran on a network that was given in Python, and is not saved with it; "
            "give it again with network=, or set population.contacts to a network file"
        )
    if not Path(contacts).exists():
        raise InputError(
            f'population.contacts must be "mixed", "town" or a network file, and there is '
            f"no {contacts}"
        )
    layout = {name: getattr(given, name) for name in NetworkLayout.model_fields}
    notes: list[str] = []
    with reading(given, "network.", notes) as options:
        network = read_network(contacts, people=given.people, options=options, **layout)
        notes += network.notes
    return replace(network, notes=notes)
