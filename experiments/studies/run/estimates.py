"""What a policy that estimates the state believed, beside the truth."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm import Simulation
from experiments.analysis.formatting import with_interval
from experiments.analysis.intervals import Estimate, mean_of, of_pairs
from experiments.execution.arms import Arm
from experiments.execution.reading import Listener
from experiments.execution.sample import Sample
from planner.control import Named
from planner.estimation.tracking import Estimate as Belief
from planner.trajectory import Floats

EPIDEMIC_SHARE = 0.001
"""A day belongs to the epidemic if at least this share of people is infected."""
BAND_PCT, FAR_UNDER_PCT = 90, 70


def _beliefs(policy: object) -> list[Belief]:
    """Those of the policy, or of one that it wraps as its `policy`."""
    visited = set()
    while policy is not None and id(policy) not in visited:
        visited.add(id(policy))
        kept = getattr(policy, "estimates", None)
        if isinstance(kept, list) and kept and isinstance(kept[0], Belief):
            return kept
        policy = getattr(policy, "policy", None)
    return []


def _beside_truth(simulation: Simulation, beliefs: list[Belief]) -> pd.DataFrame:
    table, path = pd.DataFrame(beliefs), simulation.path()
    steps = np.rint(table["day"] / simulation.world.step_days).astype(int)
    return table.assign(truth=path["infected"][steps])


def band_days(simulation: Simulation) -> Floats:
    """The epidemic's days on which the band held the truth, all its days, and the estimates."""
    if not (beliefs := _beliefs(simulation.policy)):
        return np.zeros(3)
    days = _beside_truth(simulation, beliefs).query(f"truth >= {EPIDEMIC_SHARE}")
    held = days["truth"].between(days["infected_low"], days["infected_high"])
    return np.array([held.sum(), len(days), len(beliefs)], float)


def band_coverage(counts: ArrayLike) -> Estimate | None:
    """From the `band_days` of each run. None for a policy that keeps no estimates."""
    held, days, estimates = np.asarray(counts).T
    if not estimates.any():
        return None

    def share_pct(held: Floats, days: Floats) -> float:
        return float(100 * held.sum() / days.sum()) if days.any() else math.nan

    return of_pairs(share_pct, Sample(pd.Series(held)), Sample(pd.Series(days)), (0, 100))


def estimates_table(arm: Arm) -> pd.DataFrame:
    """Replicate 0 is run again here, since workers send back no reports."""
    listener, world = Listener(arm.rule), arm.scenario.world()
    simulation = Simulation(world, arm.with_rule(Named(arm.name, listener)).policy).run()
    if not (beliefs := _beliefs(listener)):
        return pd.DataFrame()
    table = _beside_truth(simulation, beliefs)
    cases = np.append(0, listener.reports.cases.cumsum())
    so_far = cases[np.minimum((table["day"] + 1e-9).astype(int), cases.size - 1)]
    return pd.DataFrame(
        {
            "policy": arm.name,
            "day": table["day"],
            "infected_pct": 100 * table["truth"],
            "estimate_pct": 100 * table["infected"],
            "low_pct": 100 * table["infected_low"],
            "high_pct": 100 * table["infected_high"],
            "reported_cases": np.diff(so_far, prepend=0),
        }
    )


def coverage_notes(coverages: dict[str, Estimate]) -> list[str]:
    return [
        f"The {BAND_PCT}% band of '{name}' held the truth on only {with_interval(held, 3)} per "
        "cent of the epidemic's days. Its model of the epidemic or of the reports is wrong for "
        "this world, so trust its estimates less than the band says."
        for name, held in coverages.items()
        if held["mean"] is not None
        and mean_of(held) < FAR_UNDER_PCT
        and (held["ci95"] or [0])[-1] < BAND_PCT
    ]
