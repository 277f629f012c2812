"""The arguments of a user's policy: what they are, and the same policy with other values."""

import copy
import dis
import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from inspect import Parameter
from numbers import Real
from typing import Any

import cloudpickle

from planner import InputError, Policy
from planner.control import Named, ReportsOnly
from planner.copies import fresh
from planner.settings import suggest

BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
UNSET = Parameter.empty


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


def _attributes(policy: object) -> dict[str, Any]:
    """Its own data and its class's, private or not."""
    found = {name: inspect.getattr_static(policy, name, UNSET) for name in dir(policy)}
    return {
        name: getattr(policy, name)
        for name, value in found.items()
        if not name.startswith("__")
        and (inspect.ismemberdescriptor(value) or not hasattr(value, "__get__"))
        and hasattr(policy, name)
    } | dict(getattr(policy, "__dict__", {}))


def _same(one: object, other: object) -> bool:
    with suppress(TypeError, ValueError):
        if one is other or one == other:
            return True
    with suppress(Exception):  # Arrays and the like have no plain equality.
        return bool(cloudpickle.dumps(one) == cloudpickle.dumps(other))
    return False


def _constructor_values(policy: object) -> dict[str, Any] | None:
    """What would construct this object again, if it has kept all of it unchanged."""
    values, homes = {}, {}
    for each in _parameters(type(policy)):
        home = next((n for n in (each.name, f"_{each.name}") if hasattr(policy, n)), None)
        if home is None or each.kind not in BY_NAME:
            return None
        values[each.name], homes[each.name] = getattr(policy, home), home
    try:
        again = type(policy)(**fresh(values, strictly=True))
    except Exception:  # Whatever it objects to, these were not its arguments.
        return None
    plain = [name for name, value in values.items() if isinstance(value, Real | str | tuple)]
    return values if all(_same(getattr(again, homes[n]), values[n]) for n in plain) else None


def arguments_of(policy: Any) -> dict[str, Any]:
    """Each argument's present value, which is `UNSET` if it must still be given."""
    if isinstance(policy, Named | ReportsOnly):
        return arguments_of(policy.policy)
    if _is_called_with_them(policy):
        named = {each.name: each.default for each in _parameters(policy) if each.kind in BY_NAME}
        return named | getattr(policy, "keywords", {})
    public = {name: value for name, value in _attributes(policy).items() if name[0] != "_"}
    return public | (_constructor_values(policy) or {})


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


def _changed(policy: object, values: Mapping[str, Any]) -> object:
    """The constructor runs again where it can, as it may derive other state from the values."""
    own, kind = fresh(policy, strictly=True), type(policy)
    before = _constructor_values(own) or {}
    left = {key: value for key, value in values.items() if key not in before}
    for key in left:
        if _constructor_builds_on(kind, key):
            raise InputError(
                f"{kind.__name__}.__init__ uses {key} for more than its attribute, and cannot be "
                "called again; give the class itself as the policy"
            )
    if len(left) == len(values):
        made = copy.copy(own)
    else:
        made = kind(**{key: values.get(key, value) for key, value in before.items()})
        left = _set_later(own, before, _attributes(made)) | left
    for key, value in left.items():
        object.__setattr__(made, key, value)
    return made


def _set_later(policy: object, before: dict[str, Any], remade: dict[str, Any]) -> dict[str, Any]:
    """The attributes that the user set after constructing it, which must not be lost."""
    as_made = _attributes(type(policy)(**before))
    return {
        key: value
        for key, value in _attributes(policy).items()
        if key not in as_made
        or (not _same(value, as_made[key]) and _same(remade.get(key), as_made[key]))
    }


def _constructor_builds_on(kind: type, key: str) -> bool:
    """Whether a constructor reads this value for anything but to store it."""
    for base in kind.__mro__:
        for method in ("__init__", "__post_init__"):
            if code := getattr(vars(base).get(method), "__code__", None):
                reads = [
                    step.opname
                    for step in dis.get_instructions(code)
                    if step.opname.startswith("LOAD")
                    and step.opname != "LOAD_CONST"
                    and key in (step.argval if isinstance(step.argval, tuple) else [step.argval])
                ]
                if len(reads) > 1 or {"LOAD_ATTR", "LOAD_CLOSURE"} & set(reads):
                    return True
    return False
