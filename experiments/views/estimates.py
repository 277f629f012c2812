"""What a policy believed of the epidemic, drawn over the truth."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import with_interval
from experiments.views.parts import Chart, Saved, Section
from experiments.views.paths import FEW_CASES_SHARE
from experiments.views.plots import GREY, colours, new_figure, plain

MOST_DRAWN = 4
HEADROOM = 1.8
"""An early band can be very wide. The axis stops at this multiple of the higher peak."""


def _draw(left: Axes, right: Axes, rows: pd.DataFrame, colour: str) -> None:
    lines = rows[["infected_pct", "estimate_pct"]].max(axis=1)
    end = max(1.1 * rows["day"][lines >= FEW_CASES_SHARE * lines.max()].max(), 1.0)
    rows = rows[rows["day"] <= end]
    day, name = rows["day"], plain(rows["policy"].iloc[0])
    band: dict[str, Any] = {"color": colour, "alpha": 0.3, "lw": 0, "label": "90% band"}
    left.fill_between(day, rows["low_pct"], rows["high_pct"], **band)
    left.plot(day, rows["estimate_pct"], color=colour, lw=1.6, label="estimate")
    left.plot(day, rows["infected_pct"], color="black", lw=1.1, label="truth")
    top = min(1.05 * max(rows["high_pct"].max(), lines.max()), HEADROOM * lines.max())
    left.set(title=f"Infected under '{name}'", ylabel="% of people", ylim=(0, top or 1))
    left.legend()
    right.fill_between(day, rows["reported_cases"], step="pre", color=GREY, alpha=0.6, lw=0)
    gap = day.diff().max()
    each = f"in {gap:g} days" if gap > 1 else "a day"
    right.set(title="The cases that were reported to it", ylabel=f"cases {each}", ylim=(0, None))
    for axes in (left, right):
        axes.set(xlabel="day", xlim=(0, max(day.max(), 1.0)))


def _figure(table: pd.DataFrame, colour: dict[str, str]) -> Figure:
    names = list(dict.fromkeys(table["policy"]))[:MOST_DRAWN]
    title = "The estimate from the reports, over the truth, in the first run"
    figure, panels = new_figure(title, len(names), 2, height=3.0)
    for name, left, right in zip(names, panels[::2], panels[1::2], strict=True):
        _draw(left, right, table[table["policy"] == name], colour[name])
    return figure


def estimate_sections(result: Saved) -> list[Section]:
    if (table := result.tables.get("estimates")) is None or table.empty:
        return []
    policies = result.summary["policies"]
    chart = Chart(
        "estimates",
        lambda: _figure(table, colours(policies)),
        "Each estimate uses only what had been reported by its day.",
    )
    heading = "Days on which the 90% band held the truth (%)"
    held = pd.DataFrame(
        {"Policy": name, heading: with_interval(entry["band_held_pct"], 3)}
        for name, entry in policies.items()
        if entry["band_held_pct"]
    )
    meaning = "Over the runs, counting the days on which at least 0.1% of people were infected:"
    return [Section("What the policy believed", [chart, meaning, held])]
