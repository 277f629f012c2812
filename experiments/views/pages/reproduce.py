"""The report of `reproduce`."""

import math
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from experiments.analysis.agreement import CLOSE, DIFFERS, MATCH, as_computed, as_printed
from experiments.views.drawings import Drawing, Panel, saved_drawings
from experiments.views.pages.outbreak_control import outbreak_section, side_by_side
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import colours, new_figure, plain

MARKS = {MATCH: "✓", CLOSE: "≈", DIFFERS: "✗"}
AXES = {
    "day": "day",
    "week": "week",
    "start_week": "start (week)",
    "end_week": "end (week)",
    "replan_week": "week in which the plan is made",
    "susceptible_pct": "susceptible (% of people)",
    "infected_pct": "infected (% of people)",
    "deaths_pct": "% of people",
    "deaths_averted_pct": "% of people",
    "locked_down_pct": "% of people",
    "lockdown_pct": "lockdown rate (%)",
    "later_lockdown_pct": "lockdown rate (%)",
    "employment_pct": "% of usual",
    "output_pct": "% of usual",
    "consumption_pct": "% of usual",
    "tested_pct_per_week": "% of people a week",
    "reproduction_number": "new cases for each that ends",
    "welfare_loss_pct": "welfare loss (% of output,\nas a permanent equivalent)",
    "welfare_loss_usd": "welfare loss ($ a person)",
    "vaccine_value_busd": "value of a vaccine ($ billion)",
}


def page(result: Saved) -> Page:
    papers, title = result.summary["papers"], "The papers' results, printed and computed"
    on_agents = []
    if experiment := result.summary.get("outbreak_control"):
        table = result.tables["outbreak_control"]
        on_agents.append(outbreak_section(experiment, table, listing=bool(papers)))
        if not papers:
            return Page(title, side_by_side(table), on_agents)
    headline = pd.DataFrame(
        {
            "Model": model,
            "Numbers in": source,
            "Printed": entry[source]["printed"],
            **{name.capitalize(): entry[source][name] for name in MARKS},
        }
        for model, entry in papers.items()
        for source in ("tables", "text")
        if entry[source]["printed"]
    )
    key = (
        f"A cell holds the printed number, then ours. {MARKS[MATCH]} marks a match: ours rounds "
        f"to the printed number, or into the printed range. {MARKS[CLOSE]} marks a close one: "
        f"within {result.summary['close_share']:.0%} of it. {MARKS[DIFFERS]} marks any other. "
        "The tables of results are complete; the numbers from the text are a selection. Every "
        "figure of a planner is drawn from our own solutions, for an infinite population."
    )
    sections = [_section(model, entry, result) for model, entry in papers.items()]
    return Page(title, headline, [Section("How to read the tables", [key]), *sections, *on_agents])


def _section(model: str, entry: dict[str, Any], result: Saved) -> Section:
    rows = result.tables["comparison"]
    rows = rows[rows["model"] == model]
    rows = rows.assign(
        theirs=rows["printed"].map(as_printed),
        ours=[
            f"{as_computed(row.printed, row.computed)} {MARKS[row.verdict]}"
            for row in rows.itertuples()
        ],
    )
    parts: list[str | pd.DataFrame | Chart] = [entry["differences"]]
    for title, cells in rows[rows["source"] == "table"].groupby("where", sort=False):
        parts += [str(title), _side_by_side(cells)]
    headings = {
        "quantity": "Quantity",
        "theirs": "Printed",
        "ours": "Computed",
        "case": "Case",
        "where": "Where",
    }
    quoted = rows[rows["source"] == "text"][list(headings)].rename(columns=headings)
    parts += ["Second-hand numbers:" if entry.get("caveat") else "Numbers in the text:", quoted]

    tables = {
        name.removeprefix(f"{model}_"): table
        for name, table in result.tables.items()
        if name.startswith(f"{model}_")
    }
    colour = colours(line for table in tables.values() for line in table.get("line", ()))
    for name, drawing in saved_drawings(model, entry).items():
        draw = partial(_figure, drawing, tables, colour)
        parts.append(Chart(f"{model}-{name}", draw, drawing.caption))
    return Section(entry["paper"], parts)


def _side_by_side(cells: pd.DataFrame) -> pd.DataFrame:
    both = cells.assign(both=cells["theirs"] + " / " + cells["ours"])
    grid = both.pivot(index="case", columns="quantity", values="both").fillna("")
    return grid.loc[cells["case"].unique(), cells["quantity"].unique()].reset_index(names="Case")


def _figure(drawing: Drawing, tables: dict[str, pd.DataFrame], colour: dict[str, str]) -> Figure:
    rows = math.ceil(len(drawing.panels) / drawing.columns)
    figure, panels = new_figure(drawing.title, rows, drawing.columns, 3.7 if rows == 1 else 2.9)
    keys: dict[str, Line2D] = {}
    for axes, panel in zip(panels, drawing.panels, strict=True):
        axes.set(title=panel.title, xlabel=plain(AXES[panel.x]), ylabel=plain(AXES[panel.y]))
        axes.margins(x=0.01)
        if panel.heat:
            table, column = panel.heat
            _heat(axes, panel, tables[table], column)
        _lines(axes, panel, tables[panel.lines or drawing.lines], colour)
        keys |= {str(line.get_label()): line for line in axes.lines}
    columns = len(keys) if len(keys) <= 5 else 4
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns)
    return figure


def _of_setting(panel: Panel, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["setting"] == panel.setting] if panel.setting else table


def _heat(axes: Axes, panel: Panel, table: pd.DataFrame, column: str) -> None:
    grid = _of_setting(panel, table).pivot(index=panel.y, columns=panel.x, values=column)
    mesh = axes.pcolormesh(grid.columns, grid.index, grid.to_numpy(), cmap="Purples")
    axes.figure.colorbar(mesh, ax=axes, label=plain(AXES[column]))
    axes.set(facecolor="#e0e0e0", xlim=axes.get_xlim(), ylim=axes.get_ylim())


def _lines(axes: Axes, panel: Panel, table: pd.DataFrame, colour: dict[str, str]) -> None:
    halo = [withStroke(linewidth=3, foreground="white")] if panel.heat else []
    for place, (name, line) in enumerate(_of_setting(panel, table).groupby("line", sort=False)):
        style: dict[str, Any] = {"color": colour[str(name)], "label": plain(name)}
        if len(line) > 1:
            dashes = (2.5 * place, (4, 2))  # Staggered, so that lines which coincide all show.
            axes.plot(line[panel.x], line[panel.y], ls=dashes, lw=1.5, path_effects=halo, **style)
        else:  # A point beyond the map, such as an endless lockdown, is drawn on its edge.
            y = line[panel.y].clip(upper=axes.get_ylim()[1])
            axes.plot(line[panel.x], y, "o", ms=8, mec="white", clip_on=False, **style)
