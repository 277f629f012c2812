"""The report of `robustness`."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import FEEDBACK, INFORMED, UNSTRESSED
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, colours, new_figure, plain, short_axis

MAX_FIGURE_ROWS = 24
LOSS_COLUMNS = {"loss": "Loss", "harm": "Harm", "regret": "Regret"}
RISK_COLUMNS = {
    "worst_5_pct_loss": "Loss in the worst 5%",
    "second_wave_pct": "Second wave (%)",
    "over_capacity_pct": "Over capacity (%)",
    "days_over_capacity": "Days over capacity",
}

Entries = list[dict[str, Any]]


def _dots(axes: Axes, entries: Entries, measure: str, label: str) -> None:
    """A row for each stress, holding a dot and an interval for each policy."""
    colour = colours(policy for policy in entries[0]["policies"] if policy != INFORMED)
    for shift, policy in zip(np.linspace(-0.27, 0.27, len(colour)), colour, strict=True):
        values = [entry["policies"][policy][measure] for entry in entries]
        rows = np.arange(len(entries)) + shift
        low, high = np.transpose([value["ci95"] or [value["mean"]] * 2 for value in values])
        axes.hlines(rows, low, high, color=colour[policy], lw=1.3)
        means = [value["mean"] for value in values]
        axes.plot(means, rows, "o", color=colour[policy], ms=4.5, label=plain(policy))
    for row in range(0, len(entries), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.08, lw=0)
    names = [plain(textwrap.fill(entry["description"], 32, max_lines=3)) for entry in entries]
    axes.set_yticks(range(len(entries)), names)
    axes.set(xlabel=short_axis(label), ylim=(len(entries) - 0.5, -0.5))


def _figure(title: str, entries: Entries, labels: dict[str, str]) -> Figure:
    entries = entries[:MAX_FIGURE_ROWS]
    figure, panels = new_figure(title, 1, len(labels), 1 + 0.5 * len(entries), sharey=True)
    for axes, (measure, label) in zip(panels, labels.items(), strict=True):
        _dots(axes, entries, measure, label)
        if measure in ("harm", "regret"):
            axes.axvline(0, color="black", lw=0.8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _highest(entries: Entries, measure: str) -> str:
    return str(max(entries, key=lambda e: e["policies"][FEEDBACK][measure]["mean"])["description"])


def _charts(summary: dict[str, Any], entries: Entries) -> list[Section]:
    unit, capacity = summary["loss_unit"], summary["capacity"]
    harm = Chart(
        "harm",
        lambda: _figure(
            f"The feedback policy fares worst with {_highest(entries, 'harm')}"
            if any(entry["policies"][FEEDBACK]["harm"]["mean"] > 0 for entry in entries)
            else "No stress tried here raises the feedback policy's loss",
            entries,
            {"harm": f"Harm ({unit})", "regret": f"Regret ({unit})"},
        ),
        "Stresses are ranked by their harm to the feedback policy. Lines are 95% intervals.",
    )
    meaning = (
        "'optimal' is the planner's feedback policy, and 'planned' its open-loop plan. Harm is a "
        "policy's loss under a stress, less its own loss without it. Regret is its loss less that "
        "of 'informed': the feedback policy of a planner who knew the true parameters, under the "
        "same stress and with common random numbers. Where the parameters are right, 'optimal' is "
        "that planner, and its regret is zero by definition. That planner is best only for the "
        "mean field, so on the agents regret can be negative."
    )
    risk = Chart(
        "risks",
        lambda: _figure(
            f"The feedback policy's worst runs come with {_highest(entries, 'worst_5_pct_loss')}",
            entries,
            {
                "worst_5_pct_loss": f"Mean loss in the worst 5% ({unit})",
                "second_wave_pct": "Chance of a second wave (%)",
                "over_capacity_pct": "Chance of passing capacity (%)",
            },
        ),
        "A second wave is a trough between two peaks, each at least twice as high and clear of "
        f"noise. Capacity is {number(capacity['infected_pct'], 3)}% infected "
        f"({capacity['source']}).",
    )
    return [Section("Harm and regret", [meaning, harm]), Section("Bad outcomes", [risk])]


def _table(entries: Entries, headings: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {"Stress": entry["description"], "Policy": policy}
        | {heading: with_interval(values[measure], 3) for measure, heading in headings.items()}
        for entry in entries
        for policy, values in entry["policies"].items()
    )


def page(result: Saved) -> Page:
    summary, stresses = result.summary, result.summary["stresses"]
    names = [name for name in stresses if name not in summary["ranking"]] + summary["ranking"]
    entries = [stresses[name] for name in names]
    policies = list(stresses[UNSTRESSED]["policies"])
    headline = pd.DataFrame(
        {
            "Stress": entry["description"],
            "Harm to the feedback policy (95% interval)": ""
            if name == entry["baseline"]
            else with_interval(entry["policies"][FEEDBACK]["harm"], 3),
            "Its loss": with_interval(entry["policies"][FEEDBACK]["loss"], 3),
            "Lowest mean loss": min(policies, key=lambda p: entry["policies"][p]["loss"]["mean"]),
        }
        for name, entry in zip(names, entries, strict=True)
    )
    pairing = pd.DataFrame(
        {"Feedback policy against": policy, "Variance saved (%)": with_interval(saved, 3)}
        for policy, saved in summary["variance_saved_pct"].items()
    )
    why_pair = (
        "With no stress, the variance of a paired difference in loss, set against that of "
        "independent runs. Saving 90% means that a tenth as many runs give the same interval."
    )
    sections = [
        *_charts(summary, entries),
        Section("What common random numbers save", [why_pair, pairing]),
        Section("Every loss", [_table(entries, LOSS_COLUMNS)]),
        Section("Every risk", [_table(entries, RISK_COLUMNS)]),
    ]
    return Page(f"Robustness: {summary['title'] or summary['model']}", headline, sections)
