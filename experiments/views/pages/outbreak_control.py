"""The part of the report of `reproduce` that is about Hellewell et al."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from experiments.analysis.formatting import with_interval
from experiments.views.parts import Chart, Section
from experiments.views.plots import GREY, PALETTE, new_figure


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Contacts traced (%)": f"{100 * row['coverage']:g}",
            "Contained, as published (%)": f"{row['published_pct']:g}",
            "On our agents (95% interval)": with_interval(row, 3),
        }
        for row in table.to_dict("records")
    )


def _figure(table: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure("Most outbreaks are contained only if most contacts are traced")
    traced = 100 * table["coverage"]
    axes.plot(traced, table["published_pct"], "s:", color=GREY, label="published", clip_on=False)
    axes.plot(traced, table["mean"], "o-", color=PALETTE[0], label="our agents", clip_on=False)
    axes.fill_between(traced, table["low"], table["high"], color=PALETTE[0], alpha=0.2, lw=0)
    axes.set(xlabel="contacts traced (%)", ylabel="outbreaks contained (%)", ylim=(0, 100))
    axes.legend(loc="upper left")
    return figure


def outbreak_section(experiment: Mapping[str, Any], table: pd.DataFrame, listing: bool) -> Section:
    """`listing` is whether to show the numbers, which may be the page's headline already."""
    design = (
        "The scenario outbreak-control: 20 first cases with an R0 of 2.5, who isolate some days "
        "after onset, or at onset if they were traced. An outbreak is contained if it has fewer "
        f"than 5,000 cases and no onset from day 84. We ran {experiment['outbreaks']:,} outbreaks "
        f"at each point, and the paper {experiment['published_outbreaks']:,}."
    )
    caption = "The band holds the 95% interval of our share. The published one has its own error."
    chart = Chart("outbreak-control", partial(_figure, table), caption)
    numbers = [side_by_side(table)] if listing else []
    return Section(experiment["paper"], [design, experiment["differences"], *numbers, chart])
