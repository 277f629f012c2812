"""How kernels are compiled and cached.

Numba's own cache notices a change to a kernel's file, but not to a function that it calls in
another file. So the cache folder is named after all the sources beside the kernel, and beside each
equation that its module imports. It lives in the user's cache directory, which also serves a
read-only installation.
"""

import hashlib
import inspect
import os
from collections import namedtuple
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_dir

from planner.settings import Settings

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=Settings)


_equations: list[Callable[..., Any]] = []


@cache
def _digest(folder: Path) -> bytes:
    sources = (Path(__file__), *sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).digest()


def _cache_folder(function: Callable[..., Any]) -> str:
    imported = [f for f in _equations if function.__globals__.get(f.__name__) is f]
    folders = sorted({Path(inspect.getfile(f)).parent for f in (function, *imported)})
    name = hashlib.sha256(b"".join(map(_digest, folders))).hexdigest()[:16]
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("epiplan"), name)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the machine code between runs."""
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(function)
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    finally:
        config.CACHE_DIR = before


def without_dispatch(compiled: F) -> F:
    """A kernel's one compiled form, which spares a look at its arguments' types on each call."""
    # An ordered dict's own `values` would hash each signature, which costs more than is spared.
    forms = list(dict.values(cast(Any, compiled).overloads))
    return cast(F, forms[0].entry_point) if len(forms) == 1 else compiled


def equation(function: F) -> F:
    """Mark a pure function that serves plain Python, NumPy arrays and kernels alike."""
    _equations.append(function)
    return cast(F, register_jitable(error_model="numpy")(function))


def numbers_type(params: type[Settings]) -> Any:
    """A named tuple with the numeric fields of `params`. Bind it to the name `Numbers`."""
    names = [n for n, f in params.model_fields.items() if f.annotation in (float, int, bool)]
    return namedtuple("Numbers", names, module=params.__module__)


def as_numbers(numbers: Any, params: S) -> S:
    """`params` in the form that a kernel accepts: the same attributes, all floats."""
    return cast(S, numbers(*(float(getattr(params, name)) for name in numbers._fields)))
