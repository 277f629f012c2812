"""The report of `tune`. Early results have no baselines, budget or keys."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.analysis.formatting import number, with_interval
from experiments.analysis.wording import TEST, TRAINING, VALIDATION, reference_in_words
from experiments.views.costs import price_sections, trade_off_sections
from experiments.views.parts import Chart, Page, Saved, Section
from experiments.views.plots import (
    GREY,
    PALETTE,
    colours,
    label,
    loss_label,
    loss_name,
    new_figure,
    plain,
    short_axis,
)

MAX_DOTS = 400
MOST_COLUMNS = 3
COLOURS = colours(["none", "optimal", "tuned"])
BUDGET_COLOUR, RULE_COLOUR = PALETTE[2:4]
OBJECTIVE_WORDS = {"mean": "Mean {}", "tail": "{} in the worst 5%"}


def _keys(summary: dict[str, Any]) -> list[str]:
    return list(summary["options"].get("search", ()))


def _objective(summary: dict[str, Any]) -> str:
    words = OBJECTIVE_WORDS[summary["options"]["objective"]].format(loss_name(summary))
    return f"{words.capitalize()} ({summary['loss_unit']})"


def _allowed(table: pd.DataFrame) -> pd.Series:
    return table.get("meets_budget", pd.Series(True, table.index)) & table["objective"].notna()


def _dots(axes: Axes, summary: dict[str, Any], tried: pd.DataFrame, column: str) -> None:
    """The candidates' objectives against one of their columns."""
    inside, outside = tried[_allowed(tried)], tried[~_allowed(tried)].dropna()
    words = "within the budget" if summary.get("budget") else "one candidate"
    if len(inside):
        axes.plot(inside[column], inside["objective"], "o", color="black", ms=4, label=words)
    if len(outside):
        words = "over the budget"
        axes.plot(outside[column], outside["objective"], "x", color=GREY, ms=5, label=words)
    kept = tried[[f"candidate {k}" == summary.get("kept") for k in tried["candidate"]]]
    if len(kept):
        ring: dict[str, Any] = {"ms": 12, "mfc": "none", "mew": 2, "color": COLOURS["tuned"]}
        axes.plot(kept[column], kept["objective"], "o", label="kept", **ring)


def _levels(result: Saved) -> Iterator[tuple[str, float, str]]:
    """What the candidates have to beat, with its objective and its colour."""
    summary, baselines = result.summary, result.tables.get("baselines")
    over = baselines is not None and not _allowed(baselines).iloc[0]
    words = reference_in_words(summary) + " (over the budget)" * over
    yield words, summary[TRAINING]["optimal"], COLOURS["optimal"]
    if baselines is None:
        return
    others = baselines[_allowed(baselines)].drop(0, errors="ignore").set_index("name")["objective"]
    if "none" in others:
        yield "no policy", others.pop("none"), COLOURS["none"]
    if len(others):
        yield f"best rule: {plain(others.idxmin())}", others.min(), RULE_COLOUR


def _progress(result: Saved) -> Figure:
    summary, tried = result.summary, result.tables["search"]
    allowed = _allowed(tried)
    title = f"On the training runs, the search reached {number(tried['objective'][allowed].min())}"
    if not allowed.any():
        title = "On the training runs, no candidate of the search met the budget"
    elif summary.get("budget"):
        title += " within the budget"
    figure, (axes,) = new_figure(title)
    _dots(axes, summary, tried, "candidate")
    if allowed.any():
        best = tried["objective"].where(allowed).cummin().ffill()
        axes.step(
            tried["candidate"], best, where="post", color=COLOURS["tuned"], label="best so far"
        )
    for words, value, colour in _levels(result):
        axes.axhline(value, color=colour, lw=1, label=words)
    axes.set(xlabel="Candidate", ylabel=short_axis(_objective(summary)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _panels(title: str, result: Saved, columns: list[str]) -> tuple[Figure, list[Axes]]:
    """The candidates' objectives against each of these columns."""
    across = min(len(columns), MOST_COLUMNS)
    figure, panels = new_figure(title, -(-len(columns) // across), across, sharey=True)
    for axes, column in zip(panels, columns, strict=False):
        _dots(axes, result.summary, result.tables["search"], column)
        axes.set_xlabel(plain(column))
    for axes in panels[::across]:
        axes.set_ylabel(short_axis(_objective(result.summary)))
    for axes in panels[len(columns) :]:
        axes.remove()
    return figure, panels[: len(columns)]


def _by_key(result: Saved) -> Figure:
    title = f"The {loss_name(result.summary)} of each candidate, against the keys searched"
    figure, panels = _panels(title, result, _keys(result.summary))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _by_budget(result: Saved) -> Figure:
    limits, tried = result.summary["budget"], result.tables["search"]
    baselines = result.tables["baselines"]
    reference, rules = baselines[:1], baselines[1:]
    figure, panels = _panels(
        f"{_allowed(tried).sum()} of the search's {len(tried)} candidates met the budget on the "
        "training runs",
        result,
        [limit["metric"] for limit in limits],
    )
    for axes, limit in zip(panels, limits, strict=True):
        metric = limit["metric"]
        for rows, words, colour in (
            (reference, reference_in_words(result.summary), COLOURS["optimal"]),
            (rules, "no policy, and simple rules", RULE_COLOUR),
        ):
            if len(rows):
                axes.plot(rows[metric], rows["objective"], "s", color=colour, ms=5, label=words)
        axes.axvline(limit["most"], color=BUDGET_COLOUR, lw=1.2, label="the budget")
        axes.set_xlabel(plain(label(metric)))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _pairs(summary: dict[str, Any], replicates: pd.DataFrame) -> Figure:
    tested = replicates[replicates["stage"] == TEST]
    losses = tested.pivot(index="replicate", columns="policy", values=summary["loss"])
    wins = int((losses["tuned"] < losses["optimal"]).sum())
    figure, (axes,) = new_figure(
        f"What was kept does better than {reference_in_words(summary)} in {wins:,} of "
        f"{len(losses):,} test runs"
    )
    shown = losses[:MAX_DOTS]
    gain = shown["optimal"] - shown["tuned"]
    axes.plot(shown["optimal"], gain, "o", color=COLOURS["tuned"], alpha=0.6, ms=5, mew=0)
    axes.axhline(0, color="black", lw=0.8)
    axes.set(
        xlabel=f"{loss_label(summary)} under {reference_in_words(summary)}",
        ylabel=short_axis(f"Gain from tuning ({summary['loss_unit']})"),
    )
    return figure


def _reference_column(summary: dict[str, Any]) -> str:
    planners = not _keys(summary) and summary.get("reference", "optimal") == "optimal"
    return "Planner's" if planners else "As given"


def _stages(summary: dict[str, Any]) -> pd.DataFrame:
    training, runs = summary[TRAINING], summary["replicates"]
    flattering = (training["optimal"], training["tuned"], training["optimal"] - training["tuned"])
    rows = [["Training (the search's best)", runs[TRAINING]["count"], *map(number, flattering)]]
    validated = "what was kept" if summary["accepted"] else "the search's best"
    for stage, name in ((VALIDATION, f"Validation ({validated})"), (TEST, "Test (what was saved)")):
        values = (with_interval(summary[stage][key]) for key in ("optimal", "tuned", "gain"))
        rows.append([name, runs[stage]["count"], *values])
    if (idle := summary.get("no_policy")) and idle["optimal_gain"]["mean"] != 0:
        gains = (with_interval(idle[key]) for key in ("optimal_gain", "tuned_gain"))
        rows.append(["Test (gain over no policy)", runs[TEST]["count"], *gains, ""])
    columns = ["Stage", "Runs", _reference_column(summary), "Tuned", "Gain"]
    return pd.DataFrame(rows, columns=columns)


def _out_of_reach(summary: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Metric": label(limit["metric"]),
            "Budget": limit["most"],
            "Nearest candidate": with_interval(summary["nearest"]["uses"][limit["metric"]]),
            _reference_column(summary): with_interval(limit["optimal"]),
        }
        for limit in summary["budget"]
    )


def _metrics(result: Saved) -> pd.DataFrame:
    summary, reference = result.summary, _reference_column(result.summary)
    table = pd.DataFrame({"Metric": [label(metric) for metric in summary["changes"]]})
    if (metrics := result.tables.get("metrics")) is not None:
        rows = metrics.set_index(["policy", "metric"]).to_dict("index")
        for policy, name in (("none", "No policy"), ("optimal", reference)):
            table[name] = [number(rows[policy, metric]["mean"]) for metric in summary["changes"]]
        saved = [with_interval(summary["metrics"][metric]) for metric in summary["changes"]]
        if table["No policy"].equals(table[reference]):
            del table["No policy"]
        table["Tuned" if summary["accepted"] else reference] = saved
    if summary["accepted"]:
        changes = [with_interval(value, 3) for value in summary["changes"].values()]
        table[f"Tuned less {reference.lower()}"] = changes
    return table


def _listing(summary: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    """A table of candidates, with their keys, their objective and what they use of the budget."""
    shown = pd.DataFrame({"Name": table["name"]})
    for key in _keys(summary):
        if key in table:
            shown[key] = ["" if pd.isna(value) else f"{value:g}" for value in table[key]]
    estimates = table.rename(columns={"objective": "mean"}).to_dict("records")
    shown[_objective(summary)] = [with_interval(row) for row in estimates]
    for limit in summary["budget"]:
        shown[label(limit["metric"])] = table[limit["metric"]]
    if summary["budget"]:
        shown["Within the budget"] = table["meets_budget"].map({True: "yes", False: "no"})
    return shown


def _search(result: Saved) -> Section:
    summary = result.summary
    parts: list[str | pd.DataFrame | Chart] = [
        Chart(
            "search",
            lambda: _progress(result),
            "The candidates had common random numbers. The best of many owes something to chance, "
            "so it is tried again on fresh validation runs.",
        )
    ]
    if summary.get("budget"):
        caption = "Means over the training runs. Those left of the line are within that limit."
        parts.append(Chart("budget", lambda: _by_budget(result), caption))
    if keys := _keys(summary):
        caption = "Means over the training runs."
        caption += " The other keys differ from dot to dot too." * (len(keys) > 1)
        parts.append(Chart("keys", lambda: _by_key(result), caption))
    elif "baselines" in result.tables:
        parts.append(
            "These were also tried on the training runs. A threshold rule locks down to its depth "
            "once that share of people is infected, until the share has halved."
        )
        parts.append(_listing(summary, result.tables["baselines"]))
    return Section("The search", parts)


def _rivals(summary: dict[str, Any]) -> list[Section]:
    if not summary.get("rivals"):
        return []
    table = pd.DataFrame(
        {
            "Policy": rival["name"],
            _objective(summary): with_interval(rival["loss"]),
            "Gain of what was saved": with_interval(rival["tuned_gain"], 3),
        }
        for rival in summary["rivals"]
    )
    words = "Each as you gave it, on the test runs."
    words += " A search over keys never keeps one of these." * bool(_keys(summary))
    return [Section("Beside your policies", [words, table])]


def _use(summary: dict[str, Any]) -> str:
    if not summary.get("feasible", True):
        return f"Nothing met the budget, so this folder's files hold {reference_in_words(summary)}."
    if _keys(summary):
        return (
            "Give this folder's scenario.toml, which holds what was kept, to epiplan run. "
            "reference.toml is the scenario as given, from which the search can be repeated."
        )
    return (
        "Give this folder's scenario.toml to epiplan run, or list the path of tuned.toml among "
        "the policies of another scenario of the same model."
    )


def page(result: Saved) -> Page:
    summary, tables = result.summary, result.tables
    sections = [_search(result)]
    if "finalists" in tables:
        choice = (
            "The best that was not searched for is kept, unless a searched candidate beats it by "
            "more than chance on these runs. Whatever breaks a budget here is passed over."
        )
        finalists = _listing(summary, tables["finalists"])
        sections.append(Section("On the validation runs", [choice, finalists]))
    tested: list[str | pd.DataFrame | Chart] = []
    if summary["accepted"]:
        caption = (
            "Each dot is a pair of runs with common random numbers. Above the line, tuning helped."
        )
        tested.append(Chart("judged", lambda: _pairs(summary, tables["replicates"]), caption))
    if summary["accepted"] or "metrics" in tables:
        tested += ["Means, with 95% intervals in brackets.", _metrics(result)]
        sections.append(Section("On the test runs", tested))
    sections += _rivals(summary)
    sections += trade_off_sections({"": summary["trade_offs"]} if "trade_offs" in summary else {})
    use = _use(summary)
    if summary["policy"].get("kind") == "python":
        use += f" It needs the code of '{summary['policy']['name']}', by --plugin or policies=."
    for name in summary["policy"].get("interventions", ()):
        use += f" It needs the intervention '{name}', by --plugin or interventions=."
    sections += [*price_sections(result), Section("Using the result", [use])]
    headline = _out_of_reach(summary) if summary.get("nearest") else _stages(summary)
    return Page(f"Tuning: {summary['title'] or summary['model']}", headline, sections)
