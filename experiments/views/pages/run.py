"""The report of `run`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import DEATHS, words_for
from experiments.views.breakdown import breakdown_sections
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.estimates import estimate_sections
from experiments.views.extinction import Row, extinction_sections
from experiments.views.frontier import frontier_sections
from experiments.views.groups import group_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.paths import map_caption, on_policy_map, over_time
from experiments.views.plots import colours, label, loss_label, loss_name, new_figure, plain
from planner.costs import COST

MAX_DOTS = 400
OTHER_PRICES = (
    "This section uses the account of costs, and not the model's own loss. The account knows "
    "nothing of a group's wage or lost earnings, so it can undervalue a targeted lockdown."
)


def _losses(summary: dict[str, Any], replicates: pd.DataFrame) -> Figure:
    loss, colour = summary["loss"], colours(summary["policies"])
    spreads = replicates.groupby("policy")[loss].agg(np.ptp)
    title = (
        f"Chance moves the {loss_name(summary)} over a range of up to {number(spreads.max(), 2)}"
    )
    figure, (axes,) = new_figure(title, height=1.0 + 0.55 * len(colour))
    for row, (policy, entry) in enumerate(summary["policies"].items()):
        values = replicates[loss][replicates["policy"] == policy][:MAX_DOTS]
        jitter = (np.arange(len(values)) * 0.618 + 0.5) % 1 - 0.5
        (dots,) = axes.plot(
            values, row + 0.5 * jitter, "o", color=colour[policy], alpha=0.5, ms=4, mew=0
        )
        ends = [row - 0.4, row + 0.4]
        (mean,) = axes.plot([entry["simulated"][loss]["mean"]] * 2, ends, color="black", lw=1.2)
        (forecast,) = axes.plot([entry["mean_field"][loss]] * 2, ends, "--", color="black", lw=1.2)
        if row == 0:
            keys = {"one run": dots, "mean of runs": mean, "mean field": forecast}
    axes.legend(keys.values(), keys, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_yticks(range(len(colour)), [plain(name) for name in colour])
    axes.set(xlabel=loss_label(summary), ylim=(len(colour) - 0.4, -0.6))
    return figure


def _deaths(summary: dict[str, Any]) -> str:
    """All of a run's, if the result has the account of costs."""
    return DEATHS if "trade_offs" in summary else "deaths_pct"


def _differences(summary: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    shown = table[table["metric"].isin([summary["loss"], _deaths(summary), "attack_pct"])]
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for row in shown.to_dict("records"):
        pair = rows.setdefault(
            (row["policy"], row["against"]),
            {"Policy": row["policy"], "Minus": row["against"], label(summary["loss"]): ""},
        )
        pair[label(row["metric"])] = with_interval(row, 3)
    return pd.DataFrame(rows.values())


def page(result: Saved) -> Page:
    summary, tables, loss = result.summary, result.tables, result.summary["loss"]
    mean_field, bands = tables["mean_field"], tables["bands"]
    noun = words_for(loss).noun
    split = any(entry.get("extinction") for entry in summary["policies"].values())
    gap = "Gap of major outbreaks" if split else "Gap"
    headline = pd.DataFrame(
        {
            "Policy": name,
            f"Mean-field {noun}": entry["mean_field"][loss],
            f"Simulated {noun} (95% interval)": with_interval(entry["simulated"][loss]),
            gap: number(entry["gap"][loss]["mean"], 2),
            "Deaths (%)": with_interval(entry["simulated"][_deaths(summary)], 3),
        }
        for name, entry in summary["policies"].items()
    )
    caption = "Where a dashed line is hidden, the agents' mean lies on the mean field."
    fates = (
        Row({"Policy": name}, entry.get("extinction"), entry["simulated"])
        for name, entry in summary["policies"].items()
    )
    bought = trade_off_sections({"": summary["trade_offs"]} if "trade_offs" in summary else {})
    by_group = [*group_sections(result), *frontier_sections(result)]
    if by_group and loss != COST:
        # The model's own prices lead, since the account's can rank the same policies otherwise.
        by_group += [replace(first, parts=[OTHER_PRICES, *first.parts]) for first in bought[:1]]
        by_group, bought = by_group + bought[1:], []
    sections = [
        *extinction_sections(fates, [loss, "attack_pct"]),
        *bought,
        Section(
            "The epidemic over time",
            [Chart("paths", lambda: over_time(mean_field, bands), caption)],
        ),
        *by_group,
        *breakdown_sections(result),
        *estimate_sections(result),
    ]
    if (cells := tables.get("policy_map")) is not None:
        chart = Chart(
            "policy-map", lambda: on_policy_map(cells, mean_field, bands), map_caption(cells)
        )
        sections.append(Section("The policy", [chart]))
    losses = Chart(
        "losses",
        lambda: _losses(summary, tables["replicates"]),
        "Each dot is one run. Lower is better.",
    )
    sections.append(Section(f"The distribution of {loss_name(summary)}", [losses]))
    if "differences" in tables:
        pairing = (
            "Each run of one policy is paired with a run of the other, by common random numbers."
        )
        sections.append(
            Section("Paired differences", [pairing, _differences(summary, tables["differences"])])
        )
    everything = pd.DataFrame(
        {
            "Metric": label(row["metric"]),
            "Policy": row["policy"],
            "Mean field": row["mean_field"],
            "Simulated (95% interval)": with_interval(row),
            "SD of runs": number(row["sd"], 2),
        }
        for _, rows in tables["metrics"].groupby("metric", sort=False)
        for row in rows.to_dict("records")
    )
    sections.append(Section("Every metric", [everything]))
    sections += price_sections(result)
    return Page(summary["title"] or f"The {summary['model']} model on agents", headline, sections)
