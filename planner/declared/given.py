"""A declared model as the user gave it, made plain, and with its first mistake named."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from planner.settings import InputError, Settings, suggest

Keys = tuple[str, ...]
"""The parts of a dotted key."""

CHANCES = ("first", "initial_stages")
BY_SETTING = ("contacts", "effectiveness", "output_by_setting")
WORDS = ("group_names", "lockdown_class")
SWITCHES = ("antibody_test", "withdrawn", "hospital", "ill")
SMALLEST, LARGEST = 1e-100, 1e12
"""Beyond these, products and ratios would overflow."""
DEEPEST, LONGEST_LIST = 6, 100
OTHER_WORDS = {
    "days": ("duration", "duration_days", "mean_days", "period", "rate"),
    "then": ("next", "to", "transitions", "outcomes", "fatality"),
    "withdrawn": ("isolated", "quarantined"),
    "stages": ("compartments", "states"),
    "transmission_per_day": ("beta",),
    "population_share": ("population",),
    "group_names": ("groups",),
    "immunity_days": ("waning", "waning_days"),
    "max_hospital_load": ("beds", "capacity"),
}
"""What other tools call our keys."""


def is_chances(keys: Keys) -> bool:
    return (
        keys[0] in CHANCES if len(keys) == 1 else keys[::2] == ("stages", "then") and not keys[3:]
    )


def is_table(keys: Keys) -> bool:
    """Whether it may hold names. Any other value is one number, or is listed by group."""
    if is_chances(keys) or (len(keys) == 1 and keys[0] in BY_SETTING):
        return True
    return keys[0] == "stages" and len(keys) <= 2


def _is_labelled(value: Any) -> bool:
    """A pandas Series or DataFrame, known without importing pandas."""
    return hasattr(value, "iloc")


def by_label(value: Any) -> Any:
    """Pandas data whose rows have names becomes a table, so that its order cannot mislead."""
    if _is_labelled(value) and all(isinstance(label, str) for label in value.index):
        return {label: by_label(value.iloc[row]) for row, label in enumerate(value.index)}
    return value


def with_group_names(values: Mapping[str, Any], known: Sequence[str]) -> Mapping[str, Any]:
    """A `population_share` by name names the groups, unless it uses their `known` names."""
    shares = by_label(values.get("population_share"))
    if values.get("group_names") is not None or not isinstance(shares, Mapping):
        return values
    are_names = len(shares) > 1 and not any(str(n).isdecimal() or n in known for n in shares)
    return {**values, "group_names": list(shares)} if are_names else values


def plain(value: Any, keys: Keys, groups: Sequence[str] = ()) -> Any:
    """Without NumPy or pandas. What is labelled with the names of the groups takes their order."""
    if len(keys) > DEEPEST:
        return value
    if isinstance(value, Settings):
        value = value.model_dump(exclude_unset=True)
    elif _is_labelled(value) and is_table(keys):
        value = dict(value.items())
    elif _is_labelled(value):
        rows = [value.iloc[row] for row in range(len(value))]
        by_name = groups and any(isinstance(label, str) for label in value.index)
        value = dict(zip(value.index, rows, strict=True)) if by_name else rows
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        if is_table(keys) or not groups or set(value) != set(groups):
            return {k: plain(v, (*keys, str(k)), groups) for k, v in value.items()}
        value = [value[name] for name in groups]
    if isinstance(value, list | tuple | range) and len(value) <= LONGEST_LIST:
        return [plain(each, (*keys, str(k)), groups) for k, each in enumerate(value)]
    return value


def fault_of_name(name: object) -> str | None:
    if not isinstance(name, str):
        return "a name must be text"
    if not name.strip() or set(name) & set(".:") or len(name) > 40:
        return "a name has 1 to 40 characters, and no full stop or colon"
    if name != name.strip() or not name.isprintable():
        return "a name has no space at either end, and no tab or line break"
    if name[0] in "=+-@":
        return f"a name cannot begin with {name[0]}, as a spreadsheet's formula does"
    return None


def _hint(name: str, own: Collection[str], other: Collection[str], in_stage: bool) -> str:
    if name in other and in_stage:
        return "it is a key of the whole model, which a file gives above the first stage"
    if name in other:
        return f"it is a key of a stage, as in stages.NAME.{name}"
    meant = [key for key, words in OTHER_WORDS.items() if name in words and key in own]
    return f"did you mean {meant[0]!r}?" if meant else suggest(name, own)


def _fault_of_number(value: Any) -> str | None:
    if isinstance(value, bool):
        return "it must be a number"
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return "it must be a plain number, such as 0.2, and not an expression or a percentage"
    if isinstance(value, int | float) and LARGEST < abs(value) < math.inf:
        return f"it must be below {LARGEST:g}"
    if isinstance(value, float) and 0 < value < SMALLEST:
        return f"it must be 0, or at least {SMALLEST:g}"
    return None


def _fault(value: Any, keys: Keys, groups: Sequence[str]) -> str | None:
    """What pydantic would let pass, or would explain in its own terms."""
    if isinstance(value, set | frozenset):
        return "a set has no order; give a list"
    if isinstance(value, list | tuple | range) and len(value) > LONGEST_LIST:
        return f"it has {len(value):,} entries, and needs one for each group"
    if keys[::2] == ("stages", "days") and isinstance(value, list | dict):
        return "it is one number; send groups that differ to different stages, with `then`"
    if keys[::2] == ("stages", "days") and isinstance(value, str) and "(" in value:
        return "it is the mean, a number; `shape` makes the time a gamma"
    if keys == ("output_by_setting",) and not isinstance(value, dict | None):
        return "it must name each setting's share, as in {school = 0.2, work = 0.8}"
    if keys[:-1] == ("lockdown_class",) and not isinstance(value, int | str):
        return "a label is a whole number or some text"
    if keys[0] == "stages" and len(keys) <= 2:
        example = "{days = 5}" if keys[1:] else "{ill = {days = 5}}"
        return None if isinstance(value, dict) else f"it must be a table, such as {example}"
    if is_chances(keys):
        is_known = value is None or isinstance(value, str | dict)
        return None if is_known else "it must be a name, or a table of names and their chances"
    if keys == ("contacts",) and not isinstance(value, dict | None):
        return "it must name each setting's matrix, as in {home = [[2, 1], [1, 3]]}"
    if keys[0] == "contacts" and len(keys) in (2, 3) and not isinstance(value, list | dict):
        return "a setting needs a matrix, with a row and a column for each group"
    if isinstance(value, dict) and not is_table(keys):
        names = f", or a table of {', '.join(groups)}" if groups else ""
        return f"it must be a number or, where groups may differ, a list{names}"
    if len(keys) == 1 and keys[0] in (*WORDS, "population_share", "lowest_age"):
        return None if isinstance(value, list | None) else "it must list an entry for each group"
    if isinstance(value, list) and is_table(keys):
        return "it goes by setting, and not by group; name the settings in a table"
    is_switch = keys[-1] in SWITCHES and len(keys) == (3 if keys[0] == "stages" else 1)
    return None if is_switch or keys[0] in WORDS else _fault_of_number(value)


def _check(value: Any, keys: Keys, groups: Sequence[str], where: str) -> None:
    if fault := _fault(value, keys, groups):
        raise InputError(f"{dotted(where, *keys)} is {repr(value)[:60]}; {fault}")
    for name in value if keys in (("stages",), ("contacts",)) and value else ():
        if fault := fault_of_name(name):
            raise InputError(f"{dotted(where, *keys)} has the name {repr(name)[:60]}; {fault}")
    if isinstance(value, dict | list) and len(keys) <= DEEPEST:
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            _check(each, (*keys, str(key)), groups, where)


def dotted(*parts: object) -> str:
    return ".".join(
        text[:60] if text.isprintable() else repr(text) for p in parts if (text := str(p))
    )


def checked(
    values: Mapping[str, Any],
    groups: Sequence[str],
    known: Collection[str],
    of_stage: Collection[str],
    where: str,
) -> dict[str, Any]:
    """`known` are the model's keys. An unknown key comes first, as it explains a missing one."""
    given = {key: plain(value, (str(key),), groups) for key, value in values.items()}
    stages = given["stages"] if isinstance(given.get("stages"), dict) and of_stage else {}
    tables = {where: given} | {dotted(where, "stages", n): s for n, s in stages.items()}
    for place, table in tables.items():
        in_stage = table is not given
        own, other = (of_stage, known) if in_stage else (known, of_stage)
        for name in table if isinstance(table, dict) else ():
            if name not in own:
                hint = _hint(str(name), own, other, in_stage)
                raise InputError(f"unknown key {dotted(place, name)}; {hint}")
    for key, value in given.items():
        _check(value, (key,), groups, where)
    return given
