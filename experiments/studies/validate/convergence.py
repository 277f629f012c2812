"""The gap to the mean field against population: its slope, its spread and the time step's part.

Gaps are root mean squares of the infected share, in percent of the mean field's peak.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.analysis.intervals import (
    Estimate,
    columns,
    estimate,
    excludes,
    interval_of,
    jackknife,
    mean_of,
)
from experiments.execution.jobs import Job, Outcome, simulate_named
from experiments.execution.runner import Runner
from experiments.studies.validate.pair import (
    Gaps,
    Pair,
    chance_gap,
    initial_share,
    systematic_gap,
    total_gap,
)
from experiments.studies.validate.summary import AcrossSizes, Slope
from planner.trajectory import Floats

Z95 = 1.959964
FEWEST_RUNS = 4
STEP_RUNS = 12
SHORTEST_STEP_DAYS = 0.01
LARGE_COUNT = 100
"""The bands are checked on days when the mean field has at least this many people infected."""


@dataclass(frozen=True)
class AtSize:
    """The runs of one population, beside the linear noise approximation."""

    gaps: Gaps
    predicted_sd: Floats
    inside: NDArray[np.bool_]
    """Whether each run lies in the 95% band, on the days when counts are large."""

    @classmethod
    def of(cls, pair: Pair, agents: int, outcome: Outcome) -> "AtSize":
        scale = 100 / pair.peak
        gaps = scale * outcome.arrays["gap"]
        predicted_sd = scale * pair.spread / math.sqrt(agents)
        large = pair.compared["infected"] * agents >= LARGE_COUNT
        return cls(gaps, predicted_sd, (np.abs(gaps) <= Z95 * predicted_sd)[:, large])


def _rounded(people: float, digits: int) -> int:
    return math.ceil(float(f"{people:.{digits}g}"))


def design(smallest: int, largest: int, runs: int) -> dict[int, range]:
    """Two sizes a decade, with fewer runs where they cost more. Each size has its own streams."""
    between = np.geomspace(smallest, largest, 1 + round(2 * math.log10(largest / smallest)))[1:-1]
    replicates, first = {}, 0
    for size in (smallest, *(_rounded(size, 1) for size in between), largest):
        count = max(FEWEST_RUNS, round(runs * (smallest / size) ** (1 / 3)))
        replicates[size], first = range(first, first + count), first + count
    return replicates


def fit_slope(gaps: dict[int, Gaps]) -> Slope:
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
) -> tuple[AcrossSizes, dict[str, pd.DataFrame]]:
    pair = pair.under({"simulation.days": float(pair.compared["day"][-1])})
    outcomes, halved = _simulate(pair, replicates, runner)
    sizes = {agents: AtSize.of(pair, agents, outcome) for agents, outcome in outcomes.items()}
    bias = _step_bias(pair, outcomes[max(outcomes)], halved) if halved else None
    tables = {"convergence": _size_table(sizes), "spread": _spread_table(pair, sizes)}
    return _summarise(pair, sizes, bias), tables


def _simulate(
    pair: Pair, replicates: dict[int, range], runner: Runner | None
) -> tuple[dict[int, Outcome], Outcome | None]:
    """The runs of each population, and of the largest at half the step, if it can be halved."""
    largest, step = max(replicates), float(pair.path["day"][1])
    jobs: dict[int | str, Job] = {
        agents: pair.job({"population.agents": agents}, runs) for agents, runs in replicates.items()
    }
    if not pair.discrete and step / 2 >= SHORTEST_STEP_DAYS:
        finer = {"population.agents": largest, "simulation.step_days": step / 2}
        jobs["halved"] = pair.job(finer, replicates[largest][:STEP_RUNS])
    outcomes = simulate_named(jobs, runner, "Convergence")
    return {agents: outcomes[agents] for agents in replicates}, outcomes.get("halved")


def _summarise(
    pair: Pair, sizes: dict[int, AtSize], bias: dict[str, Estimate] | None
) -> AcrossSizes:
    gaps = {agents: size.gaps for agents, size in sizes.items()}
    relative = np.vstack([gaps[n] * math.sqrt(n) / (predicted_gap(pair) or 1.0) for n in gaps])
    return {
        "convergence": {
            **fit_slope(gaps),
            "populations": list(gaps),
            "runs": [len(gap) for gap in gaps.values()],
            "days": float(pair.compared["day"][-1]),
            "gap_pct": [total_gap(gap) for gap in gaps.values()],
            "initial_infected": initial_share(pair.agents.scenario),
        },
        "linear_noise": {
            "coverage_pct": _coverage(sizes.values()),
            "points": sum(size.inside.size for size in sizes.values()),
            "least_count": LARGE_COUNT,
            "gap_over_predicted": total_gap(relative),
        },
        "time_step": {
            "step_days": float(pair.path["day"][1]),
            "discrete": pair.discrete,
            "agents": max(gaps),
            "chance_gap_pct": chance_gap(gaps[max(gaps)]),
            "bias": bias,
        },
    }


def _size_table(sizes: dict[int, AtSize]) -> pd.DataFrame:
    return pd.DataFrame(
        {"agents": agents, "runs": len(size.gaps), "quantity": name, **columns(value)}
        for agents, size in sizes.items()
        for name, value in (
            ("total_gap_pct", total_gap(size.gaps)),
            ("chance_gap_pct", chance_gap(size.gaps)),
            ("systematic_gap_pct", systematic_gap(size.gaps)),
            ("predicted_gap_pct", estimate([math.sqrt(np.mean(size.predicted_sd**2))])),
            ("band_coverage_pct", _coverage([size])),
        )
    )


def predicted_gap(pair: Pair) -> float:
    """The linear noise approximation's gap, times the root of the population."""
    return 100 * math.sqrt(np.mean(pair.spread**2)) / pair.peak


def _coverage(sizes: Iterable[AtSize]) -> Estimate:
    """The share of all points. A run's points move together, so the interval counts runs."""
    counts = [(run.sum(), run.size) for size in sizes for run in size.inside if run.size]

    def share_pct(totals: np.ndarray) -> np.ndarray:
        inside, points = totals.T
        return np.asarray(100 * inside / points)

    return jackknife(share_pct, np.reshape(counts, (-1, 2)), (0, 100))


def _step_bias(pair: Pair, whole: Outcome, half: Outcome) -> dict[str, Estimate]:
    """A bias in proportion to the step is twice what halving the step removes."""
    runs, loss = len(half.metrics), pair.agents.scenario.loss
    paths = 2 * (whole.arrays["gap"][:runs] - half.arrays["gap"]) * 100 / pair.peak
    metrics = 2 * (whole.metrics.iloc[:runs] - half.metrics)
    return {"gap_pct": systematic_gap(paths)} | {
        name: estimate(metrics[name]) for name in (loss, "attack_pct", "peak_infected_pct")
    }


def _spread_table(pair: Pair, sizes: dict[int, AtSize]) -> pd.DataFrame:
    """Day by day, in percent of the population."""
    mean_field, parts = 100 * pair.compared["infected"], []
    for agents, size in sizes.items():
        shares = mean_field + size.gaps * pair.peak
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
    pair: Pair, summary: AcrossSizes, accuracy_pct: float, fewest: float
) -> Estimate | None:
    """Where the gap falls to `accuracy_pct`, or None if the time step alone makes it wider.

    The linear noise approximation from the scenario's own start gives the gap, scaled by the ratio
    of simulated to predicted gaps. It does not hold below `fewest` people.
    """
    ratio, bias = summary["linear_noise"]["gap_over_predicted"], summary["time_step"]["bias"]
    room = accuracy_pct**2
    if bias and excludes(bias["gap_pct"]):
        room -= mean_of(bias["gap_pct"]) ** 2
    if room <= 0:
        return None
    mean, low, high = (
        _rounded(max(fewest, (predicted_gap(pair) * times) ** 2 / room), 3)
        for times in (mean_of(ratio), *interval_of(ratio))
    )
    return {"mean": mean, "sd": None, "ci95": [low, high]}
