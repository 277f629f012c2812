"""The report of `solve`."""

from experiments.views.costs import account_table, price_sections
from experiments.views.frontier import frontier_sections
from experiments.views.groups import group_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.paths import map_caption, on_policy_map, over_time


def page(result: Saved) -> Page:
    summary, mean_field = result.summary, result.tables["mean_field"]
    metrics = {"Solved policy": summary["metrics"]}
    if "no_policy" in summary:
        metrics["No policy"] = summary["no_policy"]
    paths = Chart(
        "paths",
        lambda: over_time(mean_field),
        "An infinite population, with and without the solved policy.",
    )
    sections = [Section("The epidemic over time", [paths])]
    if (cells := result.tables.get("policy_map")) is not None:
        policy = Chart("policy-map", lambda: on_policy_map(cells, mean_field), map_caption(cells))
        sections.append(Section("The policy", [policy]))
    return Page(
        summary["title"] or f"The {summary['model']} planner",
        account_table(metrics),
        [*sections, *group_sections(result), *frontier_sections(result), *price_sections(result)],
    )
