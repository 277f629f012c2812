"""The one runner of every study: in this process, on local cores, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from typing import Any, Self

import loky
import psutil
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from experiments.journal import Arrays, Journal
from planner.settings import InputError

Task = Callable[[], Arrays]
"""A piece of work that carries all its inputs, and gives the same arrays wherever it runs."""

WORTH_A_POOL_SECONDS = 2.5
CONNECT_SECONDS = 5
MAX_WORKERS = 1024


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Runner:
    """Where the replicates of a study run. Results are the same in every case.

    `workers` is the number of local processes; by default, all cores once there is enough to do.
    `scheduler` is the address of a Dask scheduler, which then does all the work. Use it in a `with`
    block to keep its workers from one study to the next.
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, *, progress: bool = False
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers is {workers}; it must be between 1 and {MAX_WORKERS}")
        self.workers, self.scheduler, self.progress = workers, scheduler, progress
        self.journal: Journal | None = None
        self._pool: Any = None
        self._client: Any = None
        self._entered = self._rounds = 0

    def __enter__(self) -> Self:
        if self.scheduler and self._client is None:
            self._client = _connect(self.scheduler)
        self._entered += 1
        return self

    def __exit__(self, *error: object) -> None:
        self._entered -= 1
        if self._pool is not None and (not self._entered or error[0]):
            self._pool.shutdown(kill_workers=error[0] is not None)
            self._pool = None
        if self._client is not None and not self._entered:
            self._client.close()
            self._client = None

    def map(
        self, tasks: Sequence[Task], label: str, *, seconds: float = 60.0, bytes_each: int = 0
    ) -> list[Arrays]:
        """Each task's arrays, in order. `seconds` and `bytes_each` are rough guesses of the cost.

        A journal knows work by its position, so a study must make the same calls when it resumes.
        """
        self._rounds += 1
        names = [f"{self._rounds}-{index}" for index in range(len(tasks))]
        done = [self.journal.get(name) if self.journal else None for name in names]
        left = {index: tasks[index] for index, arrays in enumerate(done) if arrays is None}
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(*columns, console=Console(file=sys.stderr), disable=not self.progress)
        with self, bar, closing(self._complete(left, seconds, bytes_each)) as finished:
            row = bar.add_task(label, total=len(tasks), completed=len(tasks) - len(left))
            for index, arrays in finished:
                done[index] = arrays
                if self.journal:
                    self.journal.put(names[index], arrays)
                bar.advance(row)
        return [arrays for arrays in done if arrays is not None]

    def _complete(self, tasks: dict[int, Task], seconds: float, bytes_each: int) -> Any:
        if self._client is not None:
            return _on_cluster(self._client, tasks)
        workers = self.workers or (
            loky.cpu_count() if seconds > WORTH_A_POOL_SECONDS or self._pool else 1
        )
        workers = min(workers, max(1, psutil.virtual_memory().available // max(bytes_each, 1)))
        if workers == 1 or len(tasks) <= 1:
            return ((index, task()) for index, task in tasks.items())
        return self._on_cores(tasks, workers)

    def _on_cores(self, tasks: dict[int, Task], workers: int) -> Iterator[tuple[int, Arrays]]:
        if self._pool is None:
            one_thread = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
            self._pool = loky.ProcessPoolExecutor(
                workers, initializer=_serve, initargs=(os.getpid(),), env=one_thread
            )
        futures = {self._pool.submit(task): index for index, task in tasks.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask; in the checkout, run pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _call(task: Task) -> Arrays:
    return task()


def _on_cluster(client: Any, tasks: dict[int, Task]) -> Iterator[tuple[int, Arrays]]:
    """The scheduler hands the work of a lost worker to another."""
    from distributed import as_completed as as_they_finish

    futures = {client.submit(_call, task, pure=False): index for index, task in tasks.items()}
    for future in as_they_finish(list(futures), loop=client.loop):
        yield futures.pop(future), future.result()
