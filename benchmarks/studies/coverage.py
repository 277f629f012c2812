"""How often does each kind of 95% interval hold the truth, and how wide is it?

Each design has a large pool of runs, whose own value is the truth. A batch is a random few of them.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from experiments import Runner, load_scenario
from experiments.analysis import risks
from experiments.analysis.extinction import given_major
from experiments.analysis.intervals import Estimate, chance_pct, estimate, ratio_of_means
from experiments.analysis.wording import DEATHS, ECONOMIC
from experiments.execution.arms import Arm, make_arms
from experiments.execution.jobs import Job, simulate
from experiments.execution.runs import Runs
from experiments.studies.trace.outbreaks import outbreak_estimates, outbreak_job
from planner import Constant, Schedule

POOL, BATCHES, RUNS = 3000, 400, 20
LEVEL, MOST_WIDENING = 0.95, 1.2
LOSS = "welfare_loss_pct"

SHORT = {"params.infectious_days": 5, "simulation.days": 120}
LOCKDOWN = SHORT | {"params.transmission_per_day": 0.5}
DESIGNS: dict[str, tuple[str, dict[str, Any]]] = {
    "ordinary": ("lockdown", LOCKDOWN | {"population.agents": 5000}),
    "rare extinction": (
        "timing",
        SHORT | {"params.r0": 4, "params.initial_infected": 0.0006, "population.agents": 5000},
    ),
    "rare outbreaks": (
        "lockdown",
        LOCKDOWN
        | {
            "params.initial_infected": 0.0005,
            "population.agents": 2000,
            "disease.dispersion": 0.04,
        },
    ),
    "rare deaths": (
        "lockdown",
        LOCKDOWN
        | {"params.fatality": 0.0003, "params.fatality_slope": 0, "population.agents": 500},
    ),
    "no growth": (
        "timing",
        SHORT | {"params.r0": 0.9, "params.initial_infected": 0.0002, "population.agents": 5000},
    ),
}
MILD = Schedule([5, 45], [0.4, 0.0])
ORDINARY = ("ordinary", "40 draws")

Ends = tuple[float, float]


class Kind(NamedTuple):
    """Each function takes the runs with no policy, and those with a mild one."""

    estimate: Callable[[Runs, Runs], Estimate]
    textbook: Callable[[Runs, Runs], Ends] | None = None
    """The usual interval, which allows for no skew and no unseen outcome, if it differs."""
    runs: int = RUNS


def _student(values: Any, centre: float | None = None) -> Ends:
    half = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
    centre = float(np.mean(values)) if centre is None else centre
    return centre - half, centre + half


def _of_mean(sample: Callable[[Runs, Runs], Any]) -> Kind:
    return Kind(lambda *both: estimate(sample(*both)), lambda *both: _student(sample(*both).values))


def _normal_shortfall(none: Runs, _: Runs) -> Ends:
    """From the variance of the eight highest excesses."""
    worst_first = np.sort(none.table[LOSS])[::-1]
    excess, centre = worst_first[:8] - worst_first[8], risks.expected_shortfall(worst_first)
    variance = np.mean(excess**2) - risks.TAIL_SHARE * excess.mean() ** 2
    half = float(stats.t.ppf(0.975, 8) * math.sqrt(variance / (risks.TAIL_SHARE * len(none))))
    return centre - half, centre + half


def _percentile_bootstrap(statistic: Callable[..., float]) -> Callable[[Runs, Runs], Ends]:
    def interval(*both: Runs) -> Ends:
        one, other = (runs.table[LOSS].to_numpy() for runs in both)
        picks = np.random.default_rng(0).integers(one.size, size=(400, one.size))
        again = [statistic(one[pick], other[pick]) for pick in picks]
        low, high = np.quantile(np.nan_to_num(again), [0.025, 0.975])
        return low, high

    return interval


def _plain_jackknife(statistic: Callable[..., Any]) -> Callable[[Runs, Runs], Ends]:
    """`statistic` takes R with no policy, and R with the mild one."""

    def interval(*both: Runs) -> Ends:
        whole = [runs.table.sum() for runs in both]
        without_each = [total - runs.table for total, runs in zip(whole, both, strict=True)]
        value, again = (
            statistic(*(each["offspring"] / each["cohort"] for each in counts))
            for counts in (whole, without_each)
        )
        return _student((len(again) - 1) * again, value)

    return interval


EPIDEMICS = {
    "mean attack rate": _of_mean(lambda none, _: none["attack_pct"]),
    "mean deaths": _of_mean(lambda none, _: none[DEATHS]),
    "mean loss": _of_mean(lambda _, mild: mild[LOSS]),
    "paired difference in loss": _of_mean(lambda none, mild: none[LOSS] - mild[LOSS]),
    "attack rate given a major outbreak": Kind(
        lambda none, _: given_major(none, "attack_pct"),
        lambda none, _: _student(none.major().table["attack_pct"]),
    ),
    "chance": Kind(lambda none, _: chance_pct(none["attack_pct"].exceeds(89))),
    "cost per death averted": Kind(
        lambda none, mild: ratio_of_means(
            mild[ECONOMIC] - none[ECONOMIC], none[DEATHS] - mild[DEATHS]
        )
    ),
    "variance saved": Kind(
        lambda none, mild: risks.variance_saved(none[LOSS], mild[LOSS]),
        _percentile_bootstrap(risks.variance_saved_pct),
    ),
    "worst 5%": Kind(
        lambda none, _: risks.shortfall_estimate(none[LOSS]),
        _normal_shortfall,
        risks.TAIL_REPLICATES,
    ),
    "gain in the worst 5%": Kind(
        lambda none, mild: risks.shortfall_gain(none[LOSS], mild[LOSS]),
        _percentile_bootstrap(
            lambda a, b: risks.expected_shortfall(a) - risks.expected_shortfall(b)
        ),
        risks.TAIL_REPLICATES,
    ),
}
OUTBREAKS = {
    "R": Kind(
        lambda none, mild: outbreak_estimates(none.table, mild.table)["r"],
        _plain_jackknife(lambda none, _: none),
        100,
    ),
    "cut in R": Kind(
        lambda none, mild: outbreak_estimates(mild.table, none.table)["r_cut_pct"],
        _plain_jackknife(lambda none, mild: 100 * (1 - mild / none)),
        100,
    ),
}


def arms_of(design: str) -> list[Arm]:
    model, values = DESIGNS[design]
    (arm,) = make_arms(load_scenario(model, values | {"policies": ["none"]}))
    return [replace(arm, policy=policy) for policy in (Constant(), MILD)]


def pool_of(design: str, size: int, runner: Runner | None) -> list[Runs]:
    jobs = [Job(arm, range(size), gains=False) for arm in arms_of(design)]
    return [outcome.runs for outcome in simulate(jobs, runner)]


def _subset(runs: Runs, places: np.ndarray) -> Runs:
    takeoffs = None if runs.takeoffs is None else runs.takeoffs.iloc[places]
    arms = [runs.arms[place] for place in places]
    return replace(runs, table=runs.table.iloc[places], arms=arms, takeoffs=takeoffs)


def batches_of(pool: Sequence[Runs], runs: int, count: int) -> Iterator[list[Runs]]:
    rng = np.random.default_rng(0)
    for _ in range(count):
        places = rng.choice(len(pool[0]), runs, replace=False)
        yield [_subset(each, places) for each in pool]


def score(kind: Kind, pool: Sequence[Runs], batches: Sequence[Sequence[Runs]]) -> dict[str, float]:
    """Over the batches that give an interval."""
    truth = kind.estimate(*pool)["mean"]
    found = [(ends, batch) for batch in batches if (ends := kind.estimate(*batch)["ci95"])]
    if truth is None or not found:
        return {"intervals": 0}
    ours = np.array([ends for ends, _ in found])
    usual = np.array([kind.textbook(*batch) for _, batch in found]) if kind.textbook else ours

    def coverage(ends: np.ndarray) -> float:
        low, high = ends.T
        return float(np.mean((low - 1e-9 <= truth) & (truth <= high + 1e-9)))

    return {
        "intervals": len(found),
        "coverage": coverage(ours),
        "textbook": coverage(usual),
        "no_width": float(np.mean(np.diff(ours) == 0)),
        "widening": float(np.diff(ours).sum() / np.diff(usual).sum()),
    }


def _scores(design: str, kinds: Mapping[str, Kind], pool: Sequence[Runs]) -> list[dict[str, Any]]:
    batches = {
        n: list(batches_of(pool, n, BATCHES)) for n in {kind.runs for kind in kinds.values()}
    }
    return [
        {"interval": name, "design": design, **score(kind, pool, batches[kind.runs])}
        for name, kind in kinds.items()
    ]


def _of_outbreaks(design: str, runner: Runner) -> list[dict[str, Any]]:
    one_case = {"outbreaks.first_cases": 1} if design != "ordinary" else {}
    jobs = [outbreak_job(arm.under(one_case), POOL) for arm in arms_of(design)]
    return _scores(design, OUTBREAKS, [outcome.runs for outcome in simulate(jobs, runner)])


def _of_draws(runner: Runner, rows: int = 300, each: int = 8) -> list[dict[str, Any]]:
    """Forty runs, on forty rows of drawn transmission or on five."""
    rng, (none, _) = np.random.default_rng(0), arms_of("ordinary")
    jobs = [
        Job(none.under({"params.transmission_per_day": rate}), range(k * each, (k + 1) * each))
        for k, rate in enumerate(rng.lognormal(math.log(0.5), 0.15, rows).tolist())
    ]
    parts = [outcome.runs for outcome in simulate(jobs, runner)]
    pool, units = Runs.join(parts), pd.Series(np.arange(rows * each) // each)

    def batch(drawn: int) -> list[Runs]:
        own = [_subset(parts[k], np.arange(40 // drawn)) for k in rng.choice(rows, drawn, False)]
        return [Runs.join(own, units)] * 2

    kind = EPIDEMICS["mean attack rate"]
    return [
        {"interval": "mean attack rate", "design": f"{drawn} draws"}
        | score(kind, [pool] * 2, [batch(drawn) for _ in range(BATCHES)])
        for drawn in (40, 5)
    ]


def holds_its_level(found: Mapping[str, Any], key: str = "coverage") -> bool:
    error = math.sqrt(LEVEL * (1 - LEVEL) / max(found["intervals"], 1))
    return bool(not found["intervals"] or found[key] >= LEVEL - 3 * error)


def report(runner: Runner) -> bool:
    rows = [
        row for name in DESIGNS for row in _scores(name, EPIDEMICS, pool_of(name, POOL, runner))
    ]
    rows += _of_outbreaks("ordinary", runner) + _of_outbreaks("rare outbreaks", runner)
    rows += _of_draws(runner)
    for row in rows:
        # A textbook interval that misses its level is too narrow to be the yardstick.
        compared = row["design"] in ORDINARY and holds_its_level(row, "textbook")
        row["passed"] = holds_its_level(row) and not (compared and row["widening"] > MOST_WIDENING)
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    return all(row["passed"] for row in rows)
