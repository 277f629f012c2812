"""The gap to the mean field against population: its slope, its spread and the time step's part.

Gaps are root mean squares of the infected share, in percent of the mean field's peak.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from experiments.analysis.intervals import Estimate, columns, estimate, excludes, pooled
from experiments.execution.jobs import Outcome, simulate
from experiments.execution.runner import Runner
from experiments.studies.validate.pair import Gaps, Pair, chance_gap, systematic_gap, total_gap

Z95 = 1.959964
FEWEST_RUNS = 4
STEP_RUNS = 12
SHORTEST_STEP_DAYS = 0.01
LARGE_COUNT = 100
"""The bands are judged on days when the mean field has at least this many people infected."""


@dataclass(frozen=True)
class Convergence:
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def _rounded(people: float, digits: int) -> int:
    return math.ceil(float(f"{people:.{digits}g}"))


def design(smallest: int, largest: int, runs: int) -> dict[int, range]:
    """Two sizes a decade, with fewer runs where they cost more. No two sizes share their luck."""
    between = np.geomspace(smallest, largest, 1 + round(2 * math.log10(largest / smallest)))[1:-1]
    replicates, first = {}, 0
    for size in (smallest, *(_rounded(size, 1) for size in between), largest):
        count = max(FEWEST_RUNS, round(runs * (smallest / size) ** (1 / 3)))
        replicates[size], first = range(first, first + count), first + count
    return replicates


def fit_slope(gaps: dict[int, Gaps]) -> dict[str, Any]:
    """Least squares of log gap on log population, weighted by runs; errors by the delta method."""
    squares = [(gap**2).mean(axis=1) for gap in gaps.values()]
    runs, means = np.array([(len(square), square.mean()) for square in squares]).T
    if not means.all():
        return {"slope": None, "slope_se": None, "slope_ci95": None}
    variances = np.array([square.var(ddof=1) for square in squares]) / (4 * runs * means**2)
    centred = np.log(list(gaps)) - np.average(np.log(list(gaps)), weights=runs)
    weights = runs * centred / (runs @ centred**2)
    slope, error = float(weights @ np.log(means) / 2), math.sqrt(weights**2 @ variances)
    interval = [slope - Z95 * error, slope + Z95 * error]
    return {"slope": slope, "slope_se": error, "slope_ci95": interval}


def study_convergence(
    pair: Pair, replicates: dict[int, range], runner: Runner | None
) -> Convergence:
    pair = pair.under({"simulation.days": float(pair.compared["day"][-1])})
    largest, step = max(replicates), float(pair.path["day"][1])
    jobs = [pair.job({"population.agents": n}, runs) for n, runs in replicates.items()]
    halved = not pair.discrete and step / 2 >= SHORTEST_STEP_DAYS
    if halved:
        finer = {"population.agents": largest, "simulation.step_days": step / 2}
        jobs.append(pair.job(finer, replicates[largest][:STEP_RUNS]))
    outcomes = simulate(jobs, runner, "Convergence")
    scale = 100 / pair.peak
    gaps = {n: scale * o.arrays["gap"] for n, o in zip(replicates, outcomes, strict=False)}
    spreads = {n: scale * pair.spread / math.sqrt(n) for n in gaps}
    large = {n: pair.compared["infected"] * n >= LARGE_COUNT for n in gaps}
    inside = {n: (np.abs(gaps[n]) <= Z95 * spreads[n])[:, large[n]] for n in gaps}

    sizes = pd.DataFrame(
        {"agents": n, "runs": len(gaps[n]), "quantity": name, **columns(value)}
        for n in gaps
        for name, value in (
            ("total_gap_pct", total_gap(gaps[n])),
            ("chance_gap_pct", chance_gap(gaps[n])),
            ("systematic_gap_pct", systematic_gap(gaps[n])),
            ("predicted_gap_pct", estimate([math.sqrt(np.mean(spreads[n] ** 2))])),
            ("band_coverage_pct", _coverage([inside[n]])),
        )
    )
    relative = np.vstack([gaps[n] * math.sqrt(n) / (predicted_gap(pair) or 1.0) for n in gaps])
    summary = {
        "convergence": fit_slope(gaps)
        | {
            "populations": list(gaps),
            "runs": [len(runs) for runs in replicates.values()],
            "days": float(pair.compared["day"][-1]),
            "gap_pct": [total_gap(gap) for gap in gaps.values()],
        },
        "linear_noise": {
            "coverage_pct": _coverage(list(inside.values())),
            "points": sum(points.size for points in inside.values()),
            "least_count": LARGE_COUNT,
            "gap_over_predicted": total_gap(relative),
        },
        "time_step": {
            "step_days": step,
            "discrete": pair.discrete,
            "agents": largest,
            "chance_gap_pct": chance_gap(gaps[largest]),
            "bias": _step_bias(pair, *outcomes[-2:]) if halved else None,
        },
    }
    return Convergence(summary, {"convergence": sizes, "spread": _spread_table(pair, gaps)})


def predicted_gap(pair: Pair) -> float:
    """The linear noise approximation's gap, times the root of the population."""
    return 100 * math.sqrt(np.mean(pair.spread**2)) / pair.peak


def _coverage(inside: list[Any]) -> Estimate:
    """The share of all points. A run's points move together, so the interval counts runs."""
    counts = [(run.sum(), run.size) for runs in inside for run in runs if run.size]
    return pooled(lambda n: 100 * n[:, 0] / n[:, 1], np.reshape(counts, (-1, 2)), (0, 100))


def _step_bias(pair: Pair, whole: Outcome, half: Outcome) -> dict[str, Estimate]:
    """A bias in proportion to the step is twice what halving the step removes."""
    runs, loss = len(half.metrics), pair.agents.scenario.problem.loss
    paths = 2 * (whole.arrays["gap"][:runs] - half.arrays["gap"]) * 100 / pair.peak
    metrics = 2 * (whole.metrics.iloc[:runs] - half.metrics)
    return {"gap_pct": systematic_gap(paths)} | {
        name: estimate(metrics[name]) for name in (loss, "attack_pct", "peak_infected_pct")
    }


def _spread_table(pair: Pair, gaps: dict[int, Gaps]) -> pd.DataFrame:
    """Day by day, in percent of the population."""
    mean_field, parts = 100 * pair.compared["infected"], []
    for agents, gap in gaps.items():
        shares = mean_field + gap * pair.peak
        low, high = np.quantile(shares, [0.025, 0.975], axis=0, method="median_unbiased")
        daily = {
            "day": pair.compared["day"],
            "mean_field_pct": mean_field,
            "predicted_sd_pct": 100 * pair.spread / math.sqrt(agents),
            "simulated_mean_pct": shares.mean(axis=0),
            "simulated_sd_pct": shares.std(axis=0, ddof=1),
            "simulated_p025_pct": low,
            "simulated_p975_pct": high,
        }
        parts.append(pd.DataFrame({"agents": agents, **daily}))
    return pd.concat(parts, ignore_index=True)


def population_needed(
    pair: Pair, summary: dict[str, Any], accuracy_pct: float, fewest: float
) -> Estimate | None:
    """Where the gap falls to `accuracy_pct`, or None if the time step alone makes it wider.

    The linear noise approximation from the scenario's own start gives the gap, scaled by the ratio
    of simulated to predicted gaps. It does not hold below `fewest` people.
    """
    ratio, bias = summary["linear_noise"]["gap_over_predicted"], summary["time_step"]["bias"]
    room = accuracy_pct**2
    if bias and excludes(bias["gap_pct"]):
        room -= bias["gap_pct"]["mean"] ** 2
    if room <= 0:
        return None
    mean, low, high = (
        _rounded(max(fewest, (predicted_gap(pair) * times) ** 2 / room), 3)
        for times in (ratio["mean"], *ratio["ci95"])
    )
    return {"mean": mean, "sd": None, "ci95": [low, high]}
