"""A real sweep on real processes, some of which are killed. Everything stays on loopback."""

import os
import shutil
import signal
import socket
from contextlib import suppress

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest

from tests.experiments.processes import PATIENCE_SECONDS, Processes, until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs signals")]

SCENARIO = """
model = "testing"
params = { horizon_weeks = 30 }
population = { contacts = "edges.csv" }
tracing = {}
simulation = { replicates = 90 }
"""
SWEEP = ("-m", "epiplan", "sweep", "scenario.toml", "--vary", "tracing.coverage=0.2,0.5,0.8")


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Desk(Processes):
    """A folder with a scenario, and the processes that a test has started."""

    def __init__(self, folder):
        super().__init__(folder)
        (folder / "scenario.toml").write_text(SCENARIO)
        edges = nx.to_pandas_edgelist(nx.gnm_random_graph(400, 2400, seed=1))
        edges.to_csv(folder / "edges.csv", index=False)

    def sweep(self, *options):
        return self.start(*SWEEP, "--out", "out", *options)

    def finish(self, process, code=0):
        """Its standard error, without the progress bars and any notice of compiling."""
        assert process.wait(PATIENCE_SECONDS) == code, process.said()
        assert "Traceback" not in process.said()
        lines = process.said().splitlines()
        return [line for line in lines if "%" not in line and not line.startswith("Compiling")]

    def saved(self):
        return sorted(self.folder.glob("out/.progress/*.npz"))

    def under_way(self, process):
        until(lambda: len(self.saved()) >= 2 or process.poll() is not None)
        assert process.poll() is None, process.said()
        return psutil.Process(process.pid).children(recursive=True)

    def table(self):
        return (self.folder / "out" / "sweep.csv").read_text()


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    desk.clear()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The table from one worker."""
    desk = Desk(tmp_path_factory.mktemp("alone"))
    try:
        desk.finish(desk.sweep("--workers", "1"))
    finally:
        desk.clear()
    return desk.table()


def test_two_workers_give_the_same_table(desk, expected):
    desk.finish(desk.sweep("--workers", "2"))
    assert desk.table() == expected


def test_a_cluster_is_waited_for_needs_no_file_and_gives_the_same_table(desk, expected):
    _, address = desk.scheduler()
    sweep = desk.sweep("--scheduler", address)
    until(lambda: "no workers; waiting" in sweep.said() or sweep.poll() is not None)
    assert sweep.poll() is None and not desk.saved()
    (desk.folder / "edges.csv").unlink()
    desk.workers(address)
    assert len(desk.finish(sweep)) == 1
    assert desk.table() == expected


def test_losing_a_dask_worker_changes_nothing(desk, expected):
    scheduler, address = desk.scheduler()
    worker, _ = desk.workers(address)
    sweep = desk.sweep("--scheduler", address)
    desk.under_way(sweep)
    worker.kill()
    desk.finish(sweep)
    assert "Remove worker" in scheduler.said()
    assert desk.table() == expected


def test_losing_the_scheduler_is_one_line_and_the_work_can_go_on_locally(desk, expected):
    scheduler, address = desk.scheduler()
    desk.workers(address, 1)
    sweep = desk.sweep("--scheduler", address)
    desk.under_way(sweep)
    scheduler.kill()
    (line,) = desk.finish(sweep, 2)
    assert "lost the Dask scheduler" in line
    desk.finish(desk.sweep("--workers", "1", "--resume"))
    assert desk.table() == expected


def test_an_unreachable_scheduler_is_one_line(desk):
    pytest.importorskip("distributed")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # Bound but not listening, so the port is surely closed.
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        (line,) = desk.finish(desk.sweep("--scheduler", address), 2)
    assert f"cannot reach a Dask scheduler at {address}" in line


def test_a_killed_sweep_resumes_from_its_saved_work_and_only_unchanged(desk, expected):
    sweep = desk.sweep("--workers", "2")
    children = desk.under_way(sweep)
    sweep.kill()
    until(lambda: all(map(is_gone, children)))
    pieces, out = desk.saved(), desk.folder / "out"
    shutil.copytree(out, desk.folder / "copy")

    assert "--resume" in desk.finish(desk.sweep(), 2)[0]
    (line,) = desk.finish(desk.sweep("--resume", "--set", "simulation.seed=2"), 2)
    assert "different scenario" in line
    said = desk.finish(desk.sweep("--resume", "--workers", "1"))
    assert f"Resuming: {len(pieces)} of" in said[0]
    assert desk.table() == expected

    # Had the saved work been quietly done again, a change to it could not reach the table.
    before = pd.read_csv(out / "sweep.csv")
    shutil.rmtree(out)
    shutil.copytree(desk.folder / "copy", out)
    with np.load(pieces[0]) as saved:
        arrays = dict(saved)
    arrays["attack_pct"][0] += 90
    np.savez(pieces[0], **arrays)
    desk.finish(desk.sweep("--resume", "--workers", "1"))
    change = pd.read_csv(out / "sweep.csv")["mean"] - before["mean"]
    assert change[change != 0].tolist() == pytest.approx([90 / 90])


def workers_of(sweep):
    found = []
    for child in psutil.Process(sweep.pid).children():
        with suppress(psutil.NoSuchProcess):
            found += [child] * ("LokyProcess" in " ".join(child.cmdline()))
    return found


@pytest.mark.parametrize("moment", ["as workers start", "under way"])
def test_ctrl_c_leaves_no_process_and_no_traceback(desk, moment):
    sweep = desk.sweep("--workers", "2")
    until(lambda: len(workers_of(sweep)) == 2)
    if moment == "under way":
        desk.under_way(sweep)
    children = psutil.Process(sweep.pid).children(recursive=True)
    os.killpg(sweep.pid, signal.SIGINT)  # As a terminal does.
    desk.finish(sweep, 130)
    until(lambda: all(map(is_gone, children)))
    said = desk.finish(sweep, 130)
    assert said == ["Interrupted. Repeat the command with --resume to go on."] * bool(desk.saved())


def test_ctrl_c_ends_the_wait_for_dask_workers(desk):
    sweep = desk.sweep("--scheduler", desk.scheduler()[1])
    until(lambda: "waiting" in sweep.said() or sweep.poll() is not None)
    os.killpg(sweep.pid, signal.SIGINT)
    assert len(desk.finish(sweep, 130)) == 1


def test_a_local_worker_that_dies_is_one_line(desk):
    sweep = desk.sweep("--workers", "2")
    children = desk.under_way(sweep)
    workers_of(sweep)[0].kill()
    (line,) = desk.finish(sweep, 2)
    assert "a worker process died" in line
    until(lambda: all(map(is_gone, children)))
