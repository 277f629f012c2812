"""A task's way to a worker with the user's code inside it, and the way back of a policy's error."""

import io
import linecache
import re
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any, NoReturn
from weakref import WeakValueDictionary

import cloudpickle

from experiments.execution.journal import Arrays
from planner.control import Named, NamedIntervention, raised_by_policy
from planner.copies import Pickler, is_users
from planner.settings import InputError

Task = Callable[[], Arrays]
"""A piece of work that carries all its inputs, and gives the same arrays wherever it runs."""

FRAME_WITHOUT_SOURCE = re.compile(r'^  File "(.+)", line (\d+), in .*\n(?!    )', re.MULTILINE)

# Unpickling a class in the process that sent it would overwrite its attributes. So what comes home
# is looked up in these.
_sent_tasks: WeakValueDictionary[str, Task] = WeakValueDictionary()
_sent_classes: WeakValueDictionary[tuple[str, str], type] = WeakValueDictionary()


class Unsendable(InputError):
    """A task holds something that cannot leave this process."""


class WorkerTraceback(Exception):
    """Shown as the cause of an error that was raised elsewhere."""


def policy_traceback(error: BaseException) -> str:
    """From the policy's own frame on, wherever it ran."""
    if isinstance(error.__cause__, WorkerTraceback):
        return str(error.__cause__).lstrip()
    start = frame = error.__traceback__
    while frame:
        if frame.tb_frame.f_globals.get("__name__") == Named.__module__ and frame.tb_next:
            start = frame.tb_next
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, start))


class _Outward(Pickler):
    latest = "the work"
    """The last of the user's named pieces that was begun, in words."""

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, Named):
            self.latest = f"the policy {item.name!r}"
        elif isinstance(item, NamedIntervention):
            self.latest = f"the intervention {item.name!r}"
        elif isinstance(item, type) and is_users(item.__module__):
            _sent_classes[item.__module__, item.__qualname__] = item
        elif isinstance(item, CodeType):
            return _from_file, (item.co_filename, *self.dispatch_table[CodeType](item))
        return super().reducer_override(item)


def _from_file(file: str, build: Callable[..., CodeType], parts: tuple[Any, ...]) -> CodeType:
    """cloudpickle may drop the file's name, which a traceback needs."""
    return build(*parts).replace(co_filename=file)


class _Homeward(cloudpickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        if isinstance(item, type) and is_users(item.__module__):
            return _own_class, (item.__module__, item.__qualname__)
        if isinstance(item, FunctionType) and is_users(item.__module__):
            raise TypeError("the user's code does not travel back")
        if isinstance(item, BaseException):
            return item.__reduce__()  # Dask installs a reducer that loses the fields of some.
        return super().reducer_override(item)


def _own_class(module: str, name: str) -> Any:
    return _sent_classes.get((module, name)) or getattr(sys.modules[module], name)


def _homeward(item: object) -> bytes | None:
    content = io.BytesIO()
    try:
        _Homeward(content).dump(item)
    except Exception:
        return None
    return content.getvalue()


@dataclass(frozen=True)
class Failure:
    """A policy's error, in a form that always arrives."""

    whole: bytes | None
    parts: list[bytes | None]
    """Its class, arguments and attributes; then ever plainer stand-ins, down to `Exception`."""
    message: str
    notes: list[str]
    day: float
    trace: str

    @classmethod
    def of(cls, error: Any) -> "Failure":
        message, kind = str(error), type(error)
        attributes = {name: value for name, value in vars(error).items() if _homeward(value)}
        parts = [(kind, error.args, attributes)]
        parts += [(k, (message,), attributes) for k in kind.__mro__ if issubclass(k, Exception)]
        return cls(
            _homeward(error),
            [*map(_homeward, parts)],
            message,
            list(getattr(error, "__notes__", ())),
            error.policy_day,
            policy_traceback(error),
        )

    def _candidates(self) -> Iterator[Any]:
        with suppress(Exception):
            yield cloudpickle.loads(self.whole)
        for part in self.parts:
            with suppress(Exception):
                # Its constructor may want other arguments than those that it passed on.
                kind, arguments, attributes = cloudpickle.loads(part)
                error = kind.__new__(kind)
                error.args = arguments
                vars(error).update(attributes)
                yield error

    def raise_here(self) -> NoReturn:
        error: Any = Exception(self.message)
        for candidate in self._candidates():
            with suppress(Exception):
                if str(candidate) == self.message:
                    error = candidate
                    break
        error.policy_day = self.day
        if self.notes:
            error.__notes__ = self.notes
        raise error from WorkerTraceback("\n" + FRAME_WITHOUT_SOURCE.sub(_with_source, self.trace))


def _with_source(frame: re.Match[str]) -> str:
    """A worker may lack the user's file, or a notebook's cell."""
    line = linecache.getline(frame[1], int(frame[2])).strip()
    return frame[0] + (f"    {line}\n" if line else "")


@dataclass(frozen=True)
class Parcel:
    """A task as bytes, which only the worker opens: a Dask scheduler needs none of its code."""

    key: str
    content: bytes
    advice: str
    """For a worker that cannot open it."""

    def __call__(self) -> Arrays | Failure:
        try:
            task = _sent_tasks.get(self.key) or cloudpickle.loads(self.content)
        except Exception as error:
            raise ChildProcessError(
                f"a worker cannot load the work ({type(error).__name__}: {error}); {self.advice}"
            ) from None
        try:
            return task()
        except Exception as error:
            if not raised_by_policy(error):
                raise
            return Failure.of(error)


def received(answer: Arrays | Failure) -> Arrays:
    if isinstance(answer, Failure):
        answer.raise_here()
    return answer


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        yield
    finally:
        for module in added:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)


class Packer:
    """Packs the user's own modules with a task, since a worker may be unable to import them."""

    @cached_property
    def _modules(self) -> list[ModuleType]:
        return [
            module
            for name, module in list(sys.modules.items())
            if type(module) is ModuleType
            and module.__name__ == name
            and str(vars(module).get("__file__")).endswith(".py")
            and is_users(name)
        ]

    def pack(self, task: Task) -> Parcel:
        key, advice = uuid.uuid4().hex, "install the same libraries for every worker"
        try:
            with _by_value(self._modules):
                content = _outward(task)
        except Unsendable as refusal:
            # A module that holds a lock, say, still serves the workers that can import it.
            content, advice = _outward(task), str(refusal)
        _sent_tasks[key] = task
        return Parcel(key, content, advice)


def _outward(task: Task) -> bytes:
    content = io.BytesIO()
    pickler = _Outward(content)
    try:
        pickler.dump(task)
    except MemoryError:
        raise
    except Exception as error:
        raise Unsendable(
            f"{pickler.latest} cannot be sent to workers ({error}); keep locks and open files out "
            "of it, or run it in this process with workers=1 (--workers 1)"
        ) from None
    return content.getvalue()
