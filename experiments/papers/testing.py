"""Chari, Kirpalani and Phelan: the four tables, the calibration of signals, and the paths."""

from dataclasses import asdict

from calibration.signals import SignalSettings, estimate_signals
from experiments.papers.paper import Computed
from experiments.papers.tables import path_table, stacked
from planner.models.testing import MODEL
from planner.models.testing.economy import Params

COUNTRIES = {
    "South Korea": SignalSettings(positivity=0.018, prevalence=0.00021, tested_share=0.012),
    "Germany": SignalSettings(positivity=0.0302, prevalence=0.00088, tested_share=0.0048),
    "Australia": SignalSettings(positivity=0.0047, prevalence=0.00029, tested_share=0.0088),
}
"""The data in the paper's section 5."""
SIGNALS = ("signal_if_susceptible", "signal_if_infected", "likelihood_ratio")
SHOWN_WEEKS = 50
SHOWN = ("none", "lockdown only", "untargeted tests", "targeted tests", "targeted isolation")


def compute(cases: dict[str, Params]) -> Computed:
    solved = {name: MODEL.solution(p) for name, p in cases.items()}
    values = {name: dict(solution.metrics) for name, solution in solved.items()}
    paths = {name: path_table(MODEL, cases[name], solved[name].path) for name in SHOWN}
    for name, weekly in paths.items():
        basic = weekly["reproduction_number"] / (weekly["susceptible_pct"] / 100)
        values[name] |= {
            "peak_tested_pct": weekly["tested_pct_per_week"].max(),
            "first_r0": basic[0],
            "early_r0": basic[:4].mean(),
        }
    for country, data in COUNTRIES.items():
        signals = asdict(estimate_signals(data))
        values[country] = {name: signals[name] for name in SIGNALS}
    shown = stacked(paths)
    return Computed(values, {"paths": shown[shown["week"] <= SHOWN_WEEKS]})
