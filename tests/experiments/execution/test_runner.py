"""The runner and its journal, on tasks that need no simulation."""

import os
from functools import partial

import numpy as np
import pytest

from experiments import Runner
from experiments.execution.journal import Journal
from planner.settings import InputError


def square(number, calls=None):
    if calls is not None:
        calls.append(number)
    return {"square": np.array([number**2], float), "process": np.array([os.getpid()], float)}


def refuse():
    raise InputError("this task cannot be done")


def squares(folder, count=4):
    """The answers, and the tasks that had to be run for them."""
    runner, calls = Runner(1), []
    runner.journal = Journal(folder, "a request")
    parts = runner.map([partial(square, number, calls) for number in range(count)], "")
    return [part["square"][0] for part in parts], calls


def test_saved_work_is_not_done_again(tmp_path):
    assert squares(tmp_path, 2) == ([0, 1], [0, 1])
    assert squares(tmp_path) == ([0, 1, 4, 9], [2, 3])


@pytest.mark.parametrize("kept_bytes", [0, 30, -30])
def test_a_damaged_piece_is_done_again(tmp_path, kept_bytes):
    squares(tmp_path)
    piece = tmp_path / ".progress" / "1-2.npz"
    piece.write_bytes(piece.read_bytes()[:kept_bytes])
    assert squares(tmp_path) == ([0, 1, 4, 9], [2])


def test_work_of_unknown_origin_is_not_trusted(tmp_path):
    squares(tmp_path)
    (tmp_path / ".progress" / "request").unlink()
    assert squares(tmp_path, 1) == ([0], [0])
    assert squares(tmp_path) == ([0, 1, 4, 9], [1, 2, 3])


def test_another_request_is_refused(tmp_path):
    squares(tmp_path)
    with pytest.raises(InputError, match="different scenario"):
        Journal(tmp_path, "another request")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 5000}, {"scheduler": " "}])
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Runner(**options)


def test_work_too_large_for_two_processes_stays_in_this_one():
    parts = Runner(2).map([partial(square, 1), partial(square, 2)], "", bytes_each=2**60)
    assert {part["process"][0] for part in parts} == {os.getpid()}


@pytest.mark.slow
def test_a_pool_keeps_order_passes_errors_on_and_outlives_a_dead_worker():
    tasks = [partial(square, number) for number in range(40)]
    with Runner(2) as runner:
        with pytest.raises(InputError, match="cannot be done"):
            runner.map([*tasks, refuse], "")
        with pytest.raises(ChildProcessError, match="worker process died"):
            runner.map([partial(os._exit, 1), *tasks], "")
        parts = runner.map(tasks, "")
    assert [part["square"][0] for part in parts] == [number**2 for number in range(40)]
    assert os.getpid() not in {part["process"][0] for part in parts}
