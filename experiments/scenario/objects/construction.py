"""How a user's object was constructed, as far as it can be read back, and what follows from it."""

import dis
import gc
import inspect
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from inspect import Parameter
from numbers import Real
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from planner.copies import fresh, is_users
from planner.copies.bytecode import CONSTRUCTORS

BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
UNSET = Parameter.empty

Pairs = dict[tuple[int, int], object]


def attributes(policy: object) -> dict[str, Any]:
    """Its own data and its class's, private or not."""
    found = {name: inspect.getattr_static(policy, name, UNSET) for name in dir(policy)}
    own = {
        name: getattr(policy, name)
        for name, value in found.items()
        if not name.startswith("__")
        and (inspect.ismemberdescriptor(value) or not hasattr(value, "__get__"))
        and hasattr(policy, name)
    } | dict(getattr(policy, "__dict__", {}))
    return {name: value for name, value in own.items() if not is_cached(type(policy), name)}


def is_cached(kind: type, name: str) -> bool:
    return isinstance(getattr(kind, name, None), cached_property)


def _parts(value: Any) -> list[Any] | None:
    """What it is made of, if it may lead back to the policy."""
    match value:
        case list() | tuple() | deque():
            return [getattr(value, "maxlen", None), *value]
        case dict():
            return [*value, *value.values()]
        case MethodType():
            return [value.__func__, value.__self__]
        case FunctionType():
            return [value.__code__, value.__defaults__, value.__kwdefaults__, value.__closure__]
        case CellType():
            return gc.get_referents(value)
        case partial():
            return [value.func, value.args, value.keywords]
    if is_users(type(value).__module__) and type(value).__base__ is object:
        return sorted(attributes(value).items())
    return None


def _same(one: object, other: object, met: Pairs) -> bool:
    """`met` are the pairs that count as the same, as they are being compared already."""
    if one is other or (id(one), id(other)) in met:
        return True
    if (parts := _parts(one)) is not None:
        others = _parts(other) or []
        met = met | {(id(one), id(other)): (one, other)}
        alike = type(one) is type(other) and len(parts) == len(others)
        return alike and all(_same(*pair, met) for pair in zip(parts, others, strict=True))
    with suppress(TypeError, ValueError):
        if one == other:
            return True
    with suppress(Exception):  # Arrays and the like have no plain equality.
        return bool(cloudpickle.dumps(one) == cloudpickle.dumps(other))
    return False


def differences(one: object, other: object) -> set[str]:
    """The attributes in which two objects differ."""
    first, second = attributes(one), attributes(other)
    met: Pairs = {(id(one), id(other)): None}
    return {n for n in first | second if not _same(first.get(n, UNSET), second.get(n, UNSET), met)}


def constructor_parameters(kind: type) -> list[Parameter]:
    """With `**keywords`, those of the base classes too."""
    found: dict[str, Parameter] = {}
    for base in kind.__mro__[:-1]:
        try:
            own = inspect.signature(base).parameters
        except (TypeError, ValueError):
            break
        found |= {name: each for name, each in own.items() if name not in found}
        if all(each.kind is not Parameter.VAR_KEYWORD for each in own.values()):
            break
    return list(found.values())


def construct(kind: type, values: Mapping[str, Any]) -> object:
    return kind(**fresh(dict(values), strictly=True))


def read_back(policy: object) -> dict[str, Any] | None:
    """What would construct this object again, with the default for what it has not kept."""
    parameters, values, homes = constructor_parameters(type(policy)), {}, {}
    for each in (each for each in parameters if each.kind in BY_NAME):
        if home := next((n for n in (each.name, f"_{each.name}") if hasattr(policy, n)), None):
            values[each.name], homes[each.name] = getattr(policy, home), home
        elif each.default is UNSET:
            return None
        else:
            values[each.name] = each.default
    try:
        again = construct(type(policy), values)
    except Exception:  # Whatever it objects to, these were not its arguments.
        return None
    if len(homes) < len(parameters):
        # Any difference may come from an argument that was not left at its default.
        return None if differences(policy, again) else values
    plain = [name for name, value in values.items() if isinstance(value, Real | str | tuple)]
    return values if all(_same(getattr(again, homes[n]), values[n], {}) for n in plain) else None


def without_derived(kind: type, values: dict[str, Any], unsteady: set[str]) -> dict[str, Any]:
    """Leaves out those that the constructor works out by itself, as it may for `left=None`."""
    whole = construct(kind, values)
    for each in constructor_parameters(kind):
        if each.default is not UNSET and not _same(values.get(each.name), each.default, {}):
            fewer = {name: value for name, value in values.items() if name != each.name}
            with suppress(Exception):  # Then it is needed.
                values = values if differences(whole, construct(kind, fewer)) - unsteady else fewer
    return values


def _constructing_code(kind: type) -> Iterator[tuple[CodeType, dict[str, Any]]]:
    """The constructors, and the user's methods and functions that they name, with their globals."""
    waiting: list[Any] = [kind]
    visited: dict[int, object] = {}
    while waiting:
        if id(item := waiting.pop()) in visited:
            continue
        visited[id(item)] = item
        if isinstance(item, type):
            waiting += [vars(base).get(name) for base in item.__mro__ for name in CONSTRUCTORS]
        elif isinstance(item, property | cached_property | staticmethod | classmethod):
            waiting += [getattr(item, n, None) for n in ("fget", "fset", "func", "__func__")]
        elif isinstance(item, FunctionType):
            waiting.append(getattr(item, "__wrapped__", None))
            codes = [item.__code__]
            for code in codes:
                codes += [each for each in code.co_consts if isinstance(each, CodeType)]
                yield code, item.__globals__
                for name in code.co_names:
                    waiting += [vars(base).get(name) for base in kind.__mro__]
                    named = item.__globals__.get(name)
                    waiting += [named] * (callable(named) and is_users(named.__module__))


def _inputs(steps: list[dis.Instruction], code: CodeType, scope: dict[str, Any]) -> Counter[str]:
    """How often these read each variable, other than the object itself."""
    found: Counter[str] = Counter()
    for step in steps:
        if "LOAD_FAST" in step.opname or step.opname in ("LOAD_DEREF", "LOAD_CLOSURE"):
            found.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
        elif step.opname == "LOAD_GLOBAL":
            value = scope.get(step.argval, len)
            found[step.argval] += not (callable(value) or isinstance(value, ModuleType))
    for name in (*code.co_varnames[:1], "__class__"):
        del found[name]
    return +found


def _line(step: dis.Instruction) -> int:
    return (step.positions and step.positions.lineno) or 0


def constructor_builds_on(kind: type, key: str) -> bool:
    """Whether constructing may use this attribute, or what it is made from, for anything else."""
    passed_on, reused = False, False
    for code, scope in _constructing_code(kind):
        steps = list(dis.get_instructions(code))
        twice = {name for name, count in _inputs(steps, code, scope).items() if count > 1}
        twice |= set(code.co_cellvars) - set(code.co_varnames[:1])
        stores = [k for k, s in enumerate(steps) if (s.opname, s.argval) == ("STORE_ATTR", key)]
        if key in twice or any((s.opname, s.argval) == ("LOAD_ATTR", key) for s in steps):
            return True
        for k in stores:
            statement = [step for step in steps[:k] if _line(step) >= _line(steps[k])]
            sources = set(_inputs(statement, code, scope))
            if sources & twice or any(step.opname == "COPY" for step in statement):
                return True
            passed_on |= bool(sources)
        # A caller may know the same value by another name.
        reused |= bool(twice) and not stores and code.co_name in CONSTRUCTORS
    return passed_on and reused
