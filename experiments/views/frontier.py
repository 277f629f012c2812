"""Deaths against economic loss, for uniform and for targeted lockdowns."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import number
from experiments.analysis.wording import (
    BREAKS_CAP,
    FAILED,
    FRONTIER,
    NO_POLICY,
    OWN_OPTIMUM,
    TARGETED,
    UNIFORM,
)
from experiments.views.parts import Chart, Saved, Section
from experiments.views.plots import GREY, PALETTE, label, new_figure

X, Y, LIFE = "deaths_pct", "economic_loss_pct", "value_of_life"
CURVES = {TARGETED: (PALETTE[0], "o", -1), UNIFORM: (PALETTE[1], "s", 1)}
"""Each one's colour, its marker, and the side on which its labels go."""
CROWDED = 0.04
"""Points closer than this share of each axis share a label."""
CAPTION = (
    "Each point is the planner's plan on the mean field, labelled with its value of a life in "
    "years of output per person. Lower and further left is better. The lines only join the points; "
    "a hollow one is beaten by another plan. The economic loss includes the earnings of the dead."
)
METHOD = (
    "A uniform lockdown treats all groups alike, and a targeted one need not. Both share any doses "
    "freely. The curves keep any cap on the hospital load, and lift any cap on deaths. Each "
    "total loss is at its own row's value of a life."
)


def _title(points: pd.DataFrame) -> str:
    """At the scenario's value of a life, or else a middling one where both curves have a plan."""
    solved = points[points["standing"] != FAILED]
    targeted, uniform = (solved[solved["curve"] == curve] for curve in CURVES)
    both = targeted.merge(uniform, on=LIFE, suffixes=("", "_uniform"))
    if both.empty:
        return "Deaths against economic loss"
    own = both[both[LIFE].isin(points[LIFE][points["curve"] == NO_POLICY]) & (both[LIFE] > 0)]
    row = both.iloc[len(both) // 2] if own.empty else own.iloc[0]
    return (
        f"With a life worth {number(row[LIFE], 3)} years of output, a targeted lockdown has a "
        f"total loss of {number(row['total_loss_pct'], 3)}, and a uniform one of "
        f"{number(row['total_loss_pct_uniform'], 3)}"
    )


def _values_of_life(axes: Axes, own: pd.DataFrame, colour: str, side: int) -> None:
    spans = pd.Series({X: axes.get_xlim()[1], Y: axes.get_ylim()[1]})
    apart = (own[[X, Y]].diff().abs() > CROWDED * spans).any(axis=1)
    for _, near in own.groupby(apart.cumsum()):
        ends = dict.fromkeys(number(value, 3) for value in near[LIFE].iloc[[0, -1]])
        axes.annotate(
            " to ".join(ends),
            (near[X].mean(), near[Y].mean()),
            xytext=(7 * side, 7 * side),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="bottom" if side > 0 else "top",
            color=colour,
            fontsize=9,
        )


def _figure(points: pd.DataFrame) -> Figure:
    figure, (axes,) = new_figure(_title(points), height=4.6)
    curves = dict(list(points[points["standing"] != FAILED].groupby("curve", sort=False)))
    for name, (colour, marker, _) in CURVES.items():
        if (own := curves.get(name)) is not None:
            best = own["standing"] == FRONTIER
            style: dict[str, Any] = {"color": colour, "marker": marker}
            axes.plot(own[X][best], own[Y][best], lw=1.2, label=f"{name} lockdown", **style)
            axes.plot(own[X][~best], own[Y][~best], ls="", mfc="white", **style)
    if (own := curves.get(NO_POLICY)) is not None:
        words = NO_POLICY + f", which {BREAKS_CAP}" * bool((own["standing"] == BREAKS_CAP).any())
        axes.plot(own[X], own[Y], "X", color=GREY, ms=10, label=words)
    if (own := curves.get(OWN_OPTIMUM)) is not None:
        words = "the scenario's own optimum"
        axes.plot(own[X], own[Y], "o", color="black", mfc="none", ms=13, label=words)
    axes.update_datalim([(0, 0)])
    axes.margins(0.07)
    axes.set(xlabel=label(X), ylabel=label(Y))
    for name, (colour, _, side) in CURVES.items():
        if name in curves:
            _values_of_life(axes, curves[name], colour, side)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def frontier_sections(result: Saved) -> list[Section]:
    if (points := result.tables.get("frontier")) is None:
        return []
    table = pd.DataFrame(
        {
            "Lockdown": points["curve"],
            "Value of a life": points[LIFE],
            **{label(name): points[name] for name in (X, Y, "total_loss_pct", "peak_load_pct")},
            "Standing": points["standing"].fillna(""),
        }
    )
    chart = Chart("frontier", lambda: _figure(points), CAPTION)
    return [Section("The frontier of deaths and economic loss", [chart, METHOD, table])]
