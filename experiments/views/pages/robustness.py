"""The report of `robustness`."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import (
    CONFINED,
    ECONOMIC,
    FEEDBACK,
    INFORMED,
    UNSTRESSED,
    words_for,
)
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, colours, label, new_figure, plain, short_axis
from planner.costs import COST

MAX_FIGURE_ROWS = 24
RISK_COLUMNS = {
    "second_wave_pct": "Second wave (%)",
    "over_capacity_pct": "Over capacity (%)",
    "days_over_capacity": "Days over capacity",
}

Entries = list[dict[str, Any]]


def _dots(axes: Axes, entries: Entries, measure: str, words: str) -> None:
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
    axes.set(xlabel=short_axis(words), ylim=(len(entries) - 0.5, -0.5))


def _figure(title: str, entries: Entries, labels: dict[str, str]) -> Figure:
    entries = entries[:MAX_FIGURE_ROWS]
    figure, panels = new_figure(title, 1, len(labels), 1 + 0.5 * len(entries), sharey=True)
    for axes, (measure, words) in zip(panels, labels.items(), strict=True):
        _dots(axes, entries, measure, words)
        if measure in ("harm", "regret"):
            axes.axvline(0, color="black", lw=0.8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _highest(entries: Entries, measure: str) -> str:
    return str(max(entries, key=lambda e: e["policies"][FEEDBACK][measure]["mean"])["description"])


def _charts(summary: dict[str, Any], entries: Entries) -> list[Section]:
    unit, capacity = summary["loss_unit"], summary["capacity"]
    noun = words_for(summary["loss"]).noun
    harm = Chart(
        "harm",
        lambda: _figure(
            f"The feedback policy fares worst with {_highest(entries, 'harm')}"
            if any(entry["policies"][FEEDBACK]["harm"]["mean"] > 0 for entry in entries)
            else f"No stress tried here raises the feedback policy's {noun}",
            entries,
            {"harm": f"Harm ({unit})", "regret": f"Regret ({unit})"},
        ),
        "Stresses are ranked by their harm to the feedback policy. Lines are 95% intervals.",
    )
    meaning = (
        "'optimal' is the planner's feedback policy, and 'planned' its open-loop plan. Harm is a "
        f"policy's {noun} under a stress, less its own without it. Regret is its {noun} less that "
        "of 'informed': the feedback policy of a planner who knew the true parameters, under the "
        "same stress and with common random numbers. Where the parameters are right, 'optimal' is "
        "that planner, and its regret is zero by definition. That planner is best only for the "
        "paper's loss on the mean field, so on the agents regret can be negative."
    )
    risk = Chart(
        "risks",
        lambda: _figure(
            f"The feedback policy's worst runs come with {_highest(entries, 'worst_5_pct_loss')}",
            entries,
            {
                "worst_5_pct_loss": f"Mean {noun} in the worst 5% ({unit})",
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
    noun = words_for(summary["loss"]).noun
    headline = pd.DataFrame(
        {
            "Stress": entry["description"],
            "Harm to the feedback policy (95% interval)": ""
            if name == entry["baseline"]
            else with_interval(entry["policies"][FEEDBACK]["harm"], 3),
            f"Its {noun}": with_interval(entry["policies"][FEEDBACK]["loss"], 3),
            f"Lowest mean {noun}": min(
                policies, key=lambda p: entry["policies"][p]["loss"]["mean"]
            ),
        }
        for name, entry in zip(names, entries, strict=True)
    )
    pairing = pd.DataFrame(
        {"Feedback policy against": policy, "Variance saved (%)": with_interval(saved, 3)}
        for policy, saved in summary["variance_saved_pct"].items()
    )
    why_pair = (
        f"With no stress, the variance of a paired difference in {noun}, set against that of "
        "independent runs. Saving 90% means that a tenth as many runs give the same interval."
    )
    losses = {"loss": noun.capitalize(), "harm": "Harm", "regret": "Regret"}
    risks = {"worst_5_pct_loss": f"{noun.capitalize()} in the worst 5%"} | RISK_COLUMNS
    compared = {e["description"]: e["trade_offs"] for e in entries if "trade_offs" in e}
    sections = [
        *_charts(summary, entries),
        *trade_off_sections(compared, "Stress", drawn=False),
        Section("What common random numbers save", [why_pair, pairing]),
        Section(f"Every {noun}", [_table(entries, losses)]),
        Section("Every risk", [_table(entries, risks)]),
    ]
    if compared:
        account = {name: label(name) for name in (COST, ECONOMIC, CONFINED)}
        rest = "outcomes.csv holds every quantity."
        sections += [
            Section("The account of costs", [_table(entries, account), rest]),
            *price_sections(result),
        ]
    return Page(f"Robustness: {summary['title'] or summary['model']}", headline, sections)
