"""The report of `solve`."""

from experiments.views.costs import account_table, price_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.paths import map_caption, on_policy_map, over_time


def page(result: Saved) -> Page:
    summary, mean_field, cells = (
        result.summary,
        result.tables["mean_field"],
        result.tables["policy_map"],
    )
    metrics = {"Solved policy": summary["metrics"]}
    if "no_policy" in summary:
        metrics["No policy"] = summary["no_policy"]
    paths = Chart(
        "paths",
        lambda: over_time(mean_field),
        "An infinite population, with and without the solved policy.",
    )
    policy = Chart("policy-map", lambda: on_policy_map(cells, mean_field), map_caption(cells))
    return Page(
        summary["title"] or f"The {summary['model']} planner",
        account_table(metrics),
        [
            Section("The epidemic over time", [paths]),
            Section("The policy", [policy]),
            *price_sections(result),
        ],
    )
