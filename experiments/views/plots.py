"""The look of every figure, and the names of what is measured."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from planner.costs import COST, COST_UNIT, loss_in_words

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which readers with any colour vision can tell apart."""
GREY = "#6b7280"
USUAL_COLOURS = {
    "none": GREY,
    "optimal": PALETTE[0],
    "planned": PALETTE[1],
    "estimated": PALETTE[2],
}
STYLE: Any = {
    "savefig.dpi": 130,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
}

LABELS = {
    "attack_pct": "Ever infected (%)",
    "deaths_pct": "Deaths (% of people)",
    "peak_infected_pct": "Peak infected (%)",
    "peak_load_pct": "Peak hospital load (%)",
    "total_loss_pct": "Total loss (% of one year's output)",
    "economic_loss_pct": "Economic loss (% of one year's output)",
    "no_policy_total_pct": "No policy's total loss (% of one year's output)",
    "peak_share_pct": "Peak share locked down (%)",
    "tests_per_100": "Tests per 100 people",
    "gdp_loss_pct": "GDP loss (%)",
    "debt_pp": "Debt (points of GDP)",
    "min_employment": "Lowest employment (share)",
    "total_deaths_pct": "All deaths in the run (% of people)",
    "illness_days_per_person": "Illness (days a person)",
    "hospital_days_per_person": "In hospital (days a person)",
    "work_days_lost_per_person": "Work lost (days a person)",
    "school_days_lost_per_person": "School lost (days a person)",
    "other_days_confined_per_person": "Other confinement (days a person)",
    "measures_cost_per_person": "Measures' own prices (a person)",
    "days_confined_per_person": "All confinement (days a person)",
    "tests_per_person": "Tests (a person)",
    "interviews_per_person": "Interviews (a person)",
    "notices_per_person": "Notices to contacts (a person)",
    "doses_per_person": "Doses (a person)",
    "economic_cost_per_person": f"Economic cost ({COST_UNIT})",
    COST: f"Cost ({COST_UNIT})",
    "infected_at_end_pct": "Still infected at the end (%)",
}
UNITS = {"pct": "%", "usd": "$", "musd": "$ million", "busd": "$ billion", "utils": "utils"}


def label(metric: str) -> str:
    """A metric's name in words, with its unit."""
    stem, _, suffix = metric.rpartition("_")
    words = f"{stem} ({UNITS[suffix]})" if suffix in UNITS else metric
    return LABELS.get(metric) or words.replace("_", " ").capitalize()


def loss_name(summary: Mapping[str, Any]) -> str:
    return loss_in_words(summary["loss"])


def loss_label(summary: Mapping[str, Any]) -> str:
    return f"{loss_name(summary).capitalize()} ({summary['loss_unit']})"


def colours(policies: Iterable[str]) -> dict[str, str]:
    """One colour for each policy, the same in every figure."""
    names = list(dict.fromkeys(policies))
    taken = {USUAL_COLOURS.get(name) for name in names}
    free = itertools.cycle([colour for colour in PALETTE if colour not in taken])
    return {name: USUAL_COLOURS.get(name) or next(free) for name in names}


def plain(text: object) -> str:
    """Users' text for a figure: Matplotlib would read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def short_axis(text: str) -> str:
    """A label in lines that fit a short axis. The unit of a loss can be long."""
    return plain(textwrap.fill(text, 32))


def new_figure(
    title: str, rows: int = 1, columns: int = 1, height: float = 3.6, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, whose title says what to see. `height` is for one row."""
    figure = Figure(figsize=(9.6, 0.5 + rows * height), layout="constrained")
    figure.suptitle(
        plain(textwrap.fill(title, 100)), x=0.01, ha="left", fontsize=12, fontweight="bold"
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
