"""Measure one simulator on one workload, in a process of its own, and print a line of JSON.

    python -m benchmarks.measure WORKLOAD SIMULATOR AGENTS SEED

Times are CPU seconds, after a small warm-up that imports and compiles. Memory is the peak resident
size above its level after the warm-up. Linux only.
"""

import gc
import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks.workloads import WORKLOADS

WARM_UP_AGENTS = 2_000


def _resident_bytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def measure(workload: str, simulator: str, agents: int, seed: int) -> dict[str, float | str]:
    build = WORKLOADS[workload][simulator]
    build(WARM_UP_AGENTS, seed)()
    gc.collect()
    before, started = _resident_bytes("VmRSS"), time.process_time()
    run = build(agents, seed)
    built = time.process_time()
    outcome = run()
    return {
        "version": version(simulator),
        "build_s": built - started,
        "run_s": time.process_time() - built,
        "bytes_per_agent": (_resident_bytes("VmHWM") - before) / agents,
        **{name: float(value) for name, value in outcome.items()},
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))))
