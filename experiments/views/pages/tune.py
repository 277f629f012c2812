"""The report of `tune`."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import TEST, TRAINING, VALIDATION
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, colours, label, loss_label, new_figure, short_axis

MAX_DOTS = 400
COLOURS = colours(["optimal", "planned", "tuned"])
OBJECTIVE_WORDS = {"mean": "Mean loss", "tail": "Loss in the worst 5%"}


def _progress(summary: dict[str, Any], tried: pd.DataFrame) -> Figure:
    training = summary[TRAINING]
    figure, (axes,) = new_figure(
        f"On the training runs, the search went from {number(training['optimal'])} to "
        f"{number(training['tuned'])}"
    )
    axes.plot(tried["candidate"], tried["objective"], "o", color=GREY, ms=4, label="one candidate")
    best = tried["objective"].cummin().ffill()
    axes.step(tried["candidate"], best, where="post", color=COLOURS["tuned"], label="best so far")
    axes.axhline(training["optimal"], color=COLOURS["optimal"], lw=1, label="the planner's policy")
    words = OBJECTIVE_WORDS[summary["options"]["objective"]]
    axes.set(xlabel="Candidate", ylabel=short_axis(f"{words} ({summary['loss_unit']})"))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _pairs(summary: dict[str, Any], replicates: pd.DataFrame) -> Figure:
    tested = replicates[replicates["stage"] == TEST]
    losses = tested.pivot(index="replicate", columns="policy", values=summary["loss"])
    wins = int((losses["tuned"] < losses["optimal"]).sum())
    figure, (axes,) = new_figure(
        f"The tuned policy does better in {wins:,} of {len(losses):,} test runs"
    )
    shown = losses[:MAX_DOTS]
    gain = shown["optimal"] - shown["tuned"]
    axes.plot(shown["optimal"], gain, "o", color=COLOURS["tuned"], alpha=0.6, ms=5, mew=0)
    axes.axhline(0, color="black", lw=0.8)
    axes.set(
        xlabel=f"{loss_label(summary)} under the planner's policy",
        ylabel=short_axis(f"Gain from tuning ({summary['loss_unit']})"),
    )
    return figure


def _stages(summary: dict[str, Any]) -> pd.DataFrame:
    training, runs = summary[TRAINING], summary["replicates"]
    flattering = (training["optimal"], training["tuned"], training["optimal"] - training["tuned"])
    rows = [["Training (flatters the winner)", runs[TRAINING]["count"], *map(number, flattering)]]
    for stage, name in ((VALIDATION, "Validation (the winner)"), (TEST, "Test (the saved policy)")):
        values = (with_interval(summary[stage][key]) for key in ("optimal", "tuned", "gain"))
        rows.append([name, runs[stage]["count"], *values])
    return pd.DataFrame(rows, columns=["Stage", "Runs", "Planner's", "Tuned", "Gain"])


def page(result: Saved) -> Page:
    summary, tables = result.summary, result.tables
    progress = Chart(
        "search",
        lambda: _progress(summary, tables["search"]),
        "The candidates had common random numbers. The best of many owes something to chance, so "
        "it is tried again on fresh validation runs.",
    )
    sections = [Section("The search", [progress])]
    if summary["accepted"]:
        pairs = Chart(
            "judged",
            lambda: _pairs(summary, tables["replicates"]),
            "Each dot is a pair of runs with common random numbers. Above the line, tuning helped.",
        )
        changes = pd.DataFrame(
            {
                "Metric": label(metric),
                "Tuned less planner's (95% interval)": with_interval(value, 3),
            }
            for metric, value in summary["changes"].items()
        )
        sections.insert(0, Section("On the test runs", [pairs, changes]))
    use = (
        "Give this folder's scenario.toml to epiplan run, or list the path of tuned.toml among "
        "the policies of another scenario of the same model."
    )
    sections.append(Section("Using the policy", [use]))
    return Page(f"Tuning: {summary['title'] or summary['model']}", _stages(summary), sections)
