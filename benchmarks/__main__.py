"""Run every comparison in turn, and print medians and ratios."""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")})
os.environ.update(COVASIM_VERBOSE="0", MPLBACKEND="agg", STARSIM_INSTALL_FONTS="0")

AGENTS = {"sir": 1_000_000, "net": 1_000_000, "ttq": 100_000}
Figures = dict[str, Any]


def _measure(workload: str, simulator: str, agents: int, seed: int) -> Figures:
    command = [
        sys.executable,
        "-m",
        "benchmarks.measure",
        workload,
        simulator,
        str(agents),
        str(seed),
    ]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return dict(json.loads(printed.splitlines()[-1]))


def _in_turn(cases: dict[str, tuple[str, str, int]], repeats: int) -> dict[str, Figures]:
    """Each case once for each seed, interleaved. Prints and returns the medians."""
    rounds = [
        {name: _measure(*case, seed) for name, case in cases.items()}
        for seed in range(1, repeats + 1)
    ]
    medians = {}
    for name, first in rounds[0].items():
        medians[name] = row = {
            k: statistics.median(r[name][k] for r in rounds) for k in first if k != "version"
        }
        extra = (
            f"  tests {row['tests']:,.0f}  quarantines {row['quarantines']:,.0f}"
            if row.get("tests")
            else ""
        )
        print(
            f"  {name:11}{first['version']:9}build {row['build_s']:7.3f} s  "
            f"run {row['run_s']:7.3f} s  "
            f"{row['bytes_per_agent']:5.0f} bytes an agent  attack {row['attack_rate']:.3f}{extra}"
        )
    return medians


def peers(repeats: int) -> None:
    from benchmarks.workloads import WORKLOADS

    for workload, agents in AGENTS.items():
        print(f"{workload}, {agents:,} agents")
        rows = _in_turn({name: (workload, name, agents) for name in WORKLOADS[workload]}, repeats)
        ours = rows.pop("epiplan")
        fastest = min(rows, key=lambda name: rows[name]["run_s"])
        run, build = (rows[fastest][key] / ours[key] for key in ("run_s", "build_s"))
        print(
            f"  Against {fastest}: runs {run:.1f} times as fast, builds {build:.1f} times as fast"
        )


def scaling(repeats: int) -> None:
    for workload in ("sir", "town"):
        print(f"{workload}, ten times the agents")
        sizes = {f"{agents:,}": (workload, "epiplan", agents) for agents in (10**6, 10**7)}
        small, large = _in_turn(sizes, repeats).values()
        total = (large["build_s"] + large["run_s"]) / (small["build_s"] + small["run_s"])
        print(
            f"  {large['run_s'] / small['run_s']:.1f} times the run time "
            f"({total:.1f} with building), "
            f"{10 * large['bytes_per_agent'] / small['bytes_per_agent']:.1f} times the memory"
        )


def workers(repeats: int) -> None:
    """Wall time of the whole of `run`, with the start of the worker processes."""
    from epiplan import Runner, load_scenario, run

    scenario = load_scenario("lockdown", {"population.agents": 10**6, "simulation.replicates": 80})
    run(load_scenario("lockdown", {"simulation.replicates": 1}))
    seconds: dict[int, list[float]] = {1: [], 2: []}
    for count in [1, 2] * repeats:
        began = time.perf_counter()
        run(scenario, runner=Runner(count))
        seconds[count].append(time.perf_counter() - began)
    one, two = map(statistics.median, seconds.values())
    print(f"160 runs of 1,000,000: one worker {one:.1f} s, two {two:.1f} s, ratio {one / two:.2f}")


def solvers(repeats: int) -> None:
    from benchmarks import casadi_groups, casadi_lockdown, casadi_testing
    from planner.models.groups import Params

    for model, compare in (
        ("lockdown", casadi_lockdown.compare),
        ("testing", casadi_testing.compare),
        ("groups (three)", partial(casadi_groups.compare, Params(), repeats)),
        ("groups (nine)", partial(casadi_groups.compare, casadi_groups.nine_groups(), repeats)),
    ):
        figures = compare()
        ratio = figures["casadi_seconds"] / figures["epiplan_seconds"]
        print(f"{model} solver: {ratio:.1f} times as fast as CasADi")
        print("  " + ", ".join(f"{name} {value:.6g}" for name, value in figures.items()))


def estimated(repeats: int) -> None:
    """CPU seconds for 100,000 people to each model's horizon. The first run also solves."""
    from benchmarks.studies.estimation import REPORTS
    from epiplan import MODELS, Simulation, load_scenario
    from experiments.execution.arms import make_arms

    for model in MODELS:
        tables = {"model": model, "surveillance": REPORTS, "policies": ["estimated", "optimal"]}
        arms = make_arms(load_scenario(tables))
        seconds: dict[str, list[float]] = {arm.name: [] for arm in arms}
        for replicate in range(1 + 3 * repeats):
            for arm in arms:
                world, began = arm.scenario.world(), time.process_time()
                Simulation(world, arm.policy, replicate).run()
                seconds[arm.name].append(time.process_time() - began)
        ours, true_state = (statistics.median(each[1:]) for each in seconds.values())
        print(
            f"{model} under estimated, {arms[0].scenario.simulation.days:g} days: {ours:.2f} s, "
            f"{ours / true_state:.1f} times feedback on the true state; "
            f"first run {seconds['estimated'][0]:.1f} s"
        )


def start(repeats: int) -> None:
    """Wall times from a shell, beginning with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*arguments: str) -> float:
            began, env = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": folder}
            command = [sys.executable, "-m", "epiplan", *arguments]
            subprocess.run(command, check=True, capture_output=True, cwd=folder, env=env)
            return time.perf_counter() - began

        first = seconds("run")
        later, helping = (
            statistics.median(seconds(word) for _ in range(repeats)) for word in ("run", "--help")
        )
    print(f"epiplan run: {first:.1f} s the first time, then {later:.1f} s; --help: {helping:.2f} s")


def main() -> None:
    parts = {part.__name__: part for part in (peers, scaling, workers, solvers, estimated, start)}
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", action="append", choices=list(parts), help="repeatable")
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in asked.only or parts:
        parts[name](asked.repeats)


if __name__ == "__main__":
    main()
