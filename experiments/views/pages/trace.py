"""The report of `trace`."""

import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import (
    CONFINED,
    ECONOMIC,
    containment_limits,
    outbreak_setting,
    policy_in_words,
)
from experiments.scenario.grid import describe, tick
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.extinction import Row, extinction_sections
from experiments.views.pages.trace_loop import loop_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import label, loss_name, new_figure, plain
from planner.costs import COST

MAX_LABELLED_ROWS, MAX_LABELLED_COLUMNS = 12, 6
"""The most rows and columns of a heat map whose cells still hold their numbers."""
MAX_COLUMNS_WITH_INTERVALS = 4
MAX_TICKS, MAX_HEADLINE_ROWS = 12, 25
NAMES = {
    "r": "R",
    "r_cut_pct": "Cut in R (%)",
    "contained_pct": "Contained (%)",
    "quarantine_days_per_person": "Quarantine days a person",
}


def _name(summary: dict[str, Any], metric: str) -> str:
    loss = loss_name(summary).capitalize()
    return (NAMES | {summary["loss"]: loss, "loss_saved": f"{loss} saved"}).get(metric) or label(
        metric
    )


def _heat_map(axes: Axes, summary: dict[str, Any], metric: str) -> None:
    """The last key runs across, and each row is a combination of the others."""
    *down, across = summary["vary"]
    width = len(summary["vary"][across])
    values = [entry["metrics"][metric] for entry in summary["grid"]]
    means = np.array([value["mean"] for value in values], float).reshape(-1, width)
    image = axes.imshow(np.ma.masked_invalid(means), cmap="cividis", aspect="auto", origin="lower")
    if ends := [end for value in values for end in value["ci95"] or ()]:
        # A scale that spanned only the means would paint noise as a pattern.
        image.set_clim(min(ends), max(ends))
    if len(means) <= MAX_LABELLED_ROWS and width <= MAX_LABELLED_COLUMNS:
        for (row, column), value in zip(np.ndindex(means.shape), values, strict=True):
            text = with_interval(value, 3).replace(" (", "\n(")
            size = min(8.5, 27 / width)
            if width > MAX_COLUMNS_WITH_INTERVALS:
                text, size = number(value["mean"], 3), 8.0
            dark = value["mean"] is not None and value["mean"] <= np.mean(image.get_clim())
            colour = "white" if dark else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, size=size)
    else:
        axes.figure.colorbar(image)
    rows = [", ".join(tick(e["point"][key]) for key in down) for e in summary["grid"][::width]]
    for axis, names in ((axes.xaxis, map(tick, summary["vary"][across])), (axes.yaxis, rows)):
        short = [plain(name if len(name) <= 16 else f"…{name[-15:]}") for name in names]
        gap = -(-len(short) // MAX_TICKS)
        axis.set_ticks(range(0, len(short), gap), short[::gap])
    title, (first, *others) = _name(summary, metric), summary["no_tracing"]
    if not others and metric != "loss_saved":
        title += f"; {number(first['metrics'][metric]['mean'], 3)} with no tracing"
    axes.set(title=title, xlabel=plain(across), ylabel=plain(textwrap.fill(", ".join(down), 36)))


def _heat_maps(summary: dict[str, Any], metrics: tuple[str, str]) -> Figure:
    *_, across = summary["vary"].values()
    lead, _ = metrics
    means = [entry["metrics"][lead]["mean"] for entry in summary["grid"]]
    title = f"{_name(summary, lead)} has no value"
    if known := [mean for mean in means if mean is not None]:
        least, most = number(min(known), 3), number(max(known), 3)
        title = f"{_name(summary, lead)} runs from {least} to {most} over the grid"
    rows = min(len(summary["grid"]) // len(across), MAX_LABELLED_ROWS)
    figure, both = new_figure(title, 1, 2, height=1.1 + 0.5 * rows)
    for axes, metric in zip(both, metrics, strict=True):
        _heat_map(axes, summary, metric)
    return figure


def _listing(summary: dict[str, Any], metrics: tuple[str, ...]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            key.removeprefix("tracing."): tick(entry["point"].get(key, "-"))
            for key in summary["vary"]
        }
        | {"Tracing": traced}
        | {_name(summary, m): with_interval(entry["metrics"][m], 3) for m in metrics}
        for traced, entries in (("no", summary["no_tracing"]), ("yes", summary["grid"]))
        for entry in entries
    )


def _outbreak_design(summary: dict[str, Any]) -> str:
    cohort, limits = " or ".join(map(str, summary["cohort"])), containment_limits(summary)
    # A result without this key comes from outbreaks in which nobody was immune.
    others = "everyone else susceptible and no imports"
    if "containment" in summary:
        others = "no imports. Those whom the scenario makes immune stay immune"
    ending = f"with {limits}" if limits else f"before there are {cohort}"
    text = (
        f"Under {policy_in_words(summary)}, each point has {summary['outbreaks']:,} outbreaks "
        f"that start from {outbreak_setting(summary, 'first_cases')} infected, with {others}. "
        f"R is the mean number infected by each of the next {cohort} cases, followed to the end of "
        f"their infection. An outbreak is contained if it dies out {ending}."
    )
    if outbreak_setting(summary, "over_by_day"):
        text += (
            " An asymptomatic case counts by the onset that it would have had, and a case with no "
            "onset by its day of infection."
        )
    return text


def _cost_sections(summary: dict[str, Any]) -> list[Section]:
    if "trade_offs" not in summary:
        return []
    account = _listing(summary, (COST, ECONOMIC, CONFINED))
    compared = {describe(found["point"]): found for found in summary["trade_offs"]}
    return [
        *trade_off_sections(compared, "Setting"),
        Section("The account of costs", [account, "grid.csv holds every quantity."]),
    ]


def page(result: Saved) -> Page:
    summary, loss = result.summary, result.summary["loss"]

    def chart(name: str, left: str, right: str) -> Chart:
        caption = "Means, with 95% intervals where they fit. All points have common random numbers."
        return Chart(name, partial(_heat_maps, summary, (left, right)), caption)

    outbreaks = _outbreak_design(summary)
    epidemics = (
        f"These runs start as the scenario says, under {policy_in_words(summary)}. The "
        f"{loss_name(summary)} is in {summary['loss_unit']}, and the saving is against no tracing."
    )
    burdens = ("deaths_pct", "tests_per_100", "quarantine_days_per_person")
    fates = (
        Row({"Point": describe(e["point"]), "Tracing": traced}, e.get("extinction"), e["metrics"])
        for traced, entries in (("no", summary["no_tracing"]), ("yes", summary["grid"]))
        for e in entries
    )
    sections = [
        Section(
            "Small outbreaks",
            [outbreaks, chart("r", "r", "contained_pct"), _listing(summary, ("r", "r_cut_pct"))],
        ),
        Section(
            "Whole epidemics",
            [
                epidemics,
                chart("infections", "attack_pct", "deaths_pct"),
                chart("burden", "quarantine_days_per_person", "tests_per_100"),
                chart("welfare", loss, "loss_saved"),
                _listing(summary, (*burdens, "loss_saved")),
            ],
        ),
        *extinction_sections(fates, [loss, "attack_pct"]),
        *_cost_sections(summary),
        *(loop_sections(result) if "loop" in summary else ()),
        *price_sections(result),
    ]
    headline = _listing(summary, ("r", "contained_pct", "attack_pct", loss))
    if len(headline) > MAX_HEADLINE_ROWS:
        sections.append(Section("Every point", [headline]))
        headline = headline.iloc[np.linspace(0, len(headline) - 1, 12).astype(int)]
    return Page(summary["title"] or "Contact tracing", headline, sections)
