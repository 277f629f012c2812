"""The weekly chances of a signal that the agents really face.

On each step k of the week, p_k is the share of those without a signal so far who get one. The
week's chance is 1 - (1 - p_1)(1 - p_2)..., which is 1 - (1 - p)^(7 / step) if the p_k are equal.
They need not be: a model's own signals all come on the first day.

Each week counts in proportion to its unknown cases, for the susceptible as for the infected. Quiet
weeks after the epidemic would otherwise dilute the false signals as much as the horizon allowed.
"""

from typing import Final

import numpy as np

from abm import Simulation
from experiments.analysis.intervals import Estimate, jackknife
from experiments.scenario.schema import Scenario

IF_INFECTED: Final = "signal_if_infected"
IF_SUSCEPTIBLE: Final = "signal_if_susceptible"
SIGNALS = {
    IF_INFECTED: ("signals_infected", "unsignalled_infected"),
    IF_SUSCEPTIBLE: ("signals_susceptible", "unsignalled_susceptible"),
}
"""For each chance, the path's columns of those who get a signal, and of those who could."""
COUNTED = tuple(column for pair in SIGNALS.values() for column in pair)
PREVALENCE_EDGES_PCT = (0, 0.1, 0.3, 1, 3, 10, 100)


def has_signals(scenario: Scenario) -> bool:
    """Whether the planner takes the quality of a signal as a parameter."""
    return set(SIGNALS) <= set(scenario.problem.params.model_fields)


def _rows(signal: str) -> list[int]:
    return [COUNTED.index(column) for column in SIGNALS[signal]]


def count_signals(simulation: Simulation) -> dict[str, np.ndarray]:
    """`signals` is indexed by prevalence band, `COUNTED` and the step of the week.

    `weeks` gives each band's weeks of unknown infection, and the same times prevalence.
    """
    world, steps = simulation.world, simulation.path()[:-1]
    per_week = world.tests.week_steps
    starts = steps[::per_week]
    padded = np.zeros((len(COUNTED), starts.size * per_week))
    padded[:, : steps.size] = [steps[name] for name in COUNTED]
    counts = padded.reshape(len(COUNTED), starts.size, per_week)
    unknown = world.agents * (starts["infected"] - starts["known_infected"])
    counts[_rows(IF_SUSCEPTIBLE)] *= unknown[:, None]
    prevalence = 100 * starts["infected"]
    band = np.digitize(prevalence, PREVALENCE_EDGES_PCT[1:-1])
    in_band = np.eye(len(PREVALENCE_EDGES_PCT) - 1)[band]
    return {
        "signals": np.einsum("wb,cws->bcs", in_band, counts),
        "weeks": np.einsum("wb,cw->bc", in_band, np.array([unknown, unknown * prevalence])),
    }


def _weekly_chance(totals: np.ndarray) -> np.ndarray:
    signals, open_to_one = totals.swapaxes(0, 1)
    # The jackknife's subtractions leave rounding error where there should be nobody.
    per_step = np.divide(signals, open_to_one, np.zeros_like(signals), where=open_to_one > 1e-12)
    return 1 - np.prod(1 - per_step.clip(0, 1), axis=1)


def signal_estimates(signals: np.ndarray, band: int | None = None) -> dict[str, Estimate]:
    """From the replicates' `signals`, over all weeks or over those in one band of prevalence."""
    counts = signals.sum(axis=1) if band is None else signals[:, band]
    return {
        name: jackknife(_weekly_chance, counts.take(_rows(name), axis=1), (0, 1))
        for name in SIGNALS
    }
