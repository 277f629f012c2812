"""A declared model's orders and outcomes by group, and its hospital load beside the caps."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import ALL_SETTINGS, CAPPED, DOSES_GIVEN, LOAD, LOCKDOWN
from experiments.views.parts import Chart, Saved, Section
from experiments.views.paths import draw_series, legend_of_paths
from experiments.views.plots import colours, new_figure, plain

RATES = {
    "population_pct": "Share of the people (%)",
    "attack_pct_in_group": "Ever infected (%)",
    "deaths_pct_in_group": "Deaths (%)",
    "days_confined_in_group": "Locked down or withdrawn (days)",
    "vaccinated_pct_in_group": "Vaccinated (%)",
}
UNITS = {LOCKDOWN: "% of the group locked down", DOSES_GIVEN: "doses a day, % of all people"}
CAPPED_SERIES = {"peak_load_pct": LOAD, "deaths_pct": "deaths_pct"}
CAP_LINE: dict[str, Any] = {"color": "black", "ls": ":", "lw": 1.4}
NEAR_CAP = (0.7, 1.3)
MOST_COLUMNS, LEAST_TOP_PCT = 3, 10


def _title(series: str, rows: pd.DataFrame) -> str:
    if series == DOSES_GIVEN:
        return "Who gets the doses, and when"
    if not rows.filter(["mean_field", "mean"]).any(axis=None):
        return "Nobody is locked down"
    return f"Who is locked down, {'where ' * (rows['setting'].nunique() > 1)}and when"


def _orders(series: str, rows: pd.DataFrame, colour: dict[str, str]) -> Figure:
    """A panel for each group, or with several settings a row of them."""
    groups, settings = rows["group"].unique(), rows["setting"].unique()
    places = [(group, setting) for group in groups for setting in settings]
    across = len(settings) if len(settings) > 1 else min(len(groups), MOST_COLUMNS)
    across = 2 if len(settings) == 1 and len(groups) == 4 else across
    down = math.ceil(len(places) / across)
    height = max(1.25, 3.2 / math.sqrt(down))
    figure, panels = new_figure(_title(series, rows), down, across, height, sharey=True)
    where = dict(zip(places, panels, strict=False))
    for (group, setting, policy), own in rows.groupby(["group", "setting", "policy"], sort=False):
        axes, shade, days = where[group, setting], colour[str(policy)], own["day"]
        axes.plot(days, own["mean_field"], "--", color=shade, lw=1.3)
        if "mean" in own:
            axes.fill_between(days, own["p05"], own["p95"], color=shade, alpha=0.2, lw=0)
            axes.plot(days, own["mean"], color=shade, lw=1.1)
    for place, ((group, setting), axes) in enumerate(where.items()):
        named = group if setting == ALL_SETTINGS and len(settings) == 1 else f"{group}: {setting}"
        axes.set(title=plain(named), xlim=(0, max(rows["day"].max(), 1)))
        if place >= len(places) - across:
            axes.set(xlabel="day")
        else:
            axes.tick_params(labelbottom=False)
    for spare in panels[len(places) :]:
        spare.set_visible(False)
    if series == LOCKDOWN:
        top = max(rows.filter(["mean_field", "p95"]).to_numpy().max(), LEAST_TOP_PCT)
        panels[0].set(ylim=(-0.04 * top, 1.04 * top))
    figure.supylabel(UNITS[series], fontsize=10)
    legend_of_paths(figure, colour, "mean" in rows)
    return figure


def _capped(
    mean_field: pd.DataFrame, bands: pd.DataFrame | None, caps: Mapping[str, set[float]]
) -> Figure:
    """`caps` are by series. One that is far below the highest path gets a second, closer panel."""
    colour, shown = colours(mean_field["policy"]), list[tuple[str, bool]]()
    for series in (name for name in (LOAD, "deaths_pct") if name in mean_field):
        if series == LOAD or series in caps:
            shown.append((series, False))
        if 0 < 2 * max(caps.get(series, [0])) < mean_field[series].max():
            shown.append((series, True))
    title = "Deaths, beside their cap"
    if LOAD in mean_field:
        peaks = mean_field.groupby("policy")[LOAD].max()
        title = f"On the mean field, the hospital load peaks at {number(peaks.max(), 3)}%"
        title += f" under '{peaks.idxmax()}'"
        if peaks.idxmin() != peaks.idxmax():
            title += f", and at {number(peaks.min(), 3)}% under '{peaks.idxmin()}'"
    figure, panels = new_figure(title, math.ceil(len(shown) / 2), min(len(shown), 2), 3.0)
    for axes, (series, close) in zip(panels, shown, strict=False):
        for policy, path in mean_field.groupby("policy", sort=False):
            draw_series(axes, series, path, bands, colour[str(policy)])
        _beside_caps(axes, series, caps.get(series, set()), close)
        axes.set(xlabel="day", xlim=(0, max(mean_field["day"].max(), 1)))
    for spare in panels[len(shown) :]:
        spare.set_visible(False)
    keys = [Line2D([], [], label="cap", **CAP_LINE)] if caps else []
    legend_of_paths(figure, colour, bands is not None, keys)
    return figure


def _beside_caps(axes: Axes, series: str, caps: set[float], close: bool) -> None:
    for cap in caps:
        axes.axhline(cap, **CAP_LINE)
    name = "Hospital load" if series == LOAD else "Deaths so far"
    axes.set(title=name + ", near the cap" * close, ylabel="% of people")
    if close:
        axes.set(ylim=(NEAR_CAP[0] * min(caps), NEAR_CAP[1] * max(caps)))


def _caps_table(caps: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    rows = []
    for policy, own in caps.items():
        for metric, each in own.items():
            verdict = "breaks it" if each["mean_field_breaks"] else "meets it"
            row = {
                "Cap": f"{CAPPED[metric]}, {number(each['cap'])}%",
                "Policy": policy,
                "Mean field (%)": f"{number(each['mean_field'])}: {verdict}",
            }
            if "broken_pct" in each:
                row["Runs that break it (%, with 95% interval)"] = with_interval(
                    each["broken_pct"], 3
                )
                row["Their median excess (points)"] = number(each["median_excess"], 2)
                row["Largest excess (points)"] = number(each["largest_excess"], 2)
            rows.append(row)
    return pd.DataFrame(rows).sort_values("Cap", kind="stable")


def _outcomes(table: pd.DataFrame) -> pd.DataFrame:
    lines: dict[tuple[str, str], dict[str, str]] = {}
    for metric, heading in RATES.items():
        rows = table[table["metric"] == metric]
        if not rows.filter(["mean_field", "mean"]).any(axis=None):
            continue
        for row in rows.to_dict("records"):
            cell = number(row["mean_field"], 3)
            if "mean" in row:
                fixed = metric == "population_pct"
                simulated = number(row["mean"], 3) if fixed else with_interval(row, 3)
                cell = f"{simulated}\n[{cell}]"
            names = {"Policy": row["policy"], "Group": row["group"]}
            lines.setdefault((row["policy"], row["group"]), names)[heading] = cell
    return pd.DataFrame(lines.values())


def _load_sections(result: Saved) -> list[Section]:
    mean_field, bands = result.tables["mean_field"], result.tables.get("bands")
    caps, levels = result.summary.get("caps", {}), dict[str, set[float]]()
    for own in caps.values():
        for metric, each in own.items():
            levels.setdefault(CAPPED_SERIES[metric], set()).add(each["cap"])
    if not (levels or LOAD in mean_field):
        return []
    caption = "The load counts each case by its need for a bed." if LOAD in mean_field else ""
    chart = Chart("hospital-load", partial(_capped, mean_field, bands, levels), caption)
    if not levels:
        return [Section("The hospital load", [chart])]
    return [Section("The caps", [chart, _caps_table(caps)])]


def group_sections(result: Saved) -> list[Section]:
    """None unless the model is a declared one."""
    if (orders := result.tables.get("orders_by_group")) is None:
        return []
    colour, totals = colours(orders["policy"]), result.tables["by_group"]
    charts = {
        LOCKDOWN: ("lockdown-by-group", "As ordered, for those who are not known to be immune."),
        DOSES_GIVEN: ("doses-by-group", "A policy that does not choose shares them by population."),
    }
    drawn = [
        Chart(name, partial(_orders, series, orders[orders["series"] == series], colour), caption)
        for series, (name, caption) in charts.items()
        if (orders["series"] == series).any()
    ]
    key = "Rates are among each group's own people."
    if "mean" in totals:
        key += " A cell has the agents' mean and its 95% interval, and then [the mean field]."
    if (orders["setting"] != ALL_SETTINGS).any():
        key += " A day locked down in some settings counts by their share of output."
    return [
        Section("The orders by group", drawn),
        *_load_sections(result),
        Section("How each group fares", [key, _outcomes(totals)]),
    ]
