"""The report of `sweep`."""

import math
import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.analysis.formatting import number, with_interval
from experiments.scenario.grid import describe, tick
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.extinction import Row, extinction_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import colours, label, new_figure, plain, short_axis
from planner.costs import COST

MAX_PANELS, MAX_HEADLINE_ROWS = 12, 24
LOG_RATIO = 50
"""Values that span this factor get a logarithmic axis."""


def _draw_policy(axes: Axes, rows: pd.DataFrame, key: str, values: list[Any], colour: str) -> None:
    is_text = isinstance(values[0], str)
    rows = rows.assign(x=rows[key].map(values.index) if is_text else rows[key]).sort_values("x")
    x, mean, low, high = (rows[name].to_numpy(float) for name in ("x", "mean", "low", "high"))
    if is_text or len(values) == 1:
        axes.errorbar(x, mean, np.nan_to_num([mean - low, high - mean]), fmt="none", color=colour)
        axes.plot(x, mean, "o", color=colour)
        axes.plot(x, rows["mean_field"], "_", color=colour, ms=22)
    else:
        axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        axes.plot(x, mean, "o-", color=colour, ms=4)
        axes.plot(x, rows["mean_field"], "--", color=colour)


def _figure(vary: dict[str, list[Any]], rows: pd.DataFrame, name: str) -> Figure:
    """The key with most values runs along the axis, and the others make the panels."""
    key = max(
        vary, key=lambda k: (not isinstance(vary[k][0], str) and len(vary[k]) > 1, len(vary[k]))
    )
    values, others = vary[key], [k for k in vary if k != key]
    panels = list(rows.groupby(others, sort=False))[:MAX_PANELS] if others else [((), rows)]
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    least, most = (number(end, 3) for end in rows["mean"].agg(["min", "max"]))
    title = f"{name} runs from {least} to {most} over the grid"
    figure, every = new_figure(title, math.ceil(len(panels) / across), across, 3.2, sharey=True)
    colour = colours(rows["policy"])
    for axes, (fixed, panel) in zip(every, panels, strict=False):
        for policy, own in panel.groupby("policy", sort=False):
            _draw_policy(axes, own, key, values, colour[str(policy)])
        if isinstance(values[0], str):
            names = [plain(value if len(value) <= 20 else f"…{value[-19:]}") for value in values]
            axes.set_xticks(range(len(values)), names, rotation=30 * (len(values) > 3))
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif min(values) > 0 and max(values) >= LOG_RATIO * min(values):
            axes.set_xscale("log")
        heading = textwrap.fill(describe(dict(zip(others, fixed, strict=True))), 100 // across)
        axes.set(title=plain(heading), xlabel=plain(key))
    for axes in every[::across]:
        axes.set_ylabel(short_axis(name))
    for axes in every[len(panels) :]:
        axes.remove()
    dots = [Line2D([], [], marker="o", color=shade) for shade in colour.values()]
    figure.legend(dots, [*map(plain, colour)], loc="outside lower center", ncols=5)
    return figure


def _listing(keys: list[str], rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            **{key: tick(row[key]) for key in keys},
            "Policy": row["policy"],
            "Mean field": row["mean_field"],
            "Simulated (95% interval)": with_interval(row),
        }
        for row in rows.to_dict("records")
    )


def page(result: Saved) -> Page:
    summary, table, vary = result.summary, result.tables["sweep"], result.summary["vary"]
    main = summary["metric_name"][0].upper() + summary["metric_name"][1:]
    names = {summary["metric"]: main} | {
        metric: label(metric)
        for metric in (COST, "deaths_pct", "attack_pct")
        if metric != summary["metric"] and (table["metric"] == metric).any()
    }
    caption = (
        "Dots are the agents' means, with 95% intervals; dashes are the mean field. "
        f"At most {MAX_PANELS} panels are drawn, and sweep.csv holds every point and metric."
    )
    sections = []
    for metric, name in names.items():
        rows = table[table["metric"] == metric]
        chart = Chart(metric.replace("_", "-"), partial(_figure, vary, rows, name), caption)
        sections.append(Section(name, [chart]))
    fates = (
        Row(
            {"Point": describe(c["point"]), "Policy": c["policy"]},
            c.get("extinction"),
            c["simulated"],
        )
        for c in summary["cases"]
    )
    sections += extinction_sections(fates, [summary["metric"]])
    compared = {describe(found["point"]): found for found in summary.get("trade_offs", ())}
    sections += trade_off_sections(compared, "Point") + price_sections(result)
    listing = _listing(list(vary), table[table["metric"] == summary["metric"]])
    if len(listing) > MAX_HEADLINE_ROWS:
        sections.append(Section(f"{main} at every point", [listing]))
        listing = pd.DataFrame(
            {"Key": key, "Values": textwrap.shorten(", ".join(map(tick, values)), 80)}
            for key, values in vary.items()
        )
    return Page(f"A sweep over {', '.join(vary)}", listing, sections)
