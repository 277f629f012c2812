"""Early extinction, and the results given a major outbreak beside the overall ones."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from experiments.analysis.formatting import with_interval
from experiments.views.parts import Section
from experiments.views.plots import label

MAX_ROWS = 60


class Row(NamedTuple):
    cells: Mapping[str, str]
    """Say whose runs these are."""
    extinction: Mapping[str, Any] | None
    overall: Mapping[str, Any]
    """Estimates over all the runs, by metric."""


def extinction_sections(rows: Iterable[Row], metrics: Sequence[str]) -> list[Section]:
    """None, unless some outbreak could have gone either way."""
    listing = []
    for cells, extinction, overall in rows:
        if extinction:
            row = {**cells, "Dies out early (%)": with_interval(extinction["chance_pct"], 3)}
            for metric in metrics:
                given = extinction["given_major"][metric]
                row[f"{label(metric)}, all runs"] = with_interval(overall[metric], 3)
                row[f"{label(metric)}, major outbreaks"] = with_interval(given, 3)
            listing.append(row)
    if not listing:
        return []
    meaning = (
        "With few cases, an outbreak may die out by chance before it takes off. The mean field "
        "describes those that do take off. Intervals over all runs allow for either fate, even if "
        "no run met it. major_outbreaks.csv holds every row and metric."
    )
    return [Section("Early extinction", [meaning, pd.DataFrame(listing[:MAX_ROWS])])]
