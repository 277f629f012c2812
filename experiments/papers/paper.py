"""The shape of a paper's file, and of what is computed for it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from experiments.views.drawings import Drawing
from planner.settings import Settings

Values = dict[str, float | None]


class Computed(NamedTuple):
    values: dict[str, Values]
    """The metrics of each case."""
    tables: dict[str, pd.DataFrame]
    """The tables that the figures name."""


class Printed(NamedTuple):
    """One number in a paper."""

    where: str
    quantity: str
    case: str
    metric: str
    printed: str
    """In one of the forms that `agreement` reads."""


class Table(Settings):
    title: str
    columns: dict[str, str]
    """The heading of each metric."""
    rows: dict[str, list[str]]
    """What is printed for each case. An empty text is a cell without a number."""

    def cells(self) -> Iterator[Printed]:
        for case, row in self.rows.items():
            for (metric, heading), printed in zip(self.columns.items(), row, strict=True):
                if printed:
                    yield Printed(self.title, heading, case, metric, printed)


class Paper(Settings):
    authors: str
    differences: str
    """Where our results differ from the paper's, and why."""
    caveat: str = ""
    """Why the printed numbers are in doubt. The finding then gives each of them, and this."""
    quoted: list[Printed]
    """Numbers from the running text."""
    cases: dict[str, dict[str, Any]]
    """The parameters that differ from the model's defaults."""
    tables: list[Table]
    figures: dict[str, Drawing]
