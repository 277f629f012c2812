"""Dotted keys, such as `population.agents`, in the tables of a scenario."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from planner.declared.given import by_label, plain
from planner.settings import InputError

OF_A_POLICY = ("params", "believes")


def _leaves(table: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, given in table.items():
        value = by_label(given)
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def flattened(table: Any) -> Any:
    """TOML reads `a.b = 1` as a table, so a table of changes changes only the keys in it."""
    if not isinstance(table, Mapping):
        return table
    leaves = _leaves(table, "")
    return {key: plain(value, tuple(key.split("."))) for key, value in leaves}


def overlaid(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of changes as one. A later key replaces any earlier change to a part of it."""
    wholes = tuple(f"{key}." for key in later)
    return {k: v for k, v in earlier.items() if not k.startswith(wholes)} | dict(later)


def parameter_in(key: str) -> str:
    """What follows `params.`, or a policy's `params.` or `believes.`. Empty for any other key."""
    parts = key.split(".")
    if parts[0] == "policy" and parts[3:] and parts[2] in OF_A_POLICY:
        return ".".join(parts[3:])
    return ".".join(parts[1:]) if parts[0] == "params" else ""


def set_key(tables: dict[str, Any], key: str, value: Any) -> None:
    """Put `value` at a dotted key. None removes the key.

    A number picks from a list, from 0, as in `policy.spring.measures.0.to_day`.
    """
    parts = key.split(".")
    is_change = parts[0] == "policy" and parameter_in(key)
    *parents, name = [*parts[:3], parameter_in(key)] if is_change else parts
    table: Any = tables
    for depth, parent in enumerate(parents):
        place: Any = _place(table, parent, key, parents[:depth])
        inner = table[place] if isinstance(table, list) else table.setdefault(place, {})
        table[place] = inner = list(inner) if isinstance(inner, tuple) else inner
        if not isinstance(inner, dict | list):
            raise InputError(f"cannot set {key}: {'.'.join(parents[: depth + 1])} is not a table")
        if is_change and depth == 2 and isinstance(inner, dict):
            table[place] = inner = overlaid(flattened(inner), {name: value})
        table = inner
    place = _place(table, name, key, parents)
    if value is not None:
        table[place] = copy.deepcopy(value)
    elif isinstance(table, list) or place in table:
        del table[place]


def _place(table: Any, name: str, key: str, parents: list[str]) -> str | int:
    if not isinstance(table, list):
        return name
    if name.isdecimal() and int(name) < len(table):
        return int(name)
    raise InputError(f"cannot set {key}: {'.'.join(parents)} lists {len(table)}, numbered from 0")


def value_at(params: Any, key: str, groups: tuple[str, ...] = ()) -> Any:
    """What checked parameters hold at a dotted key. One number stands for all its entries."""
    for part in key.split("."):
        if isinstance(params, BaseModel):
            params = getattr(params, part)
        elif isinstance(params, tuple):
            params = params[groups.index(part) if part in groups else int(part)]
        elif isinstance(params, dict):
            params = params[part]
    return params
