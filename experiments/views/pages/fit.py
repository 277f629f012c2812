"""The report of `calibrate fit`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, PALETTE, new_figure

PARAMETERS = {
    "transmission_per_day": "Transmission (per day)",
    "initial_cases": "Infected on day 0 (people)",
    "initial_infected": "Infected on day 0 (share)",
    "effectiveness": "Effectiveness of lockdown (share)",
    "infectious_days": "Length of infection (days)",
    "reporting_share": "Infections reported (share)",
    "fatality": "Fatality (share)",
    "delay_days": "Delay of case reports (days)",
    "death_delay_days": "Delay of death reports (days)",
    "r0": "R0",
    "recovery_per_day": "Recovery (per day)",
    "transmission_cut": "Transmission cut by lockdown (share)",
    "r0_in_lockdown": "R0 in lockdown",
}
MEASURES = {"cases": "New cases", "deaths": "Deaths", "active": "Active cases"}
FIT_CAPTION = (
    "Above, the reports and the fitted mean field; the band holds 90% of the reports that this "
    "curve would give. Below, deviance residuals: most should lie within the dotted lines, and "
    "long runs on one side mean that the model has missed something."
)
DRAWS_TEXT = (
    "Outbreaks were simulated at the estimate and fitted again, so the intervals include the "
    "epidemic's own randomness. They take the model, and every value that was held fixed, as "
    "true. To carry them to the policy, run this in the result folder: "
    "epiplan robustness scenario.toml --draws draws.csv"
)


def page(result: Saved) -> Page:
    summary, estimates, every = result.summary, result.tables["estimates"], result.tables["reports"]
    headline = estimates.assign(parameter=estimates["parameter"].map(PARAMETERS))
    headline.columns = ["Parameter", "Estimate", "90% interval: from", "to"]
    charts = [
        Chart(f"fit-{measure}", partial(_fit, summary, reports), FIT_CAPTION)
        for measure in MEASURES
        if len(reports := every[every["measure"] == measure])
    ]
    draws = Chart("draws", partial(_draws, result.tables["draws"]), "The rows of draws.csv.")
    return Page(
        f"The outbreak in {summary['place']}",
        headline,
        [Section("The fit", charts), Section("Uncertainty", [DRAWS_TEXT, draws])],
    )


def _fit(summary: Mapping[str, Any], reports: pd.DataFrame) -> Figure:
    what, dates = MEASURES[reports["measure"].iloc[0]], pd.to_datetime(reports["date"])
    inside = reports["observed"].between(reports["low"], reports["high"]).sum()
    figure, (above, below) = new_figure(
        f"{what} in {summary['place']}: {inside:,} of {len(reports):,} reports lie in the band",
        rows=2,
        height=2.6,
        sharex=True,
        height_ratios=(2, 1),
    )
    low, high = reports["low"], reports["high"]
    above.fill_between(dates, low, high, color=PALETTE[0], alpha=0.2, lw=0, label="90% of reports")
    above.plot(dates, reports["fitted"], "--", color=PALETTE[0], label="Fitted")
    above.plot(dates, reports["observed"], "o", color="black", ms=3, label="Reported")
    if summary["lockdown_start"]:
        span = pd.to_datetime([summary["lockdown_start"], summary["lockdown_end"] or dates.max()])
        start, end = span.to_series().clip(dates.min(), dates.max())
        above.axvspan(start, end, color=GREY, alpha=0.1, lw=0, label="Lockdown")
    above.set(ylabel=f"{what} (people per report)", ylim=(0, None))
    above.legend()
    below.plot(dates, reports["residual"], "o", color="black", ms=3)
    for level in (-2, 0, 2):
        below.axhline(level, color=GREY, lw=0.8, ls=":" if level else "-")
    below.set(xlabel="Date", ylabel="Residual (s.d.)")
    below.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4))
    below.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure


def _draws(draws: pd.DataFrame) -> Figure:
    draws = draws.rename(columns=lambda key: key.removeprefix("params."))
    transmission = draws.pop("transmission_per_day")
    others = [name for name in draws if name in PARAMETERS]
    figure, (first, *rest) = new_figure(
        "Values that the data allow" + (", and how they move together" if others else ""),
        columns=1 + len(others),
        height=2.8,
    )
    first.hist(transmission, bins=20)
    first.set_ylabel("Draws (number)")
    for axes, name in zip(rest, others, strict=True):
        axes.plot(transmission, draws[name], "o", ms=2.5, alpha=0.6)
        axes.set_ylabel(PARAMETERS[name])
    for axes in (first, *rest):
        axes.set_xlabel(PARAMETERS["transmission_per_day"])
        axes.locator_params(axis="x", nbins=4)
    return figure
