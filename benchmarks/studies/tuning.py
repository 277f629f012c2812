"""Does `tune` match an exhaustive grid under a budget, and is it no worse than no policy?"""

import itertools
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments import Runner, Scenario, load_scenario, tune
from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import estimate, interval_of
from experiments.execution.arms import make_arms
from experiments.execution.jobs import Job, simulate
from experiments.scenario.grid import describe
from planner import MODELS
from planner.costs import COST

CONFINED = "days_confined_per_person"
FIRST_GRID_RUN, FIRST_FRESH_RUN = 3_000_000, 4_000_000
"""Replicates that `tune` never uses."""

MOST_CONFINED = 18.0
GRID = {
    "tracing.coverage": [tenths / 10 for tenths in range(11)],
    "tracing.quarantine_days": [8.0, 10.0, 12.0, 14.0, 16.0, 18.0, 20.0],
}
"""The scenario's test to release comes on day 7, so a quarantine must last longer."""


@dataclass(frozen=True)
class Winner:
    values: dict[str, float]
    runs_used: int
    fresh: pd.DataFrame
    """Its metrics on runs that neither method saw."""


@dataclass(frozen=True)
class Contest:
    tuned: Winner
    grid: Winner
    means: pd.DataFrame
    """At each point of the grid."""
    validation_runs: int

    @property
    def days_error(self) -> float:
        """The standard error of the fresh runs' days confined, less those that tune validated."""
        days = self.tuned.fresh[CONFINED]
        return float(days.std() * np.sqrt(1 / len(days) + 1 / self.validation_runs))

    @property
    def excess_cost(self) -> "pd.Series[float]":
        return self.tuned.fresh[COST] - self.grid.fresh[COST]


def _runs(
    scenario: Scenario, points: Sequence[Mapping[str, float]], replicates: range, runner: Runner
) -> list[pd.DataFrame]:
    arms = (make_arms(scenario.with_values(point))[0] for point in points)
    jobs = [Job(arm, replicates, gains=False) for arm in arms]
    return [outcome.metrics for outcome in simulate(jobs, runner)]


def against_grid(
    scenario: Scenario,
    grid: Mapping[str, Sequence[float]],
    most: float,
    evaluations: int,
    fresh_runs: int,
    runner: Runner,
) -> Contest:
    """Each grid point gets as many runs as each of tune's candidates does."""
    bounds = {key: (values[0], values[-1]) for key, values in grid.items()}
    summary = tune(
        scenario, search=bounds, budget={CONFINED: most}, evaluations=evaluations, runner=runner
    ).summary
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    count = scenario.simulation.replicates
    on_grid = _runs(scenario, points, range(FIRST_GRID_RUN, FIRST_GRID_RUN + count), runner)
    means = pd.DataFrame(runs.mean() for runs in on_grid)
    best = points[means[COST].where(means[CONFINED] <= most).idxmin()]
    fresh = range(FIRST_FRESH_RUN, FIRST_FRESH_RUN + fresh_runs)
    tuned_runs, grid_runs = _runs(scenario, [summary["values"], best], fresh, runner)
    used = sum(stage["runs"] for stage in summary["replicates"].values())
    return Contest(
        Winner(summary["values"], used, tuned_runs),
        Winner(best, len(points) * count, grid_runs),
        pd.DataFrame(points).join(means),
        summary["options"]["check_replicates"],
    )


def report_budget(runner: Runner) -> bool:
    scenario = load_scenario("tracing", {"rank_by": "costs", "policies": ["none"]})
    contest = against_grid(scenario, GRID, MOST_CONFINED, 34, 200, runner)
    for name, winner in (("tune", contest.tuned), ("grid", contest.grid)):
        cost, days = (with_interval(estimate(winner.fresh[metric])) for metric in (COST, CONFINED))
        print(f"{name}: {describe(winner.values)}; {winner.runs_used} runs")
        print(f"  on {len(winner.fresh)} fresh runs, cost {cost} and {days} days confined")
    excess, means = estimate(contest.excess_cost), contest.means
    allowed, cheapest = means[means[CONFINED] <= MOST_CONFINED], means.loc[means[COST].idxmin()]
    print(f"tune's cost less the grid's: {with_interval(excess, 3)}")
    print(
        f"{len(allowed)} of {len(means)} points meet the budget of {MOST_CONFINED:g}, at costs "
        f"from {allowed[COST].min():,.0f} to {allowed[COST].max():,.0f}. The cheapest of all costs "
        f"{cheapest[COST]:,.0f} and confines for {cheapest[CONFINED]:.1f} days."
    )
    return bool(
        interval_of(excess)[0] <= 0
        and contest.tuned.fresh[CONFINED].mean() <= MOST_CONFINED + 1.96 * contest.days_error
        and cheapest[CONFINED] > MOST_CONFINED
        and contest.tuned.runs_used < contest.grid.runs_used
    )


def on_unseen_seeds(
    scenario: Scenario, evaluations: int, seeds: int, runner: Runner
) -> tuple[str, pd.DataFrame]:
    """What was kept, and each policy's loss in one run for each new seed, which is a new town."""
    result = tune(scenario, evaluations=evaluations, runner=runner)
    saved = load_scenario(
        tomllib.loads(result.texts["scenario.toml"]), {"policies": ["none", "optimal", "tuned"]}
    )
    arms, losses = make_arms(saved), []
    for seed in scenario.simulation.seed + 1 + np.arange(seeds):
        jobs = [
            Job(arm.under({"simulation.seed": int(seed)}), range(1), gains=False) for arm in arms
        ]
        losses.append([outcome.metrics[saved.loss].item() for outcome in simulate(jobs, runner)])
    return result.summary["kept"], pd.DataFrame(losses, columns=[arm.name for arm in arms])


def report_towns(runner: Runner) -> bool:
    town = {"population.contacts": "town", "population.agents": 10_000, "simulation.replicates": 10}
    passed = True
    for model in MODELS:
        kept, losses = on_unseen_seeds(load_scenario(model, town), 20, 40, runner)
        gains = {name: estimate(losses[name] - losses["tuned"]) for name in ("none", "optimal")}
        means = ", ".join(f"{name} {mean:.4g}" for name, mean in losses.mean().items())
        print(f"{model}: kept {kept}; on {len(losses)} unseen seeds, losses of {means}")
        for name, gain in gains.items():
            print(f"  gain over {name}: {with_interval(gain, 3)}")
        passed &= interval_of(gains["none"])[1] >= 0
    return passed
