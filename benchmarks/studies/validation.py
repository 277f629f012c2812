"""Does `validate` pass the right mean field, and fail one that is wrong enough to matter?"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from experiments import Runner, Scenario, load_scenario
from experiments.studies.validate import verdict
from experiments.studies.validate.study import gather, make_pairs
from experiments.studies.validate.summary import FAIL, PASS, Verdict, Verdicts, overall
from planner.settings import InputError

ACCURACY, SMALLEST, LARGEST, RUNS = 0.05, 1_000, 10_000, 40
SEEDS, LEAST_PASSES = 20, 18
QUICKER = {"timing": {"params.initial_infected": 0.001}}
"""From its own 10 first cases, `timing` takes hundreds of runs for each verdict."""
PARAMETERS: dict[str, dict[str, tuple[str, ...]]] = {
    "lockdown": {"fatality": ("fatality", "fatality_slope"), "cost": ("value_of_life",)},
    "testing": {"fatality": ("fatality",), "cost": ("treatment_cost",)},
    "vaccine": {"fatality": ("deaths_per_diagnosed_week",), "cost": ("subsistence_share",)},
    "timing": {"fatality": ("fatality",), "cost": ("replacement_rate",)},
}
"""Each model names its own parameters of transmission. The vaccine planner's `death_cost` cannot
move the loss, since it counts only deaths above capacity, and the plan has none."""


class Judged(NamedTuple):
    verdicts: Verdicts
    runs: int
    """Of the scenario as written."""

    @property
    def overall(self) -> Verdict:
        return overall((self.verdicts["convergence"], self.verdicts["accuracy"]))


def judge(scenario: Scenario, changes: Mapping[str, Any], seed: int, runner: Runner) -> Judged:
    """As `validate` does, without the sequential decomposition, which takes most of its time."""
    seeded = scenario.with_values({"simulation.seed": seed})
    gathered = gather(seeded, "planned", ACCURACY, dict(changes), SMALLEST, LARGEST, RUNS, runner)
    evidence = gathered.evidence
    return Judged(verdict.verdicts(verdict.checks(evidence)), evidence["equivalence"]["runs"])


def wrong_enough(scenario: Scenario, names: Sequence[str], side: int) -> dict[str, float] | None:
    """The nearest values, above or below the right ones, that move the loss by three accuracies."""
    pair, params = make_pairs(scenario, "planned", {}, SMALLEST, []).own, scenario.parameters()

    def scaled(log_factor: float) -> dict[str, float]:
        return {f"params.{n}": float(np.exp(log_factor) * getattr(params, n)) for n in names}

    def excess(log_factor: float) -> float:
        loss = pair.under(scaled(log_factor)).forecast[scenario.loss]
        return abs(loss / pair.forecast[scenario.loss] - 1) - 3 * ACCURACY

    near = 0.0
    for far in side * np.geomspace(0.02, 4, 16):
        try:
            if excess(far) > 0:
                return scaled(brentq(excess, near, far, xtol=1e-5))
        except InputError:
            return None
        near = far
    return None


def _tally(judged: Sequence[Judged]) -> str:
    counts = (Counter(each.verdicts[q] for each in judged) for q in ("convergence", "accuracy"))
    return "convergence {}, accuracy {}".format(*map(dict, counts))


def report_verdicts(model: str, runner: Runner) -> bool:
    scenario = load_scenario(model, QUICKER.get(model))
    right = [judge(scenario, {}, seed, runner) for seed in range(1, SEEDS + 1)]
    passes, runs = sum(each.overall == PASS for each in right), [each.runs for each in right]
    print(f"right: {passes} of {SEEDS} pass; {_tally(right)}; {min(runs)} to {max(runs)} runs")
    met = passes >= LEAST_PASSES
    for kind, names in {"transmission": scenario.problem.transmission, **PARAMETERS[model]}.items():
        found = [changes for side in (-1, 1) if (changes := wrong_enough(scenario, names, side))]
        met &= bool(found)
        for changes in found:
            wrong = judge(scenario, changes, 1, runner)
            values = ", ".join(f"{key}={value:.4g}" for key, value in changes.items())
            print(f"wrong {kind} ({values}): {wrong.verdicts}")
            met &= wrong.overall == FAIL
    return met
