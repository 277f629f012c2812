"""The report of `robustness`."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.analysis.formatting import listed, with_interval
from experiments.analysis.intervals import clear_sign
from experiments.analysis.wording import (
    CONFINED,
    ECONOMIC,
    ESTIMATED,
    FEEDBACK,
    INFORMED,
    UNSTRESSED,
    capacity_words,
    words_for,
)
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.extinction import Row, extinction_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import GREY, colours, label, new_figure, plain, short_axis
from planner.costs import COST

MAX_FIGURE_ROWS, MAX_HEADLINE_POLICIES = 24, 3
RISK_COLUMNS = {
    "second_wave_pct": "Second wave (%)",
    "over_capacity_pct": "Over capacity (%)",
    "days_over_capacity": "Days over capacity",
}

REGRETS = {"regret_to_best": "Regret against the best tried", "regret": "Regret against 'informed'"}

Entries = list[dict[str, Any]]


def _dots(axes: Axes, entries: Entries, measure: str, words: str) -> None:
    """A row for each stress, holding a dot and an interval for each policy."""
    colour = colours(policy for policy in entries[0]["policies"] if policy != INFORMED)
    for shift, policy in zip(np.linspace(-0.32, 0.32, len(colour)), colour, strict=True):
        values = [entry["policies"][policy][measure] for entry in entries]
        rows = np.arange(len(entries)) + shift
        low, high = np.array([value["ci95"] or [value["mean"]] * 2 for value in values], float).T
        axes.hlines(rows, low, high, color=colour[policy], lw=1.3)
        means = np.array([value["mean"] for value in values], float)
        axes.plot(means, rows, "o", color=colour[policy], ms=4.5, label=plain(policy))
    for row in range(0, len(entries), 2):
        axes.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.08, lw=0)
    names = [plain(textwrap.fill(entry["description"], 32, max_lines=3)) for entry in entries]
    axes.set_yticks(range(len(entries)), names)
    axes.set(xlabel=short_axis(words), ylim=(len(entries) - 0.5, -0.5))


def _figure(title: str, entries: Entries, labels: dict[str, str]) -> Figure:
    entries = entries[:MAX_FIGURE_ROWS]
    row_height = max(0.5, 0.1 * len(entries[0]["policies"]))
    figure, panels = new_figure(title, 1, len(labels), 1 + row_height * len(entries), sharey=True)
    for axes, (measure, words) in zip(panels, labels.items(), strict=True):
        _dots(axes, entries, measure, words)
        if measure in ("harm", *REGRETS):
            axes.axvline(0, color="black", lw=0.8)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _subjects(summary: dict[str, Any]) -> list[str]:
    """The policies that the report is about: the user's, or else the planner's."""
    own = [each["policy"] for each in summary.get("own_policies", ())]
    return (
        own[:MAX_HEADLINE_POLICIES] or [FEEDBACK, ESTIMATED][: 1 + bool(summary.get("information"))]
    )


def _harm_title(summary: dict[str, Any]) -> str:
    """A result without `most_harmful` did not test its ranking."""
    subject, tied = "the feedback policy", summary.get("most_harmful")
    if own := summary.get("own_policies"):
        subject, tied = f"your policy '{own[0]['policy']}'", own[0]["most_harmful"]
    if tied is None:
        return "Harm and regret under each stress"
    if len(tied) == 1:
        return f"The worst stress for {subject} is {summary['stresses'][tied[0]]['description']}"
    if tied:
        return f"{len(tied)} stresses tie as the worst for {subject}"
    return f"No stress tried here clearly harms {subject}"


def _regrets(summary: dict[str, Any]) -> dict[str, str]:
    """The headings of those that the result has. The first is the one that is drawn."""
    known = summary["stresses"][UNSTRESSED]["policies"][FEEDBACK]
    return {measure: words for measure, words in REGRETS.items() if measure in known}


def _has_tail(entries: Entries) -> bool:
    return any(e["policies"][FEEDBACK]["worst_5_pct_loss"]["mean"] is not None for e in entries)


def _charts(summary: dict[str, Any], entries: Entries) -> list[Section]:
    unit, capacity = summary["loss_unit"], summary["capacity"]
    noun = words_for(summary["loss"]).noun
    regret, words = next(iter(_regrets(summary).items()))
    labels = {"harm": f"Harm ({unit})", regret: f"{words} ({unit})"}
    harm = Chart(
        "harm",
        lambda: _figure(_harm_title(summary), entries, labels),
        f"Stresses are ranked by their harm to '{_subjects(summary)[0]}'. Lines are 95% intervals.",
    )
    meaning = (
        "'optimal' is the planner's feedback policy, and 'planned' its open-loop plan. "
        + f"'{ESTIMATED}' is the feedback policy on an estimate from the reports. "
        * bool(summary.get("information"))
        + "No policy is told of a stress. Harm is a "
        f"policy's {noun} under a stress, less its own without it. Regret is its {noun} less that "
        "of another policy under the same stress, with common random numbers. The best tried is "
        "the one that clearly does best or, of several that tie, the one that does best on other "
        "runs. 'informed' is the feedback policy of a planner who knew the true parameters; where "
        "they are right, that is 'optimal'. It is best only for the paper's loss on the mean "
        "field, so on the agents regret against it can be negative."
    )
    panels = {
        "second_wave_pct": "Chance of a second wave (%)",
        "over_capacity_pct": "Chance of passing capacity (%)",
    }
    if _has_tail(entries):
        panels = {"worst_5_pct_loss": f"Mean {noun} in the worst 5% ({unit})"} | panels
    risk = Chart(
        "risks",
        lambda: _figure("Bad outcomes under each stress", entries, panels),
        "A second wave is a trough between two peaks, each at least twice as high and clear of "
        f"noise. Capacity is {capacity_words(capacity)}.",
    )
    return [Section("Harm and regret", [meaning, harm]), Section("Bad outcomes", [risk])]


def _table(entries: Entries, headings: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {"Stress": entry["description"], "Policy": policy}
        | {heading: with_interval(values[measure], 3) for measure, heading in headings.items()}
        for entry in entries
        for policy, values in entry["policies"].items()
    )


def _best(entry: dict[str, Any], noun: str) -> dict[str, str]:
    measures = entry["policies"]
    if "best_tried" not in entry:
        tried = (policy for policy in measures if policy != INFORMED)
        return {
            f"Its {noun}": with_interval(measures[FEEDBACK]["loss"], 3),
            f"Lowest mean {noun}": min(tried, key=lambda p: measures[p]["loss"]["mean"]),
        }
    tied = [policy for policy in entry["lowest"] if policy != entry["best_tried"]]
    return {
        "Best tried": entry["best_tried"] + (f" (ties with {listed(tied)})" if tied else ""),
        "The feedback policy's regret against it": with_interval(
            measures[FEEDBACK]["regret_to_best"], 3
        ),
    }


def _harm_cell(name: str, entry: dict[str, Any], policy: str) -> str:
    if name == entry["baseline"]:
        return ""
    unaffected = policy in entry.get("unaffected", ())
    return "no effect" if unaffected else with_interval(entry["policies"][policy]["harm"], 3)


def _headline(summary: dict[str, Any], names: list[str], noun: str) -> pd.DataFrame:
    subjects, rows = _subjects(summary), []
    for name in names:
        entry = summary["stresses"][name]
        row = {"Stress": entry["description"]}
        for policy in subjects:
            whom = "the feedback policy" if policy == FEEDBACK else f"'{policy}'"
            interval = " (95% interval)" * (policy == subjects[0])
            row[f"Harm to {whom}{interval}"] = _harm_cell(name, entry, policy)
        if subjects[0] == FEEDBACK:
            row |= _best(entry, noun)
        elif len(subjects) == 1:
            measures = entry["policies"][subjects[0]]
            row[f"Its {noun} less no policy's"] = with_interval(measures["against_none"], 3)
            row["Its regret against the best tried"] = with_interval(measures["regret_to_best"], 3)
        rows.append(row)
    return pd.DataFrame(rows)


def _information(summary: dict[str, Any], noun: str) -> list[Section]:
    if not (information := summary.get("information")):
        return []

    def row(
        words: str, loss: dict[str, Any], saving: str = "", verdict: str = ""
    ) -> dict[str, str]:
        shown = {"Information": words, noun.capitalize(): with_interval(loss, 4)}
        return shown | {"Saving (95% interval)": saving, "Against the present": verdict}

    rows = [row("the present reports", information["present_loss"])]
    for each in information["alternatives"]:
        saving = each["saving"]
        verdict = ("tie", "better", "worse")[clear_sign(saving)] if saving["ci95"] else ""
        rows.append(row(each["description"], each["loss"], with_interval(saving, 3), verdict))
    meaning = (
        f"Here '{ESTIMATED}' is told of the reporting system that it faces, whereas under a stress "
        f"it is not. The saving is its {noun} on the present reports less that on the other "
        f"information, with common random numbers, in {summary['loss_unit']}. The true state is "
        "the scenario's feedback policy: it sees the true shares, and takes transmission from the "
        "model's parameters, even where disease.r0 gives the agents another."
    )
    if assumed := summary["assumed_reports"]:
        meaning += f" The present reports are assumed: {assumed}."
    if len(information["alternatives"]) == 1:
        meaning += " Other reports are compared when the stress fewer, later or noisier is tried."
    return [Section("What information is worth", [meaning, pd.DataFrame(rows)])]


def page(result: Saved) -> Page:
    summary, stresses = result.summary, result.summary["stresses"]
    subject, ranking = _subjects(summary)[0], summary["ranking"]
    if subject != FEEDBACK:
        ranking = sorted(ranking, key=lambda n: -stresses[n]["policies"][subject]["harm"]["mean"])
    names = [name for name in stresses if name not in ranking] + ranking
    entries = [stresses[name] for name in names]
    noun = words_for(summary["loss"]).noun
    headline = _headline(summary, names, noun)
    pairing = pd.DataFrame(
        {"Feedback policy against": policy, "Variance saved (%)": with_interval(saved, 3)}
        for policy, saved in summary["variance_saved_pct"].items()
    )
    why_pair = (
        f"With no stress, the variance of a paired difference in {noun}, set against that of "
        "independent runs. Saving 90% means that a tenth as many runs give the same interval."
    )
    losses = {"loss": noun.capitalize(), "harm": "Harm"} | _regrets(summary)
    tail = {"worst_5_pct_loss": f"{noun.capitalize()} in the worst 5%"}
    risks = (tail if _has_tail(entries) else {}) | RISK_COLUMNS
    fates = (
        Row(
            {"Stress": e["description"], "Policy": found["policy"]},
            found,
            {summary["loss"]: e["policies"][found["policy"]]["loss"]},
        )
        for e in entries
        for found in e.get("extinction", ())
    )
    compared = {e["description"]: e["trade_offs"] for e in entries if "trade_offs" in e}
    displaced = summary.get("planner_findings")
    sections = [
        *_charts(summary, entries),
        *_information(summary, noun),
        *([Section("The planner's policies", displaced)] if displaced else []),
        *extinction_sections(fates, [summary["loss"]]),
        *trade_off_sections(compared, "Stress", drawn=False),
        Section("What common random numbers save", [why_pair, pairing]),
        Section(f"Every {noun}", [_table(entries, losses)]),
        Section("Every risk", [_table(entries, risks)]),
    ]
    if compared:
        account = {name: label(name) for name in (COST, ECONOMIC, CONFINED)}
        rest = "outcomes.csv holds every quantity."
        sections += [
            Section("The account of costs", [_table(entries, account), rest]),
            *price_sections(result),
        ]
    return Page(f"Robustness: {summary['title'] or summary['model']}", headline, sections)
