"""Who is infected, dies and is confined, and where transmission happens."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.views.parts import Chart, Saved, Section
from experiments.views.plots import colours, new_figure, plain

RATES = {
    "attack_pct_in_band": ("Ever infected", "% of the age band"),
    "deaths_pct_in_band": ("Deaths", "% of the age band"),
    "days_confined_in_band": ("Confinement", "days a person"),
    "vaccinated_pct_in_band": ("Vaccinated", "% of the age band"),
}
ATTACK, DEATHS = "part_of_attack_pct", "part_of_total_deaths_pct"
SHARE = "share_of_infections_pct"
MOST_LABELS = 30
PER_100K = 1000
"""From per cent."""


def _of(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    return table[table["metric"] == metric]


def _bars(axes: Axes, rows: pd.DataFrame, key: str, colour: Mapping[str, str]) -> None:
    """A group of bars for each band or layer, from the top down."""
    places = {name: place for place, name in enumerate(rows[key].unique())}
    policies = rows.groupby("policy", sort=False)
    height = 0.8 / len(policies)
    for rank, (policy, own) in enumerate(policies):
        middle = own[key].map(places).to_numpy(float) - 0.4 + (rank + 0.5) * height
        mean, low, high = own[["mean", "low", "high"]].to_numpy(float).T
        axes.barh(middle, mean, height, color=colour[str(policy)], label=plain(policy))
        axes.hlines(middle, low, high, color="black", lw=0.9)
    every = -(-len(places) // MOST_LABELS)
    axes.set_yticks(list(places.values())[::every], [plain(name) for name in places][::every])
    axes.set(ylim=(len(places) - 0.5, -0.5), xlim=(0, None))


def _height(table: pd.DataFrame, key: str) -> float:
    bars = table[key].nunique() * (table["policy"].nunique() + 1)
    return float(np.clip(1.2 + 0.1 * bars, 2.8, 9))


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _by_age(table: pd.DataFrame, colour: Mapping[str, str]) -> Figure:
    first, *others = RATES
    shown = [first, *(metric for metric in others if _of(table, metric)["mean"].any())]
    height = _height(table, "age_band")
    figure, panels = new_figure("How each age band fares", 1, len(shown), height, sharey=True)
    for metric, axes in zip(shown, panels, strict=True):
        _bars(axes, _of(table, metric), "age_band", colour)
        axes.set(title=RATES[metric][0], xlabel=RATES[metric][1])
    panels[0].set(ylabel="age in years")
    _legend(figure, panels[0])
    return figure


def _by_layer(table: pd.DataFrame, colour: Mapping[str, str]) -> Figure:
    rows = table[table["layer"].isin(_of(table, SHARE)["layer"])]
    figure, panels = new_figure(
        "Where people are infected", 1, 2, _height(rows, "layer"), sharey=True
    )
    for metric, axes in zip((ATTACK, SHARE), panels, strict=True):
        _bars(axes, _of(rows, metric), "layer", colour)
    panels[0].set(title="Infections", xlabel="per 100 people")
    panels[1].set(title="Share of the policy's infections", xlabel="%")
    _legend(figure, panels[0])
    return figure


def _changes(rows: pd.DataFrame, key: str, heading: str, factor: float = 1.0) -> pd.DataFrame:
    """A row for each band or layer: the baseline's value, and each other policy's difference."""
    lines: dict[str, dict[str, str]] = {}
    for row in rows.to_dict("records"):
        policy, baseline = row["policy"], row["against"]
        title, names = f"Under '{policy}'", ("mean", "low", "high")
        if policy != baseline:
            title = f"'{policy}' minus '{baseline}'"
            names = ("difference", "difference_low", "difference_high")
        mean, low, high = factor * np.array([row[name] for name in names], float)
        line = lines.setdefault(row[key], {heading: row[key]})
        line[title] = with_interval({"mean": mean, "low": low, "high": high}, 3)
    return pd.DataFrame(lines.values()).fillna(number(None))


def breakdown_sections(result: Saved) -> list[Section]:
    colour, sections = colours(result.summary["policies"]), []
    intervals = "Bars are means of the runs, and lines their 95% intervals."
    if (ages := result.tables.get("by_age")) is not None:
        parts: list[str | pd.DataFrame | Chart] = [
            Chart("by-age", lambda: _by_age(ages, colour), intervals)
        ]
        if _of(ages, DEATHS)["mean"].any():
            parts += [
                "Deaths per 100,000 of the whole population, so that each column adds up to its "
                "total. Differences are paired.",
                _changes(_of(ages, DEATHS), "age_band", "Age", PER_100K),
            ]
        sections.append(Section("By age", parts))
    if (layers := result.tables.get("by_layer")) is not None:
        caption = f"{intervals} First and imported cases come from outside."
        parts = [
            Chart("by-layer", lambda: _by_layer(layers, colour), caption),
            "Infections per 100 people, which add up to the attack rate. Differences are paired.",
            _changes(_of(layers, ATTACK), "layer", "Layer"),
        ]
        sections.append(Section("Where transmission happens", parts))
    return sections
