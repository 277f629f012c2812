"""The arguments of a user's policy: what they are, and the same policy with other values."""

import copy
import inspect
from collections.abc import Mapping
from functools import partial
from inspect import Parameter
from numbers import Real
from types import MethodType
from typing import Any

from experiments.scenario.construction import (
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
from planner import InputError, Policy
from planner.control import Named, ReportsOnly
from planner.copies import fresh
from planner.settings import suggest


def _is_class(policy: Any) -> bool:
    return isinstance(policy.func if isinstance(policy, partial) else policy, type)


def _is_called_with_them(policy: Any) -> bool:
    """Whether the arguments are those of a call, and not the attributes of an object."""
    return isinstance(policy, type | partial) or inspect.isroutine(policy)


def unwrapped(policy: Any) -> Any:
    """The user's own function, class or object."""
    while isinstance(policy, partial | Named | ReportsOnly):
        policy = policy.func if isinstance(policy, partial) else policy.policy
    return inspect.unwrap(policy) if inspect.isfunction(policy) else policy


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
    if isinstance(policy, Named | ReportsOnly):
        return arguments_of(policy.policy)
    if _is_called_with_them(policy):
        named = {each.name: each.default for each in _parameters(policy) if each.kind in BY_NAME}
        return named | getattr(policy, "keywords", {})
    public = {name: value for name, value in attributes(policy).items() if name[0] != "_"}
    return public | (read_back(policy) or {})


def with_arguments(policy: Any, values: Mapping[str, Any], name: str) -> Policy:
    """The policy, ready to run with these values. The one that is given stays as it is."""
    if isinstance(policy, ReportsOnly):
        return ReportsOnly(with_arguments(policy.policy, values, name))
    if values or _is_called_with_them(policy):
        _check(policy, values, name)
    if not (values or _is_class(policy)):
        return policy
    if _is_called_with_them(policy) and not _is_class(policy):
        return partial(policy, **values)
    try:
        made = policy(**values) if _is_class(policy) else _changed(policy, values)
    except Exception as error:
        given = ", ".join(f"{key} = {value!r}" for key, value in values.items()) or "no arguments"
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"the policy {name!r} cannot be made with {given}: {cause}") from error
    if not callable(made):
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


def _changed(policy: object, values: Mapping[str, Any]) -> object:
    """The constructor runs again where it can, as it may derive other state from the values."""
    own, kind = fresh(policy, strictly=True), type(policy)
    before = read_back(own) or {}
    later = {key: value for key, value in values.items() if key not in before}
    if any(constructor_builds_on(kind, key) for key in later):
        raise InputError(_refusal(policy))
    if len(later) < len(values):
        made = _constructed_again(own, before, {k: v for k, v in values.items() if k in before})
    else:
        # A shallow copy's stored methods would still be those of the original.
        made = copy.copy(own) if own is policy else own
        for key in [key for key in getattr(made, "__dict__", ()) if is_cached(kind, key)]:
            del vars(made)[key]
    for key, value in later.items():
        object.__setattr__(made, key, value)
    return made


def _constructed_again(policy: object, before: dict[str, Any], values: dict[str, Any]) -> object:
    """It keeps the attributes that the user set after constructing it."""
    kind = type(policy)
    as_made = construct(kind, before)
    unsteady = differences(as_made, construct(kind, before))  # Such as an unseeded generator.
    made = construct(kind, without_derived(kind, before, unsteady) | values)
    by_hand = differences(policy, as_made) - unsteady - {*values, *(f"_{key}" for key in values)}
    if by_hand & differences(made, as_made):
        raise InputError(_refusal(policy))
    for key, value in attributes(policy).items():
        if key in by_hand:
            is_own = isinstance(value, MethodType) and value.__self__ is policy
            object.__setattr__(made, key, MethodType(value.__func__, made) if is_own else value)
    return made
