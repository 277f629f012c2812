"""The gap to the mean field against population: its slope, its spread and the time step's part.

Gaps are root mean squares of the infected share, in percent of the mean field's peak.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from experiments.analysis.intervals import (
    TAIL,
    Estimate,
    columns,
    estimate,
    interval_of,
    mean_of,
    no_estimate,
)
from experiments.analysis.wording import DEATHS
from experiments.execution.jobs import Job, Outcome, simulate_named
from experiments.execution.runner import Runner
from experiments.studies.validate.gaps import (
    Gaps,
    chance_gap,
    mean_square,
    share_inside_pct,
    systematic_gap,
    total_gap,
)
from experiments.studies.validate.pair import FEWEST_RUNS, PEAK, Pair, initial_share
from experiments.studies.validate.summary import AcrossSizes, Limit, Slope
from planner.trajectory import Floats

Z95 = 1.959964
STEP_RUNS = 12
SHORTEST_STEP_DAYS = 0.01
LARGE_COUNT = 100
"""The bands are checked on days when the mean field has at least this many people infected."""
CLEAR_BIAS = 0.25
"""The step's bias counts once its interval stays above this share of it: three standard errors."""
LIMIT_POWER = 0.25
"""A gap in loss or deaths must fall as N to this power: halfway between chance and a fault."""
ROUNDING = 1e-9


@dataclass(frozen=True)
class AtSize:
    """The runs of one population, beside the linear noise approximation."""

    gaps: Gaps
    predicted_sd: Floats
    inside: NDArray[np.bool_]
    """Whether each run lies in the 95% band, on the days when counts are large."""
    most: float
    """The widest that a gap could be."""

    @classmethod
    def of(cls, pair: Pair, agents: int, outcome: Outcome) -> "AtSize":
        pair = pair.among(agents)
        scale = 100 / pair.peak
        gaps = scale * outcome.arrays["gap"]
        predicted_sd = scale * pair.spread / math.sqrt(agents)
        large = (pair.compared["infected"] * agents >= LARGE_COUNT) & ~np.isnan(predicted_sd)
        inside = (np.abs(gaps) <= Z95 * predicted_sd)[:, large]
        return cls(gaps, predicted_sd, inside, pair.widest_gap_pct)


class Simulated(NamedTuple):
    pair: Pair
    """Cut short at the epidemic's end."""
    sizes: dict[int, Outcome]
    steps: tuple[Outcome, Outcome] | None
    """The largest population at the step and at half of it, if it can be halved."""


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
    means, variances = np.array([mean_square(gap) for gap in gaps.values()]).T
    if not means.all():
        return {"slope": None, "slope_se": None, "slope_ci95": None}
    runs = np.array([len(gap) for gap in gaps.values()])
    centred = np.log(list(gaps)) - np.average(np.log(list(gaps)), weights=runs)
    weights = runs * centred / (runs @ centred**2) / 2
    # The logarithm of a mean is low by half its variance, and most so where runs are few.
    slope = float(weights @ (np.log(means) + variances / 2))
    error = math.sqrt(weights**2 @ variances)
    half = float(stdtrit((runs - 1).sum(), 1 - TAIL)) * error
    return {"slope": slope, "slope_se": error, "slope_ci95": [slope - half, slope + half]}


def study_convergence(
    pair: Pair, replicates: dict[int, range], accuracy: float, runner: Runner | None
) -> tuple[AcrossSizes, dict[str, pd.DataFrame]]:
    simulated = simulate_sizes(pair, replicates, runner)
    pair, outcomes = simulated.pair, simulated.sizes
    sizes = {agents: AtSize.of(pair, agents, outcome) for agents, outcome in outcomes.items()}
    tables = {"convergence": _size_table(sizes), "spread": _spread_table(pair, sizes)}
    return summarise_sizes(simulated, accuracy), tables


def simulate_sizes(
    pair: Pair, replicates: dict[int, range], runner: Runner | None, step_runs: int = STEP_RUNS
) -> Simulated:
    pair = pair.under({"simulation.days": float(pair.compared["day"][-1])})
    largest, step = max(replicates), float(pair.path["day"][1])
    jobs: dict[int | str, Job] = {
        agents: pair.among(agents).job({"population.agents": agents}, runs)
        for agents, runs in replicates.items()
    }
    if not pair.discrete and step / 2 >= SHORTEST_STEP_DAYS:
        plan, few = pair, replicates[largest][:step_runs]
        if pair.feedback:
            # Half the step would also review the orders twice as often, which is another policy.
            plan = pair.among(largest).open_loop()
            jobs["whole"] = plan.job({"population.agents": largest}, few)
        finer = {"population.agents": largest, "simulation.step_days": step / 2}
        jobs["halved"] = plan.job(finer, few)
    outcomes = simulate_named(jobs, runner, "Convergence")
    whole = outcomes.get("whole", outcomes[largest])
    steps = (whole, outcomes["halved"]) if "halved" in outcomes else None
    return Simulated(pair, {agents: outcomes[agents] for agents in replicates}, steps)


def summarise_sizes(simulated: Simulated, accuracy: float) -> AcrossSizes:
    pair, outcomes, steps = simulated
    sizes = {agents: AtSize.of(pair, agents, outcome) for agents, outcome in outcomes.items()}
    gaps, largest = {agents: size.gaps for agents, size in sizes.items()}, max(sizes)
    relative = np.vstack([gaps[n] * math.sqrt(n) / (predicted_gap(pair) or 1.0) for n in gaps])
    metrics = {"loss": pair.agents.scenario.loss, "deaths": DEATHS}
    return {
        "convergence": {
            **fit_slope(gaps),
            "populations": list(gaps),
            "runs": [len(gap) for gap in gaps.values()],
            "days": float(pair.compared["day"][-1]),
            "gap_pct": [total_gap(size.gaps, size.most) for size in sizes.values()],
            "initial_infected": initial_share(pair.agents.scenario),
        },
        "linear_noise": {
            "coverage_pct": band_coverage(sizes.values()),
            "points": sum(size.inside.size for size in sizes.values()),
            "least_count": LARGE_COUNT,
            "gap_over_predicted": no_estimate() if pair.feedback else total_gap(relative),
        },
        "time_step": {
            "step_days": float(pair.path["day"][1]),
            "discrete": pair.discrete,
            "agents": largest,
            "chance_gap_pct": chance_gap(gaps[largest], sizes[largest].most),
            "bias": _step_bias(pair.among(largest), *steps) if steps else None,
        },
        "limits": {name: _limit(simulated, metric, accuracy) for name, metric in metrics.items()},
    }


def _limit(simulated: Simulated, metric: str, accuracy: float) -> Limit:
    """The infected share can converge while a wrong price or fatality spoils the score."""
    pair, outcomes, _ = simulated
    smallest, largest = min(outcomes), max(outcomes)
    first, last = pair.among(smallest), pair.among(largest)
    at_first = math.sqrt(
        ((outcomes[smallest].metrics[metric] - first.forecast[metric]) ** 2).mean()
    )
    fallen = at_first * (smallest / largest) ** LIMIT_POWER
    return {
        "gap": estimate(outcomes[largest].runs[metric] - last.forecast[metric]),
        "allowed": max(fallen, accuracy * last.scale(metric), ROUNDING),
    }


def _size_table(sizes: dict[int, AtSize]) -> pd.DataFrame:
    return pd.DataFrame(
        {"agents": agents, "runs": len(size.gaps), "quantity": name, **columns(value)}
        for agents, size in sizes.items()
        for name, value in (
            ("total_gap_pct", total_gap(size.gaps, size.most)),
            ("chance_gap_pct", chance_gap(size.gaps, size.most)),
            ("systematic_gap_pct", systematic_gap(size.gaps, size.most)),
            ("predicted_gap_pct", estimate([math.sqrt(np.mean(size.predicted_sd**2))])),
            ("band_coverage_pct", band_coverage([size])),
        )
    )


def predicted_gap(pair: Pair) -> float:
    """The linear noise approximation's gap, times the root of the population."""
    return 100 * math.sqrt(np.mean(pair.spread**2)) / pair.peak


def band_coverage(sizes: Iterable[AtSize]) -> Estimate:
    counts = [(run.sum(), run.size) for size in sizes for run in size.inside if run.size]
    return share_inside_pct(*np.reshape(counts, (-1, 2)).T)


def _step_bias(pair: Pair, whole: Outcome, half: Outcome) -> dict[str, Estimate]:
    """A bias in proportion to the step is twice what halving the step removes."""
    runs, loss = len(half.metrics), pair.agents.scenario.loss
    paths = 2 * (whole.arrays["gap"][:runs] - half.arrays["gap"]) * 100 / pair.peak
    biases = {name: 2 * (whole.runs[name] - half.runs[name]) for name in (loss, "attack_pct", PEAK)}
    # Now and then the half step catches a higher peak, by about the root of a step's recoveries.
    recovering = pair.peak * float(pair.path["day"][1]) / pair.infection_days
    caught_pct = 100 * math.sqrt(recovering / half.runs.arms[0].scenario.population.agents)
    biases[PEAK] = biases[PEAK].allowing("peak between steps", -2 * caught_pct)
    return {"gap_pct": systematic_gap(paths, pair.widest_gap_pct)} | {
        name: estimate(bias) for name, bias in biases.items()
    }


def _spread_table(pair: Pair, sizes: dict[int, AtSize]) -> pd.DataFrame:
    """Day by day, in percent of the population."""
    parts = []
    for agents, size in sizes.items():
        mean_field = 100 * pair.among(agents).compared["infected"]
        shares = mean_field + size.gaps * pair.among(agents).peak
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
    biases = [0.0] * 3
    if bias and interval_of(bias["gap_pct"])[0] > CLEAR_BIAS * mean_of(bias["gap_pct"]):
        biases = [mean_of(bias["gap_pct"]), *interval_of(bias["gap_pct"])]
    mean, low, high = (
        max(fewest, (predicted_gap(pair) * times) ** 2 / (accuracy_pct**2 - step**2))
        if step < accuracy_pct
        else None
        for times, step in zip((mean_of(ratio), *interval_of(ratio)), biases, strict=True)
    )
    if mean is None:
        return None
    # If the step's bias may pass the accuracy, the interval has no upper end.
    ends: list[float] | None = [_rounded(low, 3), _rounded(high, 3)] if low and high else None
    return {"mean": _rounded(mean, 3), "sd": None, "ci95": ends}
