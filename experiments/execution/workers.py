"""The two kinds of worker: processes on this machine, and those of a Dask cluster."""

import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from multiprocessing import resource_tracker

import loky

from experiments.execution.journal import Arrays
from experiments.execution.transport import Failure, Parcel
from planner.settings import InputError

Answer = Future[Arrays | Failure]

CONNECT_SECONDS = 5
_ONE_AT_A_TIME = threading.Lock()
"""The threads of a Dask worker share caches that expect one user, such as the latest town."""


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts in here is deaf to Ctrl-C from birth, and not only after `_serve`."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Pool:
    """Processes on this machine."""

    def __init__(self, size: int) -> None:
        self.size = size
        one_thread = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
        self._executor = loky.ProcessPoolExecutor(
            size, initializer=_serve, initargs=(os.getpid(),), env=one_thread
        )
        if hasattr(signal, "pthread_sigmask"):
            # Starting this helper lets Ctrl-C through again, so it must come before any worker.
            resource_tracker.ensure_running()

    def submit(self, task: Parcel) -> Answer:
        with _interrupts_held():
            future: Answer = self._executor.submit(task)
        return future

    def count(self) -> int:
        return self.size

    def explain(self, error: Exception) -> OSError | None:
        """One line for an error that comes from the workers themselves, and not from a task."""
        if isinstance(error, BrokenExecutor):
            return ChildProcessError(
                "a worker process died, perhaps for lack of memory; "
                "go on with --resume and fewer --workers"
            )
        return None

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


@cache
def _own_version() -> str:
    return version("epiplan")


def _call(task: Parcel, wanted_version: str) -> Arrays | Failure:
    if _own_version() != wanted_version:
        raise InputError(
            f"a Dask worker has epiplan {_own_version()}, but this is {wanted_version}; "
            "install the same version everywhere"
        )
    with _ONE_AT_A_TIME:
        return task()


def _is_not_an_error(record: logging.LogRecord) -> bool:
    return record.levelno < logging.ERROR


class Cluster:
    """A Dask cluster. Its scheduler hands the work of a lost worker to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask; in the checkout, run pip install ".[cluster]"'
            ) from None
        self.address = address
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, TypeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({error}); "
                "give the address that `dask scheduler` prints, as tcp://HOST:8786"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        # Dask logs a traceback for each failure that `explain` puts in one line.
        logging.getLogger("distributed.client").addFilter(_is_not_an_error)

    def submit(self, task: Parcel) -> Answer:
        future: Answer = self._executor.submit(_call, task, _own_version())
        return future

    def count(self) -> int:
        """How many tasks can run at once just now."""
        return sum(self._client.nthreads().values())

    def explain(self, error: Exception) -> OSError | None:
        """One line for an error that comes from the cluster itself, and not from a task."""
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        if isinstance(error, KilledWorker):
            return ChildProcessError(
                "one task killed several Dask workers, perhaps for lack of memory; "
                "give each worker more, and go on with --resume"
            )
        if isinstance(error, ImportError):
            return ChildProcessError(
                f"the Dask cluster cannot load the work ({error}); "
                "install epiplan for its scheduler and for every worker"
            )
        if isinstance(error, CancelledError | CommClosedError) or self._client.status != "running":
            return ConnectionError(
                f"lost the Dask scheduler at {self.address}; restart it, and go on with --resume"
            )
        return None

    def close(self) -> None:
        self._client.close()
        logging.getLogger("distributed.client").removeFilter(_is_not_an_error)
