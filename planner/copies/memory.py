"""A fresh copy of a policy for each run, wherever the policy keeps its memory.

`copy.deepcopy` copies an object's attributes, but no function or class. The copy of an object would
then part company with the variables that its methods use. Here all of them are copied together.
"""

import copy
from functools import lru_cache
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import Any, TypeVar

import numpy as np

from planner.copies.reach import DESCRIPTORS, Cached, Reach, functions_in

T = TypeVar("T")

MADE_WITH_A_CLASS = ("__dict__", "__weakref__", "_abc_impl", "__abstractmethods__")


def fresh(policy: T, *, strictly: bool = False) -> T:
    """A copy that shares no memory with `policy`; or `policy` itself, if it can have none.

    Open files, locks and the logs of functions stay shared. Unless `strictly`, so do the logs among
    an object's attributes, and a policy whose code changes nothing is left for its owner to steer.
    """
    reach = Reach([policy])
    may_write = strictly or reach.has_unread_code or reach.uses.writes
    if not (_holds_state(reach, reach.rebound, may_write) or _assigns_to_classes(reach)):
        return policy
    logs = [] if strictly else list(reach.logs_of_objects())
    of_classes = Reach(reach.classes, skip=("__init__", "__repr__"))
    if not (_holds_state(of_classes, reach.rebound, True) or _assigns_to_classes(reach)):
        reach = Reach([policy], into_classes=False)
    copied: T = _Copier(reach, logs).copy(policy)
    return copied


def _holds_state(reach: Reach, rebound: set[tuple[int, str]], may_write: bool) -> bool:
    if (reach.has_objects and may_write) or not rebound.isdisjoint(reach.variables):
        return True
    return any(_copy_foreign(each, {}) is not each for each in reach.foreign.values())


def _assigns_to_classes(reach: Reach) -> bool:
    """As in `Budget.spent += 1`, `cls.spent = 0` and `type(self).spent -= 1`."""
    names = {"cls", "__class__", "type", *(kind.__name__ for kind in reach.classes)}
    return bool(reach.classes and reach.uses.assigned_in & names)


def _copy_foreign(item: Any, memo: dict[int, Any]) -> Any:
    if type(item) is np.ndarray and type(base := item.base) is np.ndarray and base.flags.forc:
        # A view stays a view.
        offset, whole = item.ctypes.data - base.ctypes.data, copy.deepcopy(base, memo)
        if item.size and not item.dtype.hasobject:
            return np.ndarray(item.shape, item.dtype, whole.ravel("K"), offset, item.strides)
    before = len(memo)
    try:
        return copy.deepcopy(item, memo)
    except (TypeError, RuntimeError):  # A file, a lock or the like.
        while len(memo) > before:
            memo.popitem()
        return item


class _Copier:
    def __init__(self, reach: Reach, shared: list[Any]) -> None:
        self._reach = reach
        self._memo: dict[int, Any] = {id(each): each for each in shared}
        self._modules: dict[int, ModuleType] = {}
        # Until they are filled they hold the old values, since a class's own code helps to copy it.
        self._cells = {
            id(variable.home): CellType(*variable.values())
            for variable in reach.variables.values()
            if type(variable.home) is CellType
        }
        self._unfilled: list[Any] = []
        """Functions and classes, which get their contents last as those may lead back to them."""

    def copy(self, policy: object) -> Any:
        copied = self._copy(policy)
        for variable in self._reach.variables.values():
            for value in map(self._copy, variable.values()):
                if isinstance(variable.home, dict):
                    vars(self._module(variable.home))[variable.name] = value
                else:
                    self._cells[id(variable.home)].cell_contents = value
        while self._unfilled:
            self._fill(self._unfilled.pop())
        return copied

    def _copy(self, item: Any) -> Any:
        if id(item) in self._memo:
            return self._memo[id(item)]
        if id(item) in self._reach.foreign:
            return self._memo.setdefault(id(item), _copy_foreign(item, self._memo))
        if id(item) in self._reach.ours:
            return self._memo.setdefault(id(item), self._build(item))
        return item

    def _loose(self, part: Any) -> Any:
        """For the containers in which `__reduce_ex__` hands over an object's contents."""
        if id(part) in self._reach.ours or type(part) not in (tuple, list, dict):
            return self._copy(part)
        if type(part) is dict:
            return {self._copy(key): self._loose(value) for key, value in part.items()}
        return type(part)(map(self._loose, part))

    def _module(self, scope: dict[str, Any]) -> ModuleType:
        if id(scope) not in self._modules:
            self._modules[id(scope)] = ModuleType(scope.get("__name__", ""))
            vars(self._modules[id(scope)]).update(scope)
        return self._modules[id(scope)]

    def _build(self, item: Any) -> Any:
        kind = type(item)
        if kind is FunctionType:
            return self._function(item)
        if issubclass(kind, type):
            return self._class(item)
        if kind is ModuleType:
            return self._module(vars(item))
        if kind is MethodType:
            return MethodType(self._copy(item.__func__), self._copy(item.__self__))
        if kind is BuiltinMethodType:
            return getattr(self._copy(item.__self__), item.__name__)
        if kind is Cached:
            return lru_cache(**item.cache_parameters())(self._copy(item.__wrapped__))
        if kind in DESCRIPTORS:
            return kind(*map(self._copy, functions_in(item)))
        if kind is tuple:
            return tuple(map(self._copy, item))
        return self._object(item)

    def _function(self, old: FunctionType) -> FunctionType:
        cells = tuple(self._cells.get(id(cell), cell) for cell in old.__closure__ or ())
        scope = old.__globals__
        if any(variable.home is scope for variable in self._reach.variables.values()):
            scope = vars(self._module(scope))
        new = FunctionType(old.__code__, scope, old.__name__, old.__defaults__, cells)
        new.__module__, new.__qualname__ = old.__module__, old.__qualname__
        new.__kwdefaults__ = old.__kwdefaults__
        self._unfilled.append(old)
        return new

    def _class(self, old: Any) -> type:
        body = {
            name: self._copy(value) if hasattr(type(value), "__get__") else value
            for name, value in vars(old).items()
            if name not in MADE_WITH_A_CLASS and type(value) is not MemberDescriptorType
        }
        bases = tuple(map(self._copy, old.__bases__))
        self._unfilled.append(old)
        new: type = type(old)(old.__name__, bases, body | {"__qualname__": old.__qualname__})
        for (home, name), value in ((v, v.values()) for v in self._reach.variables.values()):
            if name == "__class__" and value[0] is old:  # For `super()`.
                self._cells[id(home)].cell_contents = new
        return new

    def _fill(self, old: Any) -> None:
        new = self._memo[id(old)]
        if isinstance(old, type):
            parts = {name: x for name, x in vars(old).items() if not hasattr(type(x), "__get__")}
        else:
            parts = {n: getattr(old, n) for n in ("__defaults__", "__kwdefaults__", "__dict__")}
        for name, value in parts.items():
            copied = self._copy(value) if isinstance(old, type) else self._loose(value)
            if copied is not value:
                setattr(new, name, copied)

    def _object(self, old: Any) -> Any:
        """As `copy` does it, but asking only the class, since an object may have `__getattr__`."""
        kind: Any = type(old)
        if hasattr(kind, "__deepcopy__"):
            return kind.__deepcopy__(old, self._memo)
        reduced: Any = (*kind.__reduce_ex__(old, 4), None, None, None)
        make, arguments, state, items, pairs = reduced[:5]
        new = self._memo[id(old)] = self._copy(make)(*map(self._loose, arguments))
        if state is not None and hasattr(kind, "__setstate__"):
            type(new).__setstate__(new, self._loose(copy.copy(state)))
        elif state is not None:
            attributes, slots = state if isinstance(state, tuple) else (state, None)
            if attributes is old:  # As in `self.__dict__ = self`.
                new.__dict__ = new
            elif attributes:
                vars(new).update({name: self._loose(x) for name, x in attributes.items()})
            for name, value in (slots or {}).items():
                object.__setattr__(new, name, self._loose(value))
        for item in items or ():
            new.append(self._copy(item))
        for key, value in pairs or ():
            new[self._copy(key)] = self._copy(value)
        return new
