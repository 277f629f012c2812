"""Repeating a study with more runs, until its main comparison is sharp enough."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypedDict

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.intervals import Estimate, estimate, interval_of, mean_of
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
from experiments.execution.sample import Sample
from experiments.result import Result
from experiments.scenario.schema import Scenario
from planner.settings import InputError

FEWEST_REPLICATES, MAX_REPLICATES = 10, 1000
"""With fewer, an interval is too often narrow by chance."""
LEAST_GROWTH, MOST_GROWTH, MARGIN = 1.5, 10.0, 1.2


class Main(NamedTuple):
    """A study's main comparison."""

    words: str
    sample: Sample


class Precision(TypedDict):
    target: float
    reached: float | None
    """Half the width of the interval, as a share of the estimate. None if that is 0."""
    met: bool
    comparison: str
    estimate: Estimate
    replicates: int
    max_replicates: int


def against_baseline(runs: Mapping[str, Runs], baseline: str, metric: str, where: str = "") -> Main:
    """The baseline and the best of its rivals. Without any, the baseline's own level."""
    rivals = [name for name in runs if name != baseline]
    if not rivals:
        return Main(f"{metric} under '{baseline}'{where}", runs[baseline][metric])
    best = min(rivals, key=lambda name: runs[name][metric].mean())
    words = f"the saving in {metric} of '{best}' against '{baseline}'{where}"
    return Main(words, runs[baseline][metric] - runs[best][metric])


def sharpened(
    study: Callable[[Scenario, Runner], tuple[Result, Main]],
    scenario: Scenario,
    precision: float | None,
    max_replicates: int,
    runner: Runner | None,
) -> Result:
    """The result is that of its last `simulation.replicates`, so its scenario repeats it."""
    _check_options(precision, max_replicates)
    with runner or Runner() as running:
        if precision is None:
            result, _ = study(scenario, running)
            return result
        count = max(scenario.simulation.replicates, FEWEST_REPLICATES)
        while True:
            result, main = study(scenario.with_values({"simulation.replicates": count}), running)
            found = _measure(main, precision, count, max_replicates)
            obstacle = _obstacle(main, found)
            if found["met"] or obstacle:
                notes = [_note(found, obstacle), *result.summary["notes"]]
                return replace(
                    result, summary=result.summary | {"precision": found, "notes": notes}
                )
            needed = MARGIN * ((found["reached"] or math.inf) / precision) ** 2
            growth = min(max(needed, LEAST_GROWTH), MOST_GROWTH)
            count = min(math.ceil(count * growth), max_replicates)


def refuse_varied_replicates(vary: Mapping[str, object], precision: float | None) -> None:
    if precision is not None and "simulation.replicates" in vary:
        raise InputError("precision sets simulation.replicates, and the grid varies it; keep one")


def _check_options(precision: float | None, max_replicates: int) -> None:
    if precision is not None and not 1e-6 <= precision < 1:
        raise InputError(
            f"precision is {precision:g}; it is a share from 1e-6 to below 1, as 0.05 is"
        )
    if not FEWEST_REPLICATES <= max_replicates <= 1_000_000:
        raise InputError(
            f"max_replicates is {max_replicates:,}; it must be between {FEWEST_REPLICATES} and "
            "1,000,000"
        )


def _measure(main: Main, target: float, count: int, most: int) -> Precision:
    found, reached = estimate(main.sample), None
    if found["ci95"] and found["mean"]:
        low, high = interval_of(found)
        reached = (high - low) / 2 / abs(mean_of(found))
    return {
        "target": target,
        "reached": reached,
        "met": reached is not None and reached <= target,
        "comparison": main.words,
        "estimate": found,
        "replicates": count,
        "max_replicates": most,
    }


def _obstacle(main: Main, found: Precision) -> str:
    """Why no more runs will be made, if none will."""
    count, most = found["replicates"], found["max_replicates"]
    if main.sample.independent().size < count:
        return "It rests on the number of draws, which more runs do not raise"
    if found["estimate"]["ci95"] == [0, 0]:
        return "It is 0 in every run"
    return (
        f"The cap is {most:,}; max_replicates (--max-replicates) raises it" if count >= most else ""
    )


def _note(found: Precision, obstacle: str) -> str:
    spread = "" if found["reached"] is None else f", or ±{number(100 * found['reached'], 2)}%"
    return (
        f"The precision of ±{100 * found['target']:g}% was {'met' if found['met'] else 'NOT met'} "
        f"with {found['replicates']:,} runs: {found['comparison']} is "
        f"{with_interval(found['estimate'], 3)}{spread}."
    ) + ("" if found["met"] else f" {obstacle}.")
