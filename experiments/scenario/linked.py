"""The files that a scenario can name in place of values.

Small tables are read into the scenario, so that a saved result stands on its own. A network stays
a path.
"""

import tomllib
from bisect import bisect_right
from datetime import date
from pathlib import Path
from typing import Any

from abm import Network
from experiments.scenario.dates import as_date
from experiments.scenario.own_network import IN_MEMORY
from planner.settings import InputError

GENERATED_CONTACTS = ("mixed", "town")
TOWN_FILES = ("household_sizes", "age_shares", "age_mixing", "fatality_profile")
MAX_TOML_BYTES = 10_000_000


def read_toml(path: Path) -> dict[str, Any]:
    from calibration.tables.text import read_text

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


def _read_policy(name: str, policy: dict[str, Any], start_date: object, notes: list[str]) -> None:
    if not isinstance(policy.get("file"), str):
        return
    path = Path(policy.pop("file"))
    if _is_policy_file(path.name):
        policy.update(read_toml(path) | policy)
        return
    from calibration import read_schedule

    own_start = _date(policy.pop("start_date", None), f"policy.{name}.start_date")
    start = own_start or _date(start_date, "start_date")
    days, levels = read_schedule(path, start, notes=notes)
    if days and days[0] < 0:
        in_force = bisect_right(days, 0) - 1
        days, levels = [0.0, *days[in_force + 1 :]], levels[in_force:]
        notes.append(f"{path.name}: it begins before day 0, when its level is {levels[0]:g}")
    policy["days"], policy["levels"] = days, levels
    policy.setdefault("kind", "schedule")


def _read_town(town: dict[str, Any], notes: list[str]) -> None:
    paths = {key: town[key] for key in TOWN_FILES if isinstance(town.get(key), str)}
    if not paths:
        return
    import calibration

    country, column = (
        None if v is None else str(v)
        for v in (town.pop("country", None), town.pop("fatality_column", None))
    )
    if path := paths.get("household_sizes"):
        town["household_sizes"] = calibration.read_household_sizes(path, notes=notes)
    if path := paths.get("age_shares"):
        town["age_bands"], town["age_shares"] = calibration.read_ages(path, country, notes=notes)
    if path := paths.get("age_mixing"):
        town["mixing_bands"], matrices = calibration.read_age_mixing(path, country, notes=notes)
        town["age_mixing"] = {
            name: [list(map(float, row)) for row in m] for name, m in matrices.items()
        }
    if path := paths.get("fatality_profile"):
        profile = calibration.read_fatality_by_age(path, column, notes=notes)
        town["fatality_bands"], town["fatality_profile"] = profile
        town.setdefault("fatality_by_age", True)


def read_linked_network(contacts: str, **options: Any) -> Network | None:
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
    from calibration.networks import read_network

    return read_network(contacts, **options)
