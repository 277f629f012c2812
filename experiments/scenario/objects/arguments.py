"""The arguments of a user's policy or intervention, and the same one with other values."""

import copy
import inspect
from collections import Counter
from collections.abc import Mapping
from functools import partial
from inspect import Parameter
from numbers import Real
from types import MethodType
from typing import Any

from experiments.scenario.objects.construction import (
    BY_NAME,
    UNSET,
    attributes,
    construct,
    constructor_builds_on,
    constructor_parameters,
    differences,
    is_cached,
    read_back,
    without_derived,
)
from planner import InputError
from planner.control import Named, ReportsOnly, taken_apart
from planner.copies import fresh
from planner.measures.attached import WithMeasures, carrying, is_intervention
from planner.settings import suggest

WRAPPERS = Named | ReportsOnly | WithMeasures


def _is_class(policy: Any) -> bool:
    return isinstance(policy.func if isinstance(policy, partial) else policy, type)


def _is_called_with_them(policy: Any) -> bool:
    """Whether the arguments are those of a call, and not the attributes of an object."""
    return isinstance(policy, type | partial) or inspect.isroutine(policy)


def unwrapped(policy: Any) -> Any:
    """The user's own function, class or object."""
    while isinstance(policy, partial | WRAPPERS):
        policy = policy.func if isinstance(policy, partial) else policy.policy
    return inspect.unwrap(policy) if inspect.isfunction(policy) else policy


def has_step(code: Any) -> bool:
    """Whether an object, or the objects of a class, can serve as an intervention."""
    inner = unwrapped(code)
    # Looked up without running the user's `__getattr__`.
    found = not inspect.ismodule(inner) and inspect.getattr_static(inner, "step", None)
    return (inner is code or _is_class(code)) and callable(getattr(found, "__func__", found))


def can_be_called(code: Any) -> bool:
    """Whether an object, or the objects of a class, can serve as a policy."""
    if _is_class(code):
        return any("__call__" in vars(base) for base in unwrapped(code).__mro__)
    return callable(code)


def _parameters(policy: Any) -> list[Parameter]:
    """Those of a class's constructor, or those of a function that follow the observation."""
    try:
        # A decorator may fill in some of those of the function that it wraps.
        parameters = list(inspect.signature(policy, follow_wrapped=False).parameters.values())
        if any(each.kind is Parameter.VAR_KEYWORD for each in parameters):
            parameters = list(inspect.signature(policy).parameters.values())
    except (TypeError, ValueError):
        return []
    return parameters if _is_class(policy) else parameters[1:]


def arguments_of(policy: Any) -> dict[str, Any]:
    """Each argument's present value, which is `UNSET` if it must still be given."""
    if isinstance(policy, WRAPPERS):
        return arguments_of(policy.policy)
    if _is_called_with_them(policy):
        named = {each.name: each.default for each in _parameters(policy) if each.kind in BY_NAME}
        return named | getattr(policy, "keywords", {})
    public = {name: value for name, value in attributes(policy).items() if name[0] != "_"}
    return public | (read_back(policy) or {})


def owners_of(parts: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """For a policy's rule and interventions, by name: each argument's part and its own name.

    An argument that several have goes by `PART.ARGUMENT`.
    """
    pairs = [(part, key) for part, code in parts.items() for key in arguments_of(code)]
    counts = Counter(key for _, key in pairs)
    return {key if counts[key] == 1 else f"{part}.{key}": (part, key) for part, key in pairs}


def shared_out(
    parts: Mapping[str, Any], values: Mapping[str, Any], name: str
) -> dict[str, dict[str, Any]]:
    """The `arguments` of the policy `name`, by the part that each is for."""
    owners = owners_of(parts)
    shares: dict[str, dict[str, Any]] = {part: {} for part in parts}
    for key, value in values.items():
        if key in owners:
            shares[owners[key][0]][key] = value
        elif len(parts) == 1:
            shares[next(iter(parts))][key] = value  # It may take any keyword.
        elif key in parts and isinstance(value, Mapping):
            shares[key] |= value
        elif rivals := [part for part, each in owners.values() if each == key]:
            raise InputError(
                f"in the policy {name!r}, {' and '.join(map(repr, rivals))} each have an argument "
                f"{key!r}; say whose, as policy.{name}.arguments.{rivals[0]}.{key}"
            )
        else:
            hint = suggest(key, owners) if owners else "its parts have none"
            raise InputError(f"the policy {name!r} has no argument {key!r}; {hint}")
    return shares


def with_arguments(policy: Any, values: Mapping[str, Any], name: str, is_copy: bool = False) -> Any:
    """Ready to run with these values. The one that is given stays as it is, unless it `is_copy`."""
    rule, carried = taken_apart(policy)
    if any(carried):
        # They are copied together, as the rule may steer its interventions.
        own, carried = fresh((rule, carried), strictly=True) if values else (rule, carried)
        return carrying(with_arguments(own, values, name, own is not rule), carried)
    if isinstance(policy, ReportsOnly):
        return ReportsOnly(with_arguments(policy.policy, values, name, is_copy))
    if values or _is_called_with_them(policy):
        _check(policy, values, name)
    if not (values or _is_class(policy)):
        return policy
    if _is_called_with_them(policy) and not _is_class(policy):
        return partial(policy, **values)
    try:
        made = policy(**values) if _is_class(policy) else _changed(policy, values, is_copy)
    except Exception as error:
        given = ", ".join(f"{key} = {value!r}" for key, value in values.items()) or "no arguments"
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the policy {name!r} cannot be made with {given}: {cause}") from error
    if not (callable(made) or is_intervention(made)):
        raise InputError(f"the class of the policy {name!r} needs a method __call__(self, seen)")
    return made


def _check(policy: Any, values: Mapping[str, Any], name: str) -> None:
    known = arguments_of(policy)
    takes_any = _is_called_with_them(policy) and any(
        each.kind is Parameter.VAR_KEYWORD for each in _parameters(policy)
    )
    for key, value in values.items():
        if key not in known and not takes_any:
            if not _is_called_with_them(policy) and any(
                each.name == key for each in constructor_parameters(type(policy))
            ):
                raise InputError(f"the policy {name!r} has not kept {key!r}: {_refusal(policy)}")
            hint = suggest(key, known) if known else "it has no keyword parameter or attribute"
            raise InputError(f"the policy {name!r} has no argument {key!r}; {hint}")
        if isinstance(known.get(key), Real) and isinstance(value, str):
            raise InputError(f"policy.{name}.arguments.{key} is {value!r}; it must be a number")
    for key, value in known.items():
        # A decorator may supply it.
        if value is UNSET and key not in values and not hasattr(policy, "__wrapped__"):
            raise InputError(
                f"the policy {name!r} needs a value for {key!r}; give it a default, or set "
                f"policy.{name}.arguments.{key}"
            )


def _refusal(policy: object) -> str:
    return (
        f"this {type(policy).__name__} cannot be constructed again, and what it derived could be "
        "out of date; give the class itself or a function as the policy, or keep each argument "
        "unchanged in an attribute of the same name"
    )


def _changed(policy: object, values: Mapping[str, Any], is_copy: bool) -> object:
    """The constructor runs again where it can, as it may derive other state from the values."""
    own, kind = policy if is_copy else fresh(policy, strictly=True), type(policy)
    before = read_back(own) or {}
    later = {key: value for key, value in values.items() if key not in before}
    if any(constructor_builds_on(kind, key) for key in later):
        raise InputError(_refusal(policy))
    if len(later) < len(values):
        given = {key: value for key, value in values.items() if key in before}
        made = _constructed_again(own, before, given, is_copy)
    else:
        # A shallow copy's stored methods would still be those of the original.
        made = copy.copy(own) if own is policy and not is_copy else own
        for key in [key for key in getattr(made, "__dict__", ()) if is_cached(kind, key)]:
            del vars(made)[key]
    for key, value in later.items():
        object.__setattr__(made, key, value)
    return made


def _constructed_again(
    policy: object, before: dict[str, Any], values: dict[str, Any], is_copy: bool
) -> object:
    """It keeps the attributes that the user set after constructing it."""
    kind = type(policy)
    as_made = construct(kind, before)
    unsteady = differences(as_made, construct(kind, before))  # Such as an unseeded generator.
    kept = without_derived(kind, before, unsteady)
    # A copy goes on sharing its parts with whatever was copied beside it.
    made = (
        kind(**kept | fresh(values, strictly=True)) if is_copy else construct(kind, kept | values)
    )
    by_hand = differences(policy, as_made) - unsteady - {*values, *(f"_{key}" for key in values)}
    if by_hand & differences(made, as_made):
        raise InputError(_refusal(policy))
    for key, value in attributes(policy).items():
        if key in by_hand:
            is_own = isinstance(value, MethodType) and value.__self__ is policy
            object.__setattr__(made, key, MethodType(value.__func__, made) if is_own else value)
    return made
