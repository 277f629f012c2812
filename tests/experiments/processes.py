"""Real processes for tests, such as a Dask cluster. Everything stays on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# Dask opens a web port for its status pages even without a dashboard, so close it.
NO_WEB_PORT = (
    *("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    *("--preload", "def dask_setup(server): server.http_server.stop()"),
)
PATIENCE_SECONDS = 300


def until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return value


class Processes:
    """Those that a test has started. A cluster's run in a folder that holds none of its files."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        (folder / "elsewhere").mkdir()

    def start(self, *arguments, inside="."):
        log = self.folder / f"log-{len(self.started)}"
        with log.open("w") as errors:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=self.folder / inside,
                env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
                # A shell's background jobs ignore Ctrl-C, and would pass that on.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        process.said = log.read_text
        self.started.append(process)
        return process

    def scheduler(self):
        pytest.importorskip("distributed")
        card = self.folder / "scheduler.json"
        process = self.start(
            *("-m", "dask", "scheduler", "--port", "0", "--scheduler-file", card, *NO_WEB_PORT),
            inside="elsewhere",
        )
        until(lambda: card.is_file() and card.read_text().endswith("}"))
        return process, json.loads(card.read_text())["address"]

    def workers(self, address, count=2):
        command = ("-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", *NO_WEB_PORT)
        workers = [self.start(*command, inside="elsewhere") for _ in range(count)]
        until(lambda: all("Registered to" in worker.said() for worker in workers))
        return workers

    def clear(self):
        for process in self.started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
