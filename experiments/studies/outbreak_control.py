"""Hellewell et al.'s experiment on isolation and tracing, on the agents and as published."""

import tomllib
from typing import TypedDict

import pandas as pd

from experiments.analysis.intervals import Estimate, chance_pct, columns, mean_of
from experiments.execution.arms import make_arms
from experiments.execution.jobs import simulate
from experiments.execution.runner import Runner
from experiments.scenario.bundled import bundled_text
from experiments.scenario.loading import load_scenario
from experiments.studies.trace.outbreaks import outbreak_job

NAME = "outbreak-control"
OUTBREAKS = 400
"""At each point, which leaves a standard error of 2.5 points at most."""
PUBLISHED_OUTBREAKS = 1000
PUBLISHED_PCT = {0.0: 6.7, 0.2: 10.0, 0.4: 17.5, 0.6: 42.5, 0.8: 87.1, 1.0: 100.0}
"""Outbreaks that are controlled at an R0 of 2.5, by the share of contacts who are traced."""
AUTHORS = "Hellewell et al."
PAPER = (
    f'{AUTHORS}, "Feasibility of controlling COVID-19 outbreaks by isolation of cases and contacts"'
)
DIFFERENCES = (
    "The published code draws one delay to isolation for a whole generation, so by chance a whole "
    "generation can isolate early. Our agents each draw their own, which lowers the share "
    "contained by 3 to 6 points where up to 60% are traced."
)


class AtCoverage(TypedDict):
    coverage: float
    published_pct: float
    contained_pct: Estimate


class Experiment(TypedDict):
    paper: str
    differences: str
    outbreaks: int
    published_outbreaks: int
    points: list[AtCoverage]


def run_experiment(runner: Runner | None) -> Experiment:
    (arm,) = make_arms(load_scenario(tomllib.loads(bundled_text(NAME))))
    arms = [arm.under({"tracing.coverage": coverage}) for coverage in PUBLISHED_PCT]
    outcomes = simulate([outbreak_job(each, OUTBREAKS) for each in arms], runner, "Outbreaks")
    return {
        "paper": PAPER,
        "differences": DIFFERENCES,
        "outbreaks": OUTBREAKS,
        "published_outbreaks": PUBLISHED_OUTBREAKS,
        "points": [
            {
                "coverage": coverage,
                "published_pct": published,
                "contained_pct": chance_pct(outcome.metrics["contained"]),
            }
            for (coverage, published), outcome in zip(PUBLISHED_PCT.items(), outcomes, strict=True)
        ],
    }


def tabulate(experiment: Experiment) -> pd.DataFrame:
    return pd.DataFrame(
        {"coverage": point["coverage"], "published_pct": point["published_pct"]}
        | columns(point["contained_pct"])
        for point in experiment["points"]
    )


def finding(experiment: Experiment) -> str:
    points, count = experiment["points"], experiment["outbreaks"]
    widest = max(abs(mean_of(point["contained_pct"]) - point["published_pct"]) for point in points)
    return (
        f"{AUTHORS} ({NAME}): our shares of outbreaks contained are within {widest:.1f} points of "
        f"the {len(points)} published ones. With {count:,} outbreaks a point, our standard error "
        f"is up to {50 / count**0.5:.1f} points. The published code draws one delay for a whole "
        "generation, while our agents each draw their own."
    )
