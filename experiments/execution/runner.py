"""The one runner of every study: in this process, on local cores, or on a Dask cluster."""

import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Self

import loky
import psutil
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from experiments.execution.journal import Arrays, Journal
from experiments.execution.transport import Packer, Task, Unsendable, received
from experiments.execution.workers import Answer, Cluster, Pool
from planner.settings import InputError

WORTH_A_POOL_SECONDS = 2.5
MAX_WORKERS = 1024
QUEUED_PER_WORKER = 4
"""Enough to keep a worker busy. Each task holds its inputs, so they are not all sent at once."""


class Runner:
    """Where the replicates of a study run. Results are the same in every case.

    Use it in a `with` block to keep its workers from one study to the next.

    Parameters
    ----------
    workers : int, optional
        The number of local processes. By default, all cores once there is enough to do.
    scheduler : str, optional
        The address of a Dask scheduler, which then does all the work.
    progress : bool, default False
        Show progress bars on standard error.

    Examples
    --------
    >>> small = {"population.agents": 1000, "simulation.replicates": 3}
    >>> with epiplan.Runner(workers=1) as runner:
    ...     result = epiplan.run(epiplan.load_scenario("lockdown", small), runner=runner)
    >>> result.summary["replicates"]
    3
    """

    def __init__(
        self, workers: int | None = None, scheduler: str | None = None, *, progress: bool = False
    ) -> None:
        if workers is not None and not isinstance(workers, Integral):
            raise InputError(f"workers is {workers!r}; it must be a whole number")
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"workers is {workers}; it must be between 1 and {MAX_WORKERS}")
        if scheduler is not None and not scheduler.strip():
            raise InputError("scheduler is empty; give an address such as tcp://HOST:8786")
        self.workers, self.scheduler, self.progress = workers, scheduler, progress
        self.journal: Journal | None = None
        self._team: Pool | Cluster | None = None
        self._entered = self._rounds = 0

    def __enter__(self) -> Self:
        if self.scheduler and self._team is None:
            self._team = Cluster(self.scheduler)
        self._entered += 1
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._entered -= 1
        if kind or not self._entered:
            self._dismiss()
        stopped = kind is KeyboardInterrupt and not self._entered
        if stopped and self.journal and self.journal.folder.is_dir():
            _say("Interrupted. Repeat the command with --resume to go on.")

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
        reused = len(tasks) - len(left)
        if reused and self.progress:
            _say(f"Resuming: {reused:,} of {len(tasks):,} tasks were saved.")
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(*columns, console=Console(file=sys.stderr), disable=not self.progress)
        with self, bar:
            row = bar.add_task(label, total=len(tasks), completed=reused)
            team = self._team_for(len(left), seconds, bytes_each)
            asked = bool(self.workers or self.scheduler)
            for index, finish in _shared_out(left, team, asked) if team else left.items():
                done[index] = arrays = finish()
                if self.journal:
                    self.journal.put(names[index], arrays)
                bar.advance(row)
        return [arrays for arrays in done if arrays is not None]

    def _team_for(self, tasks: int, seconds: float, bytes_each: int) -> Pool | Cluster | None:
        """None means this process. A pool is kept while it is large enough and fits in memory."""
        if isinstance(self._team, Cluster):
            return self._team
        worthwhile = seconds > WORTH_A_POOL_SECONDS or self._team
        fitting = psutil.virtual_memory().available // max(bytes_each, 1)
        size = min(self.workers or (loky.cpu_count() if worthwhile else 1), tasks, fitting)
        if size <= 1:
            return None
        if self._team is None or not size <= self._team.size <= fitting:
            self._dismiss()
            self._team = Pool(size)
        return self._team

    def _dismiss(self) -> None:
        team, self._team = self._team, None
        if team:
            team.close()


def runner_for(runner: Runner | None, workers: int | None) -> Runner:
    """The one that a study's two arguments ask for."""
    if runner is not None and workers is not None:
        raise InputError("workers and runner both say where to run; use Runner(workers=...) alone")
    return runner or Runner(workers)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _shared_out(
    tasks: dict[int, Task], team: Pool | Cluster, asked: bool
) -> Iterator[tuple[int, Task]]:
    """What is left to do of each task as it finishes. Workers may come and go meanwhile.

    A task that cannot be sent is left whole, unless the user `asked` for workers.
    """
    unsent, idle, packer = iter(tasks.items()), False, Packer()
    running: dict[Answer, int] = {}
    try:
        while True:
            was_idle, workers = idle, team.count()
            room = QUEUED_PER_WORKER * max(workers, 1) - len(running)
            batch = list(islice(unsent, max(room, 0)))
            for index, task in batch:
                try:
                    running[team.submit(packer.pack(task))] = index
                except Unsendable:
                    if asked:
                        raise
                    yield index, task
            if not (running or batch):
                return
            idle = workers == 0
            if idle and not was_idle:
                _say("The Dask scheduler has no workers; waiting for one to join (Ctrl-C stops).")
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), partial(received, future.result())
    except Exception as error:
        if failure := team.explain(error):
            raise failure from None
        raise
