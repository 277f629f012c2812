"""What a study returns, and the folder in which it is saved."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.execution.journal import FOLDER_NAME, discard_journal
from experiments.files import damaged, inside, write_atomically
from experiments.scenario.dates import with_dates
from experiments.scenario.schema import FORMAT_VERSION, Scenario, check_format
from planner.settings import InputError

FORMULA = re.compile(r"'*[=+\-@\t\r]")
"""Text that a spreadsheet would run. It is saved behind an apostrophe, which loading removes."""


@dataclass(frozen=True)
class Result:
    """A study's numbers. Its report is drawn from these alone, so a saved one can be redrawn.

    Attributes
    ----------
    summary : dict
        The content of `summary.json`.
    tables : dict of str to pandas.DataFrame
        Tidy tables, each saved as `NAME.csv`.
    texts : dict of str to str
        Other files by name, such as `scenario.toml`.

    Examples
    --------
    >>> result = epiplan.solve("lockdown")
    >>> result.findings[0]
    'The solved policy has a welfare loss of 1.5...'
    >>> list(result.tables)
    ['mean_field', 'path', 'policy_map', 'account']
    """

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def findings(self) -> list[str]:
        """The answer, in a few plain sentences."""
        return list(self.summary["findings"])

    def to_json(self) -> str:
        """The summary as strict JSON.

        Returns
        -------
        str
            The text of `summary.json`. A figure that does not exist is `null`.

        Examples
        --------
        >>> import json
        >>> json.loads(epiplan.solve("lockdown").to_json())["command"]
        'solve'
        """
        return json.dumps(self.summary, indent=2, allow_nan=False) + "\n"

    def save(self, folder: str | Path, *, overwrite: bool = False) -> Path:
        """Write the result folder: the summary, the tables, the figures and the report.

        Parameters
        ----------
        folder : str or Path
            Where to write. It is made if need be.
        overwrite : bool, default False
            Accept a folder that is not empty, and replace any earlier result in it.

        Returns
        -------
        Path
            The report, a web page that needs no other file.

        Examples
        --------
        >>> epiplan.solve("lockdown").save("results/planner").name
        'report.html'
        """
        from experiments.views.report import write_report

        folder = Path(folder)
        check_free(folder, overwrite)
        stale = _files_of_earlier_result(folder)
        folder.mkdir(parents=True, exist_ok=True)
        files = {f"{name}.csv": _to_csv(table) for name, table in self.tables.items()} | self.texts
        for name, content in (files | {"summary.json": self.to_json()}).items():
            write_atomically(folder / name, content)
        for name in stale - set(files):
            (folder / name).unlink(missing_ok=True)
        discard_journal(folder)
        return write_report(self, folder)


def make_result(
    command: str,
    scenario: Scenario | None,
    findings: list[str],
    summary: Mapping[str, object],
    tables: dict[str, pd.DataFrame],
    *,
    notes: list[str] | None = None,
    texts: dict[str, str] | None = None,
) -> Result:
    """Add what every summary holds. `command` is also the name of the module in `views.pages`."""
    head: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "epiplan_version": version("epiplan"),
        "command": command,
    }
    texts, notes = dict(texts or {}), list(notes or [])
    if scenario:
        model = scenario.problem
        head |= {
            "title": scenario.title,
            "model": model.name,
            "paper": model.paper,
            "loss": scenario.loss,
            "loss_unit": scenario.loss_unit,
        }
        if start := scenario.start_date:
            head["start_date"] = start
            tables = {name: with_dates(table, start) for name, table in tables.items()}
        if versions := scenario.own_code.versions:
            head["plugins"] = [each.model_dump() for each in versions]
        texts |= scenario.saved_files()
        notes = [*scenario.own_code.warnings, *notes, *scenario.notes]
        if doubts := scenario.own_code.unrepeatable:
            named = " and ".join(map(repr, doubts))
            findings = [f"Warning: runs of {named} do not repeat; see the notes.", *findings]
    text_columns = {
        name: [c for c in table if any(isinstance(cell, str) for cell in table[c].unique())]
        for name, table in tables.items()
    }
    tail = {"notes": notes, "text_columns": text_columns, "files": sorted(texts)}
    return Result(_strict(head | {"findings": findings} | dict(summary) | tail), tables, texts)


def load_result(folder: str | Path) -> Result:
    """Open a saved result.

    Parameters
    ----------
    folder : str or Path
        A folder that a command or `Result.save` wrote.

    Returns
    -------
    Result
        Its summary, tables and texts, as they were saved.

    Examples
    --------
    >>> report = epiplan.solve("lockdown").save("results/planner")
    >>> epiplan.load_result("results/planner").summary["model"]
    'lockdown'
    """
    folder = Path(folder)
    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} is not a result folder: it has no summary.json")
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        check_format(summary["format_version"], str(folder / "summary.json"))
        tables = {
            name: _from_csv(inside(folder, f"{name}.csv"), text)
            for name, text in summary["text_columns"].items()
        }
        texts = {name: inside(folder, name).read_text("utf-8-sig") for name in summary["files"]}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, error) from None
    return Result(summary, tables, texts)


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds anything but a journal, unless asked to overwrite."""
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder: a file is in the way; choose another --out")
    if not overwrite and folder.is_dir() and any(f.name != FOLDER_NAME for f in folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose another --out, or add --overwrite")


def _files_of_earlier_result(folder: Path) -> set[str]:
    try:
        earlier = load_result(folder)
    except InputError:
        return set()
    return {
        *(f"{name}.csv" for name in earlier.tables),
        *earlier.texts,
        *(f.name for f in folder.glob("figure-*.png")),
    }


def _strict(value: Any) -> Any:
    """Plain JSON types, with null for anything that is not a finite number."""
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _escaped(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def _unescaped(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and FORMULA.match(cell) else cell


def _to_csv(table: pd.DataFrame) -> str:
    text = {c: table[c].astype(object).map(_escaped) for c in table if table[c].dtype.kind == "O"}
    return str(
        table.assign(**text).rename(columns=_escaped).to_csv(index=False, lineterminator="\n")
    )


def _from_csv(path: Path, text: list[str]) -> pd.DataFrame:
    types = {_escaped(column): str for column in text}
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    table = table.rename(columns=_unescaped)
    return table.assign(**{column: table[column].map(_unescaped) for column in text})
