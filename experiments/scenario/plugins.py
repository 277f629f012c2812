"""The user's file of policies, interventions and models. Only `--plugin` or `plugin=` runs it."""

import dis
import hashlib
import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from pydantic import Field

from abm import People
from experiments.scenario.bundled import bundled_titles
from experiments.scenario.objects.arguments import arguments_of, can_be_called, has_step, unwrapped
from experiments.scenario.objects.construction import UNSET
from experiments.scenario.policies import BUILT_IN
from planner import InputError, Observation
from planner.control import ReportsOnly, taken_apart
from planner.copies import is_users
from planner.copies.bytecode import uses_of
from planner.declared.declaration import Declaration
from planner.measures.attached import WithMeasures
from planner.registry import DECLARED, MODELS
from planner.settings import Settings

OBSERVATION_NAMES = ("seen", "obs", "observation")
OBSERVED = {*Observation._fields, "reports", "rng"}
PEOPLE_NAMES = ("people", "view")
OF_PEOPLE = {name for name in vars(People) if not name.startswith("_")} - OBSERVED

_folders: list[str] = []
"""Those that plugins have added to the end of `sys.path`."""


class PluginVersion(Settings):
    """Which code made a result."""

    file: str
    sha256: str
    imports: dict[str, str] = Field(default_factory=dict)
    """The SHA-256 of each file beside it that it imported."""

    def __str__(self) -> str:
        return f"{self.file} (SHA-256 {self.sha256[:12]})"


@dataclass(frozen=True)
class Plugin:
    version: PluginVersion
    callables: Mapping[str, Any]
    """All that can be named as a policy's rule."""
    interventions: Mapping[str, Any]
    """All that can be named as an intervention. One that can also be called is a policy first."""
    policies: tuple[str, ...]
    """Those of either sort that run without being named."""
    parts: tuple[str, ...]
    """Functions that could be policies, but that others in the file call."""
    models: Mapping[str, Declaration]


def load_plugin(file: str | Path) -> Plugin:
    if not isinstance(file, str | Path):
        raise InputError(f"plugin is {repr(file)[:60]}; it must be the path of a Python file")
    path = Path(file).expanduser().absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the plugin {file}: {error.strerror}") from None
    digest = hashlib.sha256(source).hexdigest()
    # Under a name of its own, a file called random.py hides no module.
    module = ModuleType(re.sub(r"\W", "_", f"plugin_{path.stem}_{digest[:8]}"))
    module.__file__ = str(path)
    try:
        with _importing(module, path.parent) as beside:
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"the plugin {file} cannot be loaded: {_cause(error, path)}") from error
    files = (Path(each.__file__) for each in beside if each.__file__)
    imports = {
        each.relative_to(path.parent).as_posix(): hashlib.sha256(each.read_bytes()).hexdigest()
        for each in sorted(files)
    }
    version = PluginVersion(file=str(file), sha256=digest, imports=imports)
    return _with_contents(version, vars(module), beside)


@contextmanager
def _importing(module: ModuleType, folder: Path) -> Iterator[list[ModuleType]]:
    """Afterwards, the list holds the modules that came from `folder`.

    None of them stays in `sys.modules`. So the next load reads them again, and they travel to
    workers by value.
    """
    if str(folder) in _folders or str(folder) not in sys.path:
        # Behind the libraries, which it must not hide, and ahead of earlier plugins' folders.
        _folders[:] = dict.fromkeys([str(folder), *_folders])
        sys.path[:] = [*(each for each in sys.path if each not in _folders), *_folders]
    importlib.invalidate_caches()
    before, beside = set(sys.modules), list[ModuleType]()
    sys.modules[module.__name__] = module
    # Cached bytecode would miss an edit within the same second.
    wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield beside
    finally:
        sys.dont_write_bytecode = wrote_none
        sys.modules.pop(module.__name__, None)
        names = [name for name in set(sys.modules) - before if _lies_in(folder, name)]
        beside += map(sys.modules.pop, names)


def _lies_in(folder: Path, name: str) -> bool:
    module, top = sys.modules[name], folder / name.partition(".")[0]
    if file := getattr(module, "__file__", None):
        inside = Path(file) == top.with_suffix(".py") or Path(file).is_relative_to(top)
        return inside and file.endswith(".py") and is_users(name)
    return top.is_dir() and hasattr(module, "__path__") and is_users(name)


def _cause(error: BaseException, path: Path) -> str:
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return f"{Path(error.filename).name}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if Path(each.filename).parent == path.parent]
    where = f"{Path(own[-1].filename).name}, line {own[-1].lineno}: " if own else ""
    return f"{where}{type(error).__name__}: {' '.join(str(error).split())}"


def _with_contents(
    version: PluginVersion, everything: dict[str, Any], beside: list[ModuleType]
) -> Plugin:
    file, helpers = version.file, []
    found = {
        name: value
        for name, value in everything.items()
        if _is_code(value) and not name.startswith("_") and not _is_librarys(value)
    }
    if "__all__" in everything:
        policies = _listed(everything, file)
        found |= {name: everything[name] for name in policies}
    else:
        imported = {id(value) for each in beside for value in vars(each).values()}
        parts = _parts(everything)
        likely = [n for n, v in found.items() if id(v) not in imported and _looks_usable(v)]
        policies = tuple(name for name in likely if name not in parts)
        helpers = [name for name in likely if name in parts and inspect.isfunction(found[name])]
    for name in set(policies) & set(BUILT_IN):
        raise InputError(f"{name!r} in the plugin {file} is a built-in policy's name; rename it")
    rules = {name: value for name, value in found.items() if not is_only_intervention(value)}
    interventions = {name: value for name, value in found.items() if has_step(value)}
    return Plugin(
        version, rules, interventions, policies, tuple(helpers), _models(everything, file)
    )


def _models(everything: dict[str, Any], file: str) -> dict[str, Declaration]:
    models = {n: v for n, v in everything.items() if isinstance(v, Declaration) and n[0] != "_"}
    for name in models:
        if name in (*MODELS, DECLARED, *bundled_titles()):
            raise InputError(
                f"the model {name!r} in the plugin {file} has the name of a bundled model or "
                "scenario; rename it"
            )
    return models


def _is_code(value: Any) -> bool:
    return callable(value) or has_step(value)


def is_only_intervention(value: Any) -> bool:
    return has_step(value) and not can_be_called(value)


def _listed(everything: dict[str, Any], file: str) -> tuple[str, ...]:
    names = everything["__all__"]
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise InputError(f"__all__ in the plugin {file} must be a list of names in quotes")
    for name in names:
        if name not in everything:
            raise InputError(f"__all__ in the plugin {file} lists {name!r}, which it lacks")
    return tuple(name for name in dict.fromkeys(names) if _is_code(everything[name]))


def _is_librarys(value: Any) -> bool:
    home = getattr(value, "__module__", None) or type(value).__module__
    if is_users(home):
        return False
    return getattr(sys.modules.get(home), getattr(value, "__name__", ""), None) is value


def _parts(everything: dict[str, Any]) -> set[str]:
    """The names from which the file builds others: helpers, and classes that it has put to use."""
    parts, classes = set(), set()
    for name, value in everything.items():
        inner = unwrapped(value)
        kind = inner if isinstance(inner, type) else type(inner)
        classes |= {base for base in kind.__mro__ if base is not value}
        for carried in taken_apart(value)[1].interventions:
            classes |= set(type(carried).__mro__)
        methods = [each for base in kind.__mro__ for each in vars(base).values()]
        for function in (inner, *(getattr(each, "fget", each) for each in methods)):
            function = getattr(function, "__func__", function)
            if inspect.isfunction(function) and function.__globals__ is everything:
                parts |= uses_of(function.__code__).globals - {name, kind.__name__}
    used = (n for n, value in everything.items() if isinstance(value, type) and value in classes)
    return parts | set(used)


def _looks_usable(value: Any) -> bool:
    if is_only_intervention(value):
        return _looks_like_an_intervention(value)
    return _looks_like_a_policy(value)


def _looks_like_an_intervention(value: Any) -> bool:
    """Whether its `step` evidently takes people. A rule's helper may have a `step` too."""
    inner = unwrapped(value)
    unbound = isinstance(inner, type) and inspect.isfunction(inspect.getattr_static(inner, "step"))
    try:
        signature = inspect.signature(partial(inner.step, None) if unbound else inner.step)
        signature.bind(None)
    except (TypeError, ValueError):
        return False
    if any(each is UNSET for each in arguments_of(value).values()):
        return False
    first = next(iter(signature.parameters.values()))
    if first.name in PEOPLE_NAMES or "People" in str(first.annotation):
        return True
    code = getattr(inner.step, "__code__", None)
    return code is not None and _reads(code, first.name, OF_PEOPLE, ("LOAD_ATTR", "LOAD_METHOD"))


def _looks_like_a_policy(value: Any) -> bool:
    """Whether it can run as it stands, on one argument that is evidently an observation."""
    if isinstance(value, ReportsOnly | WithMeasures):
        return True
    inner = unwrapped(value)
    is_class = isinstance(inner, type)
    try:
        signature = inspect.signature(partial(inner.__call__, None) if is_class else value)
        signature.bind(None)
    except (TypeError, ValueError):
        return False
    if is_class and any(each is UNSET for each in arguments_of(value).values()):
        return False
    if signature.return_annotation in (bool, "bool", None, "None", str, "str"):
        return False
    first = next(iter(signature.parameters.values()))
    if first.name in OBSERVATION_NAMES or "Observation" in str(first.annotation):
        return True
    code = getattr(inner if inspect.isroutine(inner) else inner.__call__, "__code__", None)
    return code is not None and _reads(code, first.name, OBSERVED)


def _reads(
    code: CodeType, parameter: str, attributes: Container[str], by: Container[str] = ("LOAD_ATTR",)
) -> bool:
    return any(
        # Newer Pythons load two variables in one instruction.
        parameter == (load.argval[-1] if isinstance(load.argval, tuple) else load.argval)
        for load, following in pairwise(dis.get_instructions(code))
        if "LOAD_FAST" in load.opname or load.opname == "LOAD_DEREF"
        if following.opname in by and following.argval in attributes
    )
