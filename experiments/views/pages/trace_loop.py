"""The part of the report of `trace` that feeds the programme back to the planner."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.views.parts import Chart, Saved, Section
from experiments.views.plots import PALETTE, colours, label, loss_name, new_figure, short_axis
from planner.costs import COST

INFECTED, SUSCEPTIBLE = "signal_if_infected", "signal_if_susceptible"
AXIS_NAMES = {
    INFECTED: "Weekly chance of a signal if infected",
    SUSCEPTIBLE: "Weekly chance of a signal if susceptible",
}
ARMS = {
    "programme": "The programme, and the planner told of its signal",
    "planner_not_told": "The programme, and the planner of round 1",
    "signal_only": "The programme with no quarantine, and the same planner",
    "no_tracing": "No tracing, and a planner who knows it",
    "no_tracing_no_policy": "No tracing and no policy",
    "policy": "The programme, and the policy '{}'",
    "policy_no_tracing": "No tracing, and the policy '{}'",
}


def _shown(row: Mapping[Any, Any], name: str) -> str:
    cells = {"mean": row[name], "low": row[f"{name}_low"], "high": row[f"{name}_high"]}
    return with_interval(cells, 3)


def _measured(row: Mapping[Any, Any]) -> dict[str, str]:
    return {"If infected": _shown(row, INFECTED), "If susceptible": _shown(row, SUSCEPTIBLE)}


def _map(summary: dict[str, Any], cells: pd.DataFrame, places: pd.DataFrame) -> Figure:
    gain = cells.pivot(index=INFECTED, columns=SUSCEPTIBLE, values="gain")
    programme, *others = places.to_dict("records")
    title = f"The planner expects to gain {number(programme['gain'], 3)} with this signal"
    figure, (axes,) = new_figure(title, height=4.6)
    flat = np.ptp(gain.to_numpy()) < 1e-9
    levels = gain.iloc[0, 0] + np.array([-0.5, 0.5]) if flat else 12
    filled = axes.contourf(gain.columns, gain.index, gain.to_numpy(), levels, cmap="cividis")
    words = "Cost saved" if summary["loss"] == COST else "Welfare gain"
    figure.colorbar(filled, label=short_axis(f"{words} ({summary['loss_unit']})"))
    box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": "none", "alpha": 0.85}
    for place in (*others, programme):
        own = place is programme
        x, y = max(place[SUSCEPTIBLE], gain.columns[0]), place[INFECTED]
        colour, marker = (PALETTE[1], "D") if own else ("white", "o")
        axes.plot(x, y, marker, color=colour, mec="black", ms=8, clip_on=False, zorder=4)
        # Germany lies just left of Australia, and the model's own signals may be a country's.
        crowded = place["place"] in ("Germany", "No tracing") and x > 0.001
        left = crowded or x > 0.1
        axes.annotate(
            f"{place['place']}: {number(place['gain'], 3)}",
            (x, y),
            xytext=(-9 if left else 9, -14 if own else 6),
            textcoords="offset points",
            ha="right" if left else "left",
            bbox=box,
        )
    axes.set(xscale="log", xlabel=AXIS_NAMES[SUSCEPTIBLE], ylabel=AXIS_NAMES[INFECTED])
    return figure


def _by_prevalence(table: pd.DataFrame) -> Figure:
    low, high = table[INFECTED].min(), table[INFECTED].max()
    title = f"The infected's chance of a signal ranges from {low:.2f} to {high:.2f}"
    figure, both = new_figure(title, 1, 2)
    colour = colours(table["interviews_per_1000"])
    for axes, name in zip(both, AXIS_NAMES, strict=True):
        for capacity, rows in table.groupby("interviews_per_1000", sort=False):
            x, shade = rows["infected_pct"], colour[str(capacity)]
            ends = (rows[f"{name}_{end}"].to_numpy(float) for end in ("low", "high"))
            axes.fill_between(x, *ends, color=shade, alpha=0.2, lw=0)
            axes.plot(x, rows[name], "o-", color=shade, ms=4, label=capacity)
        axes.set(xscale="log", xlabel="Infected (% of people)", ylabel=AXIS_NAMES[name])
        axes.set_ylim(bottom=0)
    both[1].legend(title="Daily interviews per 1,000 people")
    return figure


def loop_sections(result: Saved) -> list[Section]:
    summary, tables = result.summary, result.tables
    loss = loss_name(summary).capitalize()
    rounds = pd.DataFrame(
        {
            "Round": row["round"],
            "Believed if infected": number(row[f"believed_{INFECTED}"], 3),
            "Believed if susceptible": number(row[f"believed_{SUSCEPTIBLE}"], 3),
            **_measured(row),
            loss: _shown(row, "loss"),
        }
        for row in tables["loop"].to_dict("records")
    )
    loop = (
        "From here on the programme is the scenario's own, and the planner gives the orders. In "
        "each round it is solved with the weekly chances of a signal that it believes, and the "
        "chances that follow on the agents are measured. They are the next beliefs."
    )
    signals: list[str | pd.DataFrame | Chart] = [
        pd.DataFrame(
            {"Daily interviews per 1,000 people": row["interviews_per_1000"], **_measured(row)}
            for row in tables["capacity"].to_dict("records")
        )
    ]
    if "prevalence" in tables:
        caption = "Weeks are grouped by the share infected at their start. Bands are 95% intervals."
        signals.append(Chart("signals", partial(_by_prevalence, tables["prevalence"]), caption))
    on_map = Chart(
        "map",
        partial(_map, summary, tables["map"], tables["places"]),
        "The mean-field gain over no policy, for this scenario's parameters and each country's "
        "signals. The planner values a signal only for the orders that it allows, and knows "
        "nothing of quarantine. A chance of 0 is drawn at the left edge.",
    )
    worth = pd.DataFrame(
        {
            "On the agents": ARMS[name].format(summary["policy"]),
            loss: with_interval(arm["loss"], 3),
            "Above the first row": with_interval(arm["above_programme"], 3),
            "Deaths (%)": with_interval(arm["deaths_pct"], 3),
        }
        | (
            {label(COST): with_interval(arm[COST], 3)}
            if COST in arm.keys() - {summary["loss"]}
            else {}
        )
        for name, arm in summary["loop"]["on_agents"].items()
    )
    return [
        Section("The signal, fed back to the planner", [loop, rounds]),
        Section("The signal, by capacity and prevalence", signals),
        Section("What the programme is worth", [on_map, worth]),
    ]
