"""Changes to the parts of a declared model, by keys such as `stages.ill.days` or `fatality.2`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from planner.declared.given import Keys, is_chances, is_table, plain
from planner.settings import InputError, suggest

WAYS_TO_TRANSMIT = {"r0", "transmission_per_day"}


def _parts(
    values: Mapping[str, Any], changes: Mapping[str, Any], groups: Sequence[str]
) -> Iterator[tuple[Keys, Any]]:
    """A table of stages changes only the keys that it names, as does a table of some groups."""
    for key, given in changes.items():
        keys = tuple(str(key).split("."))
        value = plain(given, keys, groups)
        if keys == ("stages",) and isinstance(value, dict) and "stages" in values:
            for name, stage in value.items():
                own = stage if isinstance(stage, dict) else {}
                yield from (((*keys, name, k), v) for k, v in own.items())
                yield from [((*keys, name), stage)] * (not own and stage != {})
        elif value and isinstance(value, dict) and not is_table(keys):
            yield from (((*keys, str(entry)), each) for entry, each in value.items())
        else:
            yield keys, value


class _Draft:
    """The keys of a model while they are being changed. They are checked afterwards."""

    def __init__(
        self, values: dict[str, Any], defaults: Mapping[str, Any], groups: Sequence[str]
    ) -> None:
        self.values, self.defaults, self.groups = values, defaults, groups

    def _own(self, key: str) -> Any:
        return self.values.get(key, self.defaults[key])

    def _opened(self, held: Any, keys: Keys) -> Any:
        """`held` as a list or a table, of which one entry can change."""
        if isinstance(held, dict | list):
            return held
        if is_chances(keys):
            unset = "recovered" if keys[1:] else next(iter(self.values.get("stages") or ()), None)
            unset = None if keys == ("initial_stages",) else unset
            return {name: 1.0 for name in [held or unset] if isinstance(name, str)}
        if keys == ("effectiveness",):
            return dict.fromkeys(self._own("contacts") or ["all"], held)
        if is_table(keys):
            return {}
        if held is None:
            raise InputError(f"{'.'.join(keys)} is unset; give all of it")
        return [held] * int(np.size(self._own("population_share")))

    def _position(self, name: str, entries: list[Any], keys: Keys) -> int:
        names = self.groups
        if name in names[: len(entries)]:
            return names.index(name)
        if name.isdecimal() and int(name) < len(entries):
            return int(name)
        hint = f"; {suggest(name, names)}" if names and not name.isdecimal() else ""
        raise InputError(f"{'.'.join(keys)} lists {len(entries)}, numbered from 0{hint}")

    def put(self, keys: Keys, value: Any) -> None:
        if keys[1:] and keys[0] not in self.defaults:
            self.values[keys[0]] = value  # It is refused later, by name.
            return
        if keys[1:]:
            self.values[keys[0]] = plain(self._own(keys[0]), keys[:1])
        table: Any = self.values
        for depth, name in enumerate(keys, 1):
            place: Any = name
            if isinstance(table, list):
                place = self._position(name, table, keys[: depth - 1])
            if depth < len(keys):
                held = table[place] if isinstance(table, list) else table.get(place)
                table[place] = self._opened(held, keys[:depth])
                table = table[place]
            elif value is None and depth > 1 and isinstance(table, dict):
                table.pop(place, None)
            else:
                table[place] = value


def _share_the_rest(table: dict[str, Any], changed: set[str]) -> None:
    """The chances that were not changed keep their proportions, and bring the sum back to 1."""
    others = [name for name in table if name not in changed]
    with suppress(TypeError, ValueError):  # What is no chance is refused later, by name.
        each = {name: np.asarray(chance, np.float64) for name, chance in table.items()}
        rest = np.maximum(1 - sum(each[name] for name in table if name in changed), 0.0)
        before = sum(each[name] for name in others)
        if not np.isfinite(rest).all() or np.all(abs(rest - before) < 1e-12):
            return
        for name in others:
            # Several chances of 0 have no proportions, and so the sum is left to be refused.
            part = 1.0 if len(others) == 1 else each[name] / np.where(before, before, 1.0)
            table[name] = (rest * part).tolist()


def _check_new_stages(values: dict[str, Any], old: Sequence[str]) -> None:
    """One that nothing leads to is most likely a slip of the pen."""
    stages = values["stages"]
    tables = [stage.get("then") for stage in stages.values() if isinstance(stage, dict)]
    named = [n for t in (values.get("first"), *tables) for n in (t if isinstance(t, dict) else [t])]
    for name in stages:
        if name not in (*old, *named):
            raise InputError(f"there is no stage {name!r}; {suggest(str(name), map(str, old))}")


def changed(
    values: Mapping[str, Any],
    changes: Mapping[str, Any],
    defaults: Mapping[str, Any],
    groups: Sequence[str],
) -> dict[str, Any]:
    """A changed copy of `values`. Either way of giving transmission replaces the other."""
    ways = {key for key in WAYS_TO_TRANSMIT & set(defaults) if changes.get(key) is not None}
    dropped = WAYS_TO_TRANSMIT - ways if ways else set()
    kept = {
        key: plain(value, (key,), groups) for key, value in values.items() if key not in dropped
    }
    old_stages = list(kept["stages"]) if isinstance(kept.get("stages"), dict) else []
    draft, chances = _Draft(kept, defaults, groups), defaultdict(set)
    # Wholes come before their parts.
    for keys, value in sorted(_parts(values, changes, groups), key=lambda change: len(change[0])):
        try:
            draft.put(keys, value)
        except InputError as error:
            raise InputError(f"cannot set {'.'.join(keys)}: {error}") from None
        for depth in range(1, len(keys)):
            if is_chances(keys[:depth]) and keys[0] in defaults:
                chances[keys[:depth]].add(keys[depth])
    for keys, names in chances.items():
        table = kept[keys[0]][keys[1]][keys[2]] if keys[1:] else kept[keys[0]]
        if isinstance(table, dict):
            _share_the_rest(table, names)
    if old_stages and isinstance(kept["stages"], dict):
        _check_new_stages(kept, old_stages)
    return kept
