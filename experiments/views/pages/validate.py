"""The report of `validate`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from experiments.analysis.formatting import listed, number, with_interval
from experiments.analysis.wording import DEATHS, time_step_sentence, words_for
from experiments.views.costs import account_table, price_sections
from experiments.views.extinction import Row, extinction_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, PALETTE, label, loss_label, loss_name, new_figure, plain

GAP = (
    "The gap is the root mean square, over runs and days, of the agents' infected share minus the "
    "mean field's, in percent of the mean field's peak."
)
QUESTIONS = {
    "convergence": "Do the agents converge to this mean field, under its own assumptions?",
    "accuracy": "Is it accurate enough for this scenario, as written?",
}
OUTCOMES = {"fail": "FAIL", "undecided": "too few runs"}
MARGINS = {"deaths": "Deaths (%)", "peak": "Peak infected (%)", "path": "Path (% of the peak)"}
SIZE_COLUMNS = {
    "total_gap_pct": "Gap",
    "chance_gap_pct": "From chance",
    "predicted_gap_pct": "Predicted from chance",
    "systematic_gap_pct": "Systematic",
    "band_coverage_pct": "Points in band (%)",
}


def _convergence(summary: dict[str, Any], table: pd.DataFrame) -> Figure:
    slope = number(summary["convergence"]["slope"], 3)
    figure, (axes,) = new_figure(f"The gap changes with population at a slope of {slope}")
    gaps, theory = (table[table["quantity"] == f"{n}_gap_pct"] for n in ("total", "predicted"))
    errors = [gaps["mean"] - gaps["low"], gaps["high"] - gaps["mean"]]
    axes.errorbar(gaps["agents"], gaps["mean"], errors, fmt="o", capsize=3, label="simulated")
    if not summary.get("feedback"):
        line = theory["agents"], theory["mean"]
        axes.plot(*line, "--", color="black", lw=1.2, label="theory: -0.5")
    axes.set(xscale="log", xlabel="Population (people)", ylabel="Gap (% of the peak)")
    if gaps["mean"].max() > 0:
        axes.set_yscale("log")
    if bias := summary["time_step"]["bias"]:
        bottom, top = axes.get_ylim()
        low, high = bias["gap_pct"]["ci95"]
        axes.axhspan(low, high, color=PALETTE[1], alpha=0.2, lw=0, label="step bias, 95% interval")
        axes.set_ylim(min(bottom, high / 2 or bottom), max(top, high))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(LogFormatter())
    axes.legend()
    return figure


def _spread(summary: dict[str, Any], table: pd.DataFrame) -> Figure:
    coverage = number(summary["linear_noise"]["coverage_pct"]["mean"], 3)
    title = f"The predicted 95% bands hold {coverage}% of simulated points while counts are large"
    figure, (bands, spreads) = new_figure(title, columns=2)
    sizes = summary["convergence"]["populations"]
    shown = sizes[min(2, len(sizes) - 1)]
    rows = table[table["agents"] == shown]
    low, high = rows["simulated_p025_pct"], rows["simulated_p975_pct"]
    bands.fill_between(rows["day"], low, high, alpha=0.35, lw=0, label="95% of runs")
    bands.plot(rows["day"], rows["mean_field_pct"], "--", color="black", lw=1.2, label="mean field")
    for side, name in ((-1.96, "predicted band"), (1.96, None)):
        edge = rows["mean_field_pct"] + side * rows["predicted_sd_pct"]
        bands.plot(rows["day"], edge.clip(lower=0), color=PALETTE[1], lw=1, label=name)
    bands.set(title=f"{shown:,} people", xlabel="Day", ylabel="Infected (% of people)")
    for size in dict.fromkeys((sizes[0], shown, sizes[-1])):
        rows = table[table["agents"] == size]
        scaled = np.sqrt(size) / 100 * rows[["simulated_sd_pct", "predicted_sd_pct"]]
        spreads.plot(rows["day"], scaled["simulated_sd_pct"], lw=1, label=f"{size:,} people")
    spreads.plot(rows["day"], scaled["predicted_sd_pct"], "--", color="black", label="predicted")
    spreads.set(title="Spread, rescaled", xlabel="Day", ylabel="SD of infected share x √people")
    bands.legend()
    spreads.legend()
    return figure


def _decomposition(summary: dict[str, Any]) -> Figure:
    steps, level = summary["ladder"], summary["mean_field"][summary["loss"]]
    largest = summary.get("largest_steps")
    title = f"The {loss_name(summary)}, step by step"
    if largest and len(largest) == 1:
        title = f"The decomposition's largest step in {loss_name(summary)} is {largest[0]}"
    elif largest:
        title = f"{len(largest)} steps tie for the largest change in {loss_name(summary)}"
    figure, (axes,) = new_figure(title, height=1.0 + 0.45 * len(steps))
    axes.axvline(level, ls="--", color="black", lw=1.2, label="mean field")
    for row, step in enumerate(steps):
        change, (low, high) = step["step"]["mean"], step["step"]["ci95"]
        colour = GREY if low <= 0 <= high else PALETTE[int(change > 0)]
        whiskers = [[change - low], [high - change]]
        axes.barh(row, change, 0.6, left=level, color=colour, xerr=whiskers, capsize=3)
        level += change
    axes.use_sticky_edges = False
    axes.set_yticks(range(len(steps)), [plain(f"+ {step['rung']}") for step in steps])
    axes.set(xlabel=loss_label(summary), ylim=(len(steps) - 0.4, -0.6))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _sizes(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {"People": int(rows["agents"].iloc[0]), "Runs": int(rows["runs"].iloc[0])}
        | {
            heading: with_interval(rows.set_index("quantity").loc[name].to_dict(), 3)
            for name, heading in SIZE_COLUMNS.items()
            if table.loc[table["quantity"] == name, "mean"].notna().any()
        }
        for _, rows in table.groupby("agents")
    )


def _step_bias(summary: dict[str, Any]) -> list[str | pd.DataFrame]:
    finding = time_step_sentence(summary["time_step"])
    if not (bias := summary["time_step"]["bias"]):
        return [finding]
    method = (
        "Runs at the step and at half of it have common random numbers. The bias is twice their "
        f"difference, over the first {summary['convergence']['days']:g} days."
    )
    rows = pd.DataFrame(
        {
            "Quantity": "Gap (% of the peak)" if name == "gap_pct" else label(name),
            "Bias (95% interval)": with_interval(value, 2),
        }
        for name, value in bias.items()
    )
    return [finding, method, rows]


def _switches(summary: dict[str, Any]) -> bool:
    """Whether the gaps fail to fall under feedback alone, which more runs would not change."""
    return summary.get("convergence_by_date") in ("pass", "undecided")


def _headline(summary: dict[str, Any]) -> pd.DataFrame:
    """Older results have no questions, and no third outcome."""
    rows = []
    for name, check in summary["checks"].items():
        outcome = check.get("outcome", "pass" if check["passed"] else "fail")
        excused = outcome == "undecided" and _switches(summary) and check["question"] != "accuracy"
        rows.append(
            {
                "Question": "Accuracy" if name.startswith("scenario_") else "Convergence",
                "Check": label(name),
                "Result": outcome if excused else OUTCOMES.get(outcome, outcome),
                "Measured (interval)": check["measured"],
                "Criterion": check["criterion"],
            }
        )
    return pd.DataFrame(rows)


def _answer(summary: dict[str, Any], question: str) -> list[str]:
    if "verdicts" not in summary:
        return []
    verdict = summary["verdicts"][question]
    answer = {"pass": "Yes.", "fail": "No."}.get(verdict, "There are too few runs to tell.")
    if (question, verdict) == ("convergence", "undecided") and _switches(summary):
        answer = (
            "Not over these populations under feedback, but the same orders by date show no fault."
        )
    return [f"{QUESTIONS[question]} {answer}"]


def _accuracy(summary: dict[str, Any]) -> list[str | pd.DataFrame]:
    test, own = summary["equivalence"], summary["scenario"]
    departures = f", with its {listed(own['departures'])}" if own["departures"] else ""
    method = (
        f"The scenario ran {test['runs']:,} times among {own['agents']:,} people{departures}. Runs "
        f"double until there is a verdict, up to {test['most_runs']:,}. The intervals are at "
        f"{test['level_pct']:g}%, to allow for those repeated looks and for four quantities. Each "
        "passes if its whole interval is within the margin, and fails if none of it is. The path "
        "is judged by its systematic gap; a single run strays by "
        f"{with_interval(own['total_gap_pct'], 2)} percent of the peak."
    )
    margins = pd.DataFrame(
        {
            "Quantity": MARGINS.get(name) or loss_label(summary),
            "Forecast": "" if name == "path" else number(row["forecast"]),
            "Simulated": "" if name == "path" else number(row["forecast"] + row["gap"]),
            "Gap (interval)": with_interval({**row, "mean": row["gap"]}, 3),
            "Margin": number(row["allowed"], 3),
            "Result": OUTCOMES.get(row["outcome"], row["outcome"]),
        }
        for name, row in test["margins"].items()
    )
    parts: list[str | pd.DataFrame] = [*_answer(summary, "accuracy"), method, margins]
    if left_out := test["runs"] - test["compared_runs"]:
        parts.append(
            f"The table leaves out {left_out:,} runs in which the outbreak died out early."
        )
    return parts


def _own_sections(summary: dict[str, Any]) -> list[Section]:
    if "equivalence" not in summary:
        return []
    own = summary["scenario"]
    overall = {summary["loss"]: own["loss"], DEATHS: own["account"][DEATHS]}
    row = Row({"Policy": summary["policy"]}, own["extinction"], overall)
    return [Section("Accuracy", _accuracy(summary)), *extinction_sections([row], list(overall))]


def _population_needed(summary: dict[str, Any]) -> list[str]:
    needed, aim = summary["population_needed"], f"{100 * summary['accuracy']:g}% of the peak"
    if summary.get("feedback") or summary.get("verdicts", {}).get("convergence") != "pass":
        return []
    if needed is None:
        return [f"No population brings a run within {aim}; shorten simulation.step_days."]
    if needed["ci95"] is None:
        people = f"it takes about {needed['mean']:,} mixed people, or far more if the step's bias "
        people += "is at the top of its interval"
    elif len(set(needed["ci95"])) == 1:
        people = f"{needed['mean']:,} mixed people are enough"
    else:
        people = f"it takes {with_interval(needed, 3)} mixed people"
    return [f"For a typical run to stay within {aim}, {people}."]


def page(result: Saved) -> Page:
    summary, tables, own = result.summary, result.tables, result.summary["scenario"]
    feedback = summary.get("feedback", False)
    extinction = pd.DataFrame(
        {
            "First cases": row["first_cases"],
            "Already isolated": row["already_isolated"],
            "Died out by day": row["by_day"],
            "Branching theory (%)": number(row["theory_pct"], 3),
            "Simulated (%)": with_interval(row["simulated_pct"], 3),
            "Runs": row["runs"],
        }
        for row in summary["extinction"]
    )
    noun = words_for(summary["loss"]).noun
    steps = pd.DataFrame(
        {
            "Step": step["rung"],
            "Settings": step["settings"],
            f"Change in {noun}": with_interval(step["step"], 3),
            noun.capitalize(): with_interval(step["loss"]),
            "Systematic gap (% of the peak)": with_interval(step["systematic_gap_pct"], 2),
        }
        for step in summary["ladder"]
    )
    kind = (
        "as a feedback policy: it reacts to the agents' own state among them, and to the mean "
        "field's in the forecast. Theory gives no bands or square-root law for that, so the gaps "
        "need only fall with population"
        if feedback
        else "as an open-loop plan"
    )
    world = f"People here mix evenly, as in the paper, under '{summary['policy']}' {kind}. "
    runs = summary.get("ladder_runs", own["runs"])
    method = (
        "Each step of this sequential decomposition keeps those before it, and has common random "
        f"numbers with them in {runs:,} runs of {own['agents']:,} people. Another order "
        "would share the gap out differently."
    )
    convergence = Chart(
        "convergence",
        lambda: _convergence(summary, tables["convergence"]),
        "Bars are 95% intervals."
        + ("" if feedback else " The dashed line is the linear noise approximation, not a fit."),
    )
    spread = Chart(
        "spread",
        lambda: _spread(summary, tables["spread"]),
        f"Counts are large from {summary['linear_noise']['least_count']} infected people.",
    )
    waterfall = Chart(
        "ladder",
        lambda: _decomposition(summary),
        "Whiskers are paired 95% intervals; grey bars span zero.",
    )
    across_sizes: list[str | pd.DataFrame | Chart] = [
        *_answer(summary, "convergence"),
        world + GAP,
        convergence,
        _sizes(tables["convergence"]),
        *_population_needed(summary),
    ]
    sections = [
        *_own_sections(summary),
        Section("Convergence", across_sizes),
        Section("The time step", _step_bias(summary)),
        *([] if feedback else [Section("Spread beside the linear noise approximation", [spread])]),
        Section("Early extinction beside branching theory", [extinction]),
        Section(f"Where the gap in {loss_name(summary)} comes from", [method, waterfall, steps]),
    ]
    if "account" in own:
        account = {"Simulated (95% interval)": own["account"], "Mean field": summary["mean_field"]}
        sections += [
            Section("The account of costs, as written", [account_table(account)]),
            *price_sections(result),
        ]
    return Page(f"Validation: {summary['title'] or summary['model']}", _headline(summary), sections)
