"""The papers' tables and figures, computed afresh and set beside what they print."""

from typing import Any, NotRequired, TypedDict

import pandas as pd
from rich.console import Console

from experiments.analysis.agreement import CLOSE, CLOSE_SHARE, DIFFERS, MATCH, VERDICTS, verdict
from experiments.analysis.formatting import listed
from experiments.execution.runner import Runner
from experiments.papers import compute, read_paper
from experiments.papers.paper import Paper, Values
from experiments.result import Result, make_result
from experiments.studies import outbreak_control
from planner.registry import MODELS, get_model
from planner.settings import InputError, suggest

NAMES = (*MODELS, outbreak_control.NAME)


class PaperSummary(TypedDict):
    paper: str
    authors: str
    differences: str
    caveat: str
    tables: dict[str, int]
    """How many of the numbers in the paper's tables get each verdict."""
    text: dict[str, int]
    numbers: list[dict[str, Any]]
    figures: dict[str, dict[str, Any]]
    """The layouts, so that a later edit of the paper's file cannot change this result's report."""


class Summary(TypedDict):
    close_share: float
    papers: dict[str, PaperSummary]
    """By model."""
    outbreak_control: NotRequired[outbreak_control.Experiment]


def reproduce(model: str | None = None, *, runner: Runner | None = None) -> Result:
    """Solve the cases of a model's paper afresh, and compare with the numbers that it prints.

    Parameters
    ----------
    model : str, optional
        One of `MODELS`, or "outbreak-control" for Hellewell et al.'s tracing experiment on the
        agents. By default, all of them.
    runner : Runner, optional
        Where that experiment's outbreaks run. By default, on this machine's cores.

    Returns
    -------
    Result
        The table `comparison` has a row for each printed number, with ours and a verdict. The
        table `outbreak_control` has the published shares of outbreaks contained, and ours. The
        other tables are those behind the figures.

    Examples
    --------
    >>> epiplan.reproduce("testing").summary["papers"]["testing"]["tables"]["printed"]
    45
    """
    if model is not None and model not in NAMES:
        raise InputError(f"unknown model {model!r}; {suggest(str(model), NAMES)}")
    names = NAMES if model is None else (model,)
    console = Console(stderr=True, quiet=not (runner and runner.progress))
    with console.status("Solving the papers' cases"):
        entries, tables = _solve_papers([name for name in names if name in MODELS])
    summary: Summary = {"close_share": CLOSE_SHARE, "papers": entries}
    findings = [_finding(name, entry) for name, entry in entries.items()]
    if outbreak_control.NAME in names:
        summary["outbreak_control"] = experiment = outbreak_control.run_experiment(runner)
        tables["outbreak_control"] = outbreak_control.tabulate(experiment)
        findings.append(outbreak_control.finding(experiment))
    return make_result("reproduce", None, findings, summary, tables)


def _solve_papers(models: list[str]) -> tuple[dict[str, PaperSummary], dict[str, pd.DataFrame]]:
    entries, comparisons = {}, []
    tables: dict[str, pd.DataFrame] = {}
    for name in models:
        paper = read_paper(name)
        computed = compute(name, paper)
        entries[name] = _summarise(name, paper, computed.values)
        comparisons += [{"model": name, **row} for row in entries[name]["numbers"]]
        tables |= {f"{name}_{key}": table for key, table in computed.tables.items()}
    return entries, {"comparison": pd.DataFrame(comparisons), **tables} if models else {}


def _summarise(model: str, paper: Paper, values: dict[str, Values]) -> PaperSummary:
    rows = _compare(paper, values)
    return {
        "paper": get_model(model).paper,
        "authors": paper.authors,
        "differences": paper.differences,
        "caveat": paper.caveat,
        "tables": _counts(rows, "table"),
        "text": _counts(rows, "text"),
        "numbers": rows,
        "figures": {
            name: drawing.model_dump(mode="json", exclude_none=True)
            for name, drawing in paper.figures.items()
        },
    }


def _compare(paper: Paper, values: dict[str, Values]) -> list[dict[str, Any]]:
    sources = {
        "table": [cell for table in paper.tables for cell in table.cells()],
        "text": paper.quoted,
    }
    return [
        {
            "source": source,
            **cell._asdict(),
            "computed": (computed := values[cell.case][cell.metric]),
            "verdict": verdict(cell.printed, computed),
        }
        for source, cells in sources.items()
        for cell in cells
    ]


def _counts(rows: list[dict[str, Any]], source: str) -> dict[str, int]:
    verdicts = [row["verdict"] for row in rows if row["source"] == source]
    return {"printed": len(verdicts)} | {name: verdicts.count(name) for name in VERDICTS}


def _beside(row: dict[str, Any]) -> str:
    gap = row["computed"] / float(row["printed"]) - 1
    return (
        f"{row['computed']:.1f} against a printed {row['printed']} ({row['case']}: "
        f"{abs(gap):.0%} {'lower' if gap < 0 else 'higher'})"
    )


def _finding(model: str, entry: PaperSummary) -> str:
    if entry["caveat"]:
        ours = listed([_beside(row) for row in entry["numbers"]])
        return f"{entry['authors']} ({model}): we get {ours}. {entry['caveat']}"
    cells = entry["tables"]
    return (
        f"{entry['authors']} ({model}): we match {cells[MATCH]} of {cells['printed']} table cells "
        f"to the printed rounding, come within {CLOSE_SHARE:.0%} of {cells[CLOSE]} more, and "
        f"differ on {cells[DIFFERS]}."
    )
