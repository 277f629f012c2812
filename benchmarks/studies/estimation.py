"""How much does `estimated` lose against a planner who knows the truth, and does its band hold?"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abm import Simulation
from experiments import Runner, load_scenario
from experiments.execution.arms import make_arm, planner_arm
from experiments.execution.jobs import Job, simulate_named
from experiments.scenario.policies import BUILT_IN
from experiments.studies.run.estimates import band_days
from planner import MODELS

REPORTS = {"case_share": 0.3, "case_delay_days": "gamma(4, 3.5)", "dispersion": 20}
RUNS, SEED = 100, 7
TRANSMISSIONS = (0.16, 0.2, 0.25)
MOST_REGRET, MOST_REGRET_AT_ANOTHER_SHARE, COVERAGE = 0.02, 0.03, (0.8, 0.97)
WRONG_MODELS: dict[str, dict[str, Any]] = {
    "a town": {"population.contacts": "town"},
    "a latent period of 4 days": {"disease.latent_days": 4},
    "half ignore orders": {"population.compliance": 0.5},
    "deaths reported 14 days late": {"surveillance.death_delay_days": 14},
    "half of deaths reported": {"surveillance.death_share": 0.5},
    "cases reported 24 days late": {"surveillance.case_delay_days": "gamma(4, 6)"},
}


class Mean(NamedTuple):
    value: float
    error: float

    @classmethod
    def of(cls, values: Any) -> "Mean":
        return cls(float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values))))

    def __str__(self) -> str:
        return f"{self.value:.4f} ± {self.error:.4f}"


class Row(NamedTuple):
    """Regrets are against feedback on the true state, by a planner who knows the parameters."""

    estimated: Mean
    late: Mean
    saving: Mean
    """Of `estimated` against late feedback."""
    coverage: Mean


def _band(simulation: Simulation) -> dict[str, float]:
    held, days, _ = band_days(simulation)
    return {"held": held, "days": days}


def measure(model: str, truth: Mapping[str, Any], runs: int, runner: Runner, **running: Any) -> Row:
    """Only the planner against whom regret is measured is told of `truth`."""
    simulation = {"replicates": runs, "seed": SEED, **running}
    believed = load_scenario({"model": model, "surveillance": REPORTS, "simulation": simulation})
    informed = planner_arm("informed", believed.with_values(truth))
    world = {**truth, "simulation.days": informed.scenario.simulation.days}
    estimated, late = (make_arm(k, BUILT_IN[k], believed) for k in ("estimated", "optimal"))
    jobs = {
        "informed": Job(informed, gains=False),
        "estimated": Job(estimated.under(world), measure=_band, gains=False),
        "late": Job(late.under(world | {"observation.delay_days": 14}), gains=False),
    }
    tables = {name: each.metrics for name, each in simulate_named(jobs, runner).items()}
    best, ours, theirs = (table[believed.loss] for table in tables.values())
    shares = (tables["estimated"]["held"] / tables["estimated"]["days"]).dropna()
    return Row(*map(Mean.of, (ours - best, theirs - best, theirs - ours, shares)))


def lockdown_row(transmission: float, case_share: float, runs: int, runner: Runner) -> Row:
    truth = {"params.transmission_per_day": transmission, "surveillance.case_share": case_share}
    return measure("lockdown", truth, runs, runner, days=365)


def _show(label: str, row: Row) -> Row:
    print(f"  {label:34}" + "  ".join(f"{name} {mean}" for name, mean in row._asdict().items()))
    return row


def report(runner: Runner) -> bool:
    met = True
    for share in (0.3, 0.2, 0.45):
        most = MOST_REGRET if share == REPORTS["case_share"] else MOST_REGRET_AT_ANOTHER_SHARE
        for transmission in TRANSMISSIONS:
            label = f"share {share}, transmission {transmission}"
            row = _show(label, lockdown_row(transmission, share, RUNS, runner))
            met &= row.estimated.value < most and COVERAGE[0] <= row.coverage.value <= COVERAGE[1]
    for model in MODELS:
        row = _show(model, measure(model, {}, RUNS, runner))
        met &= row.saving.value > -2 * row.saving.error
    for label, truth in WRONG_MODELS.items():
        _show(label, measure("lockdown", truth, RUNS, runner, days=365))
    return met
