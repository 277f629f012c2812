"""The report of `calibrate growth`."""

import pandas as pd
from matplotlib.figure import Figure

from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, PALETTE, new_figure

HEADINGS = {
    "region": "Region",
    "first_date": "First date",
    "first_active": "Active cases then",
    "reports": "Reports",
    "growth_per_day": "Growth per day",
    "standard_error": "Standard error",
    "transmission_per_day": "Transmission per day",
}


def page(result: Saved) -> Page:
    summary, regions = result.summary, result.tables["regions"]
    shown = ("first_date", "growth_per_day", "standard_error", "transmission_per_day")
    headline = pd.DataFrame([{HEADINGS[name]: summary[name] for name in shown}])
    caption = "Reported active cases and the fitted line. On this scale, steady growth is straight."
    sections = [Section("The fit", [Chart("growth", lambda: _growth(result), caption)])]
    if len(regions) > 1:
        days = pd.to_datetime(regions["first_date"]).dt.date
        table = regions.assign(first_date=days).rename(columns=HEADINGS)
        sections.append(Section("Each region alone", [table]))
    return Page(f"Early growth in {summary['place']}", headline, sections)


def _growth(result: Saved) -> Figure:
    summary, window = result.summary, result.tables["window"]
    figure, (axes,) = new_figure(
        f"Active cases in {summary['place']} change by {summary['growth_per_day']:.3f} a day"
    )
    regions = [rows for _, rows in window.groupby("region", dropna=False)]
    if len(regions) == 1:
        axes.plot(window["day"], window["active"], "o", color=GREY, label="Reported")
        line, unit = window, "people"
    else:
        for rows in regions:
            level = rows["fitted"].iloc[0]
            (each,) = axes.plot(rows["day"], rows["active"] / level, color=GREY, lw=0.6, alpha=0.5)
        each.set_label("A region")
        longest = max(regions, key=lambda rows: rows["day"].max())
        line = longest.assign(fitted=longest["fitted"] / longest["fitted"].iloc[0])
        unit = "times the fitted first day's"
    axes.plot(line["day"], line["fitted"], "--", color=PALETTE[0], lw=2, label="Fitted")
    axes.set(xlabel="Days into the window", ylabel=f"Active cases ({unit})", yscale="log")
    axes.legend()
    return figure
