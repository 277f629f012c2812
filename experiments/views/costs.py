"""The parts of a report that show the account of costs, and what each policy buys and uses."""

import math
import textwrap
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from experiments.analysis.formatting import listed, number, rounded, with_interval
from experiments.analysis.wording import FRONTIER, SOURCES
from experiments.views.parts import Chart, Saved, Section
from experiments.views.plots import GREY, PALETTE, colours, label, new_figure, plain
from planner.costs import COST_UNIT

MAX_PANELS, MAX_ROWS = 6, 120
CELL_WIDTH = 20
COLUMNS = {
    "deaths_averted_per_100k": "Deaths averted per 100,000",
    "extra_days_confined_per_person": "Extra days confined a person",
    "extra_tests_per_person": "Extra tests a person",
    "extra_economic_cost_per_person": "Extra economic cost a person",
    "cost_per_death_averted": "Cost of each death averted",
}
PRICES = {
    "death": "A death: the value of a life",
    "illness_day": "A day of illness",
    "hospital_day": "A day in hospital",
    "work_day": "A day of work lost",
    "school_day": "A day of school lost",
    "confined_day": "Any other day confined",
    "test": "A test",
    "interview": "An interview by tracers",
    "notice": "A notice to a contact",
    "dose": "A dose of vaccine",
    "discount_per_year": "Discount rate, a year",
    "work_from_home": "Share of work kept at home",
}

Compared = Mapping[str, Mapping[str, Any]]
"""A summary's `trade_offs`, under words that say where each was found. A lone one needs none."""


def _where(heading: str, where: str) -> dict[str, str]:
    return {heading: where} if where else {}


def _wrapped(text: str) -> str:
    parts = text.split(", ")
    return ",\n".join(textwrap.fill(part, CELL_WIDTH, break_long_words=False) for part in parts)


def _trade_offs(compared: Compared, heading: str) -> pd.DataFrame:
    def cell(entry: Mapping[str, Any], key: str) -> str:
        if entry[key]["mean"] is None:
            return textwrap.fill(entry["verdict"], CELL_WIDTH)
        mean, _, interval = rounded(entry[key]).partition(" ")
        return f"{mean}\n{textwrap.fill(interval, CELL_WIDTH)}"

    return pd.DataFrame(
        _where(heading, _wrapped(where))
        | {"Policy": _wrapped(name)}
        | {words: cell(entry, key) for key, words in COLUMNS.items()}
        for where, found in compared.items()
        for name, entry in found["policies"].items()
        if name != found["baseline"]
    )


def _cheapest(compared: Compared, heading: str) -> pd.DataFrame:
    def start(value: Mapping[str, Any]) -> str:
        unbounded = value["mean"] and not value["ci95"]
        return rounded(value) + " (may be chance)" * bool(unbounded)

    return pd.DataFrame(
        _where(heading, where)
        | {
            "From a value of a life of": start(step["from_value_of_life"]),
            "The lowest cost is that of": listed(step["names"]),
        }
        for where, found in compared.items()
        for step in found["cheapest"] or ()
    )


def _draw(axes: Axes, policies: Mapping[str, Any], colour: Mapping[str, str] | None) -> None:
    """Without a colour for each policy, those on the frontier are named where they lie."""
    corners: dict[tuple[float, float], str] = {}
    for name, entry in policies.items():
        cost, deaths = entry["economic_cost_per_person"], entry["deaths_per_100k"]
        x, y, efficient = cost["mean"], deaths["mean"], entry["standing"] == FRONTIER
        shade = colour[name] if colour else PALETTE[0] if efficient else GREY
        if cost["ci95"]:
            axes.plot(cost["ci95"], [y, y], [x, x], deaths["ci95"], color=shade, lw=0.8, alpha=0.6)
        axes.plot(x, y, "o" if efficient else "X", color=shade, ms=10, mec="white", zorder=3)
        if efficient:
            corners.setdefault((x, y), name)
    axes.plot(*zip(*sorted(corners), strict=True), color="black", lw=1)
    if not colour:
        for k, (at, name) in enumerate(sorted(corners.items()), 1):
            axes.annotate(str(k), at, xytext=(-11, -11), textcoords="offset points")
            axes.plot([], [], " ", label=plain(f"{k}: {name}"))
        axes.legend(handlelength=0, fontsize=8)
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.10g}")
    axes.locator_params(nbins=5)


def _title(compared: Compared) -> str:
    standings = [
        (name, entry["standing"])
        for found in compared.values()
        for name, entry in found["policies"].items()
    ]
    dominated = [f"'{name}'" for name, standing in standings if standing != FRONTIER]
    if not dominated:
        return "No policy is dominated: each has the lowest cost at some value of a life"
    if len(compared) == 1 and len(listed(dominated)) < 60:
        return f"On average, {listed(dominated)} {'are' if dominated[1:] else 'is'} dominated"
    return f"On average, {len(dominated)} of the {len(standings)} outcomes are dominated"


def _frontier(compared: Compared) -> Figure:
    across = 2 if len(compared) == 4 else min(len(compared), 3)
    rows = math.ceil(len(compared) / across)
    figure, panels = new_figure(
        _title(compared), rows, across, 4.2 if rows == 1 else 3.2, sharex=True, sharey=True
    )
    shades = colours(name for found in compared.values() for name in found["policies"])
    colour = shades if len(set(shades.values())) == len(shades) else None
    for axes, (where, found) in zip(panels, compared.items(), strict=False):
        _draw(axes, found["policies"], colour)
        axes.set_title(plain(textwrap.fill(where, 100 // across)))
    for axes in panels[: len(compared)][-across:]:
        axes.set_xlabel(f"Economic cost ({COST_UNIT})")
        axes.tick_params(labelbottom=True)
    for axes in panels[::across]:
        axes.set_ylabel("Deaths per 100,000 people")
    for spare in panels[len(compared) :]:
        spare.remove()
    keys = [(plain(name), Line2D([], [], color=c, lw=5)) for name, c in (colour or {}).items()]
    keys += [
        ("frontier", Line2D([], [], color="black", lw=1, marker="o")),
        ("dominated", Line2D([], [], color="black", ls="", marker="X", ms=8, mec="white")),
    ]
    names, handles = zip(*keys, strict=True)
    columns = max(2, min(len(keys), 130 // (8 + max(map(len, names)))))
    figure.legend(handles, names, loc="outside lower center", ncols=columns)
    return figure


def trade_off_sections(compared: Compared, heading: str = "", drawn: bool = True) -> list[Section]:
    """`heading` is that of the column which says where. A policy with no rival shows nothing."""
    compared = {where: found for where, found in compared.items() if len(found["policies"]) > 1}
    if not compared:
        return []
    baselines = listed(list(dict.fromkeys(f"'{found['baseline']}'" for found in compared.values())))
    parts: list[str | pd.DataFrame | Chart] = [
        f"Each policy is paired with {baselines} by common random numbers, and brackets hold 95% "
        "intervals. The economic cost is that of everything but deaths. A death averted has a cost "
        "only where deaths clearly fall and money is not clearly saved.",
        *_at_most(_trade_offs(compared, heading), "trade_offs.csv"),
    ]
    if drawn and len(compared) <= MAX_PANELS:
        caption = (
            "Lower and further left is better. Another policy, or a mix of two, has fewer deaths "
            "and a lower cost than a dominated one, on average. Thin lines are 95% intervals."
        )
        parts.append(Chart("frontier", partial(_frontier, compared), caption))
    ranges: list[str | pd.DataFrame] = [
        "The cost is the economic cost, plus the value of a life for each death. As that value "
        "rises, the lowest mean cost passes from one policy to the next.",
        *_at_most(_cheapest(compared, heading), "value_of_life.csv"),
    ]
    if any(found["cheapest"] is None for found in compared.values()):
        ranges.append("Where costs are discounted, these values need a costs.death above 0.")
    return [
        Section("What each policy buys, and what it uses", parts),
        Section("The value of a life at which the ranking by cost changes", ranges),
    ]


def _at_most(table: pd.DataFrame, file: str) -> list[str | pd.DataFrame]:
    if len(table) <= MAX_ROWS:
        return [table]
    return [table.head(MAX_ROWS), f"These are the first {MAX_ROWS} rows; {file} holds them all."]


def account_table(columns: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each metric. Each column holds estimates, or plain numbers, by metric."""

    def shown(value: Any) -> str:
        return with_interval(value) if isinstance(value, Mapping) else number(value)

    return pd.DataFrame(
        {"Metric": label(metric)}
        | {name: shown(own[metric]) if metric in own else "" for name, own in columns.items()}
        for metric in next(iter(columns.values()))
    )


def price_sections(result: Saved) -> list[Section]:
    """None for a result from before the account."""
    if "prices" not in result.summary:
        return []
    prices, varied = (
        result.summary["prices"],
        result.summary.get("options", result.summary).get("vary", {}),
    )

    def source(key: str) -> str:
        if f"costs.{key}" in varied:
            return "varied in this study"
        usual = "illustrative" if prices["values"][key] else "none by default"
        return "the scenario" if key in prices["given"] else SOURCES.get(key, usual)

    table = pd.DataFrame(
        {
            "Price": PRICES.get(key, key),
            "Key": f"costs.{key}",
            "Value": ", ".join(
                each if isinstance(each, str) else f"{each:,.10g}"
                for each in varied.get(f"costs.{key}", [value])
            ),
            "Source": source(key),
        }
        for key, value in prices["values"].items()
    )
    text = (
        "Most default prices are illustrative, and all are in US dollars. Put your own in the "
        "scenario's [costs] table, all in one currency, before relying on a cost."
    )
    return [Section("The prices used", [text, table])]
