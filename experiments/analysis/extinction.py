"""Early extinction as an outcome of its own, and the results given a major outbreak."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

import pandas as pd

from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import Estimate, chance_pct, columns, estimate, mean_of
from experiments.execution.runs import Runs
from experiments.execution.sample import Sample

WORTH_REPORTING = 0.002
"""Of the rough chance, which errs on the high side."""
FEWEST_MAJOR = 5
CHANCE = "early_extinction_pct"


class Extinction(TypedDict):
    chance_pct: Estimate
    major_runs: int
    given_major: dict[str, Estimate]
    """By metric. With no such run, each is empty."""


def given_major(runs: Runs, metric: str, minus: float = 0.0) -> Estimate:
    """Where most runs die out, a few survivors are too skewed a sample for an interval."""
    major = runs.major()
    found = estimate(major[metric] - minus)
    return found | {"ci95": None} if len(major) < min(FEWEST_MAJOR, len(runs) / 2) else found


def extinction_of(runs: Runs, metrics: Iterable[str] | None = None) -> Extinction | None:
    """None where an outbreak all but surely takes off, or cannot."""
    if not runs.died_out.any() and (runs.extinction_chance or 0) < WORTH_REPORTING:
        return None
    return {
        "chance_pct": chance_pct(Sample(runs.died_out.astype(float), units=runs.units)),
        "major_runs": len(runs.major()),
        "given_major": {metric: given_major(runs, metric) for metric in metrics or runs},
    }


def extinction_notes(found: Iterable[Extinction | None]) -> list[str]:
    """For a study of many policies or worlds."""
    if not (chances := [entry["chance_pct"] for entry in found if entry]):
        return []
    most = max(chances, key=mean_of)
    seen = (
        f"in up to {with_interval(most, 3)} percent of runs" if most["mean"] else "though none did"
    )
    return [
        f"An outbreak can die out early here, {seen}. Intervals allow for that, and the table "
        "major_outbreaks has the results without such runs."
    ]


def extinction_table(
    found: Iterable[tuple[Mapping[str, Any], Extinction | None]],
) -> dict[str, pd.DataFrame]:
    """Each entry comes with the cells that say whose it is. With nothing to report, no table."""
    rows = [
        {**cells, "metric": metric, **columns(value)}
        for cells, entry in found
        if entry
        for metric, value in {CHANCE: entry["chance_pct"], **entry["given_major"]}.items()
    ]
    numbers = dict.fromkeys(("mean", "sd", "low", "high"), float)
    return {"major_outbreaks": pd.DataFrame(rows).astype(numbers)} if rows else {}
