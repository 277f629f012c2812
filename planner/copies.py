"""A fresh copy of a policy for each run, wherever the policy keeps its memory.

`copy.deepcopy` copies an object's attributes, but no function. So the functions that a policy can
reach are rebuilt first, each with its own closure, defaults and global variables.
"""

import copy
import dis
import gc
import io
import sys
import sysconfig
from collections import Counter, deque
from collections.abc import Generator, Iterator
from functools import lru_cache, partial
from numbers import Number
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import IO, Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from planner.settings import InputError

T = TypeVar("T")

OUR_PACKAGES = ("epiplan", "planner", "abm", "calibration", "experiments")
INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
UNCHANGING = (type(None), Number, str, bytes, range, type)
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
    # On a worker, `__main__` is a library's module, but code of that name came from the user.
    return name == "__main__" or not (file.startswith(INSTALLED) or "site-packages" in file)


class _Uses(NamedTuple):
    """What some code does with variables and attributes, by their names."""

    globals: set[str]
    read: set[str]
    """Those whose value can matter. Adding to a log is no reading."""
    added_to: set[str]
    rebound: set[str]


def _union(uses: list[_Uses]) -> _Uses:
    return _Uses(*(set().union(*(each[k] for each in uses)) for k in range(len(_Uses._fields))))


def _only_adds(following: list[dis.Instruction]) -> bool:
    """Whether these instructions use the value before them as `x.append(...)` or `x[...] = ...`."""
    if following[0].opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return bool(following[0].argval == "append")
    above = 0
    for instruction in following:
        if instruction.opname == "STORE_SUBSCR" or instruction.opname.startswith("COPY"):
            return above == 1 and instruction.opname == "STORE_SUBSCR"
        above += dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
        if above <= 0 or instruction.opname.startswith(("SWAP", "STORE", "POP", "RETURN")):
            break
    return False


@lru_cache(maxsize=1024)
def _uses(code: CodeType) -> _Uses:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    uses = _union([_uses(each) for each in code.co_consts if isinstance(each, CodeType)])
    for position, step in enumerate(steps):
        action, _, kind = step.opname.partition("_")
        if kind in ("GLOBAL", "NAME"):
            uses.globals.add(step.argval)
        if kind not in ("GLOBAL", "NAME", "DEREF", "ATTR", "METHOD"):
            continue
        if action == "LOAD":
            (uses.added_to if _only_adds(steps[position + 1 :]) else uses.read).add(step.argval)
        elif kind != "ATTR" and step.argval not in code.co_cellvars:
            uses.rebound.add(step.argval)
    return uses


class _Variable(NamedTuple):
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


def _variables(function: FunctionType) -> Iterator[_Variable]:
    yield from map(_Variable, function.__closure__ or (), function.__code__.co_freevars)
    if is_users(function.__globals__.get("__name__")):
        yield from (_Variable(function.__globals__, n) for n in _uses(function.__code__).globals)


def _class_attributes(kind: type) -> dict[str, Any]:
    bases = (base for base in reversed(kind.__mro__) if is_users(base.__module__))
    return {name: value for base in bases for name, value in vars(base).items()}


def _method_uses(kind: type) -> _Uses:
    """Those of its functions, which may lie inside a property or the like."""
    found = (
        part
        for each in _class_attributes(kind).values()
        for part in ([each] if isinstance(each, FunctionType) else gc.get_referents(each))
    )
    return _union([_uses(each.__code__) for each in found if isinstance(each, FunctionType)])


def _class_containers(kind: type) -> dict[str, Any]:
    """The lists and the like that a class lends to all its instances, and that its methods read."""
    read = _method_uses(kind).read
    return {
        name: value
        for name, value in _class_attributes(kind).items()
        if name in read and isinstance(value, (*CONTAINERS, np.ndarray))
    }


class _Reach:
    """All that a policy can read."""

    def __init__(self, policy: object) -> None:
        self.functions: list[FunctionType] = []
        self.instances: list[object] = []
        self.foreign: list[object] = []
        """A library's objects, which copy themselves."""
        self.shared: list[object] = []
        self.variables: dict[tuple[int, str], _Variable] = {}
        self.can_change = False
        self._rebound: set[tuple[int, str]] = set()
        self._unread: list[_Variable] = []
        self._ways: Counter[int] = Counter()
        waiting, visited = [policy], {}
        while waiting:
            if isinstance(item := waiting.pop(), UNCHANGING):
                continue
            self._ways[id(item)] += 1
            if id(item) not in visited:
                visited[id(item)] = item
                waiting += self._inside(item)
        for variable in self._unread:
            if any(id(value) in visited for value in variable.values()):  # Read by another name.
                self.variables[variable.key] = variable
        self.can_change |= not self._rebound.isdisjoint(self.variables)

    def logs_of_objects(self) -> Iterator[object]:
        """The attributes to which the policy only adds."""
        of_functions = [_uses(function.__code__) for function in self.functions]
        uses = _union([*of_functions, *map(_method_uses, {type(each) for each in self.instances})])
        for instance in self.instances:
            for name in (uses.added_to - uses.read) & set(vars(instance)):
                if type(log := vars(instance)[name]) in (list, dict) and self._ways[id(log)] == 1:
                    yield log

    def _inside(self, item: object) -> list[Any]:
        kind = type(item)
        if isinstance(item, FunctionType):
            return self._inside_function(item)
        if isinstance(item, Generator):
            raise InputError(
                f"the policy uses the generator {getattr(item, '__name__', '')!r}, which cannot be "
                "copied for each run; keep its memory in a list, a number or an object"
            )
        if isinstance(item, WRAPPERS):
            return gc.get_referents(item)
        if isinstance(item, (HasMemory, *CONTAINERS)) or is_users(kind.__module__):
            self.can_change = True
            self.instances += [item] * (is_users(kind.__module__) and hasattr(item, "__dict__"))
            return [*gc.get_referents(item), *_class_containers(kind).values()]
        ours = kind.__module__.partition(".")[0] in OUR_PACKAGES
        (self.shared if ours or kind is ModuleType else self.foreign).append(item)
        return []

    def _inside_function(self, function: FunctionType) -> list[Any]:
        if not (is_users(function.__module__) or "<locals>" in function.__qualname__):
            return []
        self.functions.append(function)
        uses, found = _uses(function.__code__), []
        for variable in _variables(function):
            if variable.name in uses.rebound:
                self._rebound.add(variable.key)
            if variable.name in uses.read:
                self.variables[variable.key] = variable
                found += variable.values()
            else:
                self._unread.append(variable)
        # A function that can name itself can keep its memory in its own attributes.
        self.can_change |= any(each is function for each in found)
        defaults = (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
        return [*found, *defaults, *vars(function).values()]


def fresh(policy: T, *, with_logs: bool = False) -> T:
    """A copy that shares no memory with `policy`; or `policy` itself, if it can have none.

    What a function writes and never reads is a log, and stays shared. So do open files and locks,
    and the logs among an object's attributes unless they are copied too, `with_logs`.
    """
    reach = _Reach(policy)
    memo: dict[int, Any] = {id(item): item for item in reach.shared}
    memo |= {} if with_logs else {id(log): log for log in reach.logs_of_objects()}
    homes = {
        id(home): dict(home) if isinstance(home, dict) else CellType()
        for home, _ in reach.variables.values()
    }
    for function in reach.functions:
        memo[id(function)] = _rebuilt(function, homes)
    copied = [_copy_foreign(item, memo) is not item for item in reach.foreign]
    if not (reach.can_change or any(copied)):
        return policy
    for variable in reach.variables.values():
        home: Any = homes[id(variable.home)]
        for value in variable.values():
            if isinstance(home, dict):
                home[variable.name] = copy.deepcopy(value, memo)
            else:
                home.cell_contents = copy.deepcopy(value, memo)
    for function in reach.functions:
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            setattr(memo[id(function)], name, copy.deepcopy(getattr(function, name), memo))
    for instance in reach.instances:
        for name, value in _class_containers(type(instance)).items():
            vars(copy.deepcopy(instance, memo)).setdefault(name, copy.deepcopy(value, memo))
    return copy.deepcopy(policy, memo)


def _rebuilt(function: FunctionType, homes: dict[int, Any]) -> FunctionType:
    cells = tuple(homes.get(id(cell), cell) for cell in function.__closure__ or ())
    scope = homes.get(id(function.__globals__), function.__globals__)
    rebuilt = FunctionType(function.__code__, scope, function.__name__, closure=cells)
    rebuilt.__module__, rebuilt.__qualname__ = function.__module__, function.__qualname__
    return rebuilt


def _copy_foreign(item: object, memo: dict[int, Any]) -> object:
    before = len(memo)
    try:
        memo[id(item)] = copy.deepcopy(item, memo)
    except TypeError:
        while len(memo) > before:  # Half-made copies.
            memo.popitem()
        memo[id(item)] = item
    return memo[id(item)]


class Pickler(cloudpickle.Pickler):
    """Keeps a variable that two closures share as one, where cloudpickle gives each its own."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._cells: dict[int, CellType] = {}

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or not (isinstance(value, FunctionType) and value.__closure__):
            return reduced
        make, (*arguments, _), *rest = reduced
        cells = tuple(self._cells.setdefault(id(cell), CellType()) for cell in value.__closure__)
        return make, (*arguments, cells), *rest


def pickled(value: object) -> bytes:
    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()
