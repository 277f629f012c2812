"""Figures of epidemics over time and on the policy map, shared by several reports."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from experiments.analysis.formatting import number
from experiments.views.plots import GREY, colours, new_figure, plain


class Labels(NamedTuple):
    title: str
    unit: str


PANELS = {
    "infected_pct": Labels("Infected", "% of people"),
    "deaths_pct": Labels("Deaths so far", "% of people"),
    "not_at_work_pct": Labels("At home or isolated", "% of people"),
    "output_pct": Labels("Output", "% of usual"),
    "tested_pct_per_week": Labels("Tests", "% of people a week"),
    "reproduction_number": Labels("Reproduction number", "infections by each case"),
}
FEW_CASES_SHARE = 0.01
"""Below this share of its peak, an epidemic is all but over and its R is mostly noise."""


def band(bands: pd.DataFrame, policy: str, series: str) -> pd.DataFrame:
    return bands[(bands["policy"] == policy) & (bands["series"] == series)]


def last_eventful_day(mean_field: pd.DataFrame, bands: pd.DataFrame | None) -> float:
    infected = mean_field[["day", "infected_pct"]]
    if bands is not None:
        upper = bands[bands["series"] == "infected_pct"].rename(columns={"p95": "infected_pct"})
        infected = pd.concat([infected, upper[["day", "infected_pct"]]])
    busy = infected[
        infected["infected_pct"] >= FEW_CASES_SHARE / 2 * infected["infected_pct"].max()
    ]
    return float(max(1.0, min(1.1 * busy["day"].max(), mean_field["day"].max())))


def _legend(figure: Figure, colour: dict[str, str], keys: list[Line2D | Patch]) -> None:
    handles = [*(Line2D([], [], color=c, lw=3) for c in colour.values()), *keys]
    labels = [*map(plain, colour), *(str(key.get_label()) for key in keys)]
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=min(len(handles), 5 if len(handles) > 6 else 6),
    )


def _keys(simulated: bool) -> list[Line2D | Patch]:
    dashed = Line2D([], [], color="black", ls="--", lw=1.2, label="mean field")
    return (
        [dashed, Line2D([], [], color="black", lw=1.4, label="mean of runs")]
        if simulated
        else [dashed]
    )


def legend_of_paths(
    figure: Figure, colour: dict[str, str], simulated: bool, more: Sequence[Line2D] = ()
) -> None:
    shaded = [Patch(color="black", alpha=0.18, lw=0, label="90% of runs")] if simulated else []
    _legend(figure, colour, [*_keys(simulated), *shaded, *more])


def over_time(mean_field: pd.DataFrame, bands: pd.DataFrame | None = None) -> Figure:
    """Dashed mean-field paths, over the simulated means and bands if there are any."""
    colour = colours(mean_field["policy"])
    tested = mean_field["tested_pct_per_week"].max() > 0 or (
        bands is not None and bands["mean"][bands["series"] == "tested_pct_per_week"].max() > 0
    )
    shown = [
        name for name in PANELS if name in mean_field and (tested or name != "tested_pct_per_week")
    ]
    if bands is None:
        peaks = mean_field.groupby("policy")["infected_pct"].max()
    else:
        peaks = bands[bands["series"] == "infected_pct"].groupby("policy")["mean"].max()
    title = f"Infections peak at {number(peaks.max(), 3)}% under '{peaks.idxmax()}'"
    if peaks.idxmin() != peaks.idxmax():
        title += f", and at {number(peaks.min(), 3)}% under '{peaks.idxmin()}'"
    figure, panels = new_figure(title, math.ceil(len(shown) / 2), 2, height=2.7)
    end = last_eventful_day(mean_field, bands)
    for axes, name in zip(panels, shown, strict=False):
        for policy, path in mean_field.groupby("policy", sort=False):
            draw_series(axes, name, path[path["day"] <= end], bands, colour[str(policy)])
        axes.set(title=PANELS[name].title, ylabel=PANELS[name].unit, xlabel="day", xlim=(0, end))
        if name == "reproduction_number":
            axes.axhline(1, color=GREY, lw=0.6)
    for spare in panels[len(shown) :]:
        spare.set_visible(False)
    legend_of_paths(figure, colour, bands is not None)
    return figure


def draw_series(
    axes: Axes, name: str, path: pd.DataFrame, bands: pd.DataFrame | None, colour: str
) -> None:
    axes.plot(path["day"], path[name], "--", color=colour, lw=1.3)
    if bands is None:
        return
    policy = path["policy"].iloc[0]
    runs = band(bands, policy, name)
    keep = (runs["day"] <= path["day"].max()).to_numpy()
    if name == "reproduction_number":
        infected = band(bands, policy, "infected_pct")["mean"].to_numpy()
        keep = keep & (infected >= FEW_CASES_SHARE * infected.max())
    runs = runs.assign(**{column: runs[column].where(keep) for column in ("mean", "p05", "p95")})
    axes.fill_between(runs["day"], runs["p05"], runs["p95"], color=colour, alpha=0.2, lw=0)
    axes.plot(runs["day"], runs["mean"], color=colour, lw=1.1)


def draw_map(axes: Axes, cells: pd.DataFrame) -> None:
    """The heat map alone, with its colour bar and labels."""
    grid = cells.pivot(index="infected_pct", columns="susceptible_pct", values="sent_home_pct")
    deepest = max(5.0, cells["sent_home_pct"].max())
    mesh = axes.pcolormesh(
        grid.columns, grid.index, grid.to_numpy(), cmap="Purples", vmin=0, vmax=deepest
    )
    axes.figure.colorbar(mesh, ax=axes, label="sent home (%)")
    axes.set(
        xlabel="susceptible (% of people)",
        ylabel="infected (% of people)",
        xlim=(0, 100),
        facecolor="#e9e9e9",
    )
    axes.set_ylim(bottom=0)


def on_policy_map(
    cells: pd.DataFrame, mean_field: pd.DataFrame, bands: pd.DataFrame | None = None
) -> Figure:
    figure, (axes,) = new_figure(
        f"Where '{cells['policy'].iloc[0]}' sends people home, and the way that each epidemic goes",
        height=4.6,
    )
    draw_map(axes, cells)
    colour, halo = colours(mean_field["policy"]), [withStroke(linewidth=3, foreground="white")]
    for policy, path in mean_field.groupby("policy", sort=False):
        style: dict[str, Any] = {"color": colour[str(policy)], "path_effects": halo}
        if bands is not None:
            s, i = (
                band(bands, str(policy), name)["mean"]
                for name in ("susceptible_pct", "infected_pct")
            )
            axes.plot(s, i, lw=1.3, **style)
        axes.plot(path["susceptible_pct"], path["infected_pct"], "--", lw=1.5, **style)
    _legend(figure, colour, _keys(bands is not None))
    return figure


def map_caption(cells: pd.DataFrame) -> str:
    return (
        "The colour is the share sent home among people not known to be immune. "
        "Time runs from right to left. Where the policy also depends on the date or on its last "
        f"orders, they are those of day {cells['day'].iloc[0]:g}, when its lockdown is deepest."
    )
