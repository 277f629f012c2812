"""All that a policy can read: its objects, its functions' variables, and its classes."""

import gc
import sys
import sysconfig
from abc import ABCMeta
from collections import Counter, deque
from collections.abc import Container, Generator, Iterable, Iterator
from enum import Enum
from functools import cached_property, lru_cache, partial
from numbers import Number
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NamedTuple

from planner.copies.bytecode import Uses, union, uses_of
from planner.settings import InputError

OUR_PACKAGES = ("epiplan", "planner", "abm", "calibration", "experiments")
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
UNCHANGING = (type(None), Number, str, bytes, range, Enum)
Cached: Any = type(lru_cache(print))
DESCRIPTORS = (property, cached_property, classmethod, staticmethod)
WRAPPERS = (tuple, frozenset, partial, MethodType)
CONTAINERS = (list, dict, set, deque, SimpleNamespace)


class HasMemory:
    """Marks those of our own classes that a run may change. The others are never copied."""

    __slots__ = ()


def is_users(module: str | None) -> bool:
    """Whether a module is a script, a notebook or a file beside one, and not a library."""
    name = module or ""
    if name.partition(".")[0] in OUR_PACKAGES or name in sys.builtin_module_names:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    installed = file.startswith(INSTALLED) or "site-packages" in file or "dist-packages" in file
    # On a worker, `__main__` is a library's module, but code of that name came from the user.
    return name == "__main__" or not installed


def is_plain_class(kind: type) -> bool:
    """One of the user's that can be built again from its attributes."""
    simple = type(kind) in (type, ABCMeta) and not issubclass(kind, tuple | BaseException)
    return simple and is_users(kind.__module__)


def functions_in(member: Any) -> list[Any]:
    """A property's, or the like."""
    if isinstance(member, property):
        return [member.fget, member.fset, member.fdel]
    return [member.func if isinstance(member, cached_property) else member.__func__]


class Variable(NamedTuple):
    """A global variable, or a cell of a closure."""

    home: dict[str, Any] | CellType
    name: str

    @property
    def key(self) -> tuple[int, str]:
        return id(self.home), self.name if isinstance(self.home, dict) else ""

    def values(self) -> list[Any]:
        """Its value, or none if it has not been set."""
        if isinstance(self.home, dict):
            return [self.home[self.name]] if self.name in self.home else []
        return gc.get_referents(self.home)


def _variables(function: FunctionType) -> Iterator[Variable]:
    yield from map(Variable, function.__closure__ or (), function.__code__.co_freevars)
    if is_users(function.__globals__.get("__name__")):
        yield from (Variable(function.__globals__, n) for n in uses_of(function.__code__).globals)


def class_data(kind: type) -> dict[str, Any]:
    """What a class holds besides its methods and Python's own entries."""
    return {
        name: value
        for name, value in vars(kind).items()
        if not (name.startswith("__") or name == "_abc_impl" or hasattr(type(value), "__get__"))
    }


class Reach:
    """Found by a walk from `roots`. What is only ever added to is a log, and is not entered.

    Nor are the methods in `skip`.
    """

    def __init__(
        self, roots: Iterable[object], into_classes: bool = True, skip: Container[str] = ()
    ) -> None:
        self.ours: dict[int, Any] = {}
        """By identity: all that we know how to copy."""
        self.foreign: dict[int, Any] = {}
        """A library's objects, which copy themselves."""
        self.variables: dict[tuple[int, str], Variable] = {}
        self.rebound: set[tuple[int, str]] = set()
        self.classes: list[type] = []
        self.has_objects = False
        """Whether anything can change without being rebound."""
        self.uses: Uses = union([])
        self.has_unread_code = False
        """Whether something may change itself in a way that `uses` does not show."""
        self._into_classes, self._skip = into_classes, skip
        self._modules: list[ModuleType] = []
        self._unread: list[Variable] = []
        self._ways: Counter[int] = Counter()
        waiting = list(roots)
        while waiting:
            self._walk(waiting)
            waiting = [each for each in self._attributes_read() if self._is_new(each)]
        for variable in self._unread:
            if any(self._ways[id(value)] for value in variable.values()):  # Read by another name.
                self.variables[variable.key] = variable

    def logs_of_objects(self) -> Iterator[object]:
        """The attributes to which the policy only adds."""
        for item in self.ours.values():
            if is_plain_class(type(item)) and type(item).__dictoffset__:
                for name in (self.uses.added_to - self.uses.read) & set(vars(item)):
                    if type(log := vars(item)[name]) in (list, dict) and self._ways[id(log)] == 1:
                        yield log

    def _is_new(self, item: object) -> bool:
        return not (isinstance(item, UNCHANGING) or type(item) is object or self._ways[id(item)])

    def _walk(self, waiting: list[Any]) -> None:
        while waiting:
            is_new = self._is_new(item := waiting.pop())
            self._ways[id(item)] += 1
            if is_new:
                waiting += self._inside(item)

    def _attributes_read(self) -> Iterator[object]:
        """Of the user's modules and classes, only what some code names."""
        for module in self._modules:
            for name in self.uses.read & set(vars(module)):
                variable = Variable(vars(module), name)
                self.variables[variable.key] = variable
                if name in self.uses.assigned:
                    self.rebound.add(variable.key)
                yield from variable.values()
        for kind in self.classes if self._into_classes else ():
            yield from (value for name, value in class_data(kind).items() if name in self.uses.read)

    def _inside(self, item: Any) -> list[Any]:
        kind, inside = type(item), None
        if issubclass(kind, Generator):
            raise InputError(
                f"the policy uses the generator {getattr(item, '__name__', '')!r}, which cannot be "
                "copied for each run; keep its memory in a list, a number or an object"
            )
        if kind is FunctionType:
            inside = self._inside_function(item)
        elif issubclass(kind, type):
            inside = self._inside_class(item)
        elif kind is ModuleType:
            if is_users(item.__name__):
                self._modules.append(item)
                inside = []
        elif kind is BuiltinMethodType:
            inside = [item.__self__] if isinstance(item.__self__, CONTAINERS) else None
        elif kind is Cached:
            if is_users(item.__module__):
                self.has_objects = self.has_unread_code = True
                inside = [item.__wrapped__]
        elif kind in DESCRIPTORS:
            inside = functions_in(item)
        elif issubclass(kind, WRAPPERS):
            inside = gc.get_referents(item)
        elif issubclass(kind, (HasMemory, *CONTAINERS)) or is_users(kind.__module__):
            self.has_objects = True
            is_known = kind in CONTAINERS or is_plain_class(kind)
            self.has_unread_code |= isinstance(item, HasMemory) or not is_known
            inside = [kind, *gc.get_referents(item)]
        elif kind.__module__.partition(".")[0] not in OUR_PACKAGES:
            self.foreign[id(item)] = item
        if inside is not None:
            self.ours[id(item)] = item
        return inside or []

    def _inside_class(self, kind: type) -> list[Any] | None:
        if not is_plain_class(kind):
            return None
        self.classes.append(kind)
        if not self._into_classes:
            return None
        code = (FunctionType, Cached, *DESCRIPTORS)
        return [
            *kind.__bases__,
            *(x for n, x in vars(kind).items() if type(x) in code and n not in self._skip),
        ]

    def _inside_function(self, function: FunctionType) -> list[Any] | None:
        if not (is_users(function.__module__) or "<locals>" in function.__qualname__):
            return None
        uses, found = uses_of(function.__code__), []
        self.uses = union([self.uses, uses])
        for variable in _variables(function):
            if variable.name in uses.rebound:
                self.rebound.add(variable.key)
            if variable.name in uses.read or variable.name == "__class__":
                self.variables[variable.key] = variable
                found += variable.values()
            else:
                self._unread.append(variable)
        # A function that can name itself can keep its memory in its own attributes.
        self.has_objects |= bool(uses.assigned) and any(each is function for each in found)
        defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
        return [*found, *defaults, *vars(function).values()]
