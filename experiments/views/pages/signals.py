"""The report of `calibrate signals`."""

import pandas as pd

from experiments.views.parts import Page, Saved, Section

FIGURES = {
    "positivity": "Share of tests that are positive",
    "prevalence": "Share of people infected at the peak",
    "tested_share": "Tests for each person",
    "likelihood_ratio": "Likelihood ratio",
    "signal_if_infected": "Chance of a signal if infected",
    "signal_if_susceptible": "Chance of a signal if not",
}
METHOD = (
    "Everyone tested is taken to have given the signal. The odds of a positive test, over the odds "
    "of infection, then say how much more often the infected give it. The two chances are scaled "
    "so that the share tested gives the signal when 2% of people are infected."
)


def page(result: Saved) -> Page:
    summary = result.summary
    table = pd.DataFrame({"Figure": FIGURES.values(), "Value": [summary[k] for k in FIGURES]})
    return Page(
        f"The signal of infection, from {summary['place']}", table, [Section("Method", [METHOD])]
    )
