"""The report of `solve`."""

import pandas as pd

from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.paths import map_caption, on_policy_map, over_time
from experiments.views.plots import label


def page(result: Saved) -> Page:
    summary, mean_field, cells = (
        result.summary,
        result.tables["mean_field"],
        result.tables["policy_map"],
    )
    metrics = [(label(name), value) for name, value in summary["metrics"].items()]
    paths = Chart(
        "paths",
        lambda: over_time(mean_field),
        "An infinite population, with and without the solved policy.",
    )
    policy = Chart("policy-map", lambda: on_policy_map(cells, mean_field), map_caption(cells))
    return Page(
        summary["title"] or f"The {summary['model']} planner",
        pd.DataFrame(metrics, columns=["Metric", "Solved policy"]),
        [Section("The epidemic over time", [paths]), Section("The policy", [policy])],
    )
