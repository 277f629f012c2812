"""The report of `calibrate fit`."""

from collections.abc import Mapping
from functools import partial
from itertools import compress, pairwise
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from experiments.analysis.formatting import number
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, PALETTE, new_figure
from planner.units import WEEK_DAYS

FIRST_RATE = "transmission_per_day"
PARAMETERS = {
    FIRST_RATE: "Transmission (per day)",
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
R_CAPTION = (
    "The effective R is the period's R0 times the susceptible share. The band is its 90% interval. "
    "R steps only on the dates that the fit was given."
)
TODAY_TEXT = (
    "To ask what to do from now on, run this in the result folder: "
    "epiplan robustness today.toml --draws today_draws.csv"
)
FORECAST_CAPTION = (
    "The forecast assumes no further change in transmission or reporting, except any end of a "
    "lockdown that the fit was given. Each week's band is a 90% interval for its reports, which "
    "allows for the parameters, the state today, and chance."
)
RECENT_DAYS, FEWEST_SHOWN = 70, 5
BAND: dict[str, Any] = {"alpha": 0.25, "lw": 0, "label": "90% interval"}

Spans = list[tuple[pd.Timestamp, pd.Timestamp]]


def page(result: Saved) -> Page:
    summary, tables = result.summary, result.tables
    names = {FIRST_RATE: PARAMETERS[FIRST_RATE]} | _later_rates(tables) | PARAMETERS
    rows = tables["estimates"].set_index("parameter")
    headline = rows.loc[[name for name in names if name in rows.index]].rename(names).reset_index()
    headline.columns = ["Parameter", "Estimate", "90% interval: from", "to"]
    every, spans = tables["reports"], _lockdowns(result)
    series = {m: reports for m in MEASURES if len(reports := every[every["measure"] == m])}
    charts = [
        Chart(f"fit-{measure}", partial(_fit, summary, spans, reports), FIT_CAPTION)
        for measure, reports in series.items()
    ]
    sections = [Section("The fit", charts)]
    if "today" in tables:  # Results of earlier releases lack these.
        sections += _course_and_outlook(result, spans, series)
    draws = Chart("draws", partial(_draws, tables["draws"]), "The rows of draws.csv.")
    sections.append(Section("Uncertainty", [DRAWS_TEXT, draws]))
    return Page(f"The outbreak in {summary['place']}", headline, sections)


def _course_and_outlook(
    result: Saved, spans: Spans, series: Mapping[str, pd.DataFrame]
) -> list[Section]:
    summary, tables = result.summary, result.tables
    periods, today, forecast = tables["periods"], tables["today"], tables["forecast"]
    rates = {
        "From": _dates(periods["first_date"]),
        "Lockdown": periods["lockdown"].map({True: "Yes", False: "No"}),
        "Transmission (per day)": _intervals(periods),
        "R0": _intervals(periods, "r0_"),
    }
    course = Chart("reproduction", partial(_reproduction, spans, tables["reproduction"]), R_CAPTION)
    states = {
        "State": today["state"].replace("infected", "latent or infectious").str.capitalize(),
        "People (90% interval)": _intervals(today, whole=True),
    }
    ahead: list[Chart | pd.DataFrame] = []
    for measure, reports in series.items():
        weeks = forecast[forecast["measure"] == measure]
        draw = partial(_forecast, reports, weeks)
        ahead += [Chart(f"forecast-{measure}", draw, FORECAST_CAPTION), _weeks(weeks)]
    return [
        Section("R over time", [course, pd.DataFrame(rates)]),
        Section(
            f"The state on {summary['last_date']}",
            [pd.DataFrame(states), *summary["today_assumes"], TODAY_TEXT],
        ),
        Section("The next four weeks", ahead),
    ]


def _later_rates(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    dates = _dates(tables["periods"]["first_date"]) if "periods" in tables else []
    return {
        f"{FIRST_RATE}_{period}": f"Transmission from {day} (per day)"
        for period, day in enumerate(dates, 1)
    }


def _lockdowns(result: Saved) -> Spans:
    if "periods" not in result.tables:
        start, end = result.summary["lockdown_start"], result.summary["lockdown_end"]
        return [(pd.Timestamp(start), pd.Timestamp(end or pd.Timestamp.max))] if start else []
    periods = result.tables["periods"]
    spans = pairwise([*pd.to_datetime(periods["first_date"]), pd.Timestamp.max])
    return list(compress(spans, periods["lockdown"]))


def _dates(column: pd.Series) -> list[str]:
    return [f"{day:%Y-%m-%d}" for day in pd.to_datetime(column)]


def _intervals(table: pd.DataFrame, prefix: str = "", whole: bool = False) -> list[str]:
    rows = table[[prefix + end for end in ("estimate", "low", "high")]].to_numpy()
    texts = ([f"{x:,.0f}" if whole else number(x, 3) for x in row] for row in rows)
    return [f"{estimate} ({low} to {high})" for estimate, low, high in texts]


def _weeks(weeks: pd.DataFrame) -> pd.DataFrame:
    measure = weeks["measure"].iloc[0]
    columns = {
        "Week ending": _dates(weeks["last_date"]),
        f"{MEASURES[measure]} (90% interval)": _intervals(weeks, whole=True),
    }
    if measure != "active":
        columns["Running total"] = _intervals(weeks, "total_", whole=True)
    return pd.DataFrame(columns)


def _shade(axes: Axes, spans: Spans, dates: pd.Series) -> None:
    for index, span in enumerate(spans):
        start, end = (min(max(day, dates.min()), dates.max()) for day in span)
        axes.axvspan(start, end, color=GREY, alpha=0.1, lw=0, label=None if index else "Lockdown")


def _date_axis(axes: Axes) -> None:
    axes.set_xlabel("Date")
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=4))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _reproduction(spans: Spans, table: pd.DataFrame) -> Figure:
    dates = pd.to_datetime(table["date"])
    figure, (axes,) = new_figure(
        f"R was {_intervals(table)[-1]} on {_dates(dates)[-1]}", height=2.8
    )
    axes.fill_between(dates, table["low"], table["high"], step="post", color=PALETTE[0], **BAND)
    axes.step(dates, table["estimate"], where="post", color=PALETTE[0], label="Estimate")
    axes.axhline(1, color=GREY, lw=0.8, ls=":")
    _shade(axes, spans, dates)
    axes.set(ylabel="Effective R (infections per case)", ylim=(0, None))
    axes.legend()
    _date_axis(axes)
    return figure


def _forecast(reports: pd.DataFrame, weeks: pd.DataFrame) -> Figure:
    measure, ends = weeks["measure"].iloc[0], pd.to_datetime(weeks["last_date"])
    what, is_flow = MEASURES[measure], measure != "active"
    ago = (ends.iloc[0] - pd.to_datetime(reports["date"])).dt.days - WEEK_DAYS
    recent = reports[ago <= max(RECENT_DAYS, ago.iloc[-FEWEST_SHOWN])]
    dates = pd.to_datetime(recent["date"]) - pd.to_timedelta((recent["days"] - 1) / 2, "D")
    outcome = _intervals(weeks, "total_" * is_flow, whole=True)[-1]
    figure, (axes,) = new_figure(
        f"{what}: {outcome} {'over the next' if is_flow else 'in'} four weeks", height=2.8
    )
    fitted = recent["fitted"] / recent["weekday_factor"] / recent["days"]
    axes.plot(
        dates, recent["observed"] / recent["days"], "o", color="black", ms=3, label="Reported"
    )
    axes.plot(dates, fitted, "--", color=PALETTE[0], label="Fitted")
    daily = weeks[["estimate", "low", "high"]] / (WEEK_DAYS if is_flow else 1)
    middles = ends - pd.Timedelta(days=WEEK_DAYS // 2 if is_flow else 0)
    axes.bar(
        middles, daily["high"] - daily["low"], WEEK_DAYS, daily["low"], color=PALETTE[1], **BAND
    )
    label = "Forecast, as the week's mean" if is_flow else "Forecast"
    axes.plot(middles, daily["estimate"], "D", color=PALETTE[1], ms=4, label=label)
    axes.use_sticky_edges = False
    axes.set(ylabel=f"{what} (people{' a day' * is_flow})", ylim=(0, None))
    axes.legend()
    _date_axis(axes)
    return figure


def _fit(summary: Mapping[str, Any], spans: Spans, reports: pd.DataFrame) -> Figure:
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
    _shade(above, spans, dates)
    above.set(ylabel=f"{what} (people per report)", ylim=(0, None))
    above.legend()
    below.plot(dates, reports["residual"], "o", color="black", ms=3)
    for level in (-2, 0, 2):
        below.axhline(level, color=GREY, lw=0.8, ls=":" if level else "-")
    below.set_ylabel("Residual (s.d.)")
    _date_axis(below)
    return figure


def _draws(draws: pd.DataFrame) -> Figure:
    draws = draws.rename(columns=lambda key: key.removeprefix("params."))
    transmission = draws.pop(FIRST_RATE)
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
        axes.set_xlabel(PARAMETERS[FIRST_RATE])
        axes.locator_params(axis="x", nbins=4)
    return figure
