"""Do the intervals of `validate` hold their level? Batches are resampled from one pool of runs.

The pool is the population, so its own figures are the truth. Widths are set against the textbook
intervals: Student's on mean squares, the jackknife and the delta method.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from experiments import Runner, load_scenario
from experiments.execution.jobs import Outcome
from experiments.studies.validate.convergence import (
    STEP_RUNS,
    Z95,
    AtSize,
    Simulated,
    band_coverage,
    design,
    population_needed,
    predicted_gap,
    simulate_sizes,
    summarise_sizes,
)
from experiments.studies.validate.gaps import Gaps, systematic_gap
from experiments.studies.validate.pair import PEAK
from experiments.studies.validate.study import make_pairs
from planner.trajectory import Floats

SMALLEST, LARGEST, ACCURACY_PCT, MOST_WIDER = 1_000, 10_000, 5.0, 1.2


class Design(NamedTuple):
    model: str
    values: Mapping[str, Any]
    policy: str
    mean_field: Mapping[str, Any]
    runs: int


ORDINARY = Design("lockdown", {}, "planned", {}, 400)
AWKWARD = Design(
    "timing", {"params.r0": 1.5, "params.infectious_days": 6}, "none", {"params.r0": 1.52}, 12
)
"""Few runs of an outbreak that may die out, and a systematic gap about as large as its error."""


def make_pool(of: Design, runs: int, runner: Runner) -> Simulated:
    scenario = load_scenario(of.model, of.values)
    pair = make_pairs(scenario, of.policy, of.mean_field, SMALLEST, []).seeded
    sizes = design(SMALLEST, LARGEST, of.runs)
    replicates = {agents: range(k * runs, (k + 1) * runs) for k, agents in enumerate(sizes)}
    return simulate_sizes(pair, replicates, runner, step_runs=runs)


def _rows(outcome: Outcome, rows: np.ndarray) -> Outcome:
    table = outcome.metrics.iloc[rows].reset_index(drop=True)
    runs = replace(outcome.runs, table=table, takeoffs=None)
    return Outcome(runs, {"gap": outcome.arrays["gap"][rows]})


def _batch(pool: Simulated, runs: int, stream: np.random.Generator) -> Simulated:
    rows = {
        agents: stream.integers(len(pool.sizes[agents].runs), size=len(replicates))
        for agents, replicates in design(SMALLEST, LARGEST, runs).items()
    }
    assert pool.steps
    whole, half = (_rows(outcome, rows[LARGEST][:STEP_RUNS]) for outcome in pool.steps)
    return Simulated(pool.pair, {n: _rows(pool.sizes[n], rows[n]) for n in rows}, (whole, half))


class Data(NamedTuple):
    """What the truth and the textbook intervals are worked out from."""

    sizes: dict[int, AtSize]
    relative: Gaps
    step_paths: Gaps
    step_metrics: pd.DataFrame

    @classmethod
    def of(cls, simulated: Simulated) -> "Data":
        pair, outcomes, steps = simulated
        assert steps
        (whole, half), loss = steps, pair.agents.scenario.loss
        sizes = {agents: AtSize.of(pair, agents, outcome) for agents, outcome in outcomes.items()}
        return cls(
            sizes,
            np.vstack([size.gaps * n**0.5 for n, size in sizes.items()]) / predicted_gap(pair),
            200 * (whole.arrays["gap"] - half.arrays["gap"]) / pair.peak,
            2 * (whole.metrics - half.metrics)[[loss, "attack_pct", PEAK]],
        )


def _named(across: list[Any], per_size: list[Any], step: list[Any]) -> dict[str, Any]:
    names = (
        *("slope", "band coverage", "population needed"),
        *("band coverage at one size", "total gap", "chance gap", "systematic gap"),
        *(f"step bias in {name}" for name in ("path", "loss", "attack rate", "peak")),
    )
    return dict(zip(names, [*across, *per_size, *step], strict=True))


def _printed(batch: Simulated) -> dict[str, Any]:
    summary = summarise_sizes(batch, ACCURACY_PCT / 100)
    largest = AtSize.of(batch.pair, LARGEST, batch.sizes[LARGEST])
    needed, bias = population_needed(batch.pair, summary, ACCURACY_PCT, 1), summary["time_step"]
    per_size = (
        band_coverage([largest]),
        summary["convergence"]["gap_pct"][0],
        summary["time_step"]["chance_gap_pct"],
        systematic_gap(largest.gaps),
    )
    return _named(
        [
            summary["convergence"]["slope_ci95"],
            summary["linear_noise"]["coverage_pct"]["ci95"],
            needed and needed["ci95"],
        ],
        [value["ci95"] for value in per_size],
        [value["ci95"] for value in (bias["bias"] or {}).values()],
    )


def _rms(values: Gaps) -> float:
    return math.sqrt((values**2).mean())


def _truth(pool: Simulated, runs: int) -> dict[str, float]:
    data, counts = Data.of(pool), [len(each) for each in design(SMALLEST, LARGEST, runs).values()]
    sizes, largest = data.sizes, data.sizes[LARGEST]
    gaps = np.array([_rms(size.gaps) for size in sizes.values()])
    slope, _ = np.polyfit(np.log(list(sizes)), np.log(gaps), 1, w=np.sqrt(counts))
    inside = np.dot(counts, [size.inside.sum() for size in sizes.values()])
    points = np.dot(counts, [size.inside.size for size in sizes.values()])
    step = _rms(data.step_paths.mean(axis=0))
    needed = np.average(gaps**2 * list(sizes), weights=counts) / (ACCURACY_PCT**2 - step**2)
    mean_path = largest.gaps.mean(axis=0)
    return _named(
        [slope, 100 * inside / points, needed],
        [100 * largest.inside.mean(), gaps[0], _rms(largest.gaps - mean_path), _rms(mean_path)],
        [step, *data.step_metrics.mean()],
    )


def _student(values: Floats) -> Floats:
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return np.asarray(values.mean() + half * np.array([-1, 1]))


def _root(squares: Floats) -> Floats:
    return np.sqrt(np.maximum(_student(squares) - min(squares.mean(), 0), 0))


def _jackknifed_size(gaps: Gaps) -> Floats:
    runs, with_others = len(gaps), (gaps * (gaps.sum(axis=0) - gaps)).mean(axis=1)
    total = with_others.sum()
    return _root(total / (runs - 1) - (total - 2 * with_others) / (runs - 2))


def _jackknifed_share(sizes: list[AtSize]) -> Floats:
    counts = [(run.sum(), run.size) for size in sizes for run in size.inside if run.size]
    inside, points = np.array(counts).T
    share, without = inside.sum() / points.sum(), (inside.sum() - inside) / (points.sum() - points)
    return np.clip(100 * _student(share + (len(counts) - 1) * (without.mean() - without)), 0, 100)


def _textbook(batch: Simulated) -> dict[str, Any]:
    data = Data.of(batch)
    sizes, largest = data.sizes, data.sizes[LARGEST]
    squares = [(size.gaps**2).mean(axis=1) for size in sizes.values()]
    runs, means, variances = np.array([(len(x), x.mean(), x.var(ddof=1)) for x in squares]).T
    centred = np.log(list(sizes)) - np.average(np.log(list(sizes)), weights=runs)
    weights = runs * centred / (runs @ centred**2) / 2
    half = Z95 * math.sqrt(weights**2 @ (variances / runs / means**2))
    ratio = _root((data.relative**2).mean(axis=1))
    return _named(
        [
            weights @ np.log(means) + half * np.array([-1, 1]),
            _jackknifed_share(list(sizes.values())),
            (predicted_gap(batch.pair) * ratio / ACCURACY_PCT) ** 2,
        ],
        [
            _jackknifed_share([largest]),
            _root(squares[0]),
            _root(
                ((largest.gaps - largest.gaps.mean(axis=0)) ** 2).mean(axis=1) / (1 - 1 / runs[-1])
            ),
            _jackknifed_size(largest.gaps),
        ],
        [
            _jackknifed_size(data.step_paths),
            *(_student(values.to_numpy()) for _, values in data.step_metrics.items()),
        ],
    )


def measure(pool: Simulated, runs: int, batches: int) -> pd.DataFrame:
    """A row for each kind of interval. One that was not printed counts as a miss."""
    stream, truth, rows = np.random.default_rng(1), _truth(pool, runs), []
    for _ in range(batches):
        batch = _batch(pool, runs, stream)
        textbook = _textbook(batch)
        for name, ends in _printed(batch).items():
            (low, high), (least, most) = ends or (math.nan, math.nan), textbook[name]
            held, usual = low <= truth[name] <= high, least <= truth[name] <= most
            rows.append((name, 100 * held, 100 * usual, high - low, most - least))
    table = pd.DataFrame(rows, columns=["interval", "held_pct", "textbook_pct", "width", "usual"])
    means = table.groupby("interval", sort=False).mean()
    return means.assign(width=means["width"] / means["usual"]).drop(columns="usual")


def least_held_pct(batches: int, errors: float) -> float:
    return 95 - errors * math.sqrt(95 * 5 / batches)


def report(runner: Runner, batches: int = 400) -> bool:
    ordinary, awkward = (
        measure(make_pool(each, 1_000, runner), each.runs, batches) for each in (ORDINARY, AWKWARD)
    )
    print(pd.concat({"ordinary": ordinary, "awkward": awkward}, axis=1).round(2).to_string())
    held = min(ordinary["held_pct"].min(), awkward["held_pct"].min())
    return bool(held >= least_held_pct(batches, 3) and ordinary["width"].max() <= MOST_WIDER)
