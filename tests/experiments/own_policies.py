"""A rule with memory, in each form that users write, and the places where a study can run it."""

import inspect

import pytest

from experiments.execution.runner import Runner
from tests.experiments.processes import Processes


class Budget:
    """Locks down while more than `on` are infected, until it has spent `days`."""

    def __init__(self, on=0.02, depth=0.6, days=40):
        self.on, self.depth, self.days = on, depth, days
        self.spent = 0.0

    def __call__(self, seen):
        if seen.infected > self.on and self.spent < self.days:
            self.spent += seen.hold_days
            return self.depth
        return 0.0


def budget_closure(on=0.02, depth=0.6, days=40):
    spent = 0.0

    def budget(seen):
        nonlocal spent
        if seen.infected > on and spent < days:
            spent += seen.hold_days
            return depth
        return 0.0

    return budget


def write_plugin(folder):
    """A plugin whose one policy, `budget`, takes its class from a file beside it."""
    (folder / "budget_parts.py").write_text(inspect.getsource(Budget))
    (folder / "rules.py").write_text("from budget_parts import Budget\n\nbudget = Budget()\n")
    return folder / "rules.py"


@pytest.fixture(scope="module")
def dask_address(tmp_path_factory):
    """A scheduler and a worker, as processes of their own."""
    processes = Processes(tmp_path_factory.mktemp("cluster"))
    try:
        _, address = processes.scheduler()
        processes.workers(address, 1)
        yield address
    finally:
        processes.clear()


@pytest.fixture(scope="module", params=["1 worker", "2 workers", "Dask"])
def anywhere(request):
    """A runner of each kind. Import `dask_address` with it."""
    if request.param == "Dask":
        runner = Runner(scheduler=request.getfixturevalue("dask_address"))
    else:
        runner = Runner(int(request.param[0]))
    with runner:
        yield runner
