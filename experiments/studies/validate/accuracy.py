"""Is the mean field accurate enough for the scenario as written? An equivalence test.

Runs are doubled until every gap lies within its margin, or one lies outside. Each interval allows
for all four quantities at all six looks, so a wrong pass or a wrong fail has a chance under 2.5%.
"""

from typing import NamedTuple

import numpy as np

from experiments.analysis.account import account_estimates
from experiments.analysis.extinction import extinction_of
from experiments.analysis.intervals import TAIL, Estimate, estimate, interval_of, mean_of
from experiments.analysis.wording import DEATHS
from experiments.execution.jobs import Outcome, simulate
from experiments.execution.runner import Runner
from experiments.execution.runs import Runs
from experiments.studies.validate.decomposition import against_mean_field, features_of
from experiments.studies.validate.gaps import systematic_gap
from experiments.studies.validate.pair import FEWEST_RUNS, PEAK, Pair, round_up
from experiments.studies.validate.summary import (
    FAIL,
    PASS,
    UNDECIDED,
    AsWritten,
    Equivalence,
    Margin,
    Verdict,
    overall,
)

LOOKS = 6
COMPARISONS = 4 * LOOKS
ROUNDING = 1e-9


class Tested(NamedTuple):
    equivalence: Equivalence
    scenario: AsWritten
    first_look: Outcome


def study_accuracy(pair: Pair, accuracy: float, first_runs: int, runner: Runner | None) -> Tested:
    most_runs = first_runs * 2 ** (LOOKS - 1)
    (first,) = simulate([pair.job({}, range(first_runs))], runner, "Accuracy")
    outcome = first
    while True:
        runs = len(outcome.runs)
        equivalence = _test(pair, outcome, accuracy, most_runs)
        if runs == most_runs or (equivalence and equivalence["runs_needed"] is None):
            break
        (more,) = simulate([pair.job({}, range(runs, 2 * runs))], runner, "Accuracy")
        gaps = np.concatenate([outcome.arrays["gap"], more.arrays["gap"]])
        outcome = Outcome(Runs.join([outcome.runs, more.runs]), {"gap": gaps})
    assert equivalence
    return Tested(equivalence, _as_written(pair, outcome), first)


def _test(pair: Pair, outcome: Outcome, accuracy: float, most_runs: int) -> Equivalence | None:
    """None while more runs might still give enough major outbreaks."""
    runs = len(outcome.runs)
    if len(outcome.runs.major()) < FEWEST_RUNS and runs < most_runs:
        return None
    compared, gaps = pair.comparable(outcome)
    metrics = {"loss": pair.agents.scenario.loss, "deaths": DEATHS, "peak": PEAK}
    margins = {
        name: _margin(
            estimate(compared[metric] - pair.forecast[metric], COMPARISONS),
            pair.forecast[metric],
            accuracy * pair.scale(metric),
        )
        for name, metric in metrics.items()
    }
    path_gap = systematic_gap(gaps, pair.widest_gap_pct, COMPARISONS)
    margins["path"] = _margin(path_gap, 0.0, 100 * accuracy)
    undecided = overall(margin["outcome"] for margin in margins.values()) == UNDECIDED
    return {
        "runs": runs,
        "compared_runs": len(compared),
        "most_runs": most_runs,
        "level_pct": round(100 * (1 - 2 * TAIL / COMPARISONS), 1),
        "margins": margins,
        "runs_needed": runs_needed(list(margins.values()), runs) if undecided else None,
    }


def _margin(gap: Estimate, forecast: float, allowed: float) -> Margin:
    low, high = interval_of(gap)
    outcome: Verdict = UNDECIDED
    if max(-low, high) <= allowed + ROUNDING:
        outcome = PASS
    elif max(low, -high) > allowed + ROUNDING:
        outcome = FAIL
    return {
        "forecast": forecast,
        "gap": mean_of(gap),
        "low": low,
        "high": high,
        "allowed": allowed,
        "outcome": outcome,
    }


def runs_needed(margins: list[Margin], runs: int) -> int:
    """Enough for a verdict if the gaps stay as measured: one fail, or else every pass."""
    to_pass, to_fail = [], []
    for margin in margins:
        gap, allowed = margin["gap"], margin["allowed"]
        low, high = (abs(end - gap) for end in (margin["low"], margin["high"]))
        if abs(gap) > allowed:
            to_fail.append((low if gap > 0 else high) / (abs(gap) - allowed))
        else:
            to_pass.append(high / max(allowed - gap, ROUNDING))
            to_pass.append(low / max(allowed + gap, ROUNDING))
    too_wide = min(to_fail) if to_fail else max(to_pass)
    return max(round_up(runs * too_wide**2, 2), runs + 1)


def _as_written(pair: Pair, outcome: Outcome) -> AsWritten:
    scenario, runs = pair.agents.scenario, outcome.runs
    return {
        "agents": scenario.population.agents,
        "runs": len(runs),
        "departures": [feature.name for feature in features_of(pair) if feature.present],
        "account": account_estimates(runs),
        "extinction": extinction_of(runs, (scenario.loss, DEATHS, "attack_pct", PEAK)),
        **against_mean_field(pair, outcome),
    }
